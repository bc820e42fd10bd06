import type { DatabaseSync } from "node:sqlite";
import { quoteName } from "../../engines/sqlite/dialect/names.ts";
import {
  HISTORY_TABLE,
  isBookkeeping,
  isOwnTable,
  readApplied,
  writeRecord,
} from "../../engines/sqlite/migrate/records.ts";
import { raiseCounters, readCounters } from "../../engines/sqlite/schema/counters.ts";
import { countOrphans, findNewOrphans } from "../../engines/sqlite/schema/foreign-keys.ts";
import { runStep } from "../../engines/sqlite/schema/steps.ts";
import type { CarriedFile, CarriedSchema } from "../../model/carried-schema.ts";
import { filesFor } from "../../schema/baselines.ts";
import type { SqliteDriver } from "./drivers.ts";
import { findHandle } from "./handle.ts";

/** A file runs with these off, unless it says otherwise. The caller's own values come back after. */
const PRAGMAS = [
  "foreign_keys",
  "writable_schema",
  "legacy_alter_table",
  "ignore_check_constraints",
  "recursive_triggers",
];

/** As much of node:sqlite's interface as the code that `squeal migrate` shares with this one uses. */
function imitateNode(driver: SqliteDriver): DatabaseSync {
  const native = <T>(work: () => T): T => {
    try {
      return work();
    } catch (error) {
      throw Object.assign(error as Error, { errcode: Object(error).errcode ?? 1 });
    }
  };
  function prepare(sql: string): object {
    let count = 0;
    const prepared = native(() => driver.prepare(sql.replace(/\?(?!\d)/g, () => `?${++count}`)));
    let readsBigInts = false;
    const convert = (value: unknown): unknown =>
      typeof value === "bigint" && !readsBigInts ? Number(value) : value;
    const all = (...parameters: string[]): Record<string, unknown>[] => {
      const rows = native(() => prepared.all(parameters));
      const names = prepared.listNames();
      return rows.map((row) => Object.fromEntries(names.map((key, at) => [key, convert(row[at])])));
    };
    return {
      all,
      get: (...parameters: string[]) => all(...parameters)[0],
      run(...parameters: string[]) {
        all(...parameters);
        return { changes: Number(driver.prepare("SELECT changes()").all()[0]?.[0]) };
      },
      setReadBigInts(isOn: boolean) {
        readsBigInts = isOn;
      },
    };
  }
  return {
    prepare,
    exec: (sql: string) => native(() => driver.exec(sql)),
    get isTransaction() {
      return driver.isInTransaction();
    },
  } as DatabaseSync;
}

function refuse(message: string): never {
  throw new Error(`The database cannot be migrated. ${message}`);
}

/** The files still to apply. Throws if the files do not tell the history that the database has. */
function findPending(database: DatabaseSync, schema: CarriedSchema): CarriedFile[] {
  const applied = readApplied(database);
  const checksums = new Map(applied.map(({ name, checksum }) => [name, checksum]));
  const files = filesFor(schema.files, applied);
  const pending = files.filter(({ name, checksum }) => checksums.get(name) !== checksum);
  const known = new Set([...schema.files, ...files].map(({ name }) => name));
  const unknown = applied.find(({ name }) => !known.has(name));
  if (unknown) refuse(`It has applied ${unknown.name}, which this version of the app lacks.`);
  for (const file of pending) {
    if (file.doubt) refuse(`${file.name}: ${file.doubt}`);
    if (file.repeatable) continue;
    if (checksums.has(file.name)) refuse(`${file.name} has changed since it was applied.`);
    const later = files
      .slice(files.indexOf(file))
      .find(({ name, repeatable }) => !repeatable && checksums.has(name));
    if (later) refuse(`${file.name} is new, but sorts before ${later.name}, which is applied.`);
  }
  if (applied.length > 0 || pending.length === 0) return pending;
  const tables = database
    .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'")
    .all();
  const used = tables
    .map(({ name }) => String(name))
    .find((name) => !isOwnTable(name) && !isBookkeeping(name));
  if (used)
    refuse(
      `It has the table ${used}, and nothing in ${HISTORY_TABLE}. See squeal migrate baseline.`,
    );
  return pending;
}

const listTemporary = (database: DatabaseSync): string[] =>
  database
    .prepare("SELECT type, name FROM temp.sqlite_schema WHERE name NOT GLOB 'sqlite_*'")
    .all()
    .map(({ type, name }) => `${type} IF EXISTS temp.${quoteName(String(name))}`);

function runFile(database: DatabaseSync, file: CarriedFile): void {
  const orphansBefore = countOrphans(database);
  const callersOwn = listTemporary(database);
  const counters = file.steps.some((step) => step.renamesTable) ? readCounters(database) : [];
  for (const step of file.steps) runStep(database, step, file.tool);
  raiseCounters(database, counters);
  for (const object of listTemporary(database))
    if (!callersOwn.includes(object)) database.exec(`DROP ${object}`);
  const orphans = findNewOrphans(orphansBefore, countOrphans(database));
  if (orphans)
    throw new Error(`Rows of "${orphans.table}" would refer to no row of "${orphans.parent}".`);
  writeRecord(database, file);
}

/** Applies a file, all or nothing. False if another process has done so in the meantime. */
function apply(database: DatabaseSync, schema: CarriedSchema, file: CarriedFile): boolean {
  for (const name of PRAGMAS)
    database.exec(`PRAGMA ${name} = ${name === "foreign_keys" && file.foreignKeys ? 1 : 0}`);
  database.exec("BEGIN IMMEDIATE");
  try {
    if (!findPending(database, schema).includes(file)) return false;
    database.exec("PRAGMA defer_foreign_keys = ON");
    runFile(database, file);
    database.exec("COMMIT");
    return true;
  } catch (cause) {
    throw new Error(`${file.name} was not applied: ${(cause as Error).message}`, { cause });
  } finally {
    if (database.isTransaction) database.exec("ROLLBACK");
  }
}

/** Applies the files that a database lacks, each in a transaction of its own. */
export function runMigrations(db: unknown, schema: CarriedSchema): string[] {
  const handle = findHandle(db);
  const database = imitateNode(handle.driver);
  // There, foreign keys could not be turned off, and dropping a table would cascade.
  if (database.isTransaction) refuse("It is in a transaction.");
  handle.detachStreams();
  let pending: CarriedFile[];
  // The history and the tables must be of one moment, while another process migrates.
  database.exec("BEGIN");
  try {
    pending = findPending(database, schema);
  } finally {
    database.exec("ROLLBACK");
  }
  if (pending.length === 0) return [];
  const before = PRAGMAS.map((name) => database.prepare(`PRAGMA ${name}`).get()?.[name]);
  try {
    return pending.filter((file) => apply(database, schema, file)).map(({ name }) => name);
  } finally {
    for (const [at, name] of PRAGMAS.entries()) database.exec(`PRAGMA ${name} = ${before[at]}`);
  }
}
