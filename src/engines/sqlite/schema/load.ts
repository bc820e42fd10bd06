import { DatabaseSync } from "node:sqlite";
import { type Diagnostic, errorAt, Problem, startOf } from "../../../base/diagnostics.ts";
import type { SourceFile } from "../../../base/source-file.ts";
import { keyword } from "../../../language/tokens.ts";
import type { SchemaStatement } from "../../../schema/scripts.ts";
import { quoteName } from "../dialect/names.ts";
import { raiseCounters, readCounters } from "./counters.ts";
import { diagnoseStatement } from "./errors.ts";
import { countOrphans, findNewOrphans, type Orphans } from "./foreign-keys.ts";
import { isNativeError } from "./native-error.ts";
import { splitScript } from "./script.ts";
import { readPragma, renamesTable, runStatement } from "./statements.ts";

export type SchemaFile = SourceFile & { tool?: string };

export interface FileLoad {
  /** Runs after each statement that succeeds. */
  afterStatement?: (statement: SchemaStatement, database: DatabaseSync) => void;
  /** Runs in the file's transaction, after its last statement. */
  beforeCommit?: () => void;
  /** After an error, run the other statements too, to report theirs. */
  keepGoing?: boolean;
}

/** What a file may have set on the connection, which the next file must not inherit. */
const RESET_PRAGMAS = [
  "writable_schema",
  "legacy_alter_table",
  "ignore_check_constraints",
  "recursive_triggers",
  "case_sensitive_like",
]
  .map((name) => `PRAGMA ${name} = OFF;`)
  .join("");

/**
 * Opens a database to run schema files on. It allows what the sqlite3 shell long has, and so what
 * old files and dumps hold: strings in double quotes, and writes to the catalog.
 */
export function openForSchema(path: string, timeout = 0): DatabaseSync {
  const database = new DatabaseSync(path, { enableDoubleQuotedStringLiterals: true, timeout });
  database.enableDefensive(false);
  return database;
}

/**
 * With foreign keys on, DROP TABLE first deletes every row, which cascades to other tables. So they
 * are off while a file runs, unless it turns them on itself and drops no table.
 */
export function wantsForeignKeys(statements: SchemaStatement[]): boolean {
  const settings = statements.map(readPragma).filter((pragma) => pragma?.name === "foreign_keys");
  const firstWrite = statements.findIndex(({ opening }) => !/^(pragma|begin)\b/.test(opening));
  return (
    statements.slice(0, firstWrite).some((one) => readPragma(one)?.name === "foreign_keys") &&
    settings.every((pragma) => pragma?.isOn) &&
    !statements.some(({ opening }) => opening.startsWith("drop table"))
  );
}

/** A table's copy counts on from its highest row, and would give a deleted row's id out again. */
const isRebuild = (statements: SchemaStatement[]): boolean => statements.some(renamesTable);

function mayChangeRows({ opening, tokens }: SchemaStatement): boolean {
  const addsColumn = /^alter table (\S+ \. )?\S+ add\b/.test(opening);
  if (addsColumn) return tokens.some((token) => keyword(token) === "references");
  return !/^(create|drop (index|view|trigger)|pragma|analyze|begin|commit|end)\b/.test(opening);
}

function describeOrphans(file: SourceFile, { table, parent, count }: Orphans): Diagnostic {
  const rows = count === 1 ? "1 row" : `${count} rows`;
  const message = `After this file, ${rows} of "${table}" would refer to no row of "${parent}".`;
  const hint =
    "Nothing cascades in a file unless it starts with PRAGMA foreign_keys = ON. To rebuild a table, copy its rows to a new one, drop it, and rename the new one.";
  return errorAt(startOf(file), "schema-error", message, hint);
}

function dropTemporaryObjects(database: DatabaseSync): void {
  const sql =
    "SELECT type, name FROM temp.sqlite_schema WHERE name NOT LIKE 'sqlite\\_%' ESCAPE '\\'";
  for (const { type, name } of database.prepare(sql).all())
    database.exec(`DROP ${type} IF EXISTS temp.${quoteName(String(name))}`);
}

function runStatements(
  database: DatabaseSync,
  file: SchemaFile,
  statements: SchemaStatement[],
  load: FileLoad,
): void {
  const failures: Diagnostic[] = [];
  for (const statement of statements) {
    try {
      runStatement(database, statement, file.tool);
    } catch (error) {
      if (!isNativeError(error)) throw error;
      // Once one statement has failed, a missing table further down is most likely its echo.
      if (failures.length === 0 || !error.message.startsWith("no such table"))
        failures.push(diagnoseStatement(database, statement, error));
      if (load.keepGoing && database.isTransaction) continue;
      break;
    }
    load.afterStatement?.(statement, database);
  }
  if (failures.length > 0) throw new Problem(...failures);
}

/** Starts a file's transaction. It throws SQLITE_BUSY if another connection is writing. */
export function beginFile(database: DatabaseSync, statements: SchemaStatement[]): void {
  database.exec(`PRAGMA foreign_keys = ${wantsForeignKeys(statements) ? "ON" : "OFF"}`);
  database.exec("BEGIN IMMEDIATE; PRAGMA defer_foreign_keys = ON");
}

/** After `beginFile`: runs the statements, and commits all or none. Throws a `Problem`. */
export function runFile(
  database: DatabaseSync,
  file: SchemaFile,
  statements: SchemaStatement[],
  load: FileLoad,
): void {
  try {
    // The check reads every table that has a foreign key, while no one else can write.
    const count = (): Orphans[] => (statements.some(mayChangeRows) ? countOrphans(database) : []);
    const before = count();
    const counters = isRebuild(statements) ? readCounters(database) : [];
    runStatements(database, file, statements, load);
    raiseCounters(database, counters);
    dropTemporaryObjects(database);
    const orphans = findNewOrphans(before, count());
    if (orphans) throw new Problem(describeOrphans(file, orphans));
    load.beforeCommit?.();
    database.exec("COMMIT");
  } finally {
    if (database.isTransaction) database.exec("ROLLBACK");
    database.exec(RESET_PRAGMAS);
  }
}

/** Applies one file to a database from `openForSchema` that nothing else has open. */
export function loadSchemaFile(
  database: DatabaseSync,
  file: SchemaFile,
  load: FileLoad = {},
): void {
  const statements = splitScript(file);
  beginFile(database, statements);
  runFile(database, file, statements, load);
}

/**
 * A database in memory with these files applied. It has the usual settings, as a server's has:
 * foreign keys are on, and double quotes hold only names. Throws a `Problem` with each error of the
 * first file that fails.
 */
export function loadSchema(
  schema: SchemaFile[],
  afterStatement?: FileLoad["afterStatement"],
): DatabaseSync {
  using loading = openForSchema(":memory:");
  for (const file of schema) loadSchemaFile(loading, file, { afterStatement, keepGoing: true });
  const database = new DatabaseSync(":memory:");
  const image = loading.serialize();
  if (image.length > 0) database.deserialize(image);
  return database;
}
