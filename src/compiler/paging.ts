import { fail } from "../base/diagnostics.ts";
import { didYouMean } from "../base/suggest.ts";
import { PAGE_SCOPE } from "../language/built-in-scopes.ts";
import type { ScopeUse } from "../language/header.ts";
import { type CompiledQuery, has, type PageKey } from "../model/compiled-query.ts";
import { propertyOf, type Shape } from "../shapes/shape.ts";

// `@page after=id` is written as a scope is, but only generated code acts on it. It is in no
// whitelist entry, so it does not move a hash.

const PAIR = /([^\s=,]+)\s*=\s*(?:"([^"]+)"|([^\s=,"]+))/g;
const NOT_A_LIST = ["one", "stream", "exec", "execresult", "server"] as const;

/** Whether a variable takes each value of a column, in whatever form `client.types` gives it. */
function takesValues(variable: Shape, column: Shape): boolean {
  const isNumber = ({ type }: Shape): boolean => type === "integer" || type === "number";
  if (variable.json || column.json) return false;
  if (column.type === "integer") return isNumber(variable) || variable.orNumber === true;
  const isPlainText = (one: Shape): boolean => /^(|email|s3Path|postgres)$/.test(one.format ?? "");
  const takesText = isPlainText(variable) && (isPlainText(column) || column.format === "uuid");
  if (column.type === "string")
    return variable.type === "string" && (takesText || variable.format === column.format);
  return variable.type === column.type && (column.type === "number" || column.type === "boolean");
}

function checkKey(query: CompiledQuery, { variable, column }: PageKey, { span }: ScopeUse): void {
  const { entry, row = {} } = query;
  const refuse = (message: string, hint: string): never => fail(span, "bad-scope", message, hint);
  const sent = query.variables.filter(({ provided }) => !provided);
  const taker =
    sent.find(({ name }) => name === variable) ??
    refuse(
      `@page needs a variable "${variable}" that the caller sends.`,
      didYouMean(
        variable,
        sent.map(({ name }) => name),
        `Declare it, and use it as in: WHERE ${column} > {${variable}}`,
      ),
    );
  const isPlucked = has(entry, "pluck");
  const keys = isPlucked ? (entry.columns ?? []).map(({ name }) => name) : (row.required ?? []);
  if (!keys.includes(column)) {
    const message = `@page needs a column "${column}" in every row.`;
    refuse(message, didYouMean(column, keys, "Select it, in every variant."));
  }
  const shape = isPlucked ? row : (propertyOf(row, column) as Shape);
  if (shape.nullable) {
    const message = `"${column}" may be NULL, and no page can start after NULL.`;
    refuse(message, `Rule that out with WHERE ${column} IS NOT NULL, or page by another column.`);
  }
  if (!takesValues(taker.shape, shape)) {
    const message = `"${variable}" cannot take the values of the column "${column}".`;
    refuse(message, `Write #${variable}? with no type, to take the column's.`);
  }
}

/** The keys that a query's `@page` names. Throws a `Problem` unless they suit the query. */
export function readPaging(query: CompiledQuery, [use, second]: ScopeUse[]): PageKey[] | undefined {
  if (!use) return undefined;
  const hint = `Write it as: ${PAGE_SCOPE.example}`;
  if (second) fail(second.span, "bad-scope", "A query can have only one @page.", hint);
  const keys = [...use.argument.matchAll(PAIR)].map(([, variable = "", quoted, bare = ""]) => ({
    variable,
    column: quoted ?? bare,
  }));
  const hasRest = /[^\s,]/.test(use.argument.replace(PAIR, ""));
  const repeats = new Set(keys.map(({ variable }) => variable)).size < keys.length;
  if (keys.length === 0 || hasRest || repeats) {
    const message = use.argument
      ? `@page cannot take "${use.argument}".`
      : "@page needs an argument.";
    fail(use.span, "bad-scope", message, hint);
  }
  const modifier = NOT_A_LIST.find((name) => has(query.entry, name));
  if (modifier || query.entry.kind !== "read") {
    const reason = modifier ? `is :${modifier}` : "writes or locks";
    const message = `@page needs a read that gives the browser a list, and this query ${reason}.`;
    fail(use.span, "bad-scope", message, "Remove @page.");
  }
  for (const key of keys) checkKey(query, key, use);
  return keys;
}
