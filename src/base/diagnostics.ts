import { type SourceFile, type Span, spanAsWritten, spanAt } from "./source-file.ts";

export interface Diagnostic {
  severity: "error" | "warning";
  /** Stable, so that tools can match on it. diagnostic-codes.ts lists them all. */
  code: string;
  message: string;
  hint: string;
  span: Span;
  /** For a problem inside a fragment: the query that included it. */
  includer?: Span;
}

export function errorAt(span: Span, code: string, message: string, hint: string): Diagnostic {
  return { severity: "error", code, message, hint, span: spanAsWritten(span) };
}

export function warningAt(span: Span, code: string, message: string, hint: string): Diagnostic {
  return { severity: "warning", code, message, hint, span: spanAsWritten(span) };
}

/** The place of a problem that concerns a whole file. */
export function startOf(file: string | SourceFile): Span {
  return spanAt(typeof file === "string" ? { path: file, text: "" } : file, 0, 0);
}

export const hasErrors = (diagnostics: Diagnostic[]): boolean =>
  diagnostics.some((one) => one.severity === "error");

/** Stops one step of the work; the caller gathers its diagnostics and carries on with the next. */
export class Problem extends Error {
  readonly diagnostics: Diagnostic[];

  constructor(...diagnostics: Diagnostic[]) {
    super(diagnostics.map((one) => one.message).join("; "));
    this.diagnostics = diagnostics;
  }
}

export function fail(span: Span, code: string, message: string, hint: string): never {
  throw new Problem(errorAt(span, code, message, hint));
}

/** The diagnostics of a caught `Problem`. Anything else is a fault in Squeal, and is thrown on. */
export function diagnosticsOf(error: unknown): Diagnostic[] {
  if (error instanceof Problem) return error.diagnostics;
  throw error;
}

/** Runs a step, adding its problems to `diagnostics` in place of throwing them. */
export function gather<T>(diagnostics: Diagnostic[], step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    diagnostics.push(...diagnosticsOf(error));
    return undefined;
  }
}

/** A failure with no place in a file, such as a port in use. It is shown as one line. */
export class Failure extends Error {}

/** No server answered. One that answers and refuses the login is a plain `Failure`. */
export class DatabaseUnreachable extends Failure {}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.errors.length > 0) return messageOf(error.errors[0]);
  if (typeof error === "object" && error !== null && "message" in error)
    return String(error.message);
  return String(error);
}
