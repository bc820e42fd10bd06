import { messageOf } from "../base/diagnostics.ts";
import type { Limits } from "../config/settings.ts";
import {
  type Connection,
  ConnectionLost,
  DatabaseError,
  type Parameters,
  type Result,
} from "../database/connection.ts";
import type { Pool, Waiter } from "../database/pool.ts";
import type { ChangeListener } from "../engines/postgres/driver/changes.ts";
import { type Replicas, toPosition } from "../engines/postgres/driver/replicas.ts";
import { hungUp, RequestError, resultTooLarge } from "./errors.ts";
import { outOfMemory } from "./memory/budget.ts";
import { ResultMeter } from "./memory/result-meter.ts";
import { COMMITTED, type Transactions, type Usage } from "./transactions.ts";
import type { ProcessSize, Watchdog, Watched } from "./watchdog.ts";

export interface Database {
  pool: Pool;
  replicas?: Replicas;
  /** Whether sessions refuse writes outside a transaction that asks for them. */
  readOnlyByDefault: boolean;
  /** The default is `COMMITTED`. */
  transactions?: Transactions;
  /** Connects outside the pool, to see whether Postgres answers. */
  probe?: () => Promise<void>;
  /** Starts to hear of writes from every server. Embedded Postgres has no way to, and no need. */
  listen?: (onChange: (tables: string[]) => void) => ChangeListener;
}

export interface SessionOptions {
  writes: boolean;
  isolation?: string;
  timeoutMs: number;
  /** Several queries run in its one transaction. */
  shared?: boolean;
  /**
   * A read stops when its caller has gone. A write goes on, so that its outcome does not hang on
   * the network.
   */
  isAbandoned?: () => boolean;
  /** It is for a request that is already under way, so a full queue does not refuse it. */
  admitted?: boolean;
  /** It takes the next free connection, ahead of the queue. */
  urgent?: boolean;
  /** Its request holds results already, and gives them up only by finishing. */
  holdsMemory?: boolean;
}

/**
 * Errors that may strike on either side of the commit: a cancel, a lack of memory, a fault in
 * Postgres.
 */
const STRIKES_ANYWHERE = /^(5[378]|XX)/;
const IN_FAILED_TRANSACTION = "25P02";

/**
 * One request's use of the database: its wait for a connection, its transaction, and its end,
 * however that comes.
 */
export class Session implements Watched, Usage {
  /** Why it was stopped, if it was. Nothing runs or commits after that. */
  stopped: RequestError | undefined;
  onStop: ((reason: RequestError) => void) | undefined;
  place = 0;
  ticksSeen = 0;
  sizeAtStart: ProcessSize | undefined;
  /** Set while a statement runs that could be read again in pieces. */
  onOutgrown: (() => void) | undefined;
  /** Whether the statements that it runs now could return a value of any size. */
  mayReturnHugeValue = false;
  /** The tables that scopes have written in its transaction. */
  scopeWrites: string[] | undefined;
  ranFunctions = false;
  /** False while work is under way that could not be run a second time. */
  mayRetry = true;
  /** Set at the first retry: when the time that all tries share runs out. */
  retriesEndAt = Number.POSITIVE_INFINITY;
  /** Where its next connection comes from. */
  pool: Pool;
  readonly options: SessionOptions;
  private readonly database: Database;
  private readonly limits: Limits;
  private readonly watchdog: Watchdog;
  private connection: Connection | undefined;
  private waiter: Waiter | undefined;
  private running: Promise<unknown> | undefined;
  private inTransaction = false;
  private committing = false;
  private ended = false;
  private retiresConnection = false;
  private ownMeter: ResultMeter | undefined;
  private timeoutMs: number;
  private deadline: number;

  constructor(database: Database, limits: Limits, watchdog: Watchdog, options: SessionOptions) {
    this.database = database;
    this.pool = database.pool;
    this.limits = limits;
    this.watchdog = watchdog;
    this.options = options;
    this.timeoutMs = options.timeoutMs;
    this.deadline = performance.now() + options.timeoutMs;
    watchdog.add(this);
  }

