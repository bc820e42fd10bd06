import {
  chmodSync,
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { backup, DatabaseSync } from "node:sqlite";
import { Failure, messageOf } from "../../../base/diagnostics.ts";
import { openExisting } from "./database-file.ts";

/** A copy in several steps would start again after each write, and might never end. */
const ALL_PAGES = 2 ** 31 - 1;

/** SQLite would take a log that it finds beside a database for a part of it. */
const withLogs = (path: string): string[] =>
  ["", "-wal", "-shm", "-journal"].map((end) => path + end);

export function removeDatabase(path: string): void {
  for (const file of withLogs(path)) rmSync(file, { force: true });
}

function flushFolder(path: string): void {
  // Windows cannot open a folder, and needs no flush of one.
  if (process.platform === "win32") return;
  const folder = openSync(path, "r");
  fsyncSync(folder);
  closeSync(folder);
}

/** Writes one file that needs no log beside it, and that only the source's readers may read. */
async function copyPages(source: string, target: string): Promise<void> {
  using database = openExisting(source);
  writeFileSync(target, "", { flag: "wx", mode: 0o600 });
  await backup(database, target, { rate: ALL_PAGES });
  using copy = new DatabaseSync(target);
  copy.exec("PRAGMA journal_mode = DELETE");
  chmodSync(target, statSync(source).mode & 0o666);
}

/** Copies a database as of one moment, and blocks no writer. The copy gets its name once it is whole. */
export async function backUp(source: string, target: string): Promise<void> {
  const taken = withLogs(target).find((path) => existsSync(path));
  if (taken)
    throw new Failure(`${taken} exists already, and a backup never overwrites. Name a new file.`);
  const unfinished = `${target}.${crypto.randomUUID().slice(0, 8)}.unfinished`;
  try {
    if (existsSync(source)) mkdirSync(dirname(target), { recursive: true });
    await copyPages(source, unfinished);
    // A rename would replace a file that has appeared in the meantime.
    writeFileSync(target, "", { flag: "wx" });
    renameSync(unfinished, target);
    flushFolder(dirname(target));
  } catch (error) {
    if (existsSync(unfinished)) removeDatabase(unfinished);
    throw error instanceof Failure
      ? error
      : new Failure(`Cannot write ${target}: ${messageOf(error)}.`);
  }
}
