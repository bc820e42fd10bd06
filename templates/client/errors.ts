export type ErrorCode =
  | "BAD_REQUEST"
  | "INVALID_VARIABLES"
  | "UNAUTHENTICATED"
  | "SCOPE_REJECTED"
  | "FORBIDDEN"
  | "UNKNOWN_QUERY"
  | "NOT_FOUND"
  | "METHOD_NOT_ALLOWED"
  | "TOO_LARGE"
  | "UNSUPPORTED_MEDIA_TYPE"
  | "CONSTRAINT_VIOLATION"
  | "CONFLICT"
  | "UNEXPECTED_ROW_COUNT"
  | "RAISED"
  | "RATE_LIMITED"
  | "UNAVAILABLE"
  | "INTERNAL"
  | "TIMEOUT"
  /** A mutation may or may not have been committed. */
  | "OUTCOME_UNKNOWN"
  /** No answer came from the server for a read. */
  | "NETWORK"
  /** The answer does not match the generated type, or has a value that would change. A mutation was committed all the same. */
  | "INVALID_RESULT";

export interface ErrorBody {
  code: ErrorCode;
  message: string;
  requestId?: string;
  details?: unknown;
  index?: number;
}

export class SquealError<Constraint extends string = string> extends Error {
  override readonly name = "SquealError";
  readonly code: ErrorCode;
  /** The HTTP status, or 0 if no response came. */
  readonly status: number;
  /** Finds this request in the server's log. */
  readonly requestId: string | undefined;
  /** For INVALID_VARIABLES and INVALID_RESULT, a list of `{ path, message }`. */
  readonly details: unknown;
  /** For CONSTRAINT_VIOLATION, and for INVALID_VARIABLES if a domain's CHECK refused a value. */
  readonly constraint: Constraint | undefined;
  /** For `atomic`: the step that failed. */
  readonly index: number | undefined;

  constructor({ code, message, requestId, details, index }: ErrorBody, status = 0) {
    super(message);
    this.code = code;
    this.status = status;
    this.requestId = requestId;
    this.details = details;
    this.index = index;
    const cause: unknown = Array.isArray(details) ? details[0] : details;
    this.constraint = (cause as { constraint?: Constraint } | undefined)?.constraint;
  }
}
