import { trimTokens } from "./statements.ts";
import { depthChange, isSignificant, keyword, type Token, variableName } from "./tokens.ts";

export interface ColumnName {
  /** The key in a row. Undefined for an unnamed column whose text cannot be found. */
  key: string | undefined;
  /** From `"x!"` (false) or `"x?"` (true). */
  forcedNullable?: boolean;
  /** Whether the key is the column's source text. */
  fromText: boolean;
  at: Token | undefined;
}

/** The keywords that end a SELECT list. */
export const LIST_ENDS = new Set(
  "from into where group having window order limit offset fetch for union intersect except".split(
    " ",
  ),
);

/**
 * Where the list of returned columns starts: after RETURNING, else after the first outermost
 * SELECT.
 */
function startOfList(tokens: Token[]): number {
  let depth = 0;
  let best = { index: -1, depth: Number.POSITIVE_INFINITY };
  for (const [index, token] of tokens.entries()) {
    depth += depthChange(token);
    const word = keyword(token);
    if (depth === 0 && word === "returning") return index + 1;
    const leftOfSetOperation = best.index !== -1 && keyword(tokens[0]) === "(";
    if (word === "select" && depth < best.depth && !leftOfSetOperation) best = { index, depth };
  }
  return best.index === -1 ? tokens.length : best.index + 1;
}

function withoutQuantifier(item: Token[]): Token[] {
  const significant = item.filter(isSignificant);
  if (!["all", "distinct"].includes(keyword(significant[0]))) return item;
  let last = significant[0];
  if (keyword(significant[1]) === "on") {
    let depth = 0;
    last = significant.slice(2).find((token) => {
      depth += depthChange(token);
      return depth === 0;
    });
  }
  return trimTokens(item.slice(last ? item.indexOf(last) + 1 : 0));
}

/** The expressions that a statement returns, as written. */
export function listItems(tokens: Token[]): Token[][] {
  const items: Token[][] = [[]];
  let depth = 0;
  let previous = "";
  for (const token of tokens.slice(startOfList(tokens))) {
    depth += depthChange(token);
    const word = keyword(token);
    const partOfItem = ["distinct", "within", "as", "."].includes(previous);
    if (depth < 0 || (depth === 0 && LIST_ENDS.has(word) && !partOfItem)) break;
    if (depth === 0 && word === ",") items.push([]);
    else items.at(-1)?.push(token);
    if (isSignificant(token)) previous = word;
  }
  return items.map((item, index) =>
    index === 0 ? withoutQuantifier(trimTokens(item)) : trimTokens(item),
  );
}

/** An item as written, with each run of spaces and comments as one space. */
export function sourceText(item: Token[]): string {
  const [only] = item;
  if (item.length === 1 && only?.kind === "variable") return variableName(only);
  const isSpace = (token: Token | undefined): boolean =>
    token !== undefined && !isSignificant(token);
  return item
    .map((token, index) => (!isSpace(token) ? token.text : isSpace(item[index - 1]) ? "" : " "))
    .join("");
}

/**
 * The item behind each of a statement's `count` columns. A star stands for an unknown number of
 * columns, so items are matched from either end, and the columns in between get no item.
 */
export function matchItems(
  statement: Token[],
  count: number,
): { item: Token[] | undefined; at: Token | undefined }[] {
  const items = listItems(statement);
  const isStar = (item: Token[]): boolean => item.at(-1)?.text === "*";
  const firstStar = items.findIndex(isStar);
  const lastStar = items.findLastIndex(isStar);
  const findItem = (index: number): Token[] | undefined => {
    if (firstStar === -1 || index < firstStar) return items[index];
    const fromEnd = items.length - (count - index);
    return fromEnd > lastStar ? items[fromEnd] : undefined;
  };
  return Array.from({ length: count }, (_, index) => {
    const item = findItem(index);
    return { item, at: item?.[0] ?? items[firstStar]?.[0] };
  });
}
