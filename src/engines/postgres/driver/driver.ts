import type { Driver } from "../../../database/driver.ts";
import { Pool } from "../../../database/pool.ts";
import { SESSION_SETTINGS } from "../sql.ts";
import { codec } from "../values/codec.ts";

const RESERVED_SETTINGS = new Set(
  ["role", "session_authorization", "client_encoding", ...Object.keys(SESSION_SETTINGS)].map(
    (name) => name.toLowerCase(),
  ),
);

/** The queue has its own, so that a flood of requests cannot make a server look dead. */
const JOB_CONNECTIONS = 2;

/** The members that every Postgres driver has, whatever its pool connects to. */
export function createDriver(pool: Pool): Driver {
  return {
    title: "Postgres",
    pool,
    codec,
    isReservedSetting: (name) => RESERVED_SETTINGS.has(name.toLowerCase()),
    // `SET ROLE none` goes back to the connection's own role, with all its privileges.
    isRoleName: (name) => name !== "none",
    openBrowser: async () => (await import("../browser.ts")).browser,
    createLibraryClient: async (host) =>
      new (await import("../library/client.ts")).PoolClient(host),
    async openJobStore() {
      const { PostgresJobStore } = await import("../jobs/store.ts");
      return new PostgresJobStore(this.openPool?.(JOB_CONNECTIONS) ?? pool);
    },
    close: () => pool.close(),
  };
}

export function createOfflineDriver(): Driver {
  return createDriver(new Pool(1, () => Promise.reject(new Error("--dry-run uses no database."))));
}
