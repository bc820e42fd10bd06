import { messageOf } from "../base/diagnostics.ts";
import { ConnectionLost, DatabaseError } from "../database/connection.ts";
import { ERROR_DEFAULTS, type ErrorCode } from "../model/error-codes.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import type { Fault } from "../shapes/validator.ts";

interface ErrorOptions {
  /** What the caller is told, in place of the code's usual message. */
  shown?: string;
  /** For the log alone. */
  because?: string;
  details?: unknown;
  status?: number;
  cause?: unknown;
}

/**
 * Why a request failed. Its own `message` is for the log and for scopes; `shown` is all that the
 * caller gets.
 */
export class RequestError extends Error {
  /** Set by `squeal dev`, whose one caller is the developer. */
  static showsCauses = false;
  readonly code: ErrorCode;
  readonly status: number;
  readonly shown: string;
  readonly details: unknown;
  /** Values that the message may repeat, and that the log must leave out. */
  readonly secrets: unknown[] = [];
  /** In an atomic batch: the item that failed. */
  index: number | undefined;
  /** That item's query, for the log. */
  entry: Entry | undefined;

  constructor(
    code: ErrorCode,
    {
      shown = ERROR_DEFAULTS[code][1],
      because = shown,
      details,
      status = ERROR_DEFAULTS[code][0],
      cause,
    }: ErrorOptions = {},
  ) {
    super(because, { cause });
    this.code = code;
    this.status = status;
    this.shown = shown;
    this.details = details;
  }

  /** For one of several calls that share a failure, so that each keeps only its own secrets. */
  copy(): RequestError {
    const { shown, message: because, details, status, cause } = this;
    return new RequestError(this.code, { shown, because, details, status, cause });
  }

  /** For the developer: what the caller is told, and the cause. */
  get explanation(): string {
    return this.message === this.shown ? this.shown : `${this.shown} Cause: ${this.message}`;
  }

  toJson(requestId: string): string {
    const message = RequestError.showsCauses ? this.explanation : this.shown;
    return JSON.stringify({
      error: { code: this.code, message, requestId, details: this.details, index: this.index },
    });
  }
}

export const internal = (because: string): RequestError =>
  new RequestError("INTERNAL", { because });

export const badRequest = (shown: string): RequestError =>
  new RequestError("BAD_REQUEST", { shown });

/** Nobody reads this answer. The status is for the log, and is the one that nginx uses. */
export const hungUp = (): RequestError =>
  new RequestError("TIMEOUT", { because: "The caller hung up.", status: 499 });

export const describeFaults = (faults: Fault[]): string =>
  faults
    .slice(0, 3)
    .map(({ path, message }) => `${path.slice(1, 200) || "variables"}: ${message}`)
    .join("; ");

export function invalidVariables(faults: Fault[], cause?: unknown): RequestError {
  const shown = `${describeFaults(faults)}.`;
  return new RequestError("INVALID_VARIABLES", {
    shown,
    because: cause ? messageOf(cause) : shown,
    details: faults,
    cause,
  });
}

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

const CODE_BY_SQLSTATE: [RegExp, ErrorCode][] = [
  [/^(23|44)/, "CONSTRAINT_VIOLATION"],
  [/^(40001|40P01|55P03)/, "CONFLICT"],
  [/^42501/, "FORBIDDEN"],
  [/^57014/, "TIMEOUT"],
  [/^(53|57|58)/, "UNAVAILABLE"],
];

/**
 * True for `RAISE EXCEPTION` in PL/pgSQL, whatever its ERRCODE: the function's author wrote the
 * message.
 */
export function isRaised({ fields }: DatabaseError): boolean {
  return fields.code === "P0001" || fields.routine === "exec_stmt_raise";
}

export function toRequestError(error: unknown): RequestError {
  if (error instanceof RequestError) return error;
  const options = { because: messageOf(error), cause: error };
  if (!(error instanceof DatabaseError))
    return new RequestError(error instanceof ConnectionLost ? "UNAVAILABLE" : "INTERNAL", options);
  const { code: sqlState, constraint, column } = error.fields;
  const code = CODE_BY_SQLSTATE.find(([states]) => states.test(sqlState))?.[1];
  if (!code && isRaised(error))
    return new RequestError("RAISED", { ...options, shown: error.message });
  if (code !== "CONSTRAINT_VIOLATION") return new RequestError(code ?? "INTERNAL", options);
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
