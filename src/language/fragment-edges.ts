import { readDirective } from "./conditions.ts";
import type { Range } from "./fragments.ts";
import type { Edge } from "./template.ts";
import { depthChange, isSignificant, keyword, type Token, topLevel, wordsOf } from "./tokens.ts";

// Lists the parts of a fragment that its neighbours could bind into. The database judges which of
// them are real.

/** Tokens that no expression continues across. */
const OPENS = /^(\(|\[|,|;|select|where|having|when|then|else|returning)$/;
const CLOSES = /^(\)|\]|,|;|from|group|having|order|limit|offset|returning|when|then|else|end|as)$/;

/**
 * A name, a constant, a call or a bracket, as `wordsOf` writes them. Parentheses around one change
 * nothing.
 */
const ATOM = /^((?!not )[^\s(]+( \. \S+)*( \( \))?|\( \))$/;

const isText = (token: Token): boolean => isSignificant(token) && token.kind !== "directive";
const isConnector = (token: Token | undefined): boolean => /^(and|or)$/.test(keyword(token));

function isAtom(tokens: Token[], next: Token | undefined): boolean {
  const words = wordsOf(topLevel(tokens));
  // The result of a call can be subscripted only in parentheses.
  const isSubscriptedCall = keyword(next) === "[" && words.endsWith(" ( )");
  return ATOM.test(words) && !isSubscriptedCall && !/^(select|values) /.test(words);
}

function nestingChange(token: Edge | undefined): number {
  const kind = token?.kind === "directive" ? readDirective(token).kind : undefined;
  return kind === "if" ? 1 : kind === "end" ? -1 : 0;
}

/** Whether each condition that the tokens touch is wholly among them. */
function holdsWholeConditions(tokens: Token[]): boolean {
  let depth = 0;
  for (const token of tokens) {
    if (token.kind === "directive" && depth === 0 && nestingChange(token) <= 0) return false;
    depth += nestingChange(token);
  }
  return depth === 0;
}

/**
 * The indexes of a range's significant tokens that are outside all brackets, with the outermost
 * brackets themselves.
 */
function outerIndexes(body: Token[], { start, end }: Range): number[] {
  const indexes: number[] = [];
  let depth = 0;
  for (let index = start; index < end; index++) {
    const token = body[index] as Token;
    const before = depth;
    depth += depthChange(token);
    if (isSignificant(token) && (before === 0 || depth === 0)) indexes.push(index);
  }
  return indexes;
}

function neighbour(body: Token[], from: number, step: 1 | -1): Token | undefined {
  let index = from;
  while (body[index] && !isSignificant(body[index] as Token)) index += step;
  return body[index];
}

/** The parts of a fragment that may need parentheses. Each list has the longest part first. */
export interface Edges {
  /** The whole fragment, if its neighbours could bind into it. */
  whole: Range[];
  /** For a fragment that is not one expression, such as `AND a OR b`: the ways it may begin. */
  starts: Range[];
  /** For such a fragment: the ways it may end. */
  ends: Range[];
}

/** Whether parentheses could stand around a range, and could change its meaning. */
function isWorthGrouping(body: Token[], { start, end }: Range): boolean {
  const tokens = body.slice(start, end);
  if (!tokens.some(isText) || !holdsWholeConditions(tokens)) return false;
  return !isAtom(tokens, neighbour(body, end, 1));
}

export function findEdges(body: Token[], fragment: Range): Edges {
  const outer = outerIndexes(body, fragment);
  const texts = outer.filter((index) => isText(body[index] as Token));
  const hasConditions = texts.length < outer.length;
  const first = texts[0] ?? 0;
  const last = texts.at(-1) ?? 0;
  const startsWithConnector = isConnector(body[first]);
  const endsWithConnector = isConnector(body[last]);

  // A side is open if the text beyond it can continue an expression.
  const before = neighbour(body, fragment.start - 1, -1);
  const after = neighbour(body, fragment.end, 1);
  const isOpenBefore =
    startsWithConnector || (before !== undefined && !OPENS.test(keyword(before)));
  const isOpenAfter = endsWithConnector || (after !== undefined && !CLOSES.test(keyword(after)));

  // The outer end of a part is past a connector, and otherwise outside or inside a condition there.
  const outerStarts = startsWithConnector ? [first + 1] : [fragment.start, first];
  const outerEnds = endsWithConnector ? [last] : [fragment.end, last + 1];

  // Its inner end is at a word or a comma, or after a bracket. No part spans a comma.
  const commas = texts.filter((index) => keyword(body[index]) === ",");
  const cuts = texts.filter((index) => body[index]?.kind === "word" || commas.includes(index));
  const afterCuts = outer.filter((_, position) => {
    const previous = outer[position - 1] ?? -1;
    return cuts.includes(previous) || body[previous]?.text === ")";
  });
  const prefixes = [...outerEnds, ...cuts.toReversed()]
    .filter((end) => end <= (commas[0] ?? fragment.end))
    .flatMap((end) => outerStarts.map((start) => ({ start, end })));
  const innerStarts = afterCuts.filter((start) => start > (commas.at(-1) ?? -1));
  const suffixes = [...outerStarts, ...innerStarts].flatMap((start) =>
    outerEnds.map((end) => ({ start, end })),
  );

  const keepUseful = (ranges: Range[]): Range[] =>
    ranges.filter((range) => isWorthGrouping(body, range));
  return {
    whole: isOpenBefore || isOpenAfter || hasConditions ? keepUseful([fragment]) : [],
    starts: isOpenBefore ? keepUseful(prefixes) : [],
    ends: isOpenAfter ? keepUseful(suffixes) : [],
  };
}
