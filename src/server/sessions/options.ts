import type { Limits } from "../../config/settings.ts";
import type { TransactionMode } from "../../database/connection.ts";
import type { Driver } from "../../database/driver.ts";
import type { MemoryBudget } from "../memory/budget.ts";
import type { Grouping } from "./groups.ts";
import type { Watchdog } from "./watchdog.ts";

/** What all of a pipeline's sessions have in common. */
export interface SessionHost {
  readonly driver: Driver;
  readonly mode: TransactionMode;
  readonly limits: Limits;
  readonly memory: MemoryBudget;
  readonly watchdog: Watchdog;
  readonly grouping: Grouping;
}

export interface SessionOptions {
  writes: boolean;
  isolation?: string;
  timeoutMs: number;
  /** Several queries run in its one transaction. */
  isBatch?: boolean;
  /** Stops it once nobody waits. A write has none: its outcome must not depend on the network. */
  isAbandoned?: () => boolean;
  /** It is for a request that is already under way, so a full queue does not refuse it. */
  admitted?: boolean;
  /** It takes the next free connection, ahead of the queue. */
  urgent?: boolean;
  /** Its request holds results already, and gives them up only by finishing. */
  holdsMemory?: boolean;
}
