import { existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Failure } from "../../../base/diagnostics.ts";
import type { SourceFile } from "../../../base/source-file.ts";
import type { Parameters, Result } from "../../../database/connection.ts";
import type { Migration } from "../../../schema/history.ts";
import { lockUntilExit } from "../embedded/lock.ts";
import { EmbeddedPostgres } from "../embedded/postgres.ts";
import { addSupabaseStandIns, loadSchemaFile, planLoad, type SchemaLoad } from "../schema/load.ts";
import { findNeeds, type SchemaNeeds } from "../schema/needs.ts";
import type { FileRunner } from "./file-runner.ts";
import { CREATE_MIGRATIONS_TABLE, recordSql } from "./history-table.ts";

const STORAGE_VERSION = "19";
/** A killed server's database process may need a moment to follow it. */
const PREDECESSOR_WAIT_MS = 10_000;

/** A folder only gets its real name once it holds a whole database. */
async function create(directory: string): Promise<void> {
  const unfinished = `${directory}.new`;
  rmSync(unfinished, { recursive: true, force: true });
  const database = await EmbeddedPostgres.start({
    directory: unfinished,
    fresh: true,
    extensions: [],
  });
  await database.run(CREATE_MIGRATIONS_TABLE);
  await database.close();
  renameSync(unfinished, directory);
}

export const holdsDatabase = (directory: string): boolean =>
  existsSync(join(directory, "PG_VERSION"));

/**
 * Opens a stored database, making an empty one if there is none. The caller must hold the folder's
 * locks.
 */
export async function openStored(
  directory: string,
  schema: SourceFile[],
  alsoExtensions: string[] = [],
): Promise<EmbeddedPostgres> {
  if (!holdsDatabase(directory)) await create(directory);
  const version = readFileSync(join(directory, "PG_VERSION"), "utf8").trim();
  if (version !== STORAGE_VERSION) {
    throw new Failure(
      `${directory} holds Postgres ${version} data, and this Squeal embeds Postgres ${STORAGE_VERSION}.`,
    );
  }
  rmSync(join(directory, "postmaster.pid"), { force: true });
  const { extensions, settings } = findNeeds(schema);
  return EmbeddedPostgres.start({
    extensions: [...extensions, ...alsoExtensions],
    settings,
    directory,
    fresh: false,
  });
}

export function lockStorage(directory: string): void {
  if (!lockUntilExit(`${directory}.postgres.lock`, PREDECESSOR_WAIT_MS))
    throw new Failure(`Another process has ${directory} open.`);
}

async function openInMemory(schema: SourceFile[]): Promise<EmbeddedPostgres> {
  const database = await EmbeddedPostgres.start({ ...findNeeds(schema), fresh: true });
  await database.run(CREATE_MIGRATIONS_TABLE);
  return database;
}

export class EmbeddedRunner implements FileRunner {
  readonly description = "the embedded database";
  database: EmbeddedPostgres;
  private readonly directory: string | undefined;
  private needs: SchemaNeeds;
  private files: SourceFile[];
  private load: SchemaLoad | undefined;
  private hasStandIns = false;

  private constructor(
    database: EmbeddedPostgres,
    directory: string | undefined,
    schema: SourceFile[],
  ) {
    this.database = database;
    this.directory = directory;
    this.needs = findNeeds(schema);
    this.files = schema;
  }

  /** With no directory, the database is in memory. */
  static async open(directory: string | undefined, schema: SourceFile[]): Promise<EmbeddedRunner> {
    const database = await (directory === undefined
      ? openInMemory(schema)
      : openStored(directory, schema));
    return new EmbeddedRunner(database, directory, schema);
  }

  /** Lets `work` have the folder, and opens whatever it then holds. */
  async whileClosed(schema: SourceFile[], work: (directory: string) => unknown): Promise<void> {
    const { directory } = this;
    if (directory === undefined) throw new Failure("A database in memory cannot be opened again.");
    await this.database.close();
    try {
      await work(directory);
    } finally {
      this.database = await openStored(directory, schema);
      this.needs = findNeeds(schema);
      this.hasStandIns = false;
      this.setSchema(schema);
    }
  }

  private setSchema(schema: SourceFile[]): void {
    this.files = schema;
    this.load = undefined;
  }

  /** Extensions can be loaded only at start. */
  async prepareFor(schema: SourceFile[]): Promise<void> {
    this.setSchema(schema);
    if (!Bun.deepEquals(findNeeds(schema), this.needs))
      await this.whileClosed(schema, () => undefined);
  }

  run(sql: string, parameters?: Parameters): Promise<Result> {
    return this.database.run(sql, parameters);
  }

  async apply(migration: Migration): Promise<void> {
    if (this.needs.supabase && !this.hasStandIns) await addSupabaseStandIns(this.database);
    this.hasStandIns = true;
    this.load ??= planLoad(this.files, { isForTypes: false });
    await loadSchemaFile(this.database, migration, { ...this.load, record: recordSql(migration) });
  }

  wipe(schema: SourceFile[]): Promise<void> {
    return this.whileClosed(schema, (directory) => rmSync(directory, { recursive: true }));
  }

  close(): Promise<void> {
    return this.database.close();
  }
}
