import type { Usage, WholeOutcome, WholeTransaction } from "../../../database/connection.ts";
import type { RemoteConnection } from "../driver/connection.ts";
import { clearAfterCommit, clearUntransactional } from "../driver/transactions.ts";
import type { Step } from "../wire/client.ts";
import type { WireResult } from "../wire/result.ts";
import {
  addBegin,
  addStatement,
  CHECK_DEFERRED,
  COMMIT,
  judgeCommit,
  POSITION,
  readPosition,
} from "./steps.ts";

const ROLLBACK: Step = { sql: "ROLLBACK" };
/** For after a function, which may have dropped every prepared statement. */
const UNPREPARED_END = [CHECK_DEFERRED, COMMIT].map((step) => ({ ...step, once: true }));

const cleanUps: Step[][] = [];

function listCleanUp(usage: Usage): Step[] {
  const kind = Number(usage.writes) + 2 * Number(usage.ranFunctions);
  cleanUps[kind] ??= (usage.writes ? clearAfterCommit(usage) : clearUntransactional(usage)).map(
    (sql) => ({ sql }),
  );
  return cleanUps[kind];
}

/** One caller's transaction, on a connection of its own. */
export async function runWhole(
  connection: RemoteConnection,
  whole: WholeTransaction,
): Promise<WholeOutcome> {
  const { usage, wantsPosition } = whole;
  const steps: Step[] = [];
  addBegin(steps, connection, whole);
  const own = addStatement(steps, whole);
  // Deferred checks run before the commit, so that a cancel during one is known to roll back.
  if (!usage.writes) steps.push(ROLLBACK);
  else if (usage.ranFunctions) steps.push(...UNPREPARED_END);
  else steps.push(CHECK_DEFERRED, COMMIT);
  const end = steps.length - 1;
  if (wantsPosition) steps.push(POSITION);
  steps.push(...listCleanUp(usage));

  const reply = await connection.client.send(steps);
  const { results } = reply;
  const verdict = usage.writes ? judgeCommit(connection, reply, end) : undefined;
  if (verdict instanceof Error) throw verdict;
  if (verdict === "rolled back" || results.length <= own)
    throw connection.noteFailure(reply, steps[Math.min(results.length, own)], whole);
  // A connection that could not be cleared must not serve another caller.
  if (reply.error) connection.client.close();
  const position = wantsPosition ? readPosition(reply, end + 1) : undefined;
  return { result: results[own] as WireResult, position };
}
