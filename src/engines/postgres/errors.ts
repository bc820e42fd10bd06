import { DatabaseError, type ErrorKind, type RetryReason } from "../../database/connection.ts";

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

/** The first match counts. */
const KIND_BY_SQLSTATE: [RegExp, ErrorKind][] = [
  [/^(23|44)/, "constraint"],
  [/^(40001|40P01|55P03)/, "conflict"],
  [/^42501/, "forbidden"],
  [/^57014/, "cancelled"],
  [/^(53|57|58)/, "unavailable"],
];

/**
 * An error that Postgres sent, with all that it said. Only this engine's own code reads `fields`.
 */
export class PostgresError extends DatabaseError {
  readonly fields: ErrorFields;

  constructor({ message, code, hint, position, where, constraint, column, routine }: ErrorFields) {
    super(message);
    this.fields = { message, code, hint, position, where, constraint, column, routine };
  }

  get kind(): ErrorKind {
    const known = KIND_BY_SQLSTATE.find(([states]) => states.test(this.fields.code));
    return known?.[1] ?? (this.isRaised ? "raised" : "other");
  }

  /** True for `RAISE EXCEPTION` in PL/pgSQL, whatever its ERRCODE. */
  get isRaised(): boolean {
    return this.fields.code === "P0001" || this.fields.routine === "exec_stmt_raise";
  }

  get retryReason(): RetryReason | undefined {
    const { code, routine, where } = this.fields;
    // A prepared statement is gone, or the columns of its result have changed. Inside a function,
    // the statement has begun to run, and may have done what no rollback undoes.
    const isStale = code === "26000" || (code === "0A000" && routine === "RevalidateCachedQuery");
    if (isStale && !where) return "stale statement";
    // A serialization failure, or a deadlock.
    return code === "40001" || code === "40P01" ? "conflict" : undefined;
  }

  get engineCode(): string {
    return this.fields.code;
  }

  get hint(): string | undefined {
    return this.fields.hint;
  }

  get violated(): DatabaseError["violated"] {
    return { constraint: this.fields.constraint, column: this.fields.column };
  }
}
