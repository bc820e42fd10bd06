import type { DatabaseSync } from "node:sqlite";
import type { SeedRecord } from "../../../database/upgrade.ts";
import { computeChecksum, listPendingNames, type Migration } from "../../../schema/history.ts";
import { splitScript } from "../schema/script.ts";
import {
  HISTORY_TABLE,
  hasTable,
  readApplied,
  readRecords,
  SEEDS_TABLE,
  writeRecord,
} from "./records.ts";

export const recordFile = (database: DatabaseSync, file: Migration): void =>
  writeRecord(database, { ...file, checksum: computeChecksum(file) });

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