  private get transactions(): Transactions {
    return this.database.transactions ?? COMMITTED;
  }

  get writes(): boolean {
    return this.options.writes;
  }

  get hasConnection(): boolean {
    return this.connection !== undefined;
  }

  /**
   * The statements that set Squeal's own settings again after a reset, where a pooler does not keep
   * them.
   */
  get localSettings(): string {
    return this.connection?.localSettings ?? "";
  }

  get isBusy(): boolean {
    return this.running !== undefined;
  }

  /** Starts the clock again, as for each piece of a stream. */
  extend(): void {
    this.deadline = performance.now() + this.timeoutMs;
  }

  /** Starts the clock again with another limit, as for each item of a batch. */
  startClock(timeoutMs: number): void {
    this.timeoutMs = timeoutMs;
    this.extend();
  }

  /** Counts the memory of its results. Most sessions end before they need one. */
  get meter(): ResultMeter {
    this.ownMeter ??= new ResultMeter(
      this.watchdog.budget,
      this.options.holdsMemory === true,
      () => this.ended,
    );
    return this.ownMeter;
  }

  get hasReservation(): boolean {
    return this.ownMeter?.hasReservation === true;
  }

  countRows(): void {
    const rows = this.running && !this.committing && this.connection?.arrivedRows;
    if (!rows || rows.length === 0) return;
    const verdict = this.meter.countArrived(rows, this.onOutgrown !== undefined);
    if (verdict === "no room") this.stop(outOfMemory());
    else if (verdict === "outgrown") this.outgrow(resultTooLarge(this.limits));
  }

  inspect(now: number): void {
    if (this.options.isAbandoned?.()) this.stop(hungUp());
    else if (now >= this.retriesEndAt && !this.committing)
      this.stop(
        new RequestError("TIMEOUT", {
          because: "The time limit ran out while the request was tried again.",
        }),
      );
    else if (now < this.deadline) return;
    else if (this.committing) void this.connection?.close();
    else if (this.waiter)
      this.stop(new RequestError("UNAVAILABLE", { because: "No connection came free in time." }));
    else
      this.stop(
        new RequestError("TIMEOUT", { because: `The request ran past ${this.timeoutMs} ms.` }),
      );
  }

  /**
   * Ends the running statement, whose result is too large to hold. It is read again in pieces if it
   * can be.
   */
  outgrow(reason: RequestError): void {
    if (this.committing) return;
    const { connection } = this;
    if (this.onOutgrown) this.onOutgrown();
    else this.stop(reason);
    // A cancel does not stop the bytes that are on their way.
    void connection?.close();
  }

  /**
   * Fails the request at once. The statement is cancelled, and the transaction rolled back, behind
   * it.
   */
  stop(reason: RequestError): void {
    if (this.stopped || this.committing) return;
    this.stopped = reason;
    this.onStop?.(reason);
    this.waiter?.refuse(reason);
    this.end();
  }

  private acquire(): Promise<void> {
    const { pool } = this;
    this.deadline = performance.now() + this.limits.connectionWaitMs;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const grant = (connection: Connection): void => {
      this.connection = connection;
      this.waiter = undefined;
      this.extend();
      resolve();
    };
    this.waiter = { grant, refuse: reject };
    pool.wait(this.waiter, this.options.urgent);
    return promise;
  }

  /**
   * Takes a connection, and begins a transaction if the work writes or `transaction` asks for one.
   */
  async open(transaction: boolean): Promise<void> {
    if (this.stopped) throw this.stopped;
    this.connection ??= this.pool.take();
    if (!this.connection) await this.acquire();
    const { writes, isolation, shared } = this.options;
    const { localSettings } = this;
    const needed =
      transaction ||
      writes ||
      shared ||
      isolation ||
      localSettings ||
      !this.database.readOnlyByDefault;
    if (this.inTransaction || !needed) return;
    this.inTransaction = true;
    await this.run(`${this.transactions.begin(writes, isolation)}; ${localSettings}`);
  }

