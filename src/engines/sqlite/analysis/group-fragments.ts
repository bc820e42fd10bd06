import type { Span } from "../../../base/source-file.ts";
import {
  type Grammar,
  groupFragments as group,
} from "../../../database/analysis/group-fragments.ts";
import type { Expansion, Range } from "../../../language/fragments.ts";
import {
  depthChange,
  isSignificant,
  keyword,
  separatorAt,
  type Token,
  topLevel,
  wordsOf,
} from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import type { Variables } from "../../../model/variable.ts";
import { dialect } from "../dialect/dialect.ts";
import type { SqliteCatalog } from "./catalog.ts";
import { findError } from "./errors.ts";
import { renderForParser, renderUntyped } from "./prepare.ts";

/**
 * An arm of a set operation cannot be in parentheses. So one that has clauses or operators of its
 * own becomes a subquery, or `a EXCEPT {> b_or_c}` would be `(a EXCEPT b) UNION c`.
 */
function findOpener(before: Token[], inner: Token[], [next]: Token[]): string | undefined {
  const words = wordsOf(topLevel(inner));
  const follows = /\b(union|union all|except|intersect)$/.test(
    wordsOf(before.filter(isSignificant).slice(-2)),
  );
  const precedes = /^(union|except|intersect)$/.test(keyword(next));
  const endsArm = precedes || !next || /^(order|limit|\))$/.test(keyword(next));
  if (!/^(select|with|values)\b/.test(words) || !endsArm) return undefined;
  const hasClauses = /^with | (order by|limit) /.test(words);
  const hasOperator = / (union|except|intersect) /.test(words);
  return (follows && hasOperator) || ((follows || precedes) && hasClauses)
    ? "SELECT * FROM ("
    : undefined;
}

/** The words before a query that SQLite does not take in parentheses: an arm, or an INSERT's rows. */
const BEFORE_BARE_QUERY =
  /(\b(union|union all|except|intersect)|\)|\binto (\S+ \. )?\S+( as \S+)?)$/;

/** An included query comes in parentheses. This takes them off where SQLite refuses them. */
function unwrapQueries({ body, bareFragments = [], ...rest }: Expansion): Expansion {
  const tokens = [...body];
  const unwrapped: Range[] = [];
  const isSql = (token: Token): boolean => isSignificant(token) && token.kind !== "directive";
  for (const [open, token] of body.entries()) {
    const isAdded = keyword(token) === "(" && token.source.text[token.start] === "{";
    if (!isAdded || !/^(select|with|values)$/.test(keyword(body.slice(open + 1).find(isSql))))
      continue;
    let depth = 0;
    const length = body.slice(open).findIndex((one) => {
      depth += depthChange(one);
      return depth === 0;
    });
    const close = open + length;
    const before = wordsOf(body.slice(0, open).filter(isSql).slice(-6));
    const next = keyword(body.slice(close + 1).find(isSql));
    const isFirstArm = before.endsWith("(") && /^(union|except|intersect)$/.test(next);
    if (length === -1 || !(isFirstArm || BEFORE_BARE_QUERY.test(before))) continue;
    tokens[open] = separatorAt(" ", token);
    tokens[close] = separatorAt(" ", token);
    unwrapped.push({ start: open + 1, end: close });
  }
  return { ...rest, body: tokens, bareFragments: [...unwrapped, ...bareFragments] };
}

/** SQLite's grammar says where parentheses can go, and the parser's trees whether they matter. */
export function groupFragments(
  catalog: SqliteCatalog,
  expansion: Expansion,
  variables: Variables,
  at: Span,
): Promise<Token[]> {
  const printTrees = (variants: Variant[]): (string | undefined)[] =>
    variants.flatMap(({ statements }) =>
      statements.map(({ tokens }) => {
        const tree = catalog.readTree(renderForParser(tokens, variables).text);
        // `by` leads back to the statement.
        return tree && JSON.stringify(tree, (key, value) => (key === "by" ? undefined : value));
      }),
    );
  const grammar: Grammar = {
    dialect,
    kinds: [
      { before: "SELECT CASE WHEN ", after: " THEN 1 END", standIn: " 0 " },
      { before: "SELECT * FROM (", after: ")", standIn: " (SELECT 0) " },
    ],
    findOpener,
    render: (tokens) => renderUntyped(tokens, variables),
    // The text is made to end in a character that is no token, so only an earlier error counts.
    parses: async (text) => !findError(catalog.database, `${text} {`)?.endsWith("syntax error"),
    async meanTheSame(plain, grouped) {
      const [left, right] = [printTrees(plain), printTrees(grouped)];
      return left.every((tree, index) => tree !== undefined && tree === right[index]);
    },
  };
  return group(grammar, unwrapQueries(expansion), variables, at);
}
