import type {
  SharedLimits,
  SharedOutcome,
  WholeTransaction,
} from "../../../database/connection.ts";
import type { RemoteConnection } from "../driver/connection.ts";
import type { Reply, Step } from "../wire/client.ts";
import type { WireResult } from "../wire/result.ts";
import {
  addBegin,
  addLocalSettings,
  addStatement,
  BACK_TO_SAVEPOINT,
  CHECK_DEFERRED,
  COMMIT,
  FORGET_SEQUENCES,
  isSound,
  judgeCommit,
  limitTime,
  POSITION,
  RESET_SETTINGS,
  readPosition,
  recover,
  SAVEPOINT,
  wasCancelled,
} from "./steps.ts";

const RESET_ROLE: Step = { sql: "RESET ROLE" };

/** Sends `steps` and then the commit. */
async function sendWithCommit(
  connection: RemoteConnection,
  steps: Step[],
  { wantsPosition }: WholeTransaction,
): Promise<{ reply: Reply; verdict: ReturnType<typeof judgeCommit>; position?: string }> {
  const end = steps.push(COMMIT) - 1;
  if (wantsPosition) steps.push(POSITION);
  steps.push(FORGET_SEQUENCES);
  const reply = await connection.client.send(steps);
  const position = wantsPosition ? readPosition(reply, end + 1) : undefined;
  return { reply, verdict: judgeCommit(connection, reply, end), position };
}

/**
 * The inserts share one transaction, and so wait for the disk only once. Each has a savepoint, so
 * that one which fails takes no other with it. None is answered before the commit.
 */
export async function shareCommit(
  connection: RemoteConnection,
  inserts: WholeTransaction[],
  { timeoutMs }: SharedLimits,
): Promise<SharedOutcome[]> {
  const first = inserts[0] as WholeTransaction;
  const timeLimit = limitTime(timeoutMs, true);
  const steps: Step[] = [];
  addBegin(steps, connection, first);
  // Each insert then makes its deferred checks as it ends, under its own role.
  steps.push(timeLimit, CHECK_DEFERRED);
  const places = inserts.map((insert) => {
    const savepoint = steps.push(SAVEPOINT) - 1;
    const own = addStatement(steps, insert);
    if (insert.settings.length > 0) {
      steps.push(RESET_ROLE, RESET_SETTINGS, timeLimit);
      addLocalSettings(steps, connection);
    }
    return { insert, savepoint, own };
  });
  const commitIndex = steps.length;

  let commit = await sendWithCommit(connection, steps, first);
  const { reply } = commit;
  const done = reply.results.length;
  // After an error, the last insert to have begun is undone, and those before it are committed.
  const isMidway = commit.verdict === "rolled back" && done < commitIndex;
  const failed = isMidway ? places.findLastIndex(({ savepoint }) => savepoint < done) : Infinity;
  if (isMidway && failed > 0 && isSound(connection, reply))
    commit = await sendWithCommit(connection, [BACK_TO_SAVEPOINT], first);
  if (commit.reply.error) await recover(connection, commit.reply, first.usage);

  const { verdict, position } = commit;
  return places.map(({ insert, own }, index): SharedOutcome => {
    if (index < failed && verdict === "committed")
      return { result: reply.results[own] as WireResult, position };
    if (index < failed && verdict instanceof Error) return verdict;
    if (index !== failed || done > own) return "not run";
    if (wasCancelled(reply)) return "overran";
    // Its error may rest on the rows before it, and holds only if they do.
    if (failed > 0 && verdict !== "committed") return "not run";
    return connection.noteFailure(reply, steps[done], insert) as Error;
  });
}
