import { type Diagnostic, warningAt } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import type { Slot } from "../../language/render.ts";
import type { Token } from "../../language/tokens.ts";

// The warnings that every engine's analysis gives in the same words.

/** Each diagnostic once, however many variants have it. */
export const distinct = (all: Diagnostic[]): Diagnostic[] => [
  ...new Map(all.map((one) => [`${one.span.start} ${one.message}`, one])).values(),
];

export function warnOfConstantKey(variable: Token, clause: string): Diagnostic {
  const message = `${variable.text} is a value here, not a column, so this ${clause} treats all rows alike.`;
  const hint = "To let the caller pick a column, declare the variable as identifier(a, b).";
  return warningAt(variable, "constant-key", message, hint);
}

export function warnOfUnfilled(at: Span, column: string): Diagnostic {
  const message = `This gives no value for ${column}, which is NOT NULL and has no default.`;
  return warningAt(at, "null-write", message, "Add the column, or give it a default.");
}

/** Why a value that is written may be NULL. */
export interface NullCause {
  cause: string;
  hint: string;
}

const COALESCE_HINT = "Give it another value with coalesce(…), or leave such rows out.";

export const NULL_CAUSES = {
  variable: ({ variable, field }: Slot): NullCause => ({
    cause: `${field ? `the field "${field}" of ` : ""}{${variable}} may be null`,
    hint: "Make it required, write it only when it is set, or fall back with coalesce(…).",
  }),
  constant: { cause: "this can give it NULL", hint: COALESCE_HINT },
  column: (name: string): NullCause => ({ cause: `${name} may be NULL`, hint: COALESCE_HINT }),
};

export const warnOfNullWrite = (at: Span, column: string, { cause, hint }: NullCause): Diagnostic =>
  warningAt(at, "null-write", `${column} is NOT NULL, but ${cause}.`, hint);

const MARK_HINT =
  "Put -- @file on the line above that column, in the schema. Until then, prune refuses to run.";

const unmarked = (at: Span, what: string): Diagnostic =>
  warningAt(at, "unmarked-file-column", `${what}, which is not marked -- @file.`, MARK_HINT);

/** Where a file's key would be hidden from `squeal files prune`, or a caller could choose one. */
export const KEY_WARNINGS = {
  storedUnmarked: (at: Span, variable: string, column: string): Diagnostic =>
    unmarked(at, `{${variable}} is stored in ${column}`),
  copied: (at: Span, source: string, target: string): Diagnostic =>
    unmarked(at, `This copies keys from ${source} to ${target}`),
  readUnmarked: (at: Span, column: string): Diagnostic =>
    unmarked(at, `This reads keys from ${column}`),
  lost(at: Span, key: string): Diagnostic {
    const message = `Squeal cannot follow ${key} from here into a column.`;
    const hint =
      "Store it unchanged, with an INSERT or an UPDATE. Until then, prune refuses to run.";
    return warningAt(at, "unmarked-file-column", message, hint);
  },
  chosenToStore(at: Span, variable: string, column: string): Diagnostic {
    const message = `Callers can put any file's key in ${column} through {${variable}}.`;
    const hint = "Store the .key of a file variable, or copy a key from a row that they may read.";
    return warningAt(at, "chosen-file-key", message, hint);
  },
  chosenToRead(at: Span): Diagnostic {
    const message = "Callers choose this key, so they can read any file whose key they know.";
    return warningAt(
      at,
      "chosen-file-key",
      message,
      "Select the key from a row that they may read.",
    );
  },
};
