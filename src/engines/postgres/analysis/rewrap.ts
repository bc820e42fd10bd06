import {
  depthChange,
  isSignificant,
  keyword,
  type Token,
  textOf,
} from "../../../language/tokens.ts";
import { SECOND_ROW } from "../../../model/server-plan.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { quoteIdentifier } from "../dialect/names.ts";

// Changes to a statement that has been rendered, with `$1` in place of its variables.

/** Where the statement proper starts, after a WITH that writes. Such a WITH must stay outermost. */
function endOfWritingWith(tokens: Token[]): number {
  const words = tokens.map((token) => (isSignificant(token) ? keyword(token) : ""));
  if (
    words.find(Boolean) !== "with" ||
    !words.some((word) => /^(insert|update|delete|merge)$/.test(word))
  )
    return 0;
  let [depth, previous, hasBody] = [0, "", false];
  for (const [index, token] of tokens.entries()) {
    const word = words[index] ?? "";
    if (depth === 0 && word === "(" && /^(as|materialized)$/.test(previous)) hasBody = true;
    else if (depth === 0 && word === ",") hasBody = false;
    else if (
      depth === 0 &&
      hasBody &&
      /^(select|insert|update|delete|merge|values|table|\()$/.test(word)
    )
      return index;
    depth += depthChange(token);
    if (isSignificant(token)) previous = word;
  }
  return 0;
}

/**
 * SQL cannot raise an error, but a failed cast quotes its input. A scalar subquery's error could be
 * the query's own.
 */
const GUARDS = {
  atMostOne: `(SELECT '${SECOND_ROW}' FROM squeal_result OFFSET 1 LIMIT 1)::bool IS NULL`,
  exactlyOne: `(SELECT '${SECOND_ROW}' FROM squeal_result HAVING count(*) <> 1)::bool IS NULL`,
};

/**
 * A statement that does what `sql` does, and returns just these of its columns. With `guard`, any
 * other number of rows fails it.
 */
export function selectingFrom(
  sql: string,
  columns: { name: string; asText: boolean }[],
  guard?: keyof typeof GUARDS,
): string {
  const tokens = tokenizeSql(sql);
  const start = endOfWritingWith(tokens);
  const areDistinct = new Set(columns.map(({ name }) => name)).size === columns.length;
  const names = columns.map(({ name }, index) =>
    areDistinct ? quoteIdentifier(name) : `c${index}`,
  );
  const list = columns.map(({ asText }, index) => `${names[index]}${asText ? "::text" : ""}`);
  return [
    start === 0 ? "WITH" : `${textOf(tokens.slice(0, start)).trimEnd()},`,
    `squeal_result${areDistinct ? "" : ` (${names.join(", ")})`} AS (${textOf(tokens.slice(start))})`,
    `SELECT ${list.join(", ")} FROM squeal_result${guard ? ` WHERE ${GUARDS[guard]}` : ""}`,
  ].join(" ");
}
