import {
  type BoundStatement,
  type Connection,
  ConnectionLost,
  OutcomeUnknown,
  type Parameters,
  type Pipelining,
  type ScannableResult,
  type Sharing,
  type WholeOutcome,
  type WholeTransaction,
} from "../../database/connection.ts";
import { RequestError } from "../../model/request-error.ts";
import { hungUp, resultTooLarge } from "../errors.ts";
import { outOfMemory, SMALL_BYTES } from "../memory/budget.ts";
import { computeMostBytes, ResultMeter } from "../memory/result-meter.ts";
import { Claim, type Claimant } from "./claim.ts";
import type { Lease } from "./lease.ts";
import type { SessionHost, SessionOptions } from "./options.ts";
import type { Pace } from "./pace.ts";
import type { Watch, Watched } from "./watchdog.ts";

const timeout = (because: string): RequestError => new RequestError("TIMEOUT", { because });

const outcomeUnknown = ({ message, cause }: OutcomeUnknown): RequestError =>
  new RequestError("OUTCOME_UNKNOWN", { because: message, cause });

/**
 * One request's use of the database: its deadline, its connection and its transaction. Only
 * `Sessions.run` makes and ends one. Its state is its own, and others change it by its methods.
 */
export class Session implements Watched, Claimant {
  readonly options: SessionOptions;
  private readonly host: SessionHost;
  private readonly watch: Watch;
  /** A write is "sent" while it runs with its commit behind it. It cannot be stopped after that. */
  private phase: "open" | "sent" | "committing" | "committed" | "ended" = "open";
  private stopReason: RequestError | undefined;
  /** Why a write that was sent has been asked to stop. It may commit all the same. */
  private cancelReason: RequestError | undefined;
  /** The connection that such a write is on. It may be a group's. */
  private sentOn: Connection | undefined;
  private onStop: ((reason: RequestError) => void) | undefined;

  private timeoutMs: number;
  private deadline: number;
  /** When the time that all attempts share runs out. It is set at the first retry. */
  private retryDeadline = Number.POSITIVE_INFINITY;

  private readonly claim: Claim;
  private hasRunFunctions = false;
  private tablesOfScopes: string[] | undefined;

  private ownMeter: ResultMeter | undefined;
  /** Present while `runRestartable` waits for its statement. */
  private restartable: { hasOutgrown: boolean } | undefined;

  constructor(host: SessionHost, options: SessionOptions) {
    this.host = host;
    this.options = options;
    this.timeoutMs = options.timeoutMs;
    this.deadline = performance.now() + options.timeoutMs;
    this.claim = new Claim(host, this);
    this.watch = host.watchdog.add(this);
  }

  // Statements

  /** Makes sure of a connection of its own. */
  connect(urgent = this.options.urgent): Promise<unknown> | undefined {
    if (this.stopReason) throw this.stopReason;
    return this.claim.connect(urgent);
  }

  /** Makes sure of a connection, and of a transaction if one is needed. */
  async open(wantsTransaction: boolean): Promise<void> {
    await this.connect();
    const lease = this.requireLease();
    if (lease.inTransaction || !(wantsTransaction || this.needsTransaction)) return;
    const { writes, isolation } = this.options;
    lease.noteBegin();
    await this.use((connection) => connection.begin({ mode: this.host.mode, writes, isolation }));
  }

  /** False only for a lone read, which leaves nothing behind on its connection. */
  get needsTransaction(): boolean {
    const { writes, isolation, isBatch } = this.options;
    if (writes || isBatch || isolation !== undefined || this.host.mode !== "commit") return true;
    return this.claim.lease?.connection.needsTransaction === true;
  }

  /** True if its next statement would be all of a transaction, and that a real one. */
  get isFresh(): boolean {
    return !this.claim.lease && !this.options.isBatch && this.host.mode === "commit";
  }

