/**
 * A value in Postgres's text form, as a string or as its bytes; or, in a `binary` result, perhaps
 * in binary form.
 */
export type Cell = Buffer | string | null;

export interface ResultColumn {
  name: string;
  type: number;
}

export interface Result {
  columns: ResultColumn[];
  rows: Cell[][];
  /** Rows written, or else rows returned. */
  count: number;
  /** Whether the types that binary.ts lists arrived in binary form. */
  binary: boolean;
}

export type Parameters = (string | null)[];

/** One Postgres session, used by one request at a time. */
export interface Connection {
  /** With no parameters, `sql` may hold several statements. */
  run(sql: string, parameters?: Parameters): Promise<Result>;
  /** The rows that the running statement has sent so far, where the driver can tell. */
  readonly arrivedRows?: Cell[][];
  /** Stops the running statement. `run` then settles soon, one way or the other. */
  cancel(): void;
  /**
   * False once the session has ended, or may still receive a cancel meant for an earlier statement.
   */
  readonly usable: boolean;
  /**
   * Where the session cannot keep `SESSION_SETTINGS`: the statements that set them for one
   * transaction.
   */
  readonly localSettings?: string;
  close(): Promise<void>;
}

export interface ErrorFields {
  message: string;
  /** The SQLSTATE. */
  code: string;
  hint?: string;
  position?: string;
  where?: string;
  constraint?: string;
  column?: string;
  routine?: string;
}

/** Postgres answered, and its answer was an error. */
export class DatabaseError extends Error {
  readonly fields: ErrorFields;
  /** For the log: the SQL that failed, where that is a scope's and not the query's own. */
  statement: string | undefined;

  constructor({ message, code, hint, position, where, constraint, column, routine }: ErrorFields) {
    super(message);
    this.fields = { message, code, hint, position, where, constraint, column, routine };
  }
}

/** Postgres did not answer: the statement may or may not have run. */
export class ConnectionLost extends Error {}

/**
 * A standby refused to begin a transaction. Nothing ran, and a new connection may find the primary.
 */
export class RefusedByStandby extends ConnectionLost {}
