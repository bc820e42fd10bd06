import type { Limits } from "../../config/settings.ts";
import {
  type Connection,
  ConnectionLost,
  OutcomeUnknown,
  type Parameters,
  type Result,
  type TransactionMode,
  type Usage,
} from "../../database/connection.ts";
import type { Driver } from "../../database/driver.ts";
import type { Pool, Waiter } from "../../database/pool.ts";
import { RequestError } from "../../model/request-error.ts";
import { hungUp, resultTooLarge } from "../errors.ts";
import { outOfMemory } from "../memory/budget.ts";
import { ResultMeter } from "../memory/result-meter.ts";
import { Lease } from "./lease.ts";
import type { Watch, Watchdog, Watched } from "./watchdog.ts";

/** What all of a pipeline's sessions have in common. */
export interface SessionHost {
  readonly driver: Driver;
  readonly mode: TransactionMode;
  readonly limits: Limits;
  readonly watchdog: Watchdog;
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

const timeout = (because: string): RequestError => new RequestError("TIMEOUT", { because });

/**
 * One request's use of the database: its deadline, its connection and its transaction. Only
 * `Sessions.run` makes and ends one. Its state is its own, and others change it by its methods.
 */
export class Session implements Watched, Usage {
  readonly options: SessionOptions;
  private readonly host: SessionHost;
  private readonly watch: Watch;
  private phase: "open" | "committing" | "ended" = "open";
  private stopReason: RequestError | undefined;
  private onStop: ((reason: RequestError) => void) | undefined;

  private timeoutMs: number;
  private deadline: number;
  /** When the time that all attempts share runs out. It is set at the first retry. */
  private retryDeadline = Number.POSITIVE_INFINITY;

  /** Where the next connection comes from, if not from the primary. */
  private replica: Pool | undefined;
  private waiting: { pool: Pool; waiter: Waiter } | undefined;
  private lease: Lease | undefined;
  private hasRunFunctions = false;
  private tablesOfScopes: string[] | undefined;

  private ownMeter: ResultMeter | undefined;
  private expectsHugeValues = false;
  /** Present while `runRestartable` waits for its statement. */
  private restartable: { hasOutgrown: boolean } | undefined;

  constructor(host: SessionHost, options: SessionOptions) {
    this.host = host;
    this.options = options;
    this.timeoutMs = options.timeoutMs;
    this.deadline = performance.now() + options.timeoutMs;
    this.watch = host.watchdog.add(this);
  }

  // Statements

  /**
   * Makes sure of a connection, and of a transaction if one is needed. This is the one place where
   * a statement's connection is chosen.
   */
  async open(wantsTransaction: boolean): Promise<void> {
    if (this.stopReason) throw this.stopReason;
    const { driver, mode } = this.host;
    const { writes, isolation, isBatch } = this.options;
    // Anything else is a lone read, which leaves nothing behind on its connection.
    const holdsState =
      wantsTransaction || writes || isBatch || isolation !== undefined || mode !== "commit";
    if (!this.lease) {
      const pool = this.replica ?? driver.pool;
      const idle = pool.take();
      if (idle) this.lease = new Lease(pool, idle);
      else await this.waitForConnection(pool);
    }
    const lease = this.requireLease();
    if (lease.inTransaction || !(holdsState || lease.connection.needsTransaction)) return;
    await this.use(() => lease.begin({ mode, writes, isolation }));
  }

  private waitForConnection(pool: Pool): Promise<void> {
    this.deadline = performance.now() + this.host.limits.connectionWaitMs;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const grant = (connection: Connection): void => {
      this.lease = new Lease(pool, connection);
      this.waiting = undefined;
      this.restartClock();
      resolve();
    };
    this.waiting = { pool, waiter: { grant, refuse: reject } };
    pool.wait(this.waiting.waiter, this.options.urgent);
    return promise;
  }

  /** Sends the next read to a replica that has reached `position`. False if there is none. */
  preferReplica(position: string): boolean {
    const { driver, mode } = this.host;
    // A rehearsal is for a developer, who expects to see the primary as it is now.
    this.replica = mode === "commit" ? driver.replicas?.choose(position) : undefined;
    return this.replica !== undefined;
  }

  preferPrimary(): void {
    this.replica = undefined;
  }

  private requireLease(): Lease {
    if (this.stopReason) throw this.stopReason;
    if (!this.lease) throw new ConnectionLost("The session has ended.");
    return this.lease;
  }

  /** Calls one method of the connection, in such a way that `stop` can cancel it. */
  async use<T>(call: (connection: Connection) => Promise<T>): Promise<T>;
  async use<T>(call: (connection: Connection) => Promise<T> | undefined): Promise<T | undefined>;
  async use<T>(call: (connection: Connection) => Promise<T> | undefined): Promise<T | undefined> {
    const lease = this.requireLease();
    const statement = call(lease.connection);
    if (!statement) return undefined;
    lease.noteStart(statement);
    this.watch.startStatement();
    this.ownMeter?.startStatement();
    try {
      return await statement;
    } catch (error) {
      throw this.stopReason ?? error;
    } finally {
      lease.noteEnd(statement);
    }
  }

  run(sql: string, parameters?: Parameters): Promise<Result> {
    return this.use((connection) => connection.run(sql, parameters));
  }

  /** Runs a read that can be run again. Undefined if its result grew too large to hold whole. */
  async runRestartable(sql: string, parameters?: Parameters): Promise<Result | undefined> {
    const read = { hasOutgrown: false };
    this.restartable = read;
    try {
      const result = await this.run(sql, parameters);
      return read.hasOutgrown ? undefined : result;
    } catch (error) {
      if (read.hasOutgrown) return undefined;
      throw error;
    } finally {
      this.restartable = undefined;
    }
  }

