import type { DatabaseSync } from "node:sqlite";
import type { SeedRecord } from "../../../database/upgrade.ts";
import {
  type AppliedMigration,
  computeChecksum,
  listPendingNames,
  type Migration,
} from "../../../schema/history.ts";
import { splitScript } from "../schema/script.ts";

// Squeal's own tables. They are stored in users' databases, so every later release must read them.

export const HISTORY_TABLE = "squeal_migrations";
export const SEEDS_TABLE = "squeal_seeds";

export const isOwnTable = (name: string): boolean => name === HISTORY_TABLE || name === SEEDS_TABLE;

const CREATE_HISTORY = `CREATE TABLE IF NOT EXISTS ${HISTORY_TABLE} (
  position   INTEGER PRIMARY KEY,
  name       TEXT NOT NULL UNIQUE,
  checksum   TEXT NOT NULL,
  applied_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP
)`;

const hasTable = (database: DatabaseSync, name: string): boolean =>
  database.prepare("SELECT 1 FROM sqlite_schema WHERE name = ?").get(name) !== undefined;

function readRecords(database: DatabaseSync, table: string): SeedRecord[] {
  if (!hasTable(database, table)) return [];
  const rows = database.prepare(`SELECT name, checksum FROM ${table} ORDER BY rowid`).all();
  return rows.map(({ name, checksum }) => ({ name: String(name), checksum: String(checksum) }));
}

/** Every file runs in one transaction, so none is ever unfinished. */
export const readApplied = (database: DatabaseSync): AppliedMigration[] =>
  readRecords(database, HISTORY_TABLE).map((record) => ({ ...record, finished: true }));

export function recordFile(database: DatabaseSync, file: Migration): void {
  const again = file.repeatable
    ? "ON CONFLICT (name) DO UPDATE SET checksum = excluded.checksum, applied_at = CURRENT_TIMESTAMP"
    : "";
  database.exec(CREATE_HISTORY);
  database
    .prepare(`INSERT INTO ${HISTORY_TABLE} (name, checksum) VALUES (?, ?) ${again}`)
    .run(file.name, computeChecksum(file));
}

export const readSeeded = (database: DatabaseSync): SeedRecord[] =>
  readRecords(database, SEEDS_TABLE);

export function recordSeed(database: DatabaseSync, { name, checksum }: SeedRecord): void {
  database.exec(
    `CREATE TABLE IF NOT EXISTS ${SEEDS_TABLE} (name TEXT PRIMARY KEY, checksum TEXT NOT NULL)`,
  );
  database.prepare(`INSERT INTO ${SEEDS_TABLE} VALUES (?, ?)`).run(name, checksum);
}

/** The files that a database is known to lack. Of one that Squeal does not migrate, nothing is known. */
export const namesPending = (database: DatabaseSync, schema: Migration[]): string[] =>
  hasTable(database, HISTORY_TABLE)
    ? listPendingNames(schema, readApplied(database), splitScript)
    : [];
