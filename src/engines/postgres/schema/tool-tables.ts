import type { DatabaseError } from "../../../database/connection.ts";
import { findToolColumns } from "../../../schema/tool-tables.ts";
import { quoteIdentifier } from "../dialect/names.ts";

/**
 * SQL that makes the table which an error misses, if it is one that a migration tool would have
 * made.
 */
export function toolTableFor({ message }: DatabaseError, tool?: string): string | undefined {
  const [, schema, table = ""] =
    /^relation "(?:([^."]+)\.)?([^."]+)" does not exist$/.exec(message) ?? [];
  const columns = findToolColumns(table, tool);
  if (columns === undefined) return undefined;
  const name = schema === undefined ? table : `${quoteIdentifier(schema)}.${table}`;
  return `CREATE TABLE ${name} (${columns})`;
}
