import { ChangeListener } from "../database/changes.ts";
import { describeTarget, normalizeConnectionString } from "../database/connection-string.ts";
import { Pool } from "../database/pool.ts";
import { RemoteConnection } from "../database/remote.ts";
import { Replicas } from "../database/replicas.ts";
import type { Config } from "../project/config.ts";
import { DEFAULT_POOL_SIZE, listOf } from "../project/config-schema.ts";
import { Failure, messageOf } from "../project/diagnostics.ts";
import { workingTree } from "../project/files.ts";
import type { Log } from "./log.ts";
import type { Database } from "./session.ts";

async function openEmbedded(config: Config, log: Log): Promise<Database> {
  const [{ EmbeddedConnection }, { DATA_DIRECTORY, lockDataDirectory }, { readMigrations }] = await Promise.all([
    import("../database/embedded/connection.ts"),
    import("../database/embedded/lock.ts"),
    import("../project/layout.ts"),
  ]);
  if (config.settings.server?.replicas) throw new Failure("server.replicas needs a connectionString for the primary.");
  const directory = lockDataDirectory(config.root);
  const schema = readMigrations(config, workingTree);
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
  const replicaUrls = listOf(config.settings.server?.replicas).map(normalizeConnectionString);
  return {
    pool,
    readOnlyByDefault: true,
    listen,
    replicas: replicaUrls.length > 0 ? new Replicas(url, replicaUrls, poolSize) : undefined,
  };
}
