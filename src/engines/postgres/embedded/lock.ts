import { Database } from "bun:sqlite";
import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { Failure } from "../../../base/diagnostics.ts";

export const DATA_DIRECTORY = ".squeal/data";

/** Garbage collection would close a lock's file. */
const held = new Map<string, Database>();

/**
 * Takes a lock until this process ends, however it ends; returns false if another holds it. SQLite
 * is used only because it is the portable way to the operating system's file locks, which no crash
 * can leave stale.
 */
export function lockUntilExit(path: string, waitMs: number): boolean {
  if (held.has(path)) return true;
  mkdirSync(dirname(path), { recursive: true });
  const lock = new Database(path);
  try {
    lock.run(`PRAGMA busy_timeout = ${waitMs}; PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE`);
    held.set(path, lock);
    return true;
  } catch (error) {
    lock.close();
    if ((error as { code?: string }).code === "SQLITE_BUSY") return false;
    throw error;
  }
}

export const tryLockDataDirectory = (root: string): boolean =>
  lockUntilExit(join(root, `${DATA_DIRECTORY}.lock`), 0);

/** Claims a project's embedded database for this command, and returns its folder. */
export function lockDataDirectory(root: string): string {
  const directory = join(root, DATA_DIRECTORY);
  if (!tryLockDataDirectory(root))
    throw new Failure(`Another Squeal is using ${directory}. Only one can at a time.`);
  return directory;
}
