import { join, relative } from "node:path";
import { ChangeListener } from "../database/changes.ts";
import { describeTarget, normalizeConnectionString } from "../database/connection-string.ts";
import type { Migration } from "../database/migrations.ts";
import { Pool } from "../database/pool.ts";
import { RemoteConnection } from "../database/remote.ts";
import type { Config } from "../project/config.ts";
import { DEFAULT_POOL_SIZE } from "../project/config-schema.ts";
import { Failure, messageOf } from "../project/diagnostics.ts";
import { toSlashes, workingTree } from "../project/files.ts";
import type { Log } from "./log.ts";
import type { Database } from "./session.ts";

export const DATA_DIRECTORY = ".squeal/data";

export async function readMigrations(config: Config): Promise<Migration[]> {
  const { readSchema } = await import("../project/layout.ts");
  return readSchema(config, workingTree).map((source) => ({
    ...source,
    name: toSlashes(relative(config.root, source.path)),
  }));
}

async function openEmbedded(config: Config, log: Log): Promise<Database> {
  const [{ EmbeddedConnection }, { lockUntilExit }] = await Promise.all([
    import("../database/embedded/connection.ts"),
    import("../database/embedded/lock.ts"),
  ]);
  const directory = join(config.root, DATA_DIRECTORY);
  if (!lockUntilExit(`${directory}.lock`, 0))
    throw new Failure(`Another Squeal is using ${directory}. Only one can at a time.`);
  const schema = await readMigrations(config);
  // The first start is made here, so that a broken schema stops the server with its diagnostics.
  const first = [await EmbeddedConnection.open(directory, schema)];
  log.notice(`No connectionString is set, so Squeal runs embedded Postgres, stored in ${DATA_DIRECTORY}.`);
  for (const name of first[0]?.applied ?? []) log.notice(`Applied ${name}.`);
  const pool = new Pool(1, async () => first.pop() ?? EmbeddedConnection.open(directory, schema));
  await pool.use(async () => undefined);
  return { pool, readOnlyByDefault: false };
}

/** A real server need not be up yet: requests get 503 until it is. */
export async function openDatabase(config: Config, log: Log): Promise<Database> {
  const { connectionString, poolSize = DEFAULT_POOL_SIZE } = config.settings.server ?? {};
  if (connectionString === undefined) return openEmbedded(config, log);
  const url = normalizeConnectionString(connectionString);
  const pool = new Pool(poolSize, () => RemoteConnection.open(url));
  pool
    .use(async () => undefined)
    .catch((error) => log.notice(`Postgres at ${describeTarget(url)} cannot be used yet: ${messageOf(error)}`, "warn"));
  const listenUrl = normalizeConnectionString(config.settings.server?.listenConnectionString ?? connectionString);
  const listen: Database["listen"] = (onChange) =>
    new ChangeListener(listenUrl, onChange, (message) => log.notice(message, "warn"));
  return { pool, readOnlyByDefault: true, listen };
}
