import { Failure } from "../../base/diagnostics.ts";
import type { Migrator } from "../../database/migrator.ts";
import { DatabaseAddress } from "../../engines/postgres/address/address.ts";
import { Dialer } from "../../engines/postgres/address/dialer.ts";
import { RemoteConnection } from "../../engines/postgres/driver/connection.ts";
import { tryLockDataDirectory } from "../../engines/postgres/embedded/lock.ts";
import { findRunningDev, readDatabaseUrl } from "./address.ts";

/** The embedded database for reading, if a running `squeal dev` holds it. */
export async function openThroughDev(root: string): Promise<Migrator | undefined> {
  const url = readDatabaseUrl(root);
  if (!url || tryLockDataDirectory(root) || !(await findRunningDev(root))) return undefined;
  // The user's PG… variables are meant for some other server.
  const connection = await RemoteConnection.open(new Dialer(new DatabaseAddress(url, {})));
  const refuse = (): Promise<void> =>
    Promise.reject(new Failure("Stop squeal dev to change its database."));
  return {
    description: "the embedded database",
    run: (sql, parameters) => connection.run(sql, parameters),
    close: () => connection.close(),
    apply: refuse,
    wipe: refuse,
  };
}
