import type { Dialect } from "../../language/dialect.ts";
import {
  depthChange,
  isSignificant,
  keyword,
  type Token,
  topLevel,
} from "../../language/tokens.ts";
import type { Entry } from "./entry.ts";
import { conditionFaultsOf, tokensOfEntry } from "./entry-variants.ts";

// Finds faults of composed SQL in a kept entry from its text alone, since `serve` must judge it
// without a compiler.

/**
 * Postgres's operators, from the loosest to the tightest. The empty pattern's place is that of all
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
function precedenceOf(token: Token | undefined): number {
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

/**
 * Whether `tokens` has the group's text with no parentheses around it, beside an operator that
 * binds into it.
 */
function hasUngrouped(tokens: Token[], group: Token[]): boolean {
  const outer = topLevel(group);
  const loosest = Math.min(...outer.map(precedenceOf).filter((level) => level >= 0));
  const isQuery = outer.some((token) => keyword(token) === "select");
  if (loosest === Infinity || (isQuery && loosest >= FIRST_OF_VALUES)) return false;
  const wanted = group.filter((token) => !isParenthesis(token)).map(spell);
  const positions = tokens.flatMap((token, index) => (isParenthesis(token) ? [] : index));
  const spelt = positions.map((index) => spell(tokens[index] as Token));
  return spelt.some((_, first) => {
    if (!wanted.every((word, offset) => spelt[first + offset] === word)) return false;
    let [start = 0, end = 0] = [positions[first], positions[first + wanted.length - 1]];
    // The text may begin or end in parentheses of its own.
    let [depth, lowest] = [0, 0];
    for (const token of tokens.slice(start, end + 1)) {
      depth += depthChange(token);
      lowest = Math.min(lowest, depth);
    }
    [start, end] = [start + lowest, end + depth - lowest];
    const neighbours = [tokens[start - 1], tokens[end + 1]].map(precedenceOf);
    return neighbours.some((level) => level > loosest && (isQuery || loosest >= FIRST_OF_VALUES));
  });
}

function lacksParentheses(old: Entry, today: Entry, dialect: Dialect): boolean {
  const [before = [], now = []] = [old, today].map((entry) =>
    tokensOfEntry(entry, dialect).filter(
      (token) => isSignificant(token) && token.kind !== "directive",
    ),
  );
  return groupsIn(now).some((group) => hasUngrouped(before, group) && !hasUngrouped(now, group));
}

/** How an old entry's SQL lets rows through that today's does not. */
export function sqlHolesOf(old: Entry, today: Entry, dialect: Dialect): string[] {
  const faults = new Set(conditionFaultsOf(old, dialect).map(({ code }) => code));
  const hasLooseOr =
    faults.has("loose-or") &&
    !conditionFaultsOf(today, dialect).some(({ code }) => code === "loose-or");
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
