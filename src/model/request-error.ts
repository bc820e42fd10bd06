import { messageOf } from "../base/diagnostics.ts";
import type { Fault } from "../shapes/validator.ts";
import { CODES, type ErrorCode } from "./error-codes.ts";
import type { Entry } from "./whitelist/entry.ts";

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
      shown = CODES[code][1],
      because = shown,
      details,
      status = CODES[code][0],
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
