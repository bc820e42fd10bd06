import {
  type BoundStatement,
  OutcomeUnknown,
  type Pipelining,
  type ResultColumn,
  type ScannableResult,
  type SharedResults,
  type Usage,
  type WholeOutcome,
  type WholeTransaction,
} from "../../../database/connection.ts";
import type { Reply, Step, WireClient } from "../wire/client.ts";
import { STRIKES_ANYWHERE } from "./base-connection.ts";
import type { RemoteConnection } from "./connection.ts";
import { notifySql } from "./notify.ts";
import { INSERT_POSITION, toPosition } from "./position.ts";
import {
  beginSql,
  clearAfterCommit,
  clearUntransactional,
  settingsSql,
  UNLOCK,
} from "./transactions.ts";

const COMMIT: Step = { sql: "COMMIT" };
const UNPREPARED_COMMIT: Step = { sql: "COMMIT", once: true };
const ROLLBACK: Step = { sql: "ROLLBACK" };
const SAVEPOINT: Step = { sql: "SAVEPOINT shared" };
const BACK_TO_SAVEPOINT: Step = { sql: "ROLLBACK TO shared" };
const CANCELLED = "57014";
const TERMINATED = "57P01";

const cleanUps: Step[][] = [];

/** The statements after a transaction's end. */
function listCleanUp(usage: Usage): Step[] {
  const kind = Number(usage.writes) + 2 * Number(usage.ranFunctions);
  cleanUps[kind] ??= (usage.writes ? clearAfterCommit(usage) : clearUntransactional(usage)).map(
    (sql) => ({ sql }),
  );
  return cleanUps[kind];
}

/**
 * Whether a reply that stops short of the commit proves that the commit never ran. Postgres answers
 * in order, but a pooler that loses its server makes up an error of its own.
 */
function provesRollback({ results, error, lost }: Reply, commitIndex: number): boolean {
  const code = error?.fields.code;
  if (!code) return false;
  const isMidway = results.length > 0 && results.length < commitIndex;
  if (lost) return isMidway && code === TERMINATED;
  return !code.startsWith("08") && (isMidway || !STRIKES_ANYWHERE.test(code));
}

/** Sends a transaction's statements before one Sync. Postgres skips all that follow an error. */
export class PostgresPipelining implements Pipelining {
  readonly fixesColumns: boolean;
  private readonly connection: RemoteConnection;
  private readonly client: WireClient;

  constructor(connection: RemoteConnection, client: WireClient) {
    this.connection = connection;
    this.client = client;
    this.fixesColumns = !connection.endpoint.pooled;
  }

  private begin(writes: boolean, isolation: string | undefined, settings: string[]): Step[] {
    const steps: Step[] = [{ sql: beginSql(writes, isolation) }];
    for (const sql of this.connection.localSettings) steps.push({ sql });
    if (settings.length > 0) steps.push({ sql: settingsSql(settings), parameters: settings });
    return steps;
  }

  async runWhole(whole: WholeTransaction): Promise<WholeOutcome> {
    const { usage, announces, wantsPosition } = whole;
    const steps = this.begin(usage.writes, whole.isolation, whole.settings);
    if (announces) steps.push({ sql: notifySql(announces) });
    const ownIndex = steps.push(whole) - 1;
    // A function may have dropped every prepared statement.
    const commit = usage.ranFunctions ? UNPREPARED_COMMIT : COMMIT;
    const endIndex = steps.push(usage.writes ? commit : ROLLBACK) - 1;
    if (wantsPosition) steps.push({ sql: INSERT_POSITION });
    steps.push(...listCleanUp(usage));

    const reply = await this.client.send(steps);
    const { results } = reply;
    const failure = reply.lost ?? reply.error;
    if (failure && results.length <= (usage.writes ? endIndex : ownIndex)) {
      if (usage.writes && !provesRollback(reply, endIndex)) {
        this.client.close();
        throw new OutcomeUnknown(failure.message, { cause: failure });
      }
      this.connection.throwIfFailed(reply, steps[Math.min(results.length, ownIndex)], whole);
    }
    // A connection that could not be cleared must not serve another caller.
    if (failure) this.client.close();
    const position = wantsPosition ? toPosition(results[endIndex + 1]?.rows[0]?.[0]) : undefined;
    return { result: results[ownIndex] as ScannableResult, position };
  }

  async runShared(
    reads: BoundStatement[],
    timeoutMs: number,
    maxBytes: number,
  ): Promise<SharedResults> {
    const { connection, client } = this;
    const steps = this.begin(false, undefined, []);
    steps.push({ sql: `SET LOCAL statement_timeout = ${timeoutMs}` });
    const hasSettings = reads.some(({ settings }) => settings.length > 0);
    if (hasSettings) steps.push(SAVEPOINT);
    const indexes = reads.map((read) => {
      const { settings } = read;
      if (settings.length === 0) return steps.push(read) - 1;
      // Rolling back ends the role and the settings before the next caller's read.
      steps.push({ sql: settingsSql(settings), parameters: settings }, read, BACK_TO_SAVEPOINT);
      return steps.length - 2;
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
    connection.watcher = { maxBytes, noteBytes: (total) => total > maxBytes && stop() };
    const { results, error, lost } = await client.send(steps).catch((): Reply => ({ results: [] }));
    connection.watcher = undefined;
    clearTimeout(timer);

    if (error?.retryReason === "stale statement") client.close();
    else if (error && !lost) void this.rollBackFailed();
    return {
      results: indexes.flatMap((index) => results[index] ?? []),
      overran: wasStopped || error?.fields.code === CANCELLED,
    };
  }

  /** Nobody waits for this: the client holds the next request back until it is done. */
  private async rollBackFailed(): Promise<void> {
    const { error } = await this.client.query(`ROLLBACK; ${UNLOCK}`);
    if (error) this.client.close();
  }

  async describe({ sql, settings }: BoundStatement): Promise<ResultColumn[]> {
    // The role and the search path decide what its names mean.
    const steps = this.begin(false, undefined, settings);
    const own: Step = { sql, describes: true };
    const ownIndex = steps.push(own, ROLLBACK) - 2;
    const reply = await this.client.send(steps);
    if (reply.error && !reply.lost) await this.rollBackFailed();
    this.connection.throwIfFailed(reply, steps[reply.results.length], own);
    return reply.results[ownIndex]?.columns ?? [];
  }

  findFixedColumns(sql: string): ResultColumn[] | undefined {
    return this.client.findColumns(sql);
  }
}
