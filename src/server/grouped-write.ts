import type { ScannableResult } from "../database/connection.ts";
import type { Call } from "./call.ts";
import { isPlainQuickWrite } from "./one-trip-write.ts";
import type { Pipeline } from "./pipeline.ts";
import type { Session } from "./sessions/session.ts";
import { toCountOutcome } from "./values/results.ts";
import { firstStatement, listWrites, skipsRows, type Work } from "./work.ts";

/** Whether a write may go in one transaction with those of other callers. */
export function mayGroupWrite({ driver }: Pipeline, session: Session, work: Work): boolean {
  if (!session.hasCompany || !isPlainQuickWrite(session, work)) return false;
  // An entry that was written by hand may hold any statement, such as a DROP.
  if (!work.plan.writeKind || !work.query.pace.mayShare) return false;
  return driver.mayShare?.(work.settings) === true;
}

/**
 * Commits a write together with others that are waiting, where the driver `undoesAnyStatement`. The
 * answer is built before the commit, so an error still means that nothing was written.
 *
 * Undefined if the write has left no trace, and must go the plain way after all.
 */
export async function runGroupedWrite(
  pipeline: Pipeline,
  session: Session,
  call: Call,
  work: Work,
): Promise<string | undefined> {
  const { sql, encoder } = firstStatement(work);
  let answer: string | undefined;
  const verify = (result: ScannableResult): void => {
    if (skipsRows(work) || result.columns.length === 0) {
      answer = call.answerAtOnce(toCountOutcome(work, result));
      return;
    }
    if (!encoder?.suits(result.columns)) throw new Error("The plain way makes the encoder.");
    const { executor, limits } = pipeline;
    answer = call.answerAtOnce(
      executor.toOutcome(session, work, encoder, result, limits.resultBytes),
    );
  };

  const tables = pipeline.findLiveWrites(session, listWrites(work));
  const [parameters = []] = work.parameters;
  const write = { sql: sql.text, parameters, settings: work.settings, verify };
  const outcome = await session.runShared(
    "commit",
    write,
    work.query.pace,
    pipeline.toAnnounce(tables),
  );
  if (!outcome) {
    // It has waited for its turn once already.
    await session.connect(true);
    return undefined;
  }
  pipeline.noteCommit(call.exchange, outcome.position, tables);
  return answer;
}
