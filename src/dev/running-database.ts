import { DatabaseAddress } from "../database/address/address.ts";
import { Dialer } from "../database/address/dialer.ts";
import { tryLockDataDirectory } from "../database/embedded/lock.ts";
import type { MigrationTarget } from "../database/migrate/target.ts";
import { RemoteConnection } from "../database/remote.ts";
import { Failure } from "../project/diagnostics.ts";
import { findRunningDev, readDatabaseUrl } from "./address.ts";

/** The embedded database for reading, if a running `squeal dev` holds it. */
export async function openThroughDev(root: string): Promise<MigrationTarget | undefined> {
  const url = readDatabaseUrl(root);
  if (!url || tryLockDataDirectory(root) || !(await findRunningDev(root))) return undefined;
  // The user's PG… variables are meant for some other server.
  const connection = await RemoteConnection.open(new Dialer(new DatabaseAddress(url, {})));
  const refuse = (): Promise<void> => Promise.reject(new Failure("Stop squeal dev to change its database."));
  return {
    description: "the embedded database",
    run: (sql, parameters) => connection.run(sql, parameters),
    close: () => connection.close(),
    apply: refuse,
    wipe: refuse,
  };
}