  get pipelining(): Pipelining | undefined {
    return this.claim.lease?.connection.pipelining;
  }

  /** Whether requests have been overlapping, so that a statement could find company. */
  get hasCompany(): boolean {
    return this.host.watchdog.load > 1;
  }

  /**
   * Runs a statement as a whole transaction, on one connection with other callers'. Undefined if it
   * has left no trace, and must run alone instead.
   */
  async runShared(
    sharing: Sharing,
    statement: BoundStatement,
    pace: Pace,
    announces?: string[],
  ): Promise<WholeOutcome | undefined> {
    if (this.stopReason) throw this.stopReason;
    const outcome = await this.claim.share(sharing, this.toWhole(statement, announces), pace);
    if (outcome instanceof Error) throw this.noteNotCommitted(outcome);
    if (typeof outcome === "object") {
      if (this.writes) this.phase = "committed";
      return outcome;
    }
    this.noteNotCommitted(undefined);
    return undefined;
  }

  /** Sends the next read to a replica that has reached `position`. False if there is none. */
  preferReplica(position: string): boolean {
    const { driver, mode } = this.host;
    // A rehearsal is for a developer, who expects to see the primary as it is now.
    this.claim.replica = mode === "commit" ? driver.replicas?.choose(position) : undefined;
    return this.claim.replica !== undefined;
  }

  preferPrimary(): void {
    this.claim.replica = undefined;
  }

  private requireLease(): Lease {
    if (this.stopReason) throw this.stopReason;
    if (!this.claim.lease) throw new ConnectionLost("The session has ended.");
    return this.claim.lease;
  }

  /** Calls one method of the connection, in such a way that `stop` can cancel it. */
  async use<T>(call: (connection: Connection) => Promise<T>): Promise<T>;
  async use<T>(call: (connection: Connection) => Promise<T> | undefined): Promise<T | undefined>;
  async use<T>(call: (connection: Connection) => Promise<T> | undefined): Promise<T | undefined> {
    const lease = this.requireLease();
    const statement = call(lease.connection);
    if (!statement) return undefined;
    lease.noteStart(statement);
    this.ownMeter?.startStatement();
    try {
      return await statement;
    } catch (error) {
      throw this.stopReason ?? error;
    } finally {
      lease.noteEnd(statement);
    }
  }

  run(sql: string, parameters?: Parameters): Promise<ScannableResult> {
    return this.use((connection) => connection.run(sql, parameters));
  }

  private toWhole(statement: BoundStatement, announces: string[] | undefined): WholeTransaction {
    const { isolation, writes } = this.options;
    const wantsPosition = writes && this.host.driver.replicas !== undefined;
    return { ...statement, usage: this, isolation, announces, wantsPosition };
  }

  /** Runs a statement as a whole transaction. The connection must have `runWhole`. */
  async runWhole(statement: BoundStatement, announces?: string[]): Promise<WholeOutcome> {
    const lease = this.requireLease();
    const whole = this.toWhole(statement, announces);
    lease.noteBegin();
    const outcome = await this.use(({ pipelining }) =>
      (pipelining as Required<Pipelining>).runWhole(whole),
    );
    lease.noteTransactionEnd();
    return outcome;
  }

