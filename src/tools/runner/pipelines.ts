import type { Config } from "../../config/config.ts";
import { DEFAULT_LIMITS, type Limits } from "../../config/settings.ts";
import type { TransactionMode } from "../../database/connection.ts";
import type { Driver } from "../../database/driver.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import { mergeSameEntries } from "../../model/whitelist/print.ts";
import { Log } from "../../server/log.ts";
import { Pipeline } from "../../server/pipeline.ts";
import type { ScopeRegistry } from "../../server/scopes/registry.ts";
import { ServedQuery } from "../../server/served-query.ts";

/** For commands whose standard output is their result, and which report each outcome themselves. */
export const quietLog = (): Log => new Log({ level: "error", format: "text" }, process.stderr);

export const readLimits = ({ settings }: Config): Limits => ({
  ...DEFAULT_LIMITS,
  ...settings.server?.limits,
});

/** Several pipelines may share one driver, each ending its transactions in its own way. */
export function createPipeline(
  config: Config,
  driver: Driver,
  log: Log,
  mode: TransactionMode,
): Pipeline {
  return new Pipeline(driver, readLimits(config), log, mode);
}

/** Entries that a build has just made, as a pipeline takes them. */
export function toServedQueries(
  entries: Entry[],
  config: Config,
  scopes: Pick<ScopeRegistry, "apply">,
): Pipeline["queries"] {
  const queries = new Map<string, ServedQuery>();
  for (const entry of mergeSameEntries(entries).values()) {
    const serve = (): ServedQuery => new ServedQuery(entry, config, scopes);
    queries.getOrInsertComputed(entry.hash, serve).today.push(entry);
  }
  return queries;
}
