import {
  OutcomeUnknown,
  type Pipelining,
  type SharedLimits,
  type SharedOutcome,
  type Usage,
  type WholeOutcome,
  type WholeTransaction,
} from "../../../database/connection.ts";
import type { Reply, Step, WireClient } from "../wire/client.ts";
import type { WireResult } from "../wire/result.ts";
import { STRIKES_ANYWHERE } from "./base-connection.ts";
import type { RemoteConnection } from "./connection.ts";
import { notifySql } from "./notify.ts";
import { INSERT_POSITION, toPosition } from "./position.ts";
import {
  beginSql,
  clearAfterCommit,
  clearUntransactional,
  RUN_DEFERRED,
  settingsSql,
  TRANSACTIONS,
  UNLOCK,
} from "./transactions.ts";

/** Where one transaction's statements stand among all that are sent together. */
interface Place {
  whole: WholeTransaction;
  begin: number;
  own: number;
  /** Its COMMIT or ROLLBACK. */
  end: number;
  position: number | undefined;
}

const BEGIN: Step = { sql: "BEGIN" };
const COMMIT: Step = { sql: "COMMIT" };
const UNPREPARED_COMMIT: Step = { sql: "COMMIT", once: true };
const ROLLBACK: Step = { sql: "ROLLBACK" };
const SAVEPOINT: Step = { sql: "SAVEPOINT shared" };
const BACK_TO_SAVEPOINT: Step = { sql: "ROLLBACK TO shared" };
const CANCELLED = "57014";
const TERMINATED = "57P01";

const cleanUps: Step[][] = [];
const timeLimits: Step[] = [];

/** The statements after a transaction's end. */
function listCleanUp(usage: Usage): Step[] {
  const kind = Number(usage.writes) + 2 * Number(usage.ranFunctions);
  cleanUps[kind] ??= (usage.writes ? clearAfterCommit(usage) : clearUntransactional(usage)).map(
    (sql) => ({ sql }),
  );
  return cleanUps[kind];
}

function limitTime(milliseconds: number): Step {
  timeLimits[milliseconds] ??= { sql: `SET LOCAL statement_timeout = ${milliseconds}` };
  return timeLimits[milliseconds];
}

const applySettings = (settings: string[]): Step => ({
  sql: settingsSql(settings),
  parameters: settings,
});

/**
 * Whether a reply that stops short of a commit proves that the commit never ran. Postgres answers
 * in order, but a pooler that loses its server makes up an error of its own.
 */
function provesRollback(reply: Reply, commitIndex: number): boolean {
  const { results, error, lost } = reply;
  const code = error?.fields.code;
  if (!code) return false;
  const isMidway = results.length > 0 && results.length < commitIndex;
  if (lost) return isMidway && code === TERMINATED;
  if (code.startsWith("08")) return false;
  return isMidway || reply.inFailedTransaction || !STRIKES_ANYWHERE.test(code);
}

/** Sends whole transactions before one Sync. Postgres skips all that follows an error. */
export class PostgresPipelining implements Pipelining {
  private readonly connection: RemoteConnection;
  private readonly client: WireClient;

  constructor(connection: RemoteConnection, client: WireClient) {
    this.connection = connection;
    this.client = client;
  }

  async runWhole(whole: WholeTransaction): Promise<WholeOutcome> {
    const steps: Step[] = [];
    const place = this.addTransaction(steps, whole);
    const reply = await this.client.send(steps);
    const outcome = this.judge(reply, steps, place);
    if (outcome instanceof Error) throw outcome;
    // A connection that could not be cleared must not serve another caller.
    if (reply.error) this.client.close();
    return outcome;
  }

  runShared(wholes: WholeTransaction[], limits: SharedLimits): Promise<SharedOutcome[]> {
    const writes = wholes[0]?.usage.writes;
    const running = writes ? this.shareWrites(wholes, limits) : this.shareReads(wholes, limits);
    // The client throws only if it cannot write a statement down, and has then sent nothing.
    return running.catch(() => []);
  }

  private addBegin(steps: Step[], writes: boolean, isolation: string | undefined): void {
    steps.push({ sql: beginSql(writes, isolation) });
    for (const sql of this.connection.localSettings) steps.push({ sql });
  }

  private addTransaction(steps: Step[], whole: WholeTransaction, timeoutMs?: number): Place {
    const { usage, settings, announces } = whole;
    const isShared = timeoutMs !== undefined;
    const begin = steps.length;
    this.addBegin(steps, usage.writes, whole.isolation);
    if (isShared) steps.push(limitTime(timeoutMs));
    if (settings.length > 0) steps.push(applySettings(settings));
    if (announces) steps.push({ sql: notifySql(announces) });
    const own = steps.push(whole) - 1;
    // The time limit does not cover a commit, where a deferred check could wait for a lock.
    if (isShared) steps.push({ sql: RUN_DEFERRED });
    // A function may have dropped every prepared statement.
    const commit = usage.ranFunctions ? UNPREPARED_COMMIT : COMMIT;
    const end = steps.push(usage.writes ? commit : ROLLBACK) - 1;
    // Left open until the Sync, the clean-up's transaction would become the next write's.
    if (isShared) steps.push(BEGIN);
    const position = whole.wantsPosition ? steps.push({ sql: INSERT_POSITION }) - 1 : undefined;
    for (const step of listCleanUp(usage)) steps.push(step);
    if (isShared) steps.push(COMMIT);
    return { whole, begin, own, end, position };
  }

