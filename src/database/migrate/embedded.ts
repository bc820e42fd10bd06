import { existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Failure } from "../../project/diagnostics.ts";
import type { Source } from "../../project/source.ts";
import type { Parameters, Result } from "../connection.ts";
import { lockUntilExit } from "../embedded/lock.ts";
import { EmbeddedPostgres } from "../embedded/postgres.ts";
import { addSupabaseStandIns, loadSchemaFile, needsOf } from "../schema/load.ts";
import { CREATE_MIGRATIONS_TABLE, type Migration, recordSql } from "./history.ts";
import type { MigrationTarget } from "./target.ts";

const STORAGE_VERSION = "19";
/** A killed server's database process may need a moment to follow it. */
const PREDECESSOR_WAIT_MS = 10_000;

/** A folder only gets its real name once it holds a whole database. */
async function create(directory: string): Promise<void> {
  const unfinished = `${directory}.new`;
  rmSync(unfinished, { recursive: true, force: true });
  const database = await EmbeddedPostgres.start({ directory: unfinished, fresh: true, extensions: [] });
  await database.run(CREATE_MIGRATIONS_TABLE);
  await database.close();
  renameSync(unfinished, directory);
}

export const holdsDatabase = (directory: string): boolean => existsSync(join(directory, "PG_VERSION"));

/** Opens a stored database, making an empty one if there is none. The caller must hold the folder's locks. */
export async function openStored(
  directory: string,
  schema: Source[],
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
  const { extensions, settings } = needsOf(schema);
  return EmbeddedPostgres.start({ extensions: [...extensions, ...alsoExtensions], settings, directory, fresh: false });
}

export function lockStorage(directory: string): void {
  if (!lockUntilExit(`${directory}.postgres.lock`, PREDECESSOR_WAIT_MS))
    throw new Failure(`Another process has ${directory} open.`);
}

export class EmbeddedTarget implements MigrationTarget {
  readonly description = "the embedded database";
  database: EmbeddedPostgres;
  private readonly directory: string;
  private needsStandIns: boolean;

  private constructor(database: EmbeddedPostgres, directory: string, schema: Source[]) {
    this.database = database;
    this.directory = directory;
    this.needsStandIns = needsOf(schema).supabase;
  }

  static async open(directory: string, schema: Source[]): Promise<EmbeddedTarget> {
    return new EmbeddedTarget(await openStored(directory, schema), directory, schema);
  }

  run(sql: string, parameters?: Parameters): Promise<Result> {
    return this.database.run(sql, parameters);
  }

  async apply(migration: Migration): Promise<void> {
    if (this.needsStandIns) await addSupabaseStandIns(this.database);
    this.needsStandIns = false;
    await loadSchemaFile(this.database, migration, { record: recordSql(migration) });
  }

  async wipe(schema: Source[]): Promise<void> {
    await this.database.close();
    rmSync(this.directory, { recursive: true });
    this.database = await openStored(this.directory, schema);
  }

  close(): Promise<void> {
    return this.database.close();
  }
}
