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
  /** Where the database reports it: the id of the last row that the query has inserted, if any. */
  lastInsertId?: bigint | null;
}

/** A position among a result's rows. The engine's `CellWriter`s read their cells from it. */
export interface RowScanner {
  /** Moves to the next row, or at the start, to the first. False if there is none. */
  next(): boolean;
  isNull(column: number): boolean;
}

/** A result that the server can turn into JSON without asking for `rows`, which may be slow. */
export interface ScannableResult extends Result {
  /** How many rows it has. */
  readonly length: number;
  /** About how much memory they take. */
  readonly byteLength: number;
  /** Its rows as `{"data":[…]}`, if the driver has used a `listReader`. It then has no others. */
  readonly listAnswer?: string;
  /** How long the statement itself ran, where the driver can tell that from the wait for it. */
  readonly durationMs?: number;
  scan(): RowScanner;
  /** Says that nobody will read its rows again. */
  release(): void;
}

/** Reads all of a result at once, for an engine whose cells are JavaScript values already. */
export interface ListReader {
  /**
   * The rows as values whose JSON is just what the cell writers would write. Undefined if some cell
   * needs its writer, as one does that is not of its type.
   */
  read(result: Result): unknown[] | undefined;
}

/** Anything that runs SQL: a connection, a session, or a tool's own database. */
export interface SqlRunner {
  run(sql: string, parameters?: Parameters): Promise<Result>;
}

/** Bounds the memory of results as they arrive. */
export interface ResultWatcher {
  /** No result may be larger. It is for a driver that receives results only whole. */
  readonly maxBytes: number;
  /** How large the arriving result has grown, or is about to. This may close the connection. */
  noteBytes(total: number): void;
}

/** A statement with all that it needs. */
export interface BoundStatement {
  sql: string;
  parameters: Parameters;
  /** As `applySettings` takes them. */
  settings: string[];
  /** For a driver that `undoesAnyStatement`. It throws if a write with this result must not commit. */
  verify?(result: ScannableResult): void;
  /** With this, a driver may write the rows' JSON itself, off the server's thread. */
  listReader?: ListReader;
}

/** A transaction of one statement. It commits if it writes, and is otherwise rolled back. */
export interface WholeTransaction extends BoundStatement {
  usage: Usage;
  isolation: string | undefined;
  /** The tables to `announce`. */
  announces?: string[];
  /** As for `commit`. */
  wantsPosition?: boolean;
}

export interface WholeOutcome {
  result: ScannableResult;
  position: string | undefined;
}

/**
 * What a group holds: `reads`, `writes` that each commit by themselves, or writes that share one
 * `commit`. All are of queries that leave no trace when they are rolled back.
 */
export type Sharing = "reads" | "writes" | "commit";

/** What each statement may take of a connection that it shares. */
export interface SharedLimits {
  timeoutMs: number;
  bytesEach: number;
}

/**
 * What became of a statement on a shared connection. With either string it has left no trace, and
 * should run alone: it "overran" a limit, or was "not run" to its end for some other reason.
 */
export type SharedOutcome = WholeOutcome | Error | "overran" | "not run";

/** Ways to save round trips, for a database that is in another process. */
export interface Pipelining {
  /**
   * Runs a transaction in one round trip, and clears the connection after it. It throws as
   * `commit` does, and must then be followed by `rollback`.
   */
  runWhole?(whole: WholeTransaction): Promise<WholeOutcome>;
  /**
   * Runs several callers' statements in one round trip. Each has only its own settings. It never
   * throws, and leaves the connection ready for its next use, or unusable.
   */
  runShared(
    sharing: Sharing,
    wholes: WholeTransaction[],
    limits: SharedLimits,
  ): Promise<SharedOutcome[]>;
}

/** The values for a statement's placeholders, as the engine's `Codec` wrote them. */
export type Parameters = (string | number | bigint | Uint8Array | null)[];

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
  readonly pipelining?: Pipelining;
  /** Whoever borrows the connection sets this. */
  watcher: ResultWatcher | undefined;

  /** Without `parameters`, `sql` is not prepared, and may hold several statements. */
  run(sql: string, parameters?: Parameters): Promise<ScannableResult>;
  /** Starts a read inside a transaction. `fetch` then takes its rows. */
  stream(sql: string, parameters?: Parameters): Promise<unknown>;
  /** The next rows of the stream. Fewer than `count` means that it has ended. */
  fetch(count: number): Promise<ScannableResult>;
  /** Makes one round trip, to see whether the database answers. */
  ping(): Promise<unknown>;
  /** Stops the running statement. Its promise then settles soon, one way or the other. */
  cancel(): void;
  /** Closing also rolls back an open transaction. */
  close(): Promise<void>;

  /** This and `applySettings` may wait to go with the next statement, which then has their error. */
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
  /** The SQL that failed, where that is not the query's own. */
  statement: string | undefined;
  /** False if the statement is known to have been refused before it began to run. */
  hasStarted = true;
}

/** The database did not answer: the statement may or may not have run. */
export class ConnectionLost extends Error {}

/** A standby refused to begin a transaction. Nothing ran, and a new connection may do better. */
export class RefusedByStandby extends ConnectionLost {}

/** A commit may or may not have taken effect. Its `cause` is the error that interrupted it. */
export class OutcomeUnknown extends Error {}
