import { messageOf } from "../base/diagnostics.ts";
import { ConnectionLost, DatabaseError, type ErrorKind } from "../database/connection.ts";
import type { ErrorCode } from "../model/error-codes.ts";
import { RequestError } from "../model/request-error.ts";

export const badRequest = (shown: string): RequestError =>
  new RequestError("BAD_REQUEST", { shown });

/** Nobody reads this answer. The status is for the log, and is the one that nginx uses. */
export const hungUp = (): RequestError =>
  new RequestError("TIMEOUT", { because: "The caller hung up.", status: 499 });

const CODE_BY_STATUS: Record<number, ErrorCode> = {
  400: "BAD_REQUEST",
  401: "UNAUTHENTICATED",
  429: "RATE_LIMITED",
  500: "INTERNAL",
  503: "UNAVAILABLE",
  504: "TIMEOUT",
};

/** A scope's deliberate answer, unlike an error that merely passed through one of its hooks. */
export class Refusal extends RequestError {}

/** For `ctx.throw`. */
export function errorWithStatus(status: number, shown: string | undefined): RequestError {
  const valid = Number.isInteger(status) && status >= 400 && status <= 599;
  return new Refusal(CODE_BY_STATUS[status] ?? "SCOPE_REJECTED", {
    shown,
    status: valid ? status : 403,
  });
}

export function fromScope(thrown: unknown): RequestError {
  return thrown instanceof RequestError
    ? thrown
    : new RequestError("SCOPE_REJECTED", { because: messageOf(thrown), cause: thrown });
}

const CODE_BY_KIND: Record<ErrorKind, ErrorCode> = {
  constraint: "CONSTRAINT_VIOLATION",
  conflict: "CONFLICT",
  forbidden: "FORBIDDEN",
  cancelled: "TIMEOUT",
  unavailable: "UNAVAILABLE",
  raised: "RAISED",
  other: "INTERNAL",
};

/** Decides what a caller is told of any error. Of the database's own words, only a raise shows. */
export function toRequestError(error: unknown): RequestError {
  if (error instanceof RequestError) return error;
  const options = { because: messageOf(error), cause: error };
  if (!(error instanceof DatabaseError))
    return new RequestError(error instanceof ConnectionLost ? "UNAVAILABLE" : "INTERNAL", options);
  const code = CODE_BY_KIND[error.kind];
  if (code === "RAISED") return new RequestError(code, { ...options, shown: error.message });
  if (code !== "CONSTRAINT_VIOLATION") return new RequestError(code, options);
  const { constraint, column } = error.violated;
  const shown = constraint ? `The change would violate the constraint "${constraint}".` : undefined;
  return new RequestError(code, {
    ...options,
    shown,
    details: { constraint, column: constraint ? undefined : column },
  });
}

export function resultTooLarge({ resultBytes }: { resultBytes: number }): RequestError {
  return new RequestError("TOO_LARGE", {
    shown: `The result is larger than the server's limit of ${resultBytes} bytes.`,
  });
}
