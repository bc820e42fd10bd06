import {
  depthChange,
  identifierOf,
  isSignificant,
  keyword,
  type Token,
} from "../../language/tokens.ts";

/**
 * What stands between a pair of brackets. One that is never closed runs to the end of its
 * statement.
 */
export interface Group {
  kind: "group";
  items: Node[];
}

export type Node = Token | Group;

/**
 * One depth of brackets around a place. The first `before` items stand before that place, or hold
 * it.
 */
export interface Level {
  items: Node[];
  before: number;
}

const SET_OPERATORS = new Set(["union", "intersect", "except"]);
const CLAUSES = new Set(
  `select from where group having window order limit offset fetch for into values
  update set conflict returning using`.split(/\s+/),
);

export const isSql = (token: Token): boolean =>
  isSignificant(token) && token.kind !== "directive" && token.kind !== "step";

export const isName = (node: Node | undefined): node is Token & { kind: "word" | "quoted" } =>
  node?.kind === "word" || node?.kind === "quoted";

export const nameOf = (node: Node | undefined): string | undefined =>
  isName(node) ? identifierOf(node) : undefined;

/**
 * The keyword or symbol at an index. In `t.order` it is a name, but in an unfinished `t. FROM`
 * still a keyword.
 */
export function wordAt(items: Node[], index: number): string {
  const [previous, node] = [items[index - 1], items[index]];
  if (!node || node.kind === "group") return "";
  const afterDot =
    previous?.kind === "punctuation" && previous.text === "." && previous.end === node.start;
  return afterDot && node.kind === "word" ? "" : keyword(node);
}

export const wordsOf = (items: Node[]): string[] => items.map((_, index) => wordAt(items, index));

/** For each item, the keyword of the clause that it is in. A join is part of its `from`. */
export function labelClauses(items: Node[]): string[] {
  let clause = "";
  return wordsOf(items).map((word, index, words) => {
    const previous = words[index - 1];
    const isPhrase =
      (word === "from" && previous === "distinct" && words[index - 2] !== "select") ||
      (word === "group" && previous === "within") ||
      (word === "update" && clause === "for") ||
      (word === "using" && (clause === "order" || words.slice(0, index).includes("join")));
    if (CLAUSES.has(word) && !isPhrase) clause = word;
    return clause;
  });
}

export function splitAtCommas(items: Node[]): Node[][] {
  const parts: Node[][] = [[]];
  for (const node of items) {
    if (node.kind === "punctuation" && node.text === ",") parts.push([]);
    else parts.at(-1)?.push(node);
  }
  return parts;
}

/** The side of a UNION, INTERSECT or EXCEPT on which the place lies. */
export function findBranch({ items, before }: Level): Level {
  const words = wordsOf(items);
  const start = words.slice(0, before).findLastIndex((word) => SET_OPERATORS.has(word)) + 1;
  const end = words.findIndex((word, index) => index >= before && SET_OPERATORS.has(word));
  return { items: items.slice(start, end === -1 ? undefined : end), before: before - start };
}

/** The levels around the place after the first `count` tokens, from its whole statement inwards. */
export function levelsAt(tokens: Token[], count: number): [Level, ...Level[]] {
  const start = tokens.slice(0, count).findLastIndex((token) => keyword(token) === ";") + 1;
  const statement: Node[] = [];
  const open = [statement];
  let levels: Level[] = [{ items: statement, before: 0 }];
  for (const [index, token] of tokens.slice(start).entries()) {
    if (keyword(token) === ";") break;
    if (depthChange(token) > 0) {
      const group: Group = { kind: "group", items: [] };
      open.at(-1)?.push(group);
      open.push(group.items);
    } else if (depthChange(token) === 0) open.at(-1)?.push(token);
    else if (open.length > 1) open.pop();
    if (start + index + 1 === count)
      levels = open.map((items) => ({ items, before: items.length }));
  }
  return levels as [Level, ...Level[]];
}
