import type { FailedCheck, GuardedWrite } from "../database/codec.ts";
import { type BoundStatement, DatabaseError, type WholeOutcome } from "../database/connection.ts";
import { has } from "../model/compiled-query.ts";
import { RequestError } from "../model/request-error.ts";
import { resultTooLarge } from "./errors.ts";
import type { Exchange } from "./http/exchange.ts";
import { SMALL_BYTES } from "./memory/budget.ts";
import type { Pipeline } from "./pipeline.ts";
import type { PreparedStatement } from "./plans.ts";
import { SHARED_LIMITS } from "./sessions/groups.ts";
import type { Session } from "./sessions/session.ts";
import { attributeToVariables } from "./value-errors.ts";
import { type Outcome, unexpectedRows } from "./values/results.ts";
import type { RowEncoder } from "./values/rows.ts";
import { callsFunctions, firstStatement, listWrites, skipsRows, type Work } from "./work.ts";

/** A write with the checks of its rows in it, and the encoder for those rows. */
export interface CheckedWrite {
  guard: GuardedWrite;
  encoder: RowEncoder;
}

/** Null if the database cannot make this write's checks. The plain way has made the encoder. */
function addChecks(
  { executor }: Pipeline,
  { query: { entry } }: Work,
  { sql, encoder }: PreparedStatement,
): CheckedWrite | null {
  // A column that is not sent would count towards the limit on the result's size.
  if (!encoder?.sendsAll || encoder.isNested || entry.columns?.some(({ count }) => count))
    return null;
  const guard = executor.types.guardWrite?.(sql.text, sql.slots.length, encoder.source, {
    minRows: entry.certainRow ? 1 : 0,
    maxRows: has(entry, "one") ? 1 : undefined,
    notNull: encoder.notNull,
    framingBytes: encoder.framingBytes,
  });
  return guard ? { guard, encoder } : null;
}

