import { fail, Problem } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import type { ColumnName } from "../../language/result-list.ts";
import type { Variant } from "../../language/variants.ts";

/** Throws a `Problem` unless each column has a key of its own. */
export function requireKeys(names: ColumnName[], statementStart: Span): string[] {
  const keys: string[] = [];
  for (const { key = "", at = statementStart } of names) {
    if (keys.includes(key)) {
      const hint = `Give one of them an alias, as in: … AS other_${key.replace(/\W+/g, "_")}. List the columns in place of *.`;
      fail(at, "duplicate-column", `Two columns are named "${key}".`, hint);
    }
    if (key === "__proto__")
      fail(at, "unnamed-column", "A column cannot be named __proto__.", "Give it an alias.");
    keys.push(key);
  }
  return keys;
}

/** Says which values lead to an error: `column "x" does not exist (when sort is "x")`. */
export function inVariant(error: unknown, variant: Variant, [first]: Variant[]): unknown {
  // An error in the first variant is most likely in all of them.
  if (variant === first || !(error instanceof Problem)) return error;
  return new Problem(
    ...error.diagnostics.map((one) => ({
      ...one,
      message: `${one.message} (when ${variant.when})`,
    })),
  );
}