  /** What has become of one transaction. */
  private judge(reply: Reply, steps: Step[], place: Place): WholeOutcome | Error {
    const { whole, own, end } = place;
    const { results } = reply;
    const { writes } = whole.usage;
    if (results[end]?.isUnreplicated)
      return new OutcomeUnknown("The commit's wait for a synchronous replica was cancelled.");
    if (results.length > (writes ? end : own)) {
      const position = place.position
        ? toPosition(results[place.position]?.rows[0]?.[0])
        : undefined;
      return { result: results[own] as WireResult, position };
    }
    if (writes && !provesRollback(reply, end)) {
      const cause = reply.lost ?? reply.error;
      this.client.close();
      return new OutcomeUnknown(cause?.message, { cause });
    }
    const failed = steps[Math.min(results.length, own)];
    return this.connection.noteFailure(reply, failed, whole) as Error;
  }

  /** Each write is a transaction of its own, and the connection is cleared between them. */
  private async shareWrites(
    wholes: WholeTransaction[],
    { timeoutMs }: SharedLimits,
  ): Promise<SharedOutcome[]> {
    const steps: Step[] = [];
    const places = wholes.map((whole) => this.addTransaction(steps, whole, timeoutMs));
    const reply = await this.client.send(steps);
    const done = reply.results.length;
    const { error } = reply;
    const outcomes = places.map((place): SharedOutcome => {
      if (done < place.begin && provesRollback(reply, place.begin)) return "not run";
      const outcome = this.judge(reply, steps, place);
      if (!(outcome instanceof Error) || outcome instanceof OutcomeUnknown) return outcome;
      return error?.fields.code === CANCELLED ? "overran" : outcome;
    });
    const wasInTransaction = places.some(({ begin, end }) => done >= begin && done <= end);
    if (error) this.recover(reply, wasInTransaction, { writes: true, ranFunctions: false });
    return outcomes;
  }

  /** The reads share a transaction, and each has its own snapshot in it. */
  private async shareReads(
    reads: WholeTransaction[],
    { timeoutMs, bytesEach }: SharedLimits,
  ): Promise<SharedOutcome[]> {
    const { connection, client } = this;
    const steps: Step[] = [];
    this.addBegin(steps, false, undefined);
    steps.push(limitTime(timeoutMs));
    const hasSettings = reads.some(({ settings }) => settings.length > 0);
    if (hasSettings) steps.push(SAVEPOINT);
    const indexes = reads.map((read) => {
      if (read.settings.length === 0) return steps.push(read) - 1;
      // Rolling back ends the role and the settings before the next caller's read.
      return steps.push(applySettings(read.settings), read, BACK_TO_SAVEPOINT) - 2;
    });
    if (hasSettings) steps.push({ sql: UNLOCK });
    steps.push(COMMIT);

    let wasStopped = false;
    const stop = (): void => {
      wasStopped = true;
      connection.cancel();
      client.close();
    };
    // Postgres does not look at the time in every loop, and may have gone silent altogether.
    const timer = setTimeout(stop, timeoutMs * (reads.length + 1));
    const maxBytes = bytesEach * reads.length;
    connection.watcher = { maxBytes, noteBytes: (total) => total > maxBytes && stop() };
    let reply: Reply;
    try {
      reply = await client.send(steps);
    } finally {
      connection.watcher = undefined;
      clearTimeout(timer);
    }

    const { results, error } = reply;
    if (error) this.recover(reply, true, { writes: false, ranFunctions: false });
    const overran = wasStopped || error?.fields.code === CANCELLED;
    return indexes.map((index, position): SharedOutcome => {
      const result = results[index];
      if (result) return { result, position: undefined };
      // Postgres holds results back until its buffer is full, so any of these may be the slow one.
      const isSuspect = wasStopped || results.length > (indexes[position - 1] ?? -1);
      return overran && isSuspect ? "overran" : "not run";
    });
  }

  /** Nobody waits for the rollback: the client holds the next request back until it is done. */
  private recover({ error, lost }: Reply, wasInTransaction: boolean, usage: Usage): void {
    const { client } = this;
    if (lost || !wasInTransaction || error?.retryReason === "stale statement") client.close();
    else client.queryOrClose(TRANSACTIONS.commit.rollback(usage));
  }
}
