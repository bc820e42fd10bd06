import { type Diagnostic, fail } from "../base/diagnostics.ts";
import type { VariantResult } from "../database/analyser.ts";
import type { Modifier } from "../language/header.ts";
import { listsIn } from "../language/nesting.ts";
import { hasModifier, type QuerySyntax } from "../language/query-file.ts";
import { type MergedColumn, mergeColumns } from "../model/result-columns.ts";
import type { GroupEntry } from "../model/whitelist/entry.ts";
import { objectOf, type Shape } from "../shapes/shape.ts";
import { describeNested } from "./nested.ts";

const NEED_ROWS: Modifier[] = ["many", "one", "pluck", "nested", "stream", "file"];

/** What a query returns, under its modifiers. */
export interface QueryResult {
  /**
   * The modifiers in effect. `:many` is the default, and a query with no rows gets `:execresult`.
   */
  modifiers: Modifier[];
  columns: MergedColumn[];
  row?: Shape;
  groups?: GroupEntry[];
}

/** For a query of which some variant returns no rows. */
function requireNoRows(query: QuerySyntax, results: VariantResult[]): void {
  const needsRows = query.modifiers.find(({ name }) => NEED_ROWS.includes(name));
  if (needsRows) {
    const message = `:${needsRows.name} needs rows, and this query returns none.`;
    fail(needsRows.span, "bad-modifier", message, "Add RETURNING, or use :exec.");
  }
  if (results.some((result) => result.hasColumns)) {
    const message = "Some variants of this query return rows and some do not.";
    fail(query.span, "bad-condition", message, "Return a column in all of them.");
  }
}

function describePlucked([only, second]: MergedColumn[]): Shape | undefined {
  if (!second) return only?.shape;
  const message = ":pluck needs exactly one column.";
  return fail(second.variants[0].at, "bad-modifier", message, "Select one column, under one name.");
}

export function describeResult(
  query: QuerySyntax,
  results: VariantResult[],
  diagnostics: Diagnostic[],
): QueryResult {
  const written = new Set(query.modifiers.map(({ name }) => name));
  if (written.has("file")) written.add("one");
  const modifiers = [...written].filter((name) => name !== "many");
  if (hasModifier(query, "exec") || hasModifier(query, "execresult"))
    return { modifiers, columns: [] };
  if (!results.every((result) => result.hasColumns)) {
    requireNoRows(query, results);
    return { modifiers: [...modifiers, "execresult"], columns: [] };
  }

  if (hasModifier(query, "nested")) {
    const { row, groups, root, columns } = describeNested(results, diagnostics);
    if (hasModifier(query, "stream") && listsIn(root).length > 0) {
      const message = "A :stream cannot gather rows into nested lists.";
      fail(query.span, "bad-modifier", message, "Build the list in SQL, as a JSON array.");
    }
    return { modifiers, columns, row, groups };
  }
  const columns = mergeColumns(results.map((result) => result.describeColumns()));
  if (hasModifier(query, "pluck")) return { modifiers, columns, row: describePlucked(columns) };
  const row = objectOf(columns.map(({ entry, shape }) => [entry.name, shape, entry.optional]));
  return { modifiers, columns, row };
}
