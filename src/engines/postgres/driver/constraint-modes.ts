import type { SqlRunner } from "../../../database/connection.ts";
import { selectRows } from "../sql.ts";

const INITIALLY_IMMEDIATE = `
  SELECT DISTINCT pg_catalog.format('%s.%I', connamespace::regnamespace, conname) AS name FROM pg_catalog.pg_constraint
  WHERE condeferrable AND NOT condeferred AND pg_catalog.has_schema_privilege(connamespace, 'USAGE')`;

/**
 * The SQL that undoes `SET CONSTRAINTS` inside a transaction. Postgres has no way to do so but by
 * name.
 */
export async function sqlToRestoreConstraintModes(connection: SqlRunner): Promise<string> {
  const names = (await selectRows<{ name: string }>(connection, INITIALLY_IMMEDIATE)).map(
    ({ name }) => name,
  );
  return `SET CONSTRAINTS ALL DEFERRED${names.length > 0 ? `; SET CONSTRAINTS ${names.join()} IMMEDIATE` : ""}`;
}