  /** With replicas, returns how far one must have got to show this commit. */
  async commit(): Promise<string | undefined> {
    const { driver, mode } = this.host;
    // Only a real commit would check deferred constraints by itself.
    if (mode !== "commit") await this.use((connection) => connection.runDeferred?.());
    if (this.stopReason) throw this.stopReason;
    const { lease } = this;
    if (!lease?.connection.usable)
      throw new ConnectionLost("The connection was lost before the commit.");
    const wantsPosition = mode === "commit" && driver.replicas !== undefined;
    this.phase = "committing";
    this.restartClock();
    try {
      const position = await this.use((connection) => connection.commit(this, wantsPosition));
      lease.noteCommit();
      return position;
    } catch (error) {
      if (!(error instanceof OutcomeUnknown)) throw error;
      throw new RequestError("OUTCOME_UNKNOWN", { because: error.message, cause: error.cause });
    } finally {
      if (this.phase === "committing") this.phase = "open";
    }
  }

  // What its transaction has done

  get writes(): boolean {
    return this.options.writes;
  }

  get ranFunctions(): boolean {
    return this.hasRunFunctions;
  }

  noteFunctions(): void {
    this.hasRunFunctions = true;
  }

  /** The tables that scopes have written in its transaction, if they have written at all. */
  get scopeWrites(): string[] | undefined {
    return this.tablesOfScopes;
  }

  noteScopeWrites(tables: string[]): void {
    this.tablesOfScopes = [...(this.tablesOfScopes ?? []), ...tables];
  }

  // Time

  /** Starts the clock again, as for each piece of a stream or each item of a batch. */
  restartClock(timeoutMs = this.timeoutMs): void {
    this.timeoutMs = timeoutMs;
    this.deadline = performance.now() + timeoutMs;
  }

  checkDeadline(now: number): void {
    const isCommitting = this.phase === "committing";
    if (this.options.isAbandoned?.()) this.stop(hungUp());
    else if (now >= this.retryDeadline && !isCommitting)
      this.stop(timeout("The time limit ran out while the request was tried again."));
    else if (now < this.deadline) return;
    else if (isCommitting) this.discardConnection();
    else if (this.waiting)
      this.stop(new RequestError("UNAVAILABLE", { because: "No connection came free in time." }));
    else this.stop(timeout(`The request ran past ${this.timeoutMs} ms.`));
  }

  // Memory

  /** Counts the memory of its results. Most sessions end before they need one. */
  get meter(): ResultMeter {
    this.ownMeter ??= new ResultMeter(
      this.host.watchdog.budget,
      this.options.holdsMemory === true,
      () => this.phase === "ended",
    );
    return this.ownMeter;
  }

  get hasReservation(): boolean {
    return this.ownMeter?.hasReservation === true;
  }

  get canRestart(): boolean {
    return this.restartable !== undefined;
  }

  get mayBeReadingHugeValue(): boolean {
    return this.expectsHugeValues && this.lease?.isBusy === true;
  }

  /** Says whether the statements from here on could return a value of any size. */
  expectHugeValues(isExpected: boolean): void {
    this.expectsHugeValues = isExpected;
  }

  countRows(): void {
    const { lease } = this;
    const rows = lease?.isBusy && this.phase !== "committing" && lease.connection.arrivedRows;
    if (!rows || rows.length === 0) return;
    const verdict = this.meter.countArrived(rows, this.canRestart);
    if (verdict === "no room") this.stop(outOfMemory());
    else if (verdict === "outgrown") this.abandonResult(resultTooLarge(this.host.limits));
  }

  abandonResult(reason: RequestError): void {
    if (this.phase === "committing") return;
    const connection = this.lease?.connection;
    if (this.restartable) {
      this.restartable.hasOutgrown = true;
      this.release();
    } else this.stop(reason);
    // A cancel does not stop the bytes that are on their way.
    void connection?.close();
  }

  /** Frees the buffer that a very large row has left in the driver, once this session is done. */
  noteHugeRow(): void {
    // A test's connection holds the test's transaction, and must live on.
    if (this.host.mode === "commit" && this.lease?.connection.keepsLargestRow) this.lease.retire();
  }

  // Letting go

  get hasConnection(): boolean {
    return this.lease !== undefined;
  }

  /** Gives up its connection, or its place in the queue. An open transaction is rolled back. */
  release(): void {
    const { lease, waiting } = this;
    this.lease = undefined;
    this.waiting = undefined;
    waiting?.pool.withdraw(waiting.waiter);
    lease?.end(this);
  }

  discardConnection(): void {
    void this.lease?.connection.close();
  }

  /** Rolls back for another attempt, which must be done by `deadline`. */
  prepareRetry(deadline: number): void {
    this.release();
    this.retryDeadline = deadline;
  }

  /** Why it was stopped, if it was. Nothing runs or commits after that. */
  get stopped(): RequestError | undefined {
    return this.stopReason;
  }

  /** Fails the request at once, unless it is committing. The cancel and the rollback follow. */
  stop(reason: RequestError): void {
    if (this.stopReason || this.phase === "committing") return;
    this.stopReason = reason;
    this.onStop?.(reason);
    this.waiting?.waiter.refuse(reason);
    this.end();
  }

  /** Settles as `work` does, or at `stop`, so that a hook that never returns holds nothing up. */
  untilStopped<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.onStop = reject;
      if (this.stopReason) reject(this.stopReason);
      work.then(resolve, reject);
    });
  }

  end(): void {
    this.release();
    this.phase = "ended";
    this.ownMeter?.close();
    this.host.watchdog.delete(this.watch);
  }
}
