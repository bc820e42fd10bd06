import { diagnosticsOf } from "../../base/diagnostics.ts";
import type { Dialect } from "../../language/dialect.ts";
import {
  depthChange,
  isSignificant,
  keyword,
  type Token,
  variableName,
} from "../../language/tokens.ts";
import type { Entry } from "./entry.ts";
import { listEntryVariants } from "./entry-variants.ts";

// Counts an entry's filters on a provided variable from its text alone, since `serve` has no
// compiler.

const FILTER_CLAUSE = /^(where|on|having)$/;
const CLAUSE =
  /^(where|on|having|select|join|group|order|limit|offset|set|do|returning|union|except|intersect|,)$/;
const NO_COLUMN =
  /^(is|not|null|true|false|in|any|all|array|as|distinct|from|between|select|case|when|then|else|end)$/;

/** Splits before each token outside parentheses and CASE that `pattern` matches. */
function splitBefore(tokens: Token[], pattern: RegExp): Token[][] {
  const parts: Token[][] = [[]];
  let depth = 0;
  for (const token of tokens) {
    const word = keyword(token);
    if (depth === 0 && pattern.test(word)) parts.push([]);
    depth += word === "case" ? 1 : word === "end" ? -1 : depthChange(token);
    parts.at(-1)?.push(token);
  }
  return parts;
}

/** What stands in each outermost pair of parentheses. */
function groupsOf(tokens: Token[]): Token[][] {
  const groups: Token[][] = [];
  let depth = 0;
  for (const token of tokens) {
    const before = depth;
    depth += depthChange(token);
    if (before === 0 && depth > 0) groups.push([]);
    else if (depth > 0) groups.at(-1)?.push(token);
  }
  return groups;
}

const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);

function hasColumn(tokens: Token[]): boolean {
  return tokens.some(
    (token, index) =>
      (token.kind === "quoted" || (token.kind === "word" && !NO_COLUMN.test(keyword(token)))) &&
      !/^(::|as)$/.test(keyword(tokens[index - 1])) &&
      keyword(tokens[index + 1]) !== "(",
  );
}

/** `test` has no AND or OR outside parentheses. */
function countInTest(test: Token[], name: string): number {
  const inner = sum(groupsOf(test).map((group) => countFilters(group, name, true)));
  const isNested = test.some((token) => /^(and|or|where)$/.test(keyword(token)));
  const mentions = test.some((token) => token.kind === "variable" && variableName(token) === name);
  return inner === 0 && !isNested && mentions && hasColumn(test) ? 1 : inner;
}

/**
 * How many tests of a column against the variable a row must pass, by the easiest way through each
 * OR.
 */
function countFilters(tokens: Token[], name: string, startsInFilter: boolean): number {
  const without = (part: Token[], pattern: RegExp): Token[] =>
    pattern.test(keyword(part[0])) ? part.slice(1) : part;
  const split = (part: Token[], pattern: RegExp): Token[][] =>
    splitBefore(part, pattern).map((piece) => without(piece, pattern));
  const counts = splitBefore(tokens, CLAUSE).map((clause, index) => {
    if (index === 0 ? !startsInFilter : !FILTER_CLAUSE.test(keyword(clause[0])))
      return sum(groupsOf(clause).map((group) => countFilters(group, name, false)));
    const ways = split(without(clause, FILTER_CLAUSE), /^or$/);
    return Math.min(
      ...ways.map((way) => sum(split(way, /^and$/).map((test) => countInTest(test, name)))),
    );
  });
  return sum(counts);
}

/** The significant tokens of each statement of each variant. */
function listStatementTokens(entry: Entry, dialect: Dialect): Token[][][] {
  try {
    return listEntryVariants(entry, dialect).map(({ statements }) =>
      statements.map(({ tokens }) => tokens.filter(isSignificant)),
    );
  } catch (error) {
    // Only an entry written by hand can have variants that do not list. Verifying it reports that.
    diagnosticsOf(error);
    return [];
  }
}

/**
 * Those of the provided variables, which both entries use, by which today's filters in a place
 * where the old does not.
 */
export function gainedFilters(
  old: Entry,
  today: Entry,
  names: string[],
  dialect: Dialect,
): string[] {
  const [before = [], now = []] =
    names.length > 0 ? [old, today].map((entry) => listStatementTokens(entry, dialect)) : [];
  if (before.length === 0 || now.length === 0) return [];
  const fewest = (texts: Token[][][], count: (tokens: Token[]) => number): number =>
    Math.min(...texts.map((statements) => sum(statements.map(count))));
  const countTables = (tokens: Token[]): number =>
    tokens.filter((token) => /^(from|join|update|using)$/.test(keyword(token))).length;
  // A table that only today's reads brings a filter that the old one has no need of.
  const newTables = Math.max(0, fewest(now, countTables) - fewest(before, countTables));
  return names.filter((name) => {
    const [had = 0, has = 0] = [before, now].map((texts) =>
      fewest(texts, (one) => countFilters(one, name, false)),
    );
    return has > (had === 0 ? 0 : had + newTables);
  });
}
