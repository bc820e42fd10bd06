import type {
  SharedLimits,
  SharedOutcome,
  WholeTransaction,
} from "../../../database/connection.ts";
import type { RemoteConnection } from "../driver/connection.ts";
import type { Step } from "../wire/client.ts";
import type { WireResult } from "../wire/result.ts";
import {
  addBegin,
  addStatement,
  CHECK_DEFERRED,
  COMMIT,
  FORGET_SEQUENCES,
  judgeCommit,
  limitTime,
  POSITION,
  provesRollback,
  RESET_SETTINGS,
  readPosition,
  recover,
  wasCancelled,
} from "./steps.ts";

/**
 * Each write is a transaction of its own. None calls a function, so none can leave anything that
 * the next could see, and the connection is cleared only after the last.
 */
export async function shareWrites(
  connection: RemoteConnection,
  writes: WholeTransaction[],
  { timeoutMs }: SharedLimits,
): Promise<SharedOutcome[]> {
  const { client, endpoint } = connection;
  const { usage, wantsPosition } = writes[0] as WholeTransaction;
  const steps: Step[] = [];
  const places = writes.map((write) => {
    const begin = steps.length;
    addBegin(steps, connection, write);
    // A limit for the session is set only once, but behind a pooler it could reach other clients.
    if (begin === 0 || endpoint.pooled) steps.push(limitTime(timeoutMs, endpoint.pooled));
    const own = addStatement(steps, write);
    // The time limit does not cover a commit, where a deferred check could wait for a lock.
    const end = steps.push(CHECK_DEFERRED, COMMIT) - 1;
    return { write, begin, own, end };
  });
  const ending = steps.length;
  if (wantsPosition) steps.push(POSITION);
  steps.push(RESET_SETTINGS, FORGET_SEQUENCES);

  const reply = await client.send(steps);
  const { results } = reply;
  let position = wantsPosition ? readPosition(reply, ending) : undefined;
  if (reply.error && (await recover(connection, reply, usage)) && wantsPosition)
    position = readPosition(await client.send([POSITION]), 0);

  return places.map(({ write, begin, own, end }): SharedOutcome => {
    if (results.length < begin && provesRollback(reply, begin)) return "not run";
    const verdict = judgeCommit(connection, reply, end);
    if (verdict === "committed") return { result: results[own] as WireResult, position };
    if (verdict !== "rolled back") return verdict;
    if (wasCancelled(reply)) return "overran";
    return connection.noteFailure(reply, steps[Math.min(results.length, own)], write) as Error;
  });
}
