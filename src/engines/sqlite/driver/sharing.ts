import {
  OutcomeUnknown,
  type SharedLimits,
  type SharedOutcome,
  type Sharing,
  type WholeTransaction,
} from "../../../database/connection.ts";
import type { SqliteListReader } from "../values/list-reader.ts";
import { SqliteResult } from "../values/result.ts";
import type { SqliteConnection } from "./connection.ts";
import { SqliteError } from "./errors.ts";
import type { Group, GroupOutcome } from "./protocol.ts";

/** A group starts no statement after its time is up. One that is still running gets this long. */
const OVERRUN_MS = 250;

function toOutcome(
  { listReader }: WholeTransaction,
  outcome: GroupOutcome = "not run",
): SharedOutcome {
  if (typeof outcome === "string") return outcome;
  if ("error" in outcome) return new SqliteError(outcome.error);
  if (Array.isArray(outcome)) {
    const [listAnswer, count, durationMs] = outcome;
    const { source: columns } = listReader as SqliteListReader;
    const raw = { columns, values: [], count, bytes: listAnswer.length, listAnswer, durationMs };
    return { result: new SqliteResult(raw), position: undefined };
  }
  return { result: new SqliteResult(outcome), position: undefined };
}

/** Sends the statements in one message. Undefined if they were stopped for taking too long. */
async function send(
  connection: SqliteConnection,
  wholes: WholeTransaction[],
  writes: boolean,
  limits: SharedLimits,
): Promise<SharedOutcome[] | undefined> {
  const statements: Group["statements"] = wholes.map(({ sql, parameters, listReader }) => [
    sql,
    parameters,
    (listReader as SqliteListReader | undefined)?.format,
  ]);
  let hasOverrun = false;
  const timer = setTimeout(() => {
    hasOverrun = true;
    connection.cancel();
  }, limits.timeoutMs + OVERRUN_MS);
  try {
    const group = { statements, writes, ...limits };
    const outcomes = await connection.call<GroupOutcome[]>(["runGroup", group]);
    return wholes.map((whole, index) => toOutcome(whole, outcomes[index]));
  } catch (error) {
    if (hasOverrun) return undefined;
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

function passes({ verify }: WholeTransaction, outcome: SharedOutcome | undefined): boolean {
  try {
    if (typeof outcome === "object" && "result" in outcome) verify?.(outcome.result);
    return true;
  } catch {
    return false;
  }
}

/**
 * The writes share one transaction, and so wait for the disk only once. The server sees every
 * result before the commit, and answers nobody until after it.
 */
async function shareCommit(
  connection: SqliteConnection,
  writes: WholeTransaction[],
  limits: SharedLimits,
): Promise<SharedOutcome[]> {
  const outcomes = await send(connection, writes, true, limits);
  if (!outcomes) return writes.map(() => "overran");
  const passing = writes.filter((write, index) => passes(write, outcomes[index]));
  if (passing.length < writes.length) {
    // The others may rest on a write that must be undone, so they run again without it.
    await connection.rollback();
    const again = passing.length > 0 ? await shareCommit(connection, passing, limits) : [];
    return writes.map((write) => again[passing.indexOf(write)] ?? "not run");
  }
  for (const { announces } of writes) if (announces) void connection.announce(announces);
  try {
    await connection.commit();
    return outcomes;
  } catch (error) {
    if (!(error instanceof OutcomeUnknown)) throw error;
    return writes.map(() => error);
  }
}

export async function runShared(
  connection: SqliteConnection,
  sharing: Sharing,
  wholes: WholeTransaction[],
  limits: SharedLimits,
): Promise<SharedOutcome[]> {
  try {
    if (sharing !== "reads") return await shareCommit(connection, wholes, limits);
    return (await send(connection, wholes, false, limits)) ?? wholes.map(() => "overran");
  } catch {
    // Nothing has been committed, and each statement meets its own error when it runs alone.
    await connection.rollback().catch(() => connection.close());
    return [];
  }
}
