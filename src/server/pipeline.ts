import type { Limits } from "../config/settings.ts";
import { ConnectionLost, DatabaseError, RefusedByStandby } from "../database/connection.ts";
import { notifySql } from "../engines/postgres/driver/changes.ts";
import { ANY_TABLE, type Entry, tablesOverlap } from "../model/whitelist/entry.ts";
import { Call } from "./call.ts";
import { RequestError, toRequestError } from "./errors.ts";
import { Executor, type Work } from "./execution.ts";
import type { Exchange } from "./http/exchange.ts";
import type { Log, RequestEvent } from "./log.ts";
import { MemoryBudget } from "./memory/budget.ts";
import type { ServedQuery } from "./served-query.ts";
import { type Database, Session, type SessionOptions } from "./session.ts";
import { Watchdog } from "./watchdog.ts";

const MAX_ATTEMPTS = 10;
const MAX_BACKOFF_MS = 250;
const AFTER_ERROR_MS = 5000;

/** Postgres has said that it rolled back, and the same work may well succeed at once. */
function retryReason(
  error: unknown,
  session: Session,
  attempt: number,
): "conflict" | "stale statement" | "standby" | undefined {
  const cause = error instanceof RequestError ? error.cause : error;
  if (cause instanceof RefusedByStandby && attempt === 1) return "standby";
  if (!(cause instanceof DatabaseError)) return undefined;
  const { code, routine } = cause.fields;
  if (code === "26000" || (code === "0A000" && routine === "RevalidateCachedQuery"))
    return "stale statement";
  return session.options.isolation && (code === "40001" || code === "40P01")
    ? "conflict"
    : undefined;
}

/**
 * It is down, has cancelled the read to catch up, or has not yet replayed a migration. The primary
 * may do better.
 */
function isReplicaTrouble(error: unknown): boolean {
  return (
    error instanceof ConnectionLost ||
    (error instanceof DatabaseError && /^(40|42[P78]|53|55|57|0A)/.test(error.fields.code))
  );
}

/** Takes calls through their scopes and the database. */
export class Pipeline {
  readonly executor: Executor;
  readonly database: Database;
  readonly limits: Limits;
  readonly log: Log;
  readonly memory: MemoryBudget;
  /** Metrics and spans come from the same events as the log. */
  readonly observers: ((event: RequestEvent) => void)[] = [];
  /** Told of writes to live queries' tables, where Postgres cannot be listened to. */
  onCommitted: ((tables: string[]) => void) | undefined;
  private readonly watchdog: Watchdog;
  private served: ReadonlyMap<string, ServedQuery> = new Map();
  private liveTables: string[] = [];

  constructor(database: Database, limits: Limits, log: Log) {
    this.database = database;
    this.limits = limits;
    this.log = log;
    this.executor = new Executor(limits);
    this.memory = new MemoryBudget(limits);
    this.watchdog = new Watchdog(this.memory);
  }

  /** The whitelist, by hash. */
  get queries(): ReadonlyMap<string, ServedQuery> {
    return this.served;
  }

  set queries(queries: ReadonlyMap<string, ServedQuery>) {
    this.served = queries;
    this.liveTables = [
      ...new Set(
        [...queries.values()].flatMap(({ isLive, entry }) =>
          isLive ? (entry.reads ?? ANY_TABLE) : [],
        ),
      ),
    ];
  }

  /** Reports the end of a query, or of a request that never reached one. */
  record(exchange: Exchange, entry: Entry | undefined, error: RequestError | undefined): void {
    const durationMs = performance.now() - exchange.startedAt;
    const event: RequestEvent = {
      requestId: exchange.id,
      entry,
      durationMs,
      error,
      requestHeaders: exchange.request.headers,
    };
    this.log.request(event, exchange.secrets);
    for (const observe of this.observers) observe(event);
  }

  /**
   * NOTIFY makes commits queue behind one lock, so it is sent only for tables that a live query
   * reads.
   */
  async commit(
    session: Session,
    works: Work[],
    exchange: Exchange,
    others = session.scopeWrites,
  ): Promise<void> {
    const writesOf = ({ query: { entry }, plan }: Work): string[] =>
      entry.kind === "read" ? [] : (!plan.rewritten && entry.writes) || [ANY_TABLE];
    const tables =
      this.liveTables.length > 0 ? [...new Set(works.flatMap(writesOf).concat(others ?? []))] : [];
    const announced = tablesOverlap(this.liveTables, tables);
    const position = await session.commit(
      announced && !this.onCommitted ? notifySql(tables) : undefined,
    );
    if (position) exchange.position = position;
    if (announced) this.onCommitted?.(tables);
  }

  get isBusy(): boolean {
    return this.watchdog.size > 0;
  }

