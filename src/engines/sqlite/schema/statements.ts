import type { DatabaseSync } from "node:sqlite";
import { fail } from "../../../base/diagnostics.ts";
import { foldCase, identifierOf, isSignificant, keyword } from "../../../language/tokens.ts";
import type { CarriedStep } from "../../../model/carried-schema.ts";
import { type SchemaStatement, textOfStatement } from "../../../schema/scripts.ts";
import { runStep } from "./steps.ts";

// Decides what to run for each statement of a schema file.

/** Squeal sets these itself, and most of them cannot change inside a transaction. */
const OWN_PRAGMA =
  /^(foreign_keys|foreign_key_check|journal_mode|synchronous|locking_mode|busy_timeout|temp_store|query_only|wal_checkpoint|wal_autocheckpoint)$/;

/** The name and value of a PRAGMA, in lower case. */
export function readPragma({
  opening,
  tokens,
}: SchemaStatement): { name: string; isOn: boolean } | undefined {
  if (!opening.startsWith("pragma ")) return undefined;
  const words = tokens.filter(isSignificant);
  const [name, , value] = words.slice(keyword(words[2]) === "." ? 3 : 1);
  return (
    name && {
      name: foldCase(identifierOf(name)),
      isOn: /^\W?(on|true|yes|1)\W?$/i.test(value?.text ?? ""),
    }
  );
}

/** The SQL to run for a statement, or undefined if Squeal does its job. */
function adapt(statement: SchemaStatement): string | undefined {
  const { opening, span } = statement;
  if (/^(attach|detach)\b|^vacuum (\S+ )?into\b/.test(opening)) {
    const hint = "A project has one database file. To copy it, run squeal migrate backup.";
    fail(span, "schema-error", "A schema file cannot reach another database file.", hint);
  }
  if (/^(begin|commit|end|vacuum)\b/.test(opening)) return undefined;
  const pragma = readPragma(statement);
  if (pragma && OWN_PRAGMA.test(pragma.name)) return undefined;
  // A dump writes its virtual tables straight into the catalog, which must then be read again.
  if (pragma?.name === "writable_schema" && !pragma.isOn) return "PRAGMA writable_schema = RESET";
  return textOfStatement(statement);
}

export const renamesTable = ({ opening }: SchemaStatement): boolean =>
  /^alter table .*\brename to\b/.test(opening);

/** Undefined if Squeal does the statement's job. */
export function toStep(statement: SchemaStatement): CarriedStep | undefined {
  const sql = adapt(statement);
  if (sql === undefined) return undefined;
  return renamesTable(statement) ? { sql, renamesTable: true } : { sql };
}

/** Throws SQLite's own error. `tool` is the migration tool whose folder the file is in. */
export function runStatement(
  database: DatabaseSync,
  statement: SchemaStatement,
  tool?: string,
): void {
  const step = toStep(statement);
  if (step) runStep(database, step, tool);
}
