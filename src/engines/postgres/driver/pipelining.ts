import { messageOf } from "../../../base/diagnostics.ts";
import {
  OutcomeUnknown,
  type Pipelining,
  type SharedLimits,
  type SharedOutcome,
  type Usage,
  type WholeOutcome,
  type WholeTransaction,
} from "../../../database/connection.ts";
import { NotSent, type Reply, type Step, type WireClient } from "../wire/client.ts";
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
  UNLOCK,
} from "./transactions.ts";

/** Where one transaction's statements stand among all that are sent together. */
interface Place {
  whole: WholeTransaction;
  begin: number;
  own: number;
  /** Its COMMIT or ROLLBACK. */
  end: number;
}

const CHECK_DEFERRED: Step = { sql: RUN_DEFERRED };
const COMMIT: Step = { sql: "COMMIT" };
const UNPREPARED_COMMIT: Step = { sql: "COMMIT", once: true };
const ROLLBACK: Step = { sql: "ROLLBACK" };
const SAVEPOINT: Step = { sql: "SAVEPOINT shared" };
const BACK_TO_SAVEPOINT: Step = { sql: "ROLLBACK TO shared" };
/** A repeatable write leaves nothing behind but the last number that it took from a sequence. */
const AFTER_SHARED_WRITES: Step[] = [{ sql: "RESET ALL" }, { sql: "DISCARD SEQUENCES" }];
const CANCELLED = "57014";
const TERMINATED = "57P01";
const RECOVERY_MS = 1000;

const cleanUps: Step[][] = [];

/** The statements after a transaction's end. */
function listCleanUp(usage: Usage): Step[] {
  const kind = Number(usage.writes) + 2 * Number(usage.ranFunctions);
  cleanUps[kind] ??= (usage.writes ? clearAfterCommit(usage) : clearUntransactional(usage)).map(
    (sql) => ({ sql }),
  );
  return cleanUps[kind];
}

const timeLimits: Step[] = [];

function limitTime(milliseconds: number, isLocal: boolean): Step {
  const key = 2 * milliseconds + Number(isLocal);
  timeLimits[key] ??= { sql: `SET ${isLocal ? "LOCAL " : ""}statement_timeout = ${milliseconds}` };
  return timeLimits[key];
}

