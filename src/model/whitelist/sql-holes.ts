import type { Dialect } from "../../language/dialect.ts";
import {
  depthChange,
  isSignificant,
  keyword,
  type Token,
  topLevel,
} from "../../language/tokens.ts";
import type { Entry } from "./entry.ts";
import { findEntryFaults, tokenizeEntry } from "./entry-variants.ts";

// Finds faults of composed SQL in a kept entry from its text alone, since `serve` must judge it
// without a compiler.

/**
 * SQL's operators, from the loosest to the tightest. The empty pattern's place is that of all
 * other symbols.
 */
const PRECEDENCE = [
  /^(union|except)$/,
  /^intersect$/,
  /^or$/,
  /^and$/,
  /^not$/,
  /^(is|isnull|notnull)$/,
  /^([<>=]|<=|>=|<>|!=)$/,
  /^(between|in|i?like|similar)$/,
  /^$/,
  /^[-+]$/,
  /^[*/%]$/,
  /^\^$/,
  /^(at|collate|::|\[)$/,
];
const OTHER_SYMBOL = PRECEDENCE.findIndex((pattern) => pattern.test(""));
const FIRST_OF_VALUES = PRECEDENCE.findIndex((pattern) => pattern.test("or"));

/** -1 for a token that is no operator. */
function findPrecedence(token: Token | undefined): number {
  const word = keyword(token);
  const level = word === "" ? -1 : PRECEDENCE.findIndex((pattern) => pattern.test(word));
  return level === -1 && token?.kind === "operator" ? OTHER_SYMBOL : level;
}

const isParenthesis = (token: Token): boolean => /^[()]$/.test(keyword(token));
const spell = (token: Token): string => keyword(token) || token.text;

/** What stands in each pair of parentheses. */
function groupsIn(tokens: Token[]): Token[][] {
  const open: number[] = [];
  return tokens.flatMap((token, index) => {
    if (depthChange(token) > 0) open.push(index);
    const start = depthChange(token) < 0 ? open.pop() : undefined;
    return start !== undefined && token.text === ")" ? [tokens.slice(start + 1, index)] : [];
  });
}

/** The tokens just outside a stretch of text, past any parentheses that it leaves unbalanced. */
function findNeighbours(tokens: Token[], first: number, last: number): (Token | undefined)[] {
  let depth = 0;
  let lowest = 0;
  for (const token of tokens.slice(first, last + 1)) {
    depth += depthChange(token);
    lowest = Math.min(lowest, depth);
  }
  const unopened = -lowest;
  const unclosed = depth - lowest;
  return [tokens[first - unopened - 1], tokens[last + unclosed + 1]];
}

/**
 * Whether `tokens` has the group's text with no parentheses around it, beside an operator that
 * binds into it: `a OR b AND c`, for the group `a OR b`.
 */
function hasUngrouped(tokens: Token[], group: Token[]): boolean {
  const outer = topLevel(group);
  const loosest = Math.min(...outer.map(findPrecedence).filter((level) => level >= 0));
  // A query can be split only at a set operator, and a value only at an operator of values.
  const isQuery = outer.some((token) => keyword(token) === "select");
  const isSetOperator = loosest < FIRST_OF_VALUES;
  if (loosest === Infinity || isQuery !== isSetOperator) return false;

  const wanted = group.filter((token) => !isParenthesis(token)).map(spell);
  const positions = tokens.flatMap((token, index) => (isParenthesis(token) ? [] : index));
  const words = positions.map((index) => spell(tokens[index] as Token));
  return positions.some((first, start) => {
    if (!wanted.every((word, offset) => words[start + offset] === word)) return false;
    const last = positions[start + wanted.length - 1] ?? 0;
    return findNeighbours(tokens, first, last).some((token) => findPrecedence(token) > loosest);
  });
}

function lacksParentheses(old: Entry, today: Entry, dialect: Dialect): boolean {
  const [before = [], now = []] = [old, today].map((entry) =>
    tokenizeEntry(entry, dialect).filter(
      (token) => isSignificant(token) && token.kind !== "directive",
    ),
  );
  return groupsIn(now).some((group) => hasUngrouped(before, group) && !hasUngrouped(now, group));
}

/** How an old entry's SQL lets rows through that today's does not. */
export function findSqlHoles(old: Entry, today: Entry, dialect: Dialect): string[] {
  const faults = new Set(findEntryFaults(old, dialect).map(({ code }) => code));
  const hasLooseOr =
    faults.has("loose-or") &&
    !findEntryFaults(today, dialect).some(({ code }) => code === "loose-or");
  return [
    ...(faults.has("empty-group")
      ? ["its conditions can leave a filter on a provided variable empty"]
      : []),
    ...(hasLooseOr ? ["an OR in one of its conditions escapes a filter"] : []),
    ...(!hasLooseOr && lacksParentheses(old, today, dialect)
      ? ["it has gained parentheses that change its meaning"]
      : []),
  ];
}
