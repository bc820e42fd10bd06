import { existsSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { CODES, readError } from "./errors.ts";

export const IN_MEMORY = ":memory:";

export interface OpenOptions {
  /** A file that exists, or `IN_MEMORY`. */
  file: string;
  writes: boolean;
  /** How long to wait for another connection's lock. */
  lockWaitMs: number;
}

/** What the write-ahead log is cut back to, after one large transaction has made it grow. */
const LOG_BYTES = 64 * 1024 * 1024;
const RETRY_MS = 1;

export const isBusy = (error: unknown): boolean => (readError(error).code & 0xff) === CODES.busy;

/**
 * Repeats `work` while another connection has the lock. SQLite's own wait sleeps for longer and
 * longer, so that a server which is busy writing would keep the lock from all others.
 */
export function waitForLock(waitMs: number, work: () => void): void {
  const deadline = performance.now() + waitMs;
  while (true) {
    try {
      work();
      return;
    } catch (error) {
      if (!isBusy(error) || performance.now() >= deadline) throw error;
      Bun.sleepSync(RETRY_MS);
    }
  }
}

/** Opens a database for serving: with a write-ahead log, foreign keys and durable commits. */
export function openForServing({ file, writes, lockWaitMs }: OpenOptions): DatabaseSync {
  if (file !== IN_MEMORY && !existsSync(file)) throw new Error(`${file} does not exist.`);
  const database = new DatabaseSync(file, {
    readOnly: !writes,
    enableForeignKeyConstraints: true,
    allowExtension: false,
    timeout: lockWaitMs,
  });
  try {
    database.enableDefensive(true);
    if (!writes) return database;
    // SQLite does not wait for the lock that a change of journal takes.
    waitForLock(lockWaitMs, () => database.exec("PRAGMA journal_mode = WAL"));
    // On macOS, only `fullfsync` makes the disk write out its own cache.
    database.exec(
      `PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = ${LOG_BYTES}`,
    );
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}