/** Whether a write is one quick statement with a small result, after which no hook or job follows. */
export function isPlainQuickWrite(session: Session, { query, plan }: Work): boolean {
  const hasLaterHooks = query.hooks.has("duringExecute") || query.hooks.has("afterExecute");
  if (hasLaterHooks || plan.rewritten || plan.statements.length > 1) return false;
  if (query.enqueues.length > 0 || query.history.lastBytes > SMALL_BYTES) return false;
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
  /** Absent for a write whose caller gets no rows. */
  private readonly checked: CheckedWrite | undefined;

  private constructor(pipeline: Pipeline, session: Session, work: Work, checked?: CheckedWrite) {
    this.pipeline = pipeline;
    this.session = session;
    this.work = work;
    this.checked = checked;
  }

  /** Undefined if the server could have a reason to undo the write once it has run. */
  static create(pipeline: Pipeline, session: Session, work: Work): OneTripWrite | undefined {
    const { plan } = work;
    const { mayShare, undoesAnyStatement } = pipeline.driver;
    if (!mayShare || undoesAnyStatement || !isPlainQuickWrite(session, work)) return undefined;
    if (skipsRows(work) || plan.writeKind === "no rows")
      return new OneTripWrite(pipeline, session, work);

    const statement = firstStatement(work);
    if (plan.writeKind !== "rows" || !statement.encoder) return undefined;
    if (statement.checked === undefined) statement.checked = addChecks(pipeline, work, statement);
    return statement.checked
      ? new OneTripWrite(pipeline, session, work, statement.checked)
      : undefined;
  }

  /** Undefined if the write has not run, and must go the plain way after all. */
  async run(exchange: Exchange): Promise<Outcome | undefined> {
    const { pipeline, session, work, checked } = this;
    if (callsFunctions(work) || work.query.mayFireTriggers) session.noteFunctions();
    const tables = pipeline.findLiveWrites(session, listWrites(work));
    const announces = pipeline.toAnnounce(tables);
    try {
      const { result, position } = await (this.mayShare
        ? this.sendShared(announces)
        : this.sendAlone(announces));
      pipeline.noteCommit(exchange, position, tables);
      if (!checked) return { json: "", length: 0, count: result.count, returnsRows: false };
      // The database has held the result to the limit already.
      return pipeline.executor.toOutcome(session, work, checked.encoder, result, Infinity);
    } catch (error) {
      if (!this.isRefusalOfGuard(error)) throw this.explainFailure(error);
      // A table has changed, or has a rule. A new encoder brings another try.
      firstStatement(work).checked = null;
      session.release();
      return undefined;
    }
  }

  /** A write in a group may be rolled back and run again, and its rows must have a bound. */
  private get mayShare(): boolean {
    const { pipeline, session, work, checked } = this;
    const { query, plan, settings } = work;
    if (!query.entry.repeatable || !(checked || plan.writeKind === "no rows")) return false;
    return (
      session.hasCompany && query.pace.mayShare && pipeline.driver.mayShare?.(settings) === true
    );
  }

  private bind(maxBytes: number): BoundStatement {
    const { work, checked } = this;
    const [parameters = []] = work.parameters;
    const { settings } = work;
    if (!checked) return { sql: firstStatement(work).sql.text, parameters, settings };
    return { sql: checked.guard.sql, parameters: [...parameters, String(maxBytes)], settings };
  }

  private async sendShared(announces: string[] | undefined): Promise<WholeOutcome> {
    const { pipeline, session, work } = this;
    const { entry, isolation } = work.query;
    const sharing = entry.sharesCommit && !isolation ? "commit" : "writes";
    const maxBytes = Math.min(SHARED_LIMITS.bytesEach, pipeline.limits.resultBytes);
    try {
      const outcome = await session.runShared(
        sharing,
        this.bind(maxBytes),
        work.query.pace,
        announces,
      );
      if (outcome) return outcome;
    } catch (error) {
      const mayFitAlone = maxBytes < pipeline.limits.resultBytes;
      if (this.findFailedCheck(error)?.kind !== "size" || !mayFitAlone) throw error;
      work.query.pace.bar();
    }
    // It has waited for its turn once already.
    return this.sendAlone(announces, true);
  }

  private async sendAlone(announces: string[] | undefined, urgent = false): Promise<WholeOutcome> {
    const { pipeline, session } = this;
    const { pace } = this.work.query;
    await session.connect(urgent);
    const startedAt = performance.now();
    try {
      const outcome = await session.commitAtOnce(this.bind(pipeline.limits.resultBytes), announces);
      pace.noteRun(performance.now() - startedAt);
      return outcome;
    } catch (error) {
      pace.noteFailure(performance.now() - startedAt);
      throw error;
    }
  }

  private findFailedCheck(error: unknown): FailedCheck | undefined {
    return error instanceof DatabaseError ? this.checked?.guard.findFailedCheck(error) : undefined;
  }

  /** True if the database would not even start the guarded write, and no value was to blame. */
  private isRefusalOfGuard(error: unknown): boolean {
    if (!this.checked || !(error instanceof DatabaseError) || error.hasStarted) return false;
    if (error.kind !== "other" || error.retryReason || error.statement) return false;
    const [parameters = []] = this.work.parameters;
    return this.pipeline.driver.codec.findValueFault(error, parameters)?.kind !== "unreadable";
  }

  private explainFailure(error: unknown): unknown {
    const { pipeline, session, work, checked } = this;
    if (session.hasCommitted) {
      const because = "The write has committed, but its result cannot be sent.";
      return new RequestError("OUTCOME_UNKNOWN", { because, cause: error });
    }
    const failed = this.findFailedCheck(error);
    if (failed?.kind === "rows")
      return unexpectedRows(failed.count, failed.count === 0 ? work.query.noRowCode : undefined);
    if (failed?.kind === "null") return checked?.encoder.explainNull(failed.column);
    if (failed?.kind === "size") return resultTooLarge(pipeline.limits);
    const { slots } = firstStatement(work).sql;
    return attributeToVariables(error, pipeline.driver, work.query, slots, work.parameters[0]);
  }
}
