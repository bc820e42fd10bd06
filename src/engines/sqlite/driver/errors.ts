import { messageOf } from "../../../base/diagnostics.ts";
import { DatabaseError, type ErrorKind, type RetryReason } from "../../../database/connection.ts";

/** SQLite's result codes. An extended code has one of the primary ones in its low byte. */
export const CODES = {
  error: 1,
  busy: 5,
  disk: 10,
  constraint: 19,
  authorization: 23,
  foreignKey: 787,
  raise: 1811,
  strictType: 3091,
} as const;

const KIND_BY_CODE: Record<number, ErrorKind> = {
  [CODES.busy]: "conflict",
  [CODES.disk]: "unavailable",
  [CODES.constraint]: "constraint",
  [CODES.raise]: "raised",
  // A value of the wrong type is a fault of the value, as on other engines.
  [CODES.strictType]: "other",
  6: "conflict", // SQLITE_LOCKED
  7: "unavailable", // SQLITE_NOMEM
  9: "cancelled", // SQLITE_INTERRUPT
  13: "unavailable", // SQLITE_FULL
  14: "unavailable", // SQLITE_CANTOPEN
};

/** An error as plain data, which can pass between processes. */
export interface ErrorFields {
  message: string;
  /** The extended result code. */
  code: number;
  constraint?: string;
  column?: string;
  /** The statement could not be prepared. */
  isUnprepared?: boolean;
}

export class SqliteError extends DatabaseError {
  readonly fields: ErrorFields;
  readonly hint = undefined;

  constructor(fields: ErrorFields) {
    super(fields.message);
    this.fields = fields;
    this.hasStarted = !fields.isUnprepared;
  }

  get kind(): ErrorKind {
    const { code } = this.fields;
    return KIND_BY_CODE[code] ?? KIND_BY_CODE[code & 0xff] ?? "other";
  }

  get isDiskFault(): boolean {
    return (this.fields.code & 0xff) === CODES.disk;
  }

  get retryReason(): RetryReason | undefined {
    return this.kind === "conflict" ? "conflict" : undefined;
  }

  get engineCode(): string {
    return `SQLITE_${this.fields.code}`;
  }

  get violated(): DatabaseError["violated"] {
    return { constraint: this.fields.constraint, column: this.fields.column };
  }
}

/** The fields of anything that `node:sqlite` has thrown. */
export function readError(error: unknown): ErrorFields {
  if (error instanceof SqliteError) return error.fields;
  const { errcode = CODES.error } = error as { errcode?: number };
  return { message: messageOf(error), code: errcode };
}
