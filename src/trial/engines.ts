import type { Config } from "../project/config.ts";
import { DEFAULT_LIMITS } from "../project/config-schema.ts";
import { Engine } from "../server/engine.ts";
import { Log } from "../server/log.ts";
import type { Database } from "../server/session.ts";
import type { Transactions } from "../server/transactions.ts";

/** For commands whose standard output is their result, and which report each outcome themselves. */
export const quietLog = (): Log => new Log({ level: "error", format: "text" }, process.stderr);

export function engineOn(config: Config, database: Database, log: Log): Engine {
  return new Engine(database, { ...DEFAULT_LIMITS, ...config.settings.server?.limits }, log);
}

/** The same connections, with transactions that end another way. Nothing is announced to live queries. */
export function engineWith(transactions: Transactions, config: Config, { pool }: Pick<Database, "pool">): Engine {
  return engineOn(config, { pool, transactions, readOnlyByDefault: false }, quietLog());
}
