/** The SQL that starts and ends a request's transaction. */
export interface Transactions {
  begin(writes: boolean, isolation: string | undefined): string;
  /** Sent by itself before `commit`. */
  beforeCommit?: string;
  /** If anything after the commit itself fails, this must leave the session in a failed transaction. */
  commit: string;
  rollback(writes: boolean): string;
}

const UNLOCK = "SELECT pg_catalog.pg_advisory_unlock_all()";

/**
 * Clears what a query or its functions may have left in the session: a role, settings, cursors, temporary tables and
 * what `currval` returns. `DISCARD ALL` would drop the driver's prepared statements too.
 */
export const CLEAR_SESSION =
  "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; CLOSE ALL; DISCARD TEMP; DISCARD SEQUENCES";

/** A rollback undoes everything else that a session can hold. */
const clearAfterRollback = (writes: boolean): string => (writes ? `DISCARD SEQUENCES; ${UNLOCK}` : UNLOCK);

/** Runs deferred constraints and triggers now, as a commit would. */
export const RUN_DEFERRED = "SET CONSTRAINTS ALL IMMEDIATE";

export const COMMITTED: Transactions = {
  begin: (writes, isolation) =>
    `BEGIN ${isolation ? `ISOLATION LEVEL ${isolation} ` : ""}${writes ? "READ WRITE" : "READ ONLY"}`,
  // One message, because a pooler may give the next one to another session.
  commit: `COMMIT; BEGIN; ${CLEAR_SESSION}; UNLISTEN *; ${UNLOCK}; COMMIT`,
  rollback: (writes) => `ROLLBACK; ${clearAfterRollback(writes)}`,
};

/** For trying a mutation out. */
export const ROLLED_BACK: Transactions = { ...COMMITTED, beforeCommit: RUN_DEFERRED, commit: COMMITTED.rollback(true) };

/** Inside a test's own transaction. Outside one, each of these fails, so nothing can be committed. */
export const NESTED: Transactions = {
  begin: (writes) => `SAVEPOINT request${writes ? "" : "; SET LOCAL transaction_read_only = on"}`,
  beforeCommit: RUN_DEFERRED,
  commit: `RELEASE request; RESET ROLE; RESET ALL; ${UNLOCK}`,
  rollback: () => `ROLLBACK TO request; RELEASE request; ${UNLOCK}`,
};
