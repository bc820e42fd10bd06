import type {
  SharedLimits,
  SharedOutcome,
  WholeTransaction,
} from "../../../database/connection.ts";
import type { RemoteConnection } from "../driver/connection.ts";
import { UNLOCK } from "../driver/transactions.ts";
import type { Reply, Step } from "../wire/client.ts";
import {
  addBegin,
  addStatement,
  BACK_TO_SAVEPOINT,
  COMMIT,
  limitTime,
  recover,
  SAVEPOINT,
  wasCancelled,
} from "./steps.ts";

/** The reads share a transaction, and each has its own snapshot in it. */
export async function shareReads(
  connection: RemoteConnection,
  reads: WholeTransaction[],
  { timeoutMs, bytesEach }: SharedLimits,
): Promise<SharedOutcome[]> {
  const { client } = connection;
  const first = reads[0] as WholeTransaction;
  const steps: Step[] = [];
  addBegin(steps, connection, first);
  steps.push(limitTime(timeoutMs, true));
  const hasSettings = reads.some(({ settings }) => settings.length > 0);
  if (hasSettings) steps.push(SAVEPOINT);
  const indexes = reads.map((read) => {
    const index = addStatement(steps, read);
    // Rolling back ends the role and the settings before the next caller's read.
    if (read.settings.length > 0) steps.push(BACK_TO_SAVEPOINT);
    return index;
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

  const { results } = reply;
  if (reply.error) await recover(connection, reply, first.usage);
  return indexes.map((index, position): SharedOutcome => {
    const result = results[index];
    if (result) return { result, position: undefined };
    // Postgres holds results back until its buffer is full, so any of the rest may be the slow one.
    if (wasStopped) return "overran";
    const isNext = results.length > (indexes[position - 1] ?? -1);
    return isNext && wasCancelled(reply) ? "overran" : "not run";
  });
}
