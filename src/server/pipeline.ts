import type { Limits } from "../config/settings.ts";
import type { Connection, TransactionMode } from "../database/connection.ts";
import type { Driver } from "../database/driver.ts";
import { JOB_TABLE } from "../database/jobs.ts";
import type { RequestError } from "../model/request-error.ts";
import { ANY_TABLE, type Entry, tablesOverlap } from "../model/whitelist/entry.ts";
import { Call } from "./call.ts";
import { Executor } from "./executor.ts";
import type { FileService } from "./files.ts";
import type { Exchange } from "./http/exchange.ts";
import type { JobSender } from "./jobs.ts";
import type { Log, RequestEvent } from "./log.ts";
import { MemoryBudget } from "./memory/budget.ts";
import type { Snapshot } from "./observe/metrics.ts";
import type { ServedQuery } from "./served-query.ts";
import type { Session } from "./sessions/session.ts";
import { Sessions } from "./sessions/sessions.ts";
import { SingleCall } from "./single-call.ts";

/** Whoever a write is for: a request, or a job. */
export type Writer = Pick<Exchange, "position" | "isCalledOff">;

/**
 * Takes calls through their scopes and the database. A request goes this way:
 *
 *     http/router.ts        finds the query by its hash, and reads the body
 *     call.ts               validates the variables, and later runs each hook of the scopes
 *     sessions/sessions.ts  opens a session, runs a task in it, retries it and ends it
 *     single-call.ts        is that task: scopes, statements, scopes, commit
 *     executor.ts           sends the statements, and turns their rows into JSON
 *     sessions/session.ts   chooses the connection, and keeps the deadline
 *
 * Queries that have proved quick save round trips: one-trip-write.ts sends a write with its commit,
 * and sessions/groups.ts sends several callers' statements at once.
 *
 * A batch, a stream and a live query each have a task of their own in place of single-call.ts.
 */
export class Pipeline {
  readonly driver: Driver;
  readonly limits: Limits;
  readonly log: Log;
  readonly mode: TransactionMode;
  readonly memory: MemoryBudget;
  readonly sessions: Sessions;
  readonly executor: Executor;
  /** Metrics and spans come from the same events as the log. */
  readonly observers: ((event: RequestEvent) => void)[] = [];
  /** The `afterCommit` hooks that are running, for which a stopping server waits. */
  readonly background = new Set<Promise<void>>();
  /** For `squeal test`: is told of each query whose SQL has been picked. */
  onPrepared: ((query: ServedQuery) => void) | undefined;
  /** Metrics beside those of requests. */
  readonly metricSources: (() => Promise<Snapshot>)[] = [];
  /** Present if the project has jobs. */
  jobs: JobSender | undefined;
  /** Present if some query takes an upload or sends a file. */
  files: FileService | undefined;
  private served: ReadonlyMap<string, ServedQuery> = new Map();
  /** The tables that any `@live` query reads. */
  private liveTables: string[] = [];
  private onLiveWrite: ((tables: string[]) => void) | undefined;

  constructor(driver: Driver, limits: Limits, log: Log, mode: TransactionMode = "commit") {
    this.driver = driver;
    this.limits = limits;
    this.log = log;
    this.mode = mode;
    this.memory = new MemoryBudget(limits);
    this.sessions = new Sessions(driver, mode, limits, this.memory);
    this.executor = new Executor(driver, limits);
  }

  /** Runs one query, and returns its answer, `{"data":…}`. */
  async run(query: ServedQuery, sent: unknown, exchange: Exchange): Promise<string> {
    const call = new Call(this, query, sent, exchange);
    const answer = await this.sessions.run(new SingleCall(this, call));
    call.sendHeaders();
    call.startAfterCommit();
    return answer;
  }

  /**
   * Commits, and tells live queries of the tables `written`, and of those that scopes wrote. An
   * announcement can make commits queue behind one lock, so it is sent only if a live query cares.
   */
  async commit(session: Session, written: string[], exchange: Writer): Promise<void> {
    const tables = this.findLiveWrites(session, written);
    const announced = this.toAnnounce(tables);
    if (announced) await session.use((connection) => connection.announce?.(announced));
    this.noteCommit(exchange, await session.commit(), tables);
    if (this.jobs && [written, session.scopeWrites].some((some) => some?.includes(JOB_TABLE)))
      this.jobs.noteCommit();
  }

  /** Tells live queries of a write that has committed outside any session. It never throws. */
  async announceCommitted(connection: Connection, tables: string[]): Promise<void> {
    if (this.liveTables.length === 0) return;
    if (this.onLiveWrite) this.onLiveWrite(tables);
    else await connection.announce?.(tables).catch(() => undefined);
  }

  /** Those of `findLiveWrites`'s tables that the database must announce. */
  toAnnounce(tables: string[] | undefined): string[] | undefined {
    return this.onLiveWrite ? undefined : tables;
  }

  noteCommit(exchange: Writer, position: string | undefined, tables: string[] | undefined): void {
    if (position) exchange.position = position;
    if (tables) this.onLiveWrite?.(tables);
  }

  /** All the tables that were written, or undefined if no live query reads any of them. */
  findLiveWrites(session: Session, written: string[]): string[] | undefined {
    if (this.liveTables.length === 0) return undefined;
    const tables = [...new Set([...written, ...(session.scopeWrites ?? [])])];
    return tablesOverlap(this.liveTables, tables) ? tables : undefined;
  }

  /** For a driver that cannot listen: `listener` is told of writes directly, after their commit. */
  reportLiveWritesTo(listener: (tables: string[]) => void): void {
    this.onLiveWrite = listener;
  }

  /** `work` must never reject. */
  keepUntilDone(work: Promise<void>): void {
    this.background.add(work);
    void work.then(() => this.background.delete(work));
  }

  /** Reports the end of a query, or of a request that never reached one. */
  record(exchange: Exchange, entry: Entry | undefined, error: RequestError | undefined): void {
    const event: RequestEvent = {
      requestId: exchange.id,
      entry,
      route: exchange.route,
      status: error?.status ?? exchange.status,
      durationMs: performance.now() - exchange.startedAt,
      error,
      requestHeaders: exchange.request.headers,
    };
    this.log.request(event, exchange.secrets);
    for (const observe of this.observers) observe(event);
  }

  /** The session's deadline for a query. It is a fallback: `@timeout` has its own timer. */
  computeTimeLimit({ timeoutMs }: { timeoutMs?: number }): number {
    return Math.max(this.limits.statementMs, timeoutMs ?? 0);
  }

  /** The whitelist, by hash. */
  get queries(): ReadonlyMap<string, ServedQuery> {
    return this.served;
  }

  set queries(queries: ReadonlyMap<string, ServedQuery>) {
    const live = [...queries.values()].filter(({ isLive }) => isLive);
    this.served = queries;
    this.liveTables = [...new Set(live.flatMap(({ entry }) => entry.reads ?? ANY_TABLE))];
  }
}
