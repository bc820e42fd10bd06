import { join } from "node:path";
import { Failure } from "../../../base/diagnostics.ts";
import { type FileLock, tryLock } from "../../../database/file-lock.ts";

export const DATA_DIRECTORY = ".squeal/data";

/** Garbage collection would close a lock's file. */
const held = new Map<string, FileLock>();

/** Takes a lock until this process ends. Returns false if another holds it. */
export function lockUntilExit(path: string, waitMs: number): boolean {
  const lock = held.get(path) ?? tryLock(path, waitMs);
  if (lock) held.set(path, lock);
  return lock !== undefined;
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
