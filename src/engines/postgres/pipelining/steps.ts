// The statements that go around a caller's own, and what a reply proves of them.

import { OutcomeUnknown, type Usage, type WholeTransaction } from "../../../database/connection.ts";
import { STRIKES_ANYWHERE } from "../driver/base-connection.ts";
import type { RemoteConnection } from "../driver/connection.ts";
import { notifySql } from "../driver/notify.ts";
import { INSERT_POSITION, toPosition } from "../driver/position.ts";
import { beginSql, clearAfterCommit, RUN_DEFERRED, settingsSql } from "../driver/transactions.ts";
import type { Reply, Step } from "../wire/client.ts";

export const COMMIT: Step = { sql: "COMMIT" };
export const SAVEPOINT: Step = { sql: "SAVEPOINT shared" };
export const BACK_TO_SAVEPOINT: Step = { sql: "ROLLBACK TO shared" };
export const CHECK_DEFERRED: Step = { sql: RUN_DEFERRED };
export const POSITION: Step = { sql: INSERT_POSITION };
export const RESET_SETTINGS: Step = { sql: "RESET ALL" };
/** A repeatable write leaves nothing behind but the last number that it took from a sequence. */
export const FORGET_SEQUENCES: Step = { sql: "DISCARD SEQUENCES" };

const CANCELLED = "57014";
const TERMINATED = "57P01";
const RECOVERY_MS = 1000;

const timeLimits: Step[] = [];

export function limitTime(milliseconds: number, isLocal: boolean): Step {
  const key = 2 * milliseconds + Number(isLocal);
  timeLimits[key] ??= { sql: `SET ${isLocal ? "LOCAL " : ""}statement_timeout = ${milliseconds}` };
  return timeLimits[key];
}

export function addLocalSettings(steps: Step[], { localSettings }: RemoteConnection): void {
  for (const sql of localSettings) steps.push({ sql });
}

export function addBegin(
  steps: Step[],
  connection: RemoteConnection,
  { usage, isolation }: WholeTransaction,
): void {
  steps.push({ sql: beginSql(usage.writes, isolation) });
  addLocalSettings(steps, connection);
}

/** Adds a caller's statement with what it needs before it, and returns its index. */
export function addStatement(steps: Step[], whole: WholeTransaction): number {
  const { settings, announces } = whole;
  if (settings.length > 0) steps.push({ sql: settingsSql(settings), parameters: settings });
  if (announces) steps.push({ sql: notifySql(announces) });
  return steps.push(whole) - 1;
}

export const readPosition = ({ results }: Reply, index: number): string | undefined =>
  toPosition(results[index]?.rows[0]?.[0]);

export const wasCancelled = ({ error }: Reply): boolean => error?.fields.code === CANCELLED;

/**
 * Whether a reply that stops short of a commit proves that the commit never ran. Postgres answers
 * in order, but a pooler that loses its server makes up an error of its own.
 */
export function provesRollback(reply: Reply, commitIndex: number): boolean {
  const { results, error, lost } = reply;
  const code = error?.fields.code;
  if (!code) return false;
  const isMidway = results.length > 0 && results.length < commitIndex;
  if (lost) return isMidway && code === TERMINATED;
  if (code.startsWith("08")) return false;
  return isMidway || reply.inFailedTransaction || !STRIKES_ANYWHERE.test(code);
}

/** What became of the COMMIT at `index`. A connection that cannot tell is closed. */
export function judgeCommit(
  { client }: RemoteConnection,
  reply: Reply,
  index: number,
): "committed" | "rolled back" | OutcomeUnknown {
  const result = reply.results[index];
  if (result?.isUnreplicated)
    return new OutcomeUnknown("The commit's wait for a synchronous replica was cancelled.");
  if (result) return "committed";
  if (provesRollback(reply, index)) return "rolled back";
  const cause = reply.lost ?? reply.error;
  client.close();
  return new OutcomeUnknown(cause?.message, { cause });
}

/** Whether a connection can go on after a reply with an error. */
export const isSound = ({ usable }: RemoteConnection, { error, lost }: Reply): boolean =>
  usable && !lost && error?.retryReason !== "stale statement";

/** Rolls back and clears a group's connection after an error. False if it was closed instead. */
export async function recover(
  connection: RemoteConnection,
  failed: Reply,
  usage: Usage,
): Promise<boolean> {
  const { client } = connection;
  const sql = ["ROLLBACK", ...clearAfterCommit(usage)].join("; ");
  const timer = setTimeout(() => client.close(), RECOVERY_MS);
  const reply = isSound(connection, failed) ? await client.query(sql) : undefined;
  clearTimeout(timer);
  if (!reply || reply.error) client.close();
  return !client.isClosed;
}