  /** Overload is refused at the door, before it costs a scope or a place in the queue. */
  admit(): void {
    if (this.watchdog.size >= this.database.pool.size + this.limits.queue) {
      throw new RequestError("UNAVAILABLE", { because: "The queue is full." });
    }
  }

  openSession(options: SessionOptions): Session {
    if (!options.admitted) this.admit();
    return new Session(this.database, this.limits, this.watchdog, options);
  }

  /** The session's deadline for a query. It is a fallback: `@timeout` has its own timer. */
  timeLimitOf({ timeoutMs }: { timeoutMs?: number }): number {
    return Math.max(this.limits.statementMs, timeoutMs ?? 0);
  }

  sessionFor(query: ServedQuery, exchange: Exchange): Session {
    const writes = query.entry.kind !== "read";
    return this.openSession({
      writes,
      isolation: query.isolation,
      timeoutMs: this.timeLimitOf(query),
      isAbandoned: writes ? undefined : exchange.isAbandoned,
      holdsMemory: exchange.holdsMemory,
    });
  }

  /**
   * Settles as `work` does, unless the session is stopped first: a hook that never returns holds
   * nothing up.
   */
  static untilStopped<T>(session: Session, work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      session.onStop = reject;
      if (session.stopped) reject(session.stopped);
      work.then(resolve, reject);
    });
  }

  /** Runs one query, and returns its answer, `{"data":…}`. */
  async run(query: ServedQuery, sent: unknown, exchange: Exchange): Promise<string> {
    const call = new Call(this, query, sent, exchange);
    const session = this.sessionFor(query, exchange);
    call.holdHeaders();
    try {
      const answer = await Pipeline.untilStopped(session, this.runCall(call, session, exchange));
      call.sendHeaders();
      return answer;
    } catch (thrown) {
      throw await this.fail([call], session, thrown);
    } finally {
      session.end();
    }
  }

  private async runCall(call: Call, session: Session, exchange: Exchange): Promise<string> {
    const work = await call.prepare(session);
    const { writes } = session.options;
    return this.retrying(session, call.query.timeoutMs ?? this.limits.statementMs, async () => {
      const statement = writes
        ? this.executor.run(session, work)
        : this.read(session, work, exchange);
      const answer = await call.complete(session, statement);
      if (writes) await this.commit(session, [work], exchange);
      return answer;
    });
  }

  /** A read gives its connection back before its scopes look at the rows. */
  private async read(
    session: Session,
    work: Work,
    exchange: Exchange,
  ): ReturnType<Executor["run"]> {
    // A standby cannot be serializable.
    const replica = session.options.isolation
      ? undefined
      : this.database.replicas?.choose(exchange.position);
    session.pool = replica ?? this.database.pool;
    try {
      const outcome = await this.executor.run(session, work);
      session.release();
      return outcome;
    } catch (error) {
      if (!replica || session.stopped || !isReplicaTrouble(error)) throw error;
      session.release();
      session.pool = this.database.pool;
      return this.executor.run(session, work).finally(() => session.release());
    }
  }

  /**
   * Runs `work`, and runs it again if Postgres rolled it back for a passing reason. All tries share
   * `limitMs`.
   */
  async retrying<T>(session: Session, limitMs: number, work: () => Promise<T>): Promise<T> {
    const startedAt = performance.now();
    for (let attempt = 1; ; attempt++) {
      try {
        return await work();
      } catch (error) {
        // What a scope wrote is rolled back with the rest, and `beforeExecute` would not write it
        // again.
        const mayRetry =
          session.mayRetry && !session.stopped && !session.scopeWrites && attempt < MAX_ATTEMPTS;
        const reason = mayRetry ? retryReason(error, session, attempt) : undefined;
        if (!reason) throw error;
        if (reason === "stale statement") session.discardConnection();
        session.release();
        session.retriesEndAt = startedAt + limitMs;
        if (reason === "conflict")
          await Bun.sleep(Math.random() * Math.min(MAX_BACKOFF_MS, 5 * 2 ** attempt));
      }
    }
  }

  /** Stops the session, tells the calls' scopes, and returns the error that the caller gets. */
  async fail(calls: Call[], session: Session, thrown: unknown): Promise<RequestError> {
    const error = toRequestError(thrown);
    session.stop(error);
    let answer = error;
    for (const call of calls) {
      error.secrets.push(call.secrets);
      call.heldHeaders?.rollBack();
      call.sendHeaders();
      if (!call.query.hooks.has("afterError")) continue;
      const onFault = (fault: unknown): void =>
        this.log.fault("An afterError hook threw.", fault, error.secrets);
      const { promise: tooLate, resolve } = Promise.withResolvers<RequestError>();
      const timer = setTimeout(resolve, AFTER_ERROR_MS, answer);
      answer = await Promise.race([call.afterError(answer, onFault), tooLate]);
      clearTimeout(timer);
    }
    if (answer !== error) answer.secrets.push(...error.secrets);
    return answer;
  }
}
