import type { TransactionMode, Usage } from "../../../database/connection.ts";

/** The SQL that starts and ends a request's transaction. */
interface TransactionSql {
  begin(writes: boolean, isolation: string | undefined): string[];
  /**
   * If anything after the commit itself fails, this must leave the session in a failed transaction.
   */
  commit(usage: Usage): string;
  rollback(usage: Usage): string;
}

export const UNLOCK = "SELECT pg_catalog.pg_advisory_unlock_all()";

/**
 * Clears what a query or its functions may have left in the session: a role, settings, cursors and
 * temporary tables. `DISCARD ALL` would drop the driver's prepared statements too.
 */
export const CLEAR_SESSION = [
  "RESET SESSION AUTHORIZATION",
  "RESET ROLE",
  "RESET ALL",
  "CLOSE ALL",
  "DISCARD TEMP",
];

/** `DEALLOCATE ALL` would drop the driver's statements too. */
const DEALLOCATE = `DO $$ DECLARE one text; BEGIN
  FOR one IN SELECT name FROM pg_catalog.pg_prepared_statements WHERE from_sql
  LOOP EXECUTE pg_catalog.format('DEALLOCATE %I', one); END LOOP; END $$`;

/** Clears what outlasts even a rollback. */
export function clearUntransactional({ writes, ranFunctions }: Usage): string[] {
  return [...(writes ? ["DISCARD SEQUENCES"] : []), ...(ranFunctions ? [DEALLOCATE] : []), UNLOCK];
}

/** Clears all that a committed transaction may have left. */
export function clearAfterCommit(usage: Usage): string[] {
  return [...CLEAR_SESSION, "UNLISTEN *", ...clearUntransactional(usage)];
}

export function beginSql(writes: boolean, isolation: string | undefined): string {
  if (!isolation) return writes ? "BEGIN READ WRITE" : "BEGIN READ ONLY";
  return `BEGIN ISOLATION LEVEL ${isolation} ${writes ? "READ WRITE" : "READ ONLY"}`;
}

const settingsSqlByCount: string[] = [];

/** Takes names and values in turn as its parameters, and sets them until the transaction ends. */
export function settingsSql({ length }: string[]): string {
  const call = (_: unknown, index: number): string =>
    `pg_catalog.set_config($${2 * index + 1}, $${2 * index + 2}, true)`;
  settingsSqlByCount[length] ??= `SELECT ${Array.from({ length: length / 2 }, call).join(", ")}`;
  return settingsSqlByCount[length];
}

/** Goes back to the connection's own role until the transaction ends, and gives the role left. */
export const LEAVE_ROLE =
  "SELECT pg_catalog.current_setting('role'), pg_catalog.set_config('role', NULL, true)";

/** Takes the role that `LEAVE_ROLE` gave. */
export const RESUME_ROLE = "SELECT pg_catalog.set_config('role', $1, true)";

/** Runs deferred constraints and triggers now, as a commit would. */
export const RUN_DEFERRED = "SET CONSTRAINTS ALL IMMEDIATE";

const COMMITTED: TransactionSql = {
  begin: (writes, isolation) => [beginSql(writes, isolation)],
  // One message, because a pooler may give the next one to another session.
  commit: (usage) => ["COMMIT", "BEGIN", ...clearAfterCommit(usage), "COMMIT"].join("; "),
  rollback: (usage) => ["ROLLBACK", ...clearUntransactional(usage)].join("; "),
};

/**
 * Inside a test's own transaction. Outside one, each of these fails, so nothing can be committed.
 */
const NESTED: TransactionSql = {
  begin: (writes) => [
    "SAVEPOINT request",
    ...(writes ? [] : ["SET LOCAL transaction_read_only = on"]),
  ],
  commit: () => `RELEASE request; RESET ROLE; RESET ALL; ${UNLOCK}`,
  rollback: () => `ROLLBACK TO request; RELEASE request; ${UNLOCK}`,
};

export const TRANSACTIONS: Record<TransactionMode, TransactionSql> = {
  commit: COMMITTED,
  rehearse: { ...COMMITTED, commit: COMMITTED.rollback },
  nest: NESTED,
};
