import { ChangeListener } from "../database/changes.ts";
import { describeTarget, normalizeConnectionString } from "../database/connection-string.ts";
import { Pool } from "../database/pool.ts";
import { RemoteConnection } from "../database/remote.ts";
import { Replicas } from "../database/replicas.ts";
import type { Config } from "../project/config.ts";
import { DEFAULT_POOL_SIZE, listOf } from "../project/config-schema.ts";
import { messageOf } from "../project/diagnostics.ts";
import type { Log } from "./log.ts";
import type { Database } from "./session.ts";

/** A real server need not be up yet: requests get 503 until it is. */
export async function openDatabase(config: Config, log: Pick<Log, "notice">): Promise<Database> {
  const { connectionString, poolSize = DEFAULT_POOL_SIZE } = config.settings.server ?? {};
  if (connectionString === undefined) return (await import("./embedded-database.ts")).openEmbeddedDatabase(config, log);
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
    probe: async () => (await RemoteConnection.open(url)).close(),
    replicas: replicaUrls.length > 0 ? new Replicas(url, replicaUrls, poolSize) : undefined,
  };
}
