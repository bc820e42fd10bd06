import type { Limits } from "../../config/settings.ts";
import {
  DatabaseError,
  RefusedByStandby,
  type RetryReason,
  type TransactionMode,
} from "../../database/connection.ts";
import type { Driver } from "../../database/driver.ts";
import { RequestError } from "../../model/request-error.ts";
import { toRequestError } from "../errors.ts";
import type { MemoryBudget } from "../memory/budget.ts";
import { Grouping } from "./groups.ts";
import type { SessionHost, SessionOptions } from "./options.ts";
import { Session } from "./session.ts";
import { Watchdog } from "./watchdog.ts";

const MAX_ATTEMPTS = 10;
const MAX_BACKOFF_MS = 250;

/**
 * Work that needs a session: a call, an atomic batch, a stream, a live query's refresh, a call on
 * `ctx.db` or a readiness check.
 *
 * @example
 * await sessions.run({
 *   options: { writes: false, timeoutMs: 2000 },
 *   async attempt(session) {
 *     await session.open(false);
 *     return session.use((connection) => connection.ping());
 *   },
 * });
 */
export interface Task<T> {
  readonly options: SessionOptions;
  /** The time that all attempts share. Without it, there is only one attempt. */
  readonly retryWithinMs?: number;
  /** Runs once, before the first attempt. */
  prepare?(session: Session): Promise<void>;
  attempt(session: Session): Promise<T>;
  /** False if the attempt that has just failed did something which cannot be done twice. */
  canRetry?(): boolean;
  /** Runs after an attempt has succeeded, when nothing can stop the session. It must not throw. */
  succeed?(session: Session): Promise<void> | undefined;
  /** Runs after the session has stopped, and returns the error to throw in place of `thrown`. */
  fail?(thrown: unknown): Promise<RequestError>;
}

/** Opens, runs, retries and ends every session. */
export class Sessions {
  readonly grouping: Grouping;
  private readonly host: SessionHost;
  /** How many of the open sessions are for the driver's `writePool`. */
  private writerCount = 0;

  constructor(driver: Driver, mode: TransactionMode, limits: Limits, memory: MemoryBudget) {
    this.grouping = new Grouping(driver.writesPerCommit);
    this.host = { driver, mode, limits, memory, watchdog: new Watchdog(), grouping: this.grouping };
  }

  /** How many are open. */
  get count(): number {
    return this.host.watchdog.size;
  }

  /**
   * Throws if the queue is full, so that overload costs no scope and no place in the queue. Writes
   * that have a pool of their own have their own queue too, so that they cannot crowd reads out.
   */
  admit(writes: boolean): void {
    const { driver, limits } = this.host;
    const count = writes && driver.writePool ? this.writerCount : this.count - this.writerCount;
    if (count >= driver.pool.size + limits.queue)
      throw new RequestError("UNAVAILABLE", { because: "The queue is full." });
  }

  /** Whatever the task has not committed is rolled back. */
  async run<T>(task: Task<T>): Promise<T> {
    if (!task.options.admitted) this.admit(task.options.writes);
    const session = new Session(this.host, task.options);
    const isWriter = task.options.writes && this.host.driver.writePool !== undefined;
    if (isWriter) this.writerCount++;
    try {
      const result = await session.untilStopped(attemptWithRetries(task, session));
      const clearingUp = task.succeed?.(session);
      if (clearingUp) {
        session.end();
        await clearingUp;
      }
      return result;
    } catch (thrown) {
      session.stop(toRequestError(thrown));
      throw task.fail ? await task.fail(thrown) : thrown;
    } finally {
      if (isWriter) this.writerCount--;
      session.end();
    }
  }
}

async function attemptWithRetries<T>(task: Task<T>, session: Session): Promise<T> {
  if (task.prepare) await task.prepare(session);
  const startedAt = performance.now();
  for (let attempt = 1; ; attempt++) {
    try {
      return await task.attempt(session);
    } catch (error) {
      if (task.retryWithinMs === undefined || task.canRetry?.() === false) throw error;
      const reason = findRetryReason(error, session, attempt);
      if (!reason) throw error;
      if (reason === "stale statement") session.discardConnection();
      session.prepareRetry(startedAt + task.retryWithinMs);
      if (reason === "conflict")
        await Bun.sleep(Math.random() * Math.min(MAX_BACKOFF_MS, 5 * 2 ** attempt));
    }
  }
}

/** Work is retried only if the database has said that it rolled back, for a reason that passes. */
function findRetryReason(
  error: unknown,
  session: Session,
  attempt: number,
): RetryReason | "standby" | undefined {
  // What a scope wrote has been rolled back too, and `beforeExecute` would not write it again.
  if (session.stopped || session.scopeWrites || attempt >= MAX_ATTEMPTS) return undefined;
  const cause = error instanceof RequestError ? error.cause : error;
  if (cause instanceof RefusedByStandby) return attempt === 1 ? "standby" : undefined;
  if (!(cause instanceof DatabaseError)) return undefined;
  // Only a query with `@isolation` has asked to be run again after a conflict.
  if (cause.retryReason === "conflict" && !session.options.isolation) return undefined;
  return cause.retryReason;
}
