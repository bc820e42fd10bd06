/** The SQL that starts and ends a request's transaction. */
export interface Transactions {
  begin(writes: boolean, isolation: string | undefined): string;
  commit: string;
  rollback: string;
}

const UNLOCK = "SELECT pg_catalog.pg_advisory_unlock_all()";
/** A function may have set something for the whole session, which the next request must not inherit. */
const RESET = `RESET ROLE; RESET ALL; ${UNLOCK}`;
/** A commit would run deferred constraints and triggers, so one that is only pretended must run them too. */
const RUN_DEFERRED = "SET CONSTRAINTS ALL IMMEDIATE";

export const COMMITTED: Transactions = {
  begin: (writes, isolation) =>
    `BEGIN ${isolation ? `ISOLATION LEVEL ${isolation} ` : ""}${writes ? "READ WRITE" : "READ ONLY"}`,
  commit: `COMMIT; ${RESET}`,
  rollback: `ROLLBACK; ${UNLOCK}`,
};

/** For trying a mutation out. */
export const ROLLED_BACK: Transactions = { ...COMMITTED, commit: `${RUN_DEFERRED}; ${COMMITTED.rollback}` };

/** Inside a test's own transaction. Outside one, each of these fails, so nothing can be committed. */
export const NESTED: Transactions = {
  begin: (writes) => `SAVEPOINT request${writes ? "" : "; SET LOCAL transaction_read_only = on"}`,
  commit: `${RUN_DEFERRED}; RELEASE request; ${RESET}`,
  rollback: `ROLLBACK TO request; RELEASE request; ${UNLOCK}`,
};