function readPosition(reply: Reply, index: number, whole: WholeTransaction): string | undefined {
  return whole.wantsPosition ? toPosition(reply.results[index]?.rows[0]?.[0]) : undefined;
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
    const ending = steps.length;
    this.addEnding(steps, whole, listCleanUp(whole.usage));
    const reply = await this.client.send(steps);
    const outcome = this.judge(reply, steps, place, readPosition(reply, ending, whole));
    if (outcome instanceof Error) throw outcome;
    // A connection that could not be cleared must not serve another caller.
    if (reply.error) this.client.close();
    return outcome;
  }

  runShared(wholes: WholeTransaction[], limits: SharedLimits): Promise<SharedOutcome[]> {
    const writes = wholes[0]?.usage.writes;
    const running = writes ? this.shareWrites(wholes, limits) : this.shareReads(wholes, limits);
    return running.catch((error) => {
      // Only these are sure to have had no effect.
      if (!writes || error instanceof NotSent) return [];
      this.client.close();
      return wholes.map(() => new OutcomeUnknown(messageOf(error), { cause: error }));
    });
  }

  private addBegin(steps: Step[], writes: boolean, isolation: string | undefined): void {
    steps.push({ sql: beginSql(writes, isolation) });
    for (const sql of this.connection.localSettings) steps.push({ sql });
  }

  /** `timeLimit` is for a write in a group. */
  private addTransaction(steps: Step[], whole: WholeTransaction, timeLimit?: Step[]): Place {
    const { usage, settings, announces } = whole;
    const begin = steps.length;
    this.addBegin(steps, usage.writes, whole.isolation);
    if (timeLimit) steps.push(...timeLimit);
    if (settings.length > 0) steps.push(applySettings(settings));
    if (announces) steps.push({ sql: notifySql(announces) });
    const own = steps.push(whole) - 1;
    // The time limit does not cover a commit, where a deferred check could wait for a lock.
    if (timeLimit) steps.push(CHECK_DEFERRED);
    // A function may have dropped every prepared statement.
    const commit = usage.ranFunctions ? UNPREPARED_COMMIT : COMMIT;
    const end = steps.push(usage.writes ? commit : ROLLBACK) - 1;
    return { whole, begin, own, end };
  }

  /** Adds what follows the last transaction. Its first result is the position, if one is wanted. */
  private addEnding(steps: Step[], { wantsPosition }: WholeTransaction, cleanUp: Step[]): void {
    if (wantsPosition) steps.push({ sql: INSERT_POSITION });
    steps.push(...cleanUp);
  }

  /** What has become of one transaction. */
  private judge(
    reply: Reply,
    steps: Step[],
    { whole, own, end }: Place,
    position: string | undefined,
  ): WholeOutcome | Error {
    const { results } = reply;
    const { writes } = whole.usage;
    if (results[end]?.isUnreplicated)
      return new OutcomeUnknown("The commit's wait for a synchronous replica was cancelled.");
    if (results.length > (writes ? end : own))
      return { result: results[own] as WireResult, position };
    if (writes && !provesRollback(reply, end)) {
      const cause = reply.lost ?? reply.error;
      this.client.close();
      return new OutcomeUnknown(cause?.message, { cause });
    }
    const failed = steps[Math.min(results.length, own)];
    return this.connection.noteFailure(reply, failed, whole) as Error;
  }

  /**
   * Each write is a transaction of its own. None calls a function, so none can leave anything that
   * the next could see, and the connection is cleared only after the last.
   */
  private async shareWrites(
    wholes: WholeTransaction[],
    { timeoutMs }: SharedLimits,
  ): Promise<SharedOutcome[]> {
    const { connection, client } = this;
    const { pooled } = connection.endpoint;
    const steps: Step[] = [];
    // A limit for the session is set only once, but behind a pooler it could reach other clients.
    const limit = [limitTime(timeoutMs, pooled)];
    const places = wholes.map((whole, index) =>
      this.addTransaction(steps, whole, pooled || index === 0 ? limit : []),
    );
    const first = wholes[0] as WholeTransaction;
    const ending = steps.length;
    this.addEnding(steps, first, AFTER_SHARED_WRITES);
    const reply = await client.send(steps);
    const { error, results } = reply;
    let position = readPosition(reply, ending, first);
    if (error && (await this.recover(reply, first.usage)) && first.wantsPosition)
      position = toPosition((await client.query(INSERT_POSITION)).results[0]?.rows[0]?.[0]);

    return places.map((place): SharedOutcome => {
      if (results.length < place.begin && provesRollback(reply, place.begin)) return "not run";
      const outcome = this.judge(reply, steps, place, position);
      if (!(outcome instanceof Error) || outcome instanceof OutcomeUnknown) return outcome;
      return error?.fields.code === CANCELLED ? "overran" : outcome;
    });
  }

  /** The reads share a transaction, and each has its own snapshot in it. */
  private async shareReads(
    reads: WholeTransaction[],
    { timeoutMs, bytesEach }: SharedLimits,
  ): Promise<SharedOutcome[]> {
    const { connection, client } = this;
    const steps: Step[] = [];
    this.addBegin(steps, false, undefined);
    steps.push(limitTime(timeoutMs, true));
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
    if (error) await this.recover(reply, { writes: false, ranFunctions: false });
    const overran = wasStopped || error?.fields.code === CANCELLED;
    return indexes.map((index, position): SharedOutcome => {
      const result = results[index];
      if (result) return { result, position: undefined };
      // Postgres holds results back until its buffer is full, so any of these may be the slow one.
      const isSuspect = wasStopped || results.length > (indexes[position - 1] ?? -1);
      return overran && isSuspect ? "overran" : "not run";
    });
  }

  /** Rolls back and clears the connection after an error. False if it has been closed instead. */
  private async recover({ error, lost }: Reply, usage: Usage): Promise<boolean> {
    const { client, connection } = this;
    const statements = ["ROLLBACK", ...clearAfterCommit(usage)];
    const isSound = !lost && connection.usable && error?.retryReason !== "stale statement";
    const timer = setTimeout(() => client.close(), RECOVERY_MS);
    const reply = isSound ? await client.query(statements.join("; ")) : undefined;
    clearTimeout(timer);
    if (!reply || reply.error) client.close();
    return !client.isClosed;
  }
}
