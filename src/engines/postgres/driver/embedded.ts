import { Failure } from "../../../base/diagnostics.ts";
import type { Config } from "../../../config/config.ts";
import { toList } from "../../../config/settings.ts";
import type { Driver, DriverOptions, EmbeddedDatabase } from "../../../database/driver.ts";
import { Pool } from "../../../database/pool.ts";
import { EmbeddedConnection } from "../embedded/connection.ts";
import { DATA_DIRECTORY, lockDataDirectory } from "../embedded/lock.ts";
import { createDriver } from "./driver.ts";

/** The driver for a project's stored database. Its one connection is made again after a cancel. */
export async function openEmbeddedDriver(config: Config, options: DriverOptions): Promise<Driver> {
  if (toList(config.settings.server?.replicas).length > 0)
    throw new Failure("server.replicas needs a connectionString for the primary.");
  const directory = lockDataDirectory(config.root);
  let schema = options.schema ?? [];
  // The first start is made here, so that its failure is the command's and not some request's.
  const started = [await EmbeddedConnection.open(directory, schema)];
  const pool = new Pool(1, async () => started.pop() ?? EmbeddedConnection.open(directory, schema));
  await pool.use(async () => undefined);

  const embedded: EmbeddedDatabase = {
    location: DATA_DIRECTORY,
    async upgrade(upgrade) {
      const upgraded = await pool.use((connection) =>
        (connection as EmbeddedConnection).upgrade(upgrade),
      );
      schema = upgrade.schema;
      return upgraded;
    },
    async admitClients({ lastUrl, onWrite, warn }) {
      const { PostgresListener } = await import("../listener/listener.ts");
      const onBlocked = (holds: string): void =>
        warn(`Embedded Postgres has one session, and a client keeps it by ${holds}. Others wait.`);
      return PostgresListener.open(lastUrl, { pool, onWrite, onBlocked });
    },
  };
  return { ...createDriver(pool), embedded };
}