  async run(sql: string, parameters?: Parameters): Promise<Result> {
    if (this.stopped || !this.connection)
      throw this.stopped ?? new ConnectionLost("The session has ended.");
    const running = this.connection.run(sql, parameters);
    this.running = running;
    this.sizeAtStart = undefined;
    this.ownMeter?.startStatement();
    try {
      return await running;
    } catch (error) {
      throw this.stopped ?? error;
    } finally {
      if (this.running === running) this.running = undefined;
    }
  }

  /** With replicas, returns how far one must have got to show this commit. */
  async commit(lastStatement?: string): Promise<string | undefined> {
    const { beforeCommit, commit } = this.transactions;
    if (lastStatement) await this.run(lastStatement);
    if (beforeCommit) await this.run(beforeCommit);
    if (this.stopped) throw this.stopped;
    if (!this.connection?.usable)
      throw new ConnectionLost("The connection was lost before the commit.");
    this.committing = true;
    this.extend();
    let isClean = true;
    try {
      try {
        await this.run(commit(this));
      } catch (error) {
        await this.throwUnlessCommitted(error);
        isClean = false;
      }
      this.inTransaction = false;
      return this.database.replicas && (await this.logPosition(isClean));
    } finally {
      this.committing = false;
      // A session that could not be cleaned up must not serve another caller.
      if (!isClean) this.discardConnection();
    }
  }

  /**
   * Tells an error of COMMIT from one of the clean-up after it. A failed COMMIT leaves no
   * transaction open, while the clean-up fails inside a transaction of its own.
   */
  private async throwUnlessCommitted(error: unknown): Promise<void> {
    if (error instanceof DatabaseError) {
      const state = await this.run("SELECT 1").then(
        () => "idle",
        (probed) => (probed instanceof DatabaseError ? probed.fields.code : "unknown"),
      );
      if (state === IN_FAILED_TRANSACTION) return;
      if (state === "idle" && !STRIKES_ANYWHERE.test(error.fields.code)) throw error;
    }
    this.discardConnection();
    throw new RequestError("OUTCOME_UNKNOWN", { because: messageOf(error), cause: error });
  }

  /** The write has committed by now, so a failure here must not fail the request. */
  private async logPosition(isClean: boolean): Promise<string | undefined> {
    const sql = `${isClean ? "" : "ROLLBACK AND CHAIN; "}SELECT pg_catalog.pg_current_wal_insert_lsn()`;
    return this.run(sql).then(
      ({ rows }) => toPosition(rows[0]?.[0]),
      () => undefined,
    );
  }

  /** For a connection whose prepared statements no longer match the tables. */
  discardConnection(): void {
    void this.connection?.close();
  }

  /** Closes the connection once this session is done with it, to free the driver's buffer. */
  retireConnection(): void {
    // Embedded Postgres has no such buffer, and takes a second to start again.
    this.retiresConnection = this.database.probe !== undefined;
  }

  /**
   * Gives the connection back, once whatever still runs on it has been cancelled and rolled back.
   */
  release(): void {
    const { connection, running, inTransaction, waiter, pool } = this;
    if (waiter) pool.withdraw(waiter);
    this.connection = this.running = this.waiter = undefined;
    this.inTransaction = false;
    if (!connection) return;
    const rollback = inTransaction ? this.transactions.rollback(this) : undefined;
    const giveBack = (): void => {
      if (this.retiresConnection) void connection.close();
      pool.release(connection);
    };
    if (running || rollback) void cleanUp(connection, running, rollback).then(giveBack);
    else giveBack();
  }

  end(): void {
    this.release();
    this.ended = true;
    this.ownMeter?.close();
    this.watchdog.delete(this);
  }
}

const ROLLBACK_TIMEOUT_MS = 5000;

async function cleanUp(
  connection: Connection,
  running: Promise<unknown> | undefined,
  rollback: string | undefined,
): Promise<void> {
  const giveUp = setTimeout(() => void connection.close(), ROLLBACK_TIMEOUT_MS);
  if (running) connection.cancel();
  await running?.catch(() => undefined);
  // Closing a connection rolls back too.
  if (rollback && connection.usable) await connection.run(rollback).catch(() => connection.close());
  clearTimeout(giveUp);
}
