import { existsSync, mkdirSync, realpathSync } from "node:fs";
import { dirname } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import { Failure, messageOf } from "../../../base/diagnostics.ts";
import { type FileLock, tryLock } from "../../../database/file-lock.ts";
import { beginFile, openForSchema, runFile, type SchemaFile } from "../schema/load.ts";
import { isNativeError } from "../schema/native-error.ts";
import { splitScript } from "../schema/script.ts";

const SQLITE_BUSY = 5;
/** A reader waits only while another connection recovers or closes the log. */
const READ_WAIT_MS = 10_000;
const WRITE_WAIT_MS = 60_000;
const LOCK_POLL_MS = 50;

const isBusy = (error: unknown): boolean =>
  isNativeError(error) && (error.errcode & 0xff) === SQLITE_BUSY;

function open(path: string): DatabaseSync {
  const database = openForSchema(path, READ_WAIT_MS);
  try {
    // SQLite does not look at a file until it is first read.
    database.exec("SELECT 1 FROM sqlite_schema LIMIT 1");
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

const cannotOpen = (path: string, error: unknown): Failure =>
  error instanceof Failure ? error : new Failure(`Cannot open ${path}: ${messageOf(error)}.`);

/** Opens a database that must be there already, for reading. */
export function openExisting(path: string): DatabaseSync {
  if (!existsSync(path)) throw new Failure(`There is no database at ${path}.`);
  try {
    const database = open(path);
    database.exec("PRAGMA query_only = ON");
    return database;
  } catch (error) {
    throw cannotOpen(path, error);
  }
}

/** Opens a database, and first makes it and its folder if they are missing. */
export function createDatabase(path: string): DatabaseSync {
  try {
    mkdirSync(dirname(path), { recursive: true });
    return open(path);
  } catch (error) {
    throw cannotOpen(path, error);
  }
}

/** A database that a tool has open, perhaps beside a running server. */
export class DatabaseFile {
  readonly path: string;
  readonly database: DatabaseSync;
  private lock: FileLock | undefined;

  private constructor(path: string, database: DatabaseSync) {
    this.path = path;
    this.database = database;
  }

  /** A file that is not there reads as an empty database, and is not made. */
  static openToRead(path: string): DatabaseFile {
    return new DatabaseFile(path, existsSync(path) ? openExisting(path) : open(":memory:"));
  }

  /** Makes the file if it is missing, and keeps other runs out until it is closed. */
  static async openToChange(path: string, onWait?: () => void): Promise<DatabaseFile> {
    const file = new DatabaseFile(path, createDatabase(path));
    try {
      await file.waitForOtherRuns(onWait);
      const { database } = file;
      await file.whenFree(() => database.exec("PRAGMA journal_mode = WAL"));
      database.exec("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON");
      return file;
    } catch (error) {
      file.close();
      throw cannotOpen(path, error);
    }
  }

  /** The database's own lock is free between two files, so that a server's writes get their turn. */
  private async waitForOtherRuns(onWait?: () => void): Promise<void> {
    const path = `${realpathSync(this.path)}-lock`;
    this.lock = tryLock(path, 0);
    if (!this.lock) onWait?.();
    while (!this.lock) {
      // Two runs that try at the same moment may both fail, so they must not stay in step.
      await Bun.sleep(Math.random() * LOCK_POLL_MS);
      this.lock = tryLock(path, 0);
    }
  }

  /**
   * Repeats a step that needs the write lock until it gets it. SQLite's own waiting would block
   * this thread, which under `squeal dev` may be the one that must end the other transaction.
   */
  private async whenFree(step: () => void): Promise<void> {
    const deadline = Date.now() + WRITE_WAIT_MS;
    this.database.exec("PRAGMA busy_timeout = 0");
    try {
      while (Date.now() < deadline) {
        try {
          return step();
        } catch (error) {
          if (!isBusy(error)) throw error;
          await Bun.sleep(1);
        }
      }
    } finally {
      this.database.exec(`PRAGMA busy_timeout = ${READ_WAIT_MS}`);
    }
    throw new Failure(
      `Another program has kept ${this.path} locked for ${WRITE_WAIT_MS / 1000} seconds.`,
    );
  }

  /** An error of SQLite's that no statement of a file has caused, such as a full disk. */
  private explain(error: unknown): unknown {
    return isNativeError(error)
      ? new Failure(`Cannot change ${this.path}: ${error.message}.`)
      : error;
  }

  /** Runs `work` in one transaction, with foreign keys off. */
  async write<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    const { database } = this;
    try {
      await this.whenFree(() => database.exec("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE"));
      const result = await work();
      database.exec("COMMIT");
      return result;
    } catch (error) {
      if (database.isTransaction) database.exec("ROLLBACK");
      throw this.explain(error);
    }
  }

  /** Runs a schema file and `record`, both or neither. */
  async apply(file: SchemaFile, record: () => void): Promise<void> {
    const statements = splitScript(file);
    try {
      await this.whenFree(() => beginFile(this.database, statements));
      runFile(this.database, file, statements, { beforeCommit: record });
    } catch (error) {
      throw this.explain(error);
    }
  }

  close(): void {
    this.database.close();
    this.lock?.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
