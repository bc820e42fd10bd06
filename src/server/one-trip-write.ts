import type { FailedCheck, GuardedWrite } from "../database/codec.ts";
import {
  type BoundStatement,
  DatabaseError,
  type Pipelining,
  type ResultColumn,
} from "../database/connection.ts";
import { has } from "../model/compiled-query.ts";
import { RequestError } from "../model/request-error.ts";
import { resultTooLarge } from "./errors.ts";
import type { Exchange } from "./http/exchange.ts";
import { SMALL_BYTES } from "./memory/budget.ts";
import type { Pipeline } from "./pipeline.ts";
import type { PreparedStatement } from "./plans.ts";
import type { Session } from "./sessions/session.ts";
import { attributeToVariables } from "./value-errors.ts";
import { type Outcome, unexpectedRows } from "./values/results.ts";
import type { RowEncoder } from "./values/rows.ts";
import { callsFunctions, firstStatement, listWrites, skipsRows, type Work } from "./work.ts";

/** How one statement is sent with its commit. A statement with no rows to check has no guard. */
export interface CommitPlan {
  checked?: { guard: GuardedWrite; encoder: RowEncoder };
}

/** True if the server's side would have no reason to undo this write once it has run. */
export function mayCommitAtOnce(session: Session, { query, plan }: Work): boolean {
  const hasLaterHooks = query.hooks.has("duringExecute") || query.hooks.has("afterExecute");
  if (hasLaterHooks || plan.rewritten || plan.statements.length > 1) return false;
  if (plan.statements[0]?.commitPlan === null || query.history.lastBytes > SMALL_BYTES)
    return false;
  return session.isFresh && query.pace.isQuick;
}

/**
 * Sends a write together with its commit. The database makes the checks that the server would have
 * made of its rows, so an error still means that nothing was written.
 */
export class OneTripWrite {
  private readonly pipeline: Pipeline;
  private readonly session: Session;
  private readonly work: Work;
  private readonly statement: PreparedStatement;

  constructor(pipeline: Pipeline, session: Session, work: Work) {
    this.pipeline = pipeline;
    this.session = session;
    this.work = work;
    this.statement = firstStatement(work);
  }

  /** Undefined if the write cannot go this way after all. Nothing has run then. */
  async run(exchange: Exchange): Promise<Outcome | undefined> {
    const { pipeline, session, work, statement } = this;
    await session.connect();
    const { pipelining } = session;
    if (!pipelining) return undefined;
    if (!this.isReady(pipelining) && !(await this.prepare(pipelining))) return undefined;
    const { checked } = statement.commitPlan as CommitPlan;

    if (callsFunctions(work) || work.query.mayFireTriggers) session.noteFunctions();
    const tables = pipeline.findLiveWrites(session, listWrites(work));
    const bound = this.bind(checked?.guard.sql ?? statement.sql.text);
    const startedAt = performance.now();
    try {
      const { result, position } = await session.commitAtOnce(bound, pipeline.toAnnounce(tables));
      work.query.pace.noteRun(performance.now() - startedAt);
      pipeline.noteCommit(exchange, position, tables);
      if (!checked) return { json: "", length: 0, count: result.count, returnsRows: false };
      // The database has held the result to the limit already.
      return pipeline.executor.toOutcome(session, work, checked.encoder, result, Infinity);
    } catch (error) {
      work.query.pace.noteFailure(performance.now() - startedAt);
      throw this.explainFailure(error, checked);
    }
  }

  private bind(sql: string): BoundStatement {
    return { sql, parameters: this.work.parameters[0] ?? [], settings: this.work.settings };
  }

  /** True if the connection has prepared the statement, with the columns that the plan expects. */
  private isReady(pipelining: Pipelining): boolean {
    const { commitPlan } = this.statement;
    if (!commitPlan?.checked) return Boolean(commitPlan);
    const columns = pipelining.findFixedColumns(commitPlan.checked.guard.sql);
    return columns !== undefined && commitPlan.checked.encoder.suits(columns);
  }

  /** Costs round trips, but only once for each statement and connection. */
  private async prepare(pipelining: Pipelining): Promise<boolean> {
    const { statement } = this;
    try {
      if (statement.commitPlan === undefined) statement.commitPlan = await this.plan(pipelining);
      const guard = statement.commitPlan?.checked?.guard;
      if (guard) await this.describe(pipelining, guard.sql);
      if (statement.commitPlan === null) return false;
      if (this.isReady(pipelining)) return true;
    } catch (error) {
      // The plain way meets the same error, unless it is the guard that the database cannot take.
      if (!(error instanceof DatabaseError)) throw error;
    }
    if (statement.commitPlan) statement.commitPlan = undefined;
    this.work.query.pace.bar();
    return false;
  }

  private describe(pipelining: Pipelining, sql: string): Promise<ResultColumn[]> {
    return this.session.use(() => pipelining.describe(this.bind(sql)));
  }

  /** Null if the statement can never go this way. */
  private async plan(pipelining: Pipelining): Promise<CommitPlan | null> {
    const { pipeline, session, work, statement } = this;
    const { entry } = work.query;
    if (skipsRows(work)) return {};
    if (!work.plan.isPlainWrite || has(entry, "nested")) return null;
    const columns = await this.describe(pipelining, statement.sql.text);
    if (columns.length === 0) return entry.columns?.length ? null : {};
    if (!pipelining.fixesColumns || entry.columns?.some(({ count }) => count)) return null;

    const encoder = await pipeline.executor.createEncoder(session, work, statement, columns);
    const guard = pipeline.executor.types.guardWrite?.(statement.sql.text, columns, {
      minRows: 0,
      maxRows: has(entry, "one") ? 1 : undefined,
      notNull: encoder.notNull,
      maxBytes: pipeline.limits.resultBytes,
      isPlucked: has(entry, "pluck"),
    });
    // A column that is not sent would count towards the limit.
    return guard && encoder.sendsAll ? { checked: { guard, encoder } } : null;
  }

  private explainFailure(error: unknown, checked: CommitPlan["checked"]): unknown {
    const { pipeline, session, work, statement } = this;
    if (session.hasCommitted) {
      const because = "The write has committed, but its result cannot be sent.";
      return new RequestError("OUTCOME_UNKNOWN", { because, cause: error });
    }
    if (!(error instanceof DatabaseError)) return error;
    if (error.retryReason === "stale statement") statement.commitPlan = undefined;
    const failed = checked?.guard.findFailedCheck(error);
    if (checked && failed) return this.explainCheck(failed, checked.encoder);
    const { slots } = statement.sql;
    return attributeToVariables(error, pipeline.driver, work.query, slots, work.parameters[0]);
  }

  private explainCheck(failed: FailedCheck, encoder: RowEncoder): RequestError {
    if (failed.kind === "rows") return unexpectedRows(failed.count);
    if (failed.kind === "null") return encoder.explainNull(failed.column);
    return resultTooLarge(this.pipeline.limits);
  }
}
