import { Failure, messageOf } from "../../../base/diagnostics.ts";
import type { Config } from "../../../config/config.ts";
import { DEFAULT_LIMITS, DEFAULT_POOL_SIZE } from "../../../config/settings.ts";
import type { Driver } from "../../../database/driver.ts";
import { Pool } from "../../../database/pool.ts";
import { codec } from "../values/codec.ts";
import { ChangePoller } from "./changes.ts";
import { SqliteConnection } from "./connection.ts";
import { SmallReads } from "./small-reads.ts";

/** A statement in a group costs microseconds, and a commit waits for the disk. */
const WRITES_PER_COMMIT = 128;

const lacks = (what: string) => (): Promise<never> =>
  Promise.reject(new Failure(`SQLite has no ${what}.`));

/** The members that every SQLite driver has. With only these, `pool` both reads and writes. */
export function createDriver(pool: Pool): Driver {
  return {
    title: "SQLite",
    pool,
    codec,
    // Its connections cannot apply any role or setting, so a call that has one fails.
    isReservedSetting: () => false,
    isRoleName: () => true,
    openBrowser: async () => (await import("../browser.ts")).browser,
    createLibraryClient: lacks("pool for node-postgres's libraries"),
    openJobStore: lacks("background jobs"),
    close: () => pool.close(),
  };
}

export function createOfflineDriver(): Driver {
  return createDriver(new Pool(1, () => Promise.reject(new Error("--dry-run uses no database."))));
}

/** The driver for a file that exists: one process that writes, and others that read. */
export async function openFileDriver(file: string, { settings }: Config): Promise<Driver> {
  const { poolSize = DEFAULT_POOL_SIZE, limits } = settings.server ?? {};
  const lockWaitMs = limits?.connectionWaitMs ?? DEFAULT_LIMITS.connectionWaitMs;
  const pollers = new Set<ChangePoller>();

  const open = async (writes: boolean): Promise<SqliteConnection> => {
    const connection = await SqliteConnection.open({ file, writes, lockWaitMs });
    connection.onCommit = (tables) => {
      for (const poller of pollers) poller.onChange(tables);
    };
    return connection;
  };
  const pool = new Pool(poolSize, () => open(false), navigator.hardwareConcurrency);
  const writePool = new Pool(1, () => open(true));
  const smallReads = new SmallReads(file);

  // The writer starts now, so that a bad file fails the command and not some request.
  await writePool
    .use((writer) => writer.ping())
    .catch(async (error) => {
      await writePool.close();
      throw new Failure(`Cannot open ${file}: ${messageOf(error)}`);
    });

  return {
    ...createDriver(pool),
    writePool,
    writesPerCommit: WRITES_PER_COMMIT,
    undoesAnyStatement: true,
    mayShare: (names) => names.length === 0,
    readAtOnce: (sql, parameters) => smallReads.run(sql, parameters),
    listen(onChange) {
      const readVersion = (): unknown => smallReads.readDataVersion();
      const poller = new ChangePoller(readVersion, writePool, onChange);
      pollers.add(poller);
      return poller;
    },
    async close() {
      for (const poller of pollers) poller.close();
      smallReads.close();
      // The writer goes last, since only it can move the log into the database file.
      await pool.close();
      await writePool.close();
    },
  };
}
