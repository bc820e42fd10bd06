import type { DatabaseSync } from "node:sqlite";
import type { SeedRecord } from "../../../database/upgrade.ts";
import type { AppliedMigration } from "../../../schema/history.ts";
import { isToolTable } from "../../../schema/tool-tables.ts";

// Squeal's own tables. They are stored in users' databases, so every later release must read them.
// Generated code shares this file, and so it uses nothing of Bun's.

export const HISTORY_TABLE = "squeal_migrations";
export const SEEDS_TABLE = "squeal_seeds";

export const isOwnTable = (name: string): boolean => name === HISTORY_TABLE || name === SEEDS_TABLE;

/** What Litestream, Cloudflare D1 and Android put in a database by themselves. */
const PLATFORM_TABLE = /^(_litestream_|_cf_|android_metadata$|d1_migrations$)/;

/** Whether a table is a tool's or a platform's own, and so holds nobody's data. */
export const isBookkeeping = (name: string): boolean =>
  isToolTable(name.toLowerCase()) || PLATFORM_TABLE.test(name);

const CREATE_HISTORY = `CREATE TABLE IF NOT EXISTS ${HISTORY_TABLE} (
  position   INTEGER PRIMARY KEY,
  name       TEXT NOT NULL UNIQUE,
  checksum   TEXT NOT NULL,
  applied_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP
)`;

export const hasTable = (database: DatabaseSync, name: string): boolean =>
  database.prepare("SELECT 1 FROM sqlite_schema WHERE name = ?").get(name) !== undefined;

export function readRecords(database: DatabaseSync, table: string): SeedRecord[] {
  if (!hasTable(database, table)) return [];
  const rows = database.prepare(`SELECT name, checksum FROM ${table} ORDER BY rowid`).all();
  return rows.map(({ name, checksum }) => ({ name: String(name), checksum: String(checksum) }));
}

/** Every file runs in one transaction, so none is ever unfinished. */
export const readApplied = (database: DatabaseSync): AppliedMigration[] =>
  readRecords(database, HISTORY_TABLE).map((record) => ({ ...record, finished: true }));

export function writeRecord(
  database: DatabaseSync,
  file: SeedRecord & { repeatable?: boolean },
): void {
  const again = file.repeatable
    ? "ON CONFLICT (name) DO UPDATE SET checksum = excluded.checksum, applied_at = CURRENT_TIMESTAMP"
    : "";
  database.exec(CREATE_HISTORY);
  database
    .prepare(`INSERT INTO ${HISTORY_TABLE} (name, checksum) VALUES (?, ?) ${again}`)
    .run(file.name, file.checksum);
}
