/** A value as the database sent it. Only the engine's `Codec` can read it. */
export type Cell = Buffer | string | null;

export interface ResultColumn {
  name: string;
  /** The engine's own number for the column's type. Only its `Codec` gives it a meaning. */
  type: number;
}

export interface Result {
  columns: ResultColumn[];
  rows: Cell[][];
  /** Rows written, or else rows returned. */
  count: number;
  /** Whether the cells came in the engine's binary format, where it has two formats. */
  binary: boolean;
}

/** The values for a statement's placeholders, as the engine's `Codec` wrote them. */
export type Parameters = (string | null)[];

/**
 * What becomes of a transaction that succeeds.
 *
 * - `commit` keeps its writes.
 * - `rehearse` rolls them back, for trying a mutation out.
 * - `nest` keeps them inside a test's own transaction, and fails outside one.
 */
export type TransactionMode = "commit" | "rehearse" | "nest";

export interface TransactionOptions {
  mode: TransactionMode;
  writes: boolean;
  /** A level of standard SQL, such as `SERIALIZABLE`. */
  isolation: string | undefined;
}

/** What a transaction has done, which decides how much must be cleared after it. */
export interface Usage {
  readonly writes: boolean;
  /** It may have run the schema's own functions or triggers. */
  readonly ranFunctions: boolean;
}

/** One step of a statement's plan. Its other keys are the engine's own, and are shown to people. */
export interface PlanNode {
  "Node Type": string;
  Plans?: PlanNode[];
  [detail: string]: unknown;
}

/**
 * One connection to a database, used by one request at a time. A method throws `DatabaseError` if
 * the database refuses, and `ConnectionLost` if it does not answer.
 *
 * @example
 * await connection.begin({ mode: "commit", writes: true, isolation: undefined });
 * const { count } = await connection.run(statement.text, parameters);
 * await connection.commit({ writes: true, ranFunctions: false }, false);
 */
export interface Connection {
  /** False once it has ended, or may still receive a cancel meant for an earlier statement. */
  readonly usable: boolean;
  /** True if even a plain read needs `begin`, to be read-only or to have Squeal's settings. */
  readonly needsTransaction: boolean;
  /** True if it keeps a buffer as large as its largest row, which only closing it frees. */
  readonly keepsLargestRow: boolean;
  /** The rows that the running statement has sent so far, where the driver can tell. */
  readonly arrivedRows?: Cell[][];

  /** With no parameters, `sql` may hold several statements. */
  run(sql: string, parameters?: Parameters): Promise<Result>;
  /** Starts a read inside a transaction. `fetch` then takes its rows. */
  stream(sql: string, parameters?: Parameters): Promise<unknown>;
  /** The next rows of the stream. Fewer than `count` means that it has ended. */
  fetch(count: number): Promise<Result>;
  /** Makes one round trip, to see whether the database answers. */
  ping(): Promise<unknown>;
  /** Stops the running statement. Its promise then settles soon, one way or the other. */
  cancel(): void;
  /** Closing also rolls back an open transaction. */
  close(): Promise<void>;

  begin(options: TransactionOptions): Promise<unknown>;
  /**
   * Commits, and clears whatever the transaction has left on the connection. A `DatabaseError`
   * means that nothing was written, and `OutcomeUnknown` that nobody can tell.
   *
   * With `wantsPosition`, it returns how far a replica must have got to show this commit.
   */
  commit(usage: Usage, wantsPosition: boolean): Promise<string | undefined>;
  /** Rolls back, and clears whatever a rollback alone would leave on the connection. */
  rollback(usage: Usage): Promise<unknown>;
  /** Clears the same things in the middle of a transaction, between two items of a batch. */
  reset(usage: Usage): Promise<unknown>;

  savepoint(name: string, options?: { readOnly: boolean }): Promise<unknown>;
  /** Ends a savepoint, and keeps what was done since. */
  releaseSavepoint(name: string): Promise<unknown>;
  /** Ends a savepoint, and undoes what was done since. */
  rollbackSavepoint(name: string): Promise<unknown>;

  /** Sets names and values, given in turn, until the transaction ends. One name may be `role`. */
  applySettings?(settings: string[]): Promise<unknown>;
  /** Checks deferred constraints and runs deferred triggers now, as a commit would. */
  runDeferred?(): Promise<unknown>;
  /** The same between two items of a batch. It then ends the role and settings, and defers anew. */
  settleDeferred?(): Promise<unknown>;
  /** Defers exactly the constraints that the schema defers, whatever a function has asked for. */
  restoreDeferred?(): Promise<unknown>;
  /** Tells every `Driver.listen` of writes to these tables, if and when the transaction commits. */
  announce?(tables: string[]): Promise<unknown>;
  /** A statement's plan, inside a transaction. `analyze` runs it, and undoes what it wrote. */
  explain?(sql: string, parameters: Parameters, analyze: boolean): Promise<PlanNode | undefined>;
}

/** Why a database refused a statement, in terms that hold for every engine. */
export type ErrorKind =
  /** A unique, foreign key, check or not-null constraint. */
  | "constraint"
  /** A clash with another transaction: a deadlock, a serialization failure or a lock. */
  | "conflict"
  /** A missing privilege, or a policy. */
  | "forbidden"
  | "cancelled"
  /** The database is short of a resource, or is shutting down. */
  | "unavailable"
  /** The schema's own code raised it, with a message that its author meant for callers. */
  | "raised"
  | "other";

/** Why work that the database has rolled back may well succeed if it is run again. */
export type RetryReason = "conflict" | "stale statement";

/** The database answered, and its answer was an error. Each engine has a subclass. */
export abstract class DatabaseError extends Error {
  abstract readonly kind: ErrorKind;
  /** The engine's own code. It is for the log, and nothing outside the engine may act on it. */
  abstract readonly engineCode: string;
  abstract readonly retryReason: RetryReason | undefined;
  /** The database's advice to the developer. */
  abstract readonly hint: string | undefined;
  /** The constraint and the column that a write violated, where the database names them. */
  abstract readonly violated: { constraint?: string; column?: string };
  /** For the log: the SQL that failed, where that is a scope's and not the query's own. */
  statement: string | undefined;
}

/** The database did not answer: the statement may or may not have run. */
export class ConnectionLost extends Error {}

/** A standby refused to begin a transaction. Nothing ran, and a new connection may do better. */
export class RefusedByStandby extends ConnectionLost {}

/** A commit may or may not have taken effect. Its `cause` is the error that interrupted it. */
export class OutcomeUnknown extends Error {}