  /** Runs a read that can be run again. Undefined if its result grew too large to hold whole. */
  async runRestartable<T>(run: () => Promise<T>): Promise<T | undefined> {
    const read = { hasOutgrown: false };
    this.restartable = read;
    try {
      const result = await run();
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
    const { lease } = this.claim;
    if (!lease?.connection.usable)
      throw new ConnectionLost("The connection was lost before the commit.");
    const wantsPosition = mode === "commit" && driver.replicas !== undefined;
    this.phase = "committing";
    this.restartClock();
    try {
      const position = await this.use((connection) => connection.commit(this, wantsPosition));
      lease.noteTransactionEnd();
      return position;
    } catch (error) {
      throw error instanceof OutcomeUnknown ? outcomeUnknown(error) : error;
    } finally {
      if (this.phase === "committing") this.phase = "open";
    }
  }

  /** Runs a write and commits it, in one round trip. Only the database can tell how that ends. */
  async commitAtOnce(write: BoundStatement, announces?: string[]): Promise<WholeOutcome> {
    const { connection } = this.requireLease();
    if (!connection.usable) throw new ConnectionLost("The connection was lost before the write.");
    this.noteSent(connection);
    this.host.grouping.counts.one_trip_write++;
    try {
      const outcome = await this.runWhole(write, announces);
      this.phase = "committed";
      return outcome;
    } catch (error) {
      throw this.noteNotCommitted(error);
    }
  }

  noteShared(connection: Connection): void {
    if (this.writes) this.noteSent(connection);
  }

  private noteSent(connection: Connection): void {
    this.phase = "sent";
    this.sentOn = connection;
  }

  /** Carries out a `stop` that had to wait, and returns what to throw for `error`. */
  private noteNotCommitted(error: unknown): unknown {
    if (this.phase === "sent") this.phase = "open";
    if (error instanceof OutcomeUnknown) return outcomeUnknown(error);
    if (this.cancelReason) this.stop(this.cancelReason);
    return this.stopReason ?? error;
  }

  get hasCommitted(): boolean {
    return this.phase === "committed";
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

  /** Rolls back what the scopes have written, and waits for `work` with no connection or clock. */
  async standAside<T>(work: Promise<T>): Promise<T> {
    this.release();
    this.tablesOfScopes = undefined;
    this.deadline = Number.POSITIVE_INFINITY;
    return work.finally(() => this.restartClock());
  }

  checkDeadline(now: number): void {
    const isCommitting = this.phase === "committing";
    const { waitsUntil } = this.claim;
    if (this.options.isAbandoned?.()) this.stop(hungUp());
    else if (now >= this.retryDeadline && !isCommitting)
      this.stop(timeout("The time limit ran out while the request was tried again."));
    else if (now < (waitsUntil ?? this.deadline)) return;
    else if (isCommitting) this.discardConnection();
    else if (waitsUntil)
      this.stop(new RequestError("UNAVAILABLE", { because: "No connection came free in time." }));
    else this.stop(timeout(`The request ran past ${this.timeoutMs} ms.`));
  }

  // Memory

  /** Counts the memory of its results. Most sessions end before they need one. */
  get meter(): ResultMeter {
    this.ownMeter ??= new ResultMeter(
      this.host.memory,
      this.options.holdsMemory === true,
      () => this.phase === "ended",
    );
    return this.ownMeter;
  }

  get maxBytes(): number {
    return computeMostBytes(this.host.memory);
  }

  noteBytes(total: number): void {
    if (total <= SMALL_BYTES || this.phase === "committing") return;
    const connection = this.claim.lease?.connection;
    const verdict = this.meter.countArrived(total, this.restartable !== undefined);
    if (verdict === "fits") return;
    if (this.restartable) {
      this.restartable.hasOutgrown = true;
      this.release();
    } else this.stop(verdict === "no room" ? outOfMemory() : resultTooLarge(this.host.limits));
    // A cancel does not stop the bytes that are on their way.
    void connection?.close();
  }

  // Letting go

  get hasConnection(): boolean {
    return this.claim.lease !== undefined;
  }

  /** Gives up its connection, or its place in the queue. An open transaction is rolled back. */
  release(): void {
    this.claim.release();
  }

  discardConnection(): void {
    void this.claim.lease?.connection.close();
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
    if (this.phase === "sent") {
      this.cancelReason ??= reason;
      this.sentOn?.cancel();
      return;
    }
    if (this.stopReason || this.phase === "committing" || this.phase === "committed") return;
    this.stopReason = reason;
    this.onStop?.(reason);
    this.claim.release(reason);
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
