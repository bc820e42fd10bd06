import { messageOf } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { DEFAULT_POOL_SIZE, listOf } from "../config/settings.ts";
import { Pool } from "../database/pool.ts";
import { DatabaseAddress } from "../engines/postgres/address/address.ts";
import { Dialer } from "../engines/postgres/address/dialer.ts";
import { ChangeListener } from "../engines/postgres/driver/changes.ts";
import { RemoteConnection } from "../engines/postgres/driver/connection.ts";
import { Replicas } from "../engines/postgres/driver/replicas.ts";
import type { Log } from "./log.ts";
import type { Database } from "./session.ts";

/** A real server need not be up yet: requests get 503 until it is. */
export async function openDatabase(config: Config, log: Pick<Log, "notice">): Promise<Database> {
  const { connectionString, poolSize = DEFAULT_POOL_SIZE } = config.settings.server ?? {};
  if (connectionString === undefined)
    return (await import("./embedded-database.ts")).openEmbeddedDatabase(config, log);
  const address = new DatabaseAddress(connectionString);
  const dialer = new Dialer(address);
  const pool = new Pool(poolSize, () => RemoteConnection.open(dialer));
  pool
    .use(async () => undefined)
    .catch((error) =>
      log.notice(
        `Postgres at ${address.describe()} cannot be used yet: ${messageOf(error)}`,
        "warn",
      ),
    );
  const listenAddress = new DatabaseAddress(
    config.settings.server?.listenConnectionString ?? connectionString,
  );
  const listen: Database["listen"] = (onChange) =>
    new ChangeListener(listenAddress, onChange, (message) => log.notice(message, "warn"));
  const replicas = listOf(config.settings.server?.replicas).map(
    (text) => new DatabaseAddress(text),
  );
  return {
    pool,
    readOnlyByDefault: true,
    listen,
    probe: async () => (await RemoteConnection.open(dialer)).close(),
    replicas: replicas.length > 0 ? new Replicas(address, replicas, poolSize) : undefined,
  };
}
