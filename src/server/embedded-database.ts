import { relative } from "node:path";
import { Failure } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { listOf } from "../config/settings.ts";
import { Pool } from "../database/pool.ts";
import { findEngine } from "../engines/index.ts";
import { EmbeddedConnection } from "../engines/postgres/embedded/connection.ts";
import { DATA_DIRECTORY, lockDataDirectory } from "../engines/postgres/embedded/lock.ts";
import type { Upgrade, Upgraded } from "../engines/postgres/embedded/protocol.ts";
import type { Migration } from "../schema/history.ts";
import { readSchemaFiles } from "../schema/read.ts";
import type { Log } from "./log.ts";
import type { Database } from "./session.ts";

/** A project's stored database. Its one connection is made again whenever a cancel has ended it. */
export class EmbeddedDatabase implements Database {
  readonly pool: Pool;
  readonly readOnlyByDefault = false;
  private schema: Migration[];

  private constructor(directory: string, schema: Migration[], first: EmbeddedConnection[]) {
    this.schema = schema;
    this.pool = new Pool(
      1,
      async () => first.pop() ?? EmbeddedConnection.open(directory, this.schema),
    );
  }

  /** Applies nothing yet. */
  static async open(config: Config, schema: Migration[]): Promise<EmbeddedDatabase> {
    if (listOf(config.settings.server?.replicas).length > 0)
      throw new Failure("server.replicas needs a connectionString for the primary.");
    const directory = lockDataDirectory(config.root);
    // The first start is made here, so that its failure is the command's and not some request's.
    const database = new EmbeddedDatabase(directory, schema, [
      await EmbeddedConnection.open(directory, schema),
    ]);
    await database.pool.use(async () => undefined);
    return database;
  }

  async upgrade(upgrade: Upgrade): Promise<Upgraded> {
    const upgraded = await this.pool.use((connection) =>
      (connection as EmbeddedConnection).upgrade(upgrade),
    );
    this.schema = upgrade.schema;
    return upgraded;
  }
}

export async function openEmbeddedDatabase(
  config: Config,
  log: Pick<Log, "notice">,
): Promise<Database> {
  const files = readSchemaFiles(config, workingTree, findEngine(config));
  const database = await EmbeddedDatabase.open(config, files.schema);
  const { notices, diagnostics } = await database.upgrade(files).catch(async (error) => {
    await database.pool.close();
    throw error;
  });
  log.notice(
    `No connectionString is set, so Squeal runs embedded Postgres, stored in ${DATA_DIRECTORY}.`,
  );
  for (const notice of notices) log.notice(notice);
  for (const { span, message } of diagnostics)
    log.notice(`${relative(config.root, span.source.path)}: ${message}`);
  return database;
}
