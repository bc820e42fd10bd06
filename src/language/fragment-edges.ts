import { directiveOf } from "./conditions.ts";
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
  const kind = token?.kind === "directive" ? directiveOf(token).kind : undefined;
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

export interface Edges {
  whole: Range[];
  /**
   * For a fragment that is more than one expression, such as `AND a OR b`: how it may begin and
   * end, longest first.
   */
  starts: Range[];
  ends: Range[];
}

export function edgesOf(body: Token[], fragment: Range): Edges {
  const outer = outerIndexes(body, fragment);
  const texts = outer.filter((index) => isText(body[index] as Token));
  const [before, after] = [
    neighbour(body, fragment.start - 1, -1),
    neighbour(body, fragment.end, 1),
  ];
  const [first = 0, last = 0] = [texts[0], texts.at(-1)];
  const [leads, trails] = [isConnector(body[first]), isConnector(body[last])];
  const isOpenBefore = leads || (before !== undefined && !OPENS.test(keyword(before)));
  const isOpenAfter = trails || (after !== undefined && !CLOSES.test(keyword(after)));
  const isDynamic = texts.length < outer.length;

  // A condition that holds the connector may close before the fragment does.
  const froms = leads ? [first + 1] : [fragment.start, first];
  const tos = trails ? [last] : [fragment.end, last + 1];
  const cuts = texts.filter(
    (index) => body[index]?.kind === "word" || keyword(body[index]) === ",",
  );
  const commas = texts.filter((index) => keyword(body[index]) === ",");
  const usable = (ranges: Range[]): Range[] =>
    ranges.filter(({ start, end }) => {
      const tokens = body.slice(start, end);
      return (
        tokens.some(isText) &&
        holdsWholeConditions(tokens) &&
        !isAtom(tokens, neighbour(body, end, 1))
      );
    });

  const prefixEnds = [...tos, ...cuts.toReversed()].filter(
    (end) => end <= (commas[0] ?? fragment.end),
  );
  const suffixStarts = outer
    .filter(
      (_, position) =>
        cuts.includes(outer[position - 1] ?? -1) || body[outer[position - 1] ?? -1]?.text === ")",
    )
    .filter((start) => start > (commas.at(-1) ?? -1));
  return {
    whole: isOpenBefore || isOpenAfter || isDynamic ? usable([fragment]) : [],
    starts: isOpenBefore
      ? usable(prefixEnds.flatMap((end) => froms.map((start) => ({ start, end }))))
      : [],
    ends: isOpenAfter
      ? usable([...froms, ...suffixStarts].flatMap((start) => tos.map((end) => ({ start, end }))))
      : [],
  };
}
