import type { Config } from "../../config/config.ts";
import { DEFAULT_LIMITS } from "../../config/settings.ts";
import { Log } from "../../server/log.ts";
import { Pipeline } from "../../server/pipeline.ts";
import type { Database } from "../../server/session.ts";
import type { Transactions } from "../../server/transactions.ts";

/** For commands whose standard output is their result, and which report each outcome themselves. */
export const quietLog = (): Log => new Log({ level: "error", format: "text" }, process.stderr);

export function pipelineOn(config: Config, database: Database, log: Log): Pipeline {
  return new Pipeline(database, { ...DEFAULT_LIMITS, ...config.settings.server?.limits }, log);
}

/**
 * The same connections, with transactions that end another way. Nothing is announced to live
 * queries.
 */
export function pipelineWith(
  transactions: Transactions,
  config: Config,
  { pool }: Pick<Database, "pool">,
): Pipeline {
  return pipelineOn(config, { pool, transactions, readOnlyByDefault: false }, quietLog());
}
