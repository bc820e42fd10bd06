import { type Connection, ConnectionLost } from "../../database/connection.ts";
import type { LibraryHost, Loan } from "../../database/library.ts";
import type { Pool, Waiter } from "../../database/pool.ts";
import { ANY_TABLE } from "../../model/whitelist/entry.ts";
import type { Pipeline } from "../pipeline.ts";
import { hookDatabase } from "./database.ts";

function waitForConnection(pool: Pool, limitMs: number): Promise<Connection> {
  const { promise, resolve, reject } = Promise.withResolvers<Connection>();
  const waiter: Waiter = { grant: resolve, refuse: reject };
  const timer = setTimeout(() => {
    pool.withdraw(waiter);
    reject(new ConnectionLost("No connection came free in time."));
  }, limitMs);
  pool.wait(waiter);
  return promise.finally(() => clearTimeout(timer));
}

/**
 * Libraries get connections apart from those of requests, so that a scope may wait for one while
 * its request holds another. Where there is only one, such a scope borrows it from its request.
 */
function createLibraryHost(pipeline: Pipeline): LibraryHost {
  const { driver, limits, log, mode } = pipeline;
  const ownPool = driver.openPool?.(driver.pool.size);
  const pool = ownPool ?? driver.pool;
  const kind = ownPool ? "own" : mode === "nest" ? "test" : "shared";

  const borrow = async (): Promise<Loan> => {
    const fromRequest = await hookDatabase.getStore()?.lendConnection();
    if (fromRequest) return fromRequest;
    const connection = pool.take() ?? (await waitForConnection(pool, limits.connectionWaitMs));
    return {
      kind,
      get isWanted() {
        return pool.counts.waiting > 0;
      },
      use: (call) => call(connection),
      noteWrite: () => pipeline.announceCommitted(connection, [ANY_TABLE]),
      end: () => pool.release(connection),
    };
  };
  return {
    borrow,
    limitMs: limits.statementMs,
    // Whoever is waiting must get the connection before it gives up.
    wantedLimitMs: Math.min(limits.connectionWaitMs, limits.statementMs) / 3,
    warn: (message) => log.warn(message),
  };
}

const hosts = new WeakMap<Pipeline, LibraryHost>();

export function findLibraryHost(pipeline: Pipeline): LibraryHost {
  const host = hosts.get(pipeline) ?? createLibraryHost(pipeline);
  hosts.set(pipeline, host);
  return host;
}
