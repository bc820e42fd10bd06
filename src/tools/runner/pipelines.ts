import type { Config } from "../../config/config.ts";
import { DEFAULT_LIMITS, type Limits } from "../../config/settings.ts";
import type { TransactionMode } from "../../database/connection.ts";
import type { Driver } from "../../database/driver.ts";
import { Log } from "../../server/log.ts";
import { Pipeline } from "../../server/pipeline.ts";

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
