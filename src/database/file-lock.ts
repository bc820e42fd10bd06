import { Database } from "bun:sqlite";
import { mkdirSync } from "node:fs";
import { dirname } from "node:path";

export interface FileLock {
  close(): void;
}

/**
 * Takes a lock until it is closed or this process ends, however it ends. Gives undefined if another
 * holds it. SQLite is used only because it is the portable way to the operating system's file
 * locks, which no crash can leave stale.
 */
export function tryLock(path: string, waitMs: number): FileLock | undefined {
  mkdirSync(dirname(path), { recursive: true });
  const lock = new Database(path);
  try {
    lock.run(`PRAGMA busy_timeout = ${waitMs}; PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE`);
    return lock;
  } catch (error) {
    lock.close();
    if ((error as { code?: string }).code === "SQLITE_BUSY") return undefined;
    throw error;
  }
}
