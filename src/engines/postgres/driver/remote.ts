import { messageOf } from "../../../base/diagnostics.ts";
import type { Config } from "../../../config/config.ts";
import { DEFAULT_POOL_SIZE, toList } from "../../../config/settings.ts";
import type { Driver, DriverOptions } from "../../../database/driver.ts";
import { Pool } from "../../../database/pool.ts";
import { DatabaseAddress } from "../address/address.ts";
import { Dialer } from "../address/dialer.ts";
import { NotificationListener } from "./changes.ts";
import { RemoteConnection } from "./connection.ts";
import { createDriver } from "./driver.ts";
import { StreamingReplicas } from "./replicas.ts";

/**
 * The settings that a statement may have in a group, the application's own dotted names among them.
 * Others could replace the group's time limit, or decide how it commits.
 */
const SHAREABLE = /\.|^(role|search_path)$/i;

/** The driver for a Postgres server. */
export function openRemoteDriver(url: string, config: Config, { warn }: DriverOptions): Driver {
  const { server = {} } = config.settings;
  const { poolSize = DEFAULT_POOL_SIZE, listenConnectionString = url } = server;
  const address = new DatabaseAddress(url);
  const dialer = new Dialer(address);
  const pool = new Pool(poolSize, () => RemoteConnection.open(dialer));
  // The first connection is made now, so that a wrong address shows before any request.
  pool
    .use(async () => undefined)
    .catch((error) =>
      warn(`Postgres at ${address.describe()} cannot be used yet: ${messageOf(error)}`),
    );

  const listenAddress = new DatabaseAddress(listenConnectionString);
  const replicaAddresses = toList(server.replicas).map((text) => new DatabaseAddress(text));
  const replicas =
    replicaAddresses.length > 0
      ? new StreamingReplicas(address, replicaAddresses, poolSize)
      : undefined;
  const pools = [pool];
  return {
    ...createDriver(pool),
    openPool(size) {
      // These connections are opened for writes, which a standby would refuse.
      const primary = new Dialer(address, { prefersPrimary: true });
      const opened = new Pool(size, () => RemoteConnection.open(primary, { writable: true }));
      pools.push(opened);
      return opened;
    },
    replicas,
    mayShare: (settings) =>
      settings.every((text, index) => index % 2 === 1 || SHAREABLE.test(text)),
    listen: (onChange) => new NotificationListener(listenAddress, onChange, warn),
    async describeAccess(roles) {
      const { describeAccess } = await import("./access.ts");
      return pool.use((connection) => describeAccess(connection, roles));
    },
    async probe() {
      const connection = await RemoteConnection.open(dialer);
      await connection.close();
    },
    async close() {
      await Promise.all([...pools.map((one) => one.close()), replicas?.close()]);
    },
  };
}
