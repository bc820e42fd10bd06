import { depthChange, isSignificant, keyword, type Token } from "../../../../language/tokens.ts";
import { tokenizeSql } from "../../dialect/lexer.ts";
import { type TreeNode, walk } from "./node.ts";

// To Postgres, `int[][]` is `int[]`, so a cast to it leaves no trace in the tree. Such casts are
// found in the text, and matched with the tree's nodes by their positions.

/** A cast with its operand, as positions in a list of tokens. */
interface Cast {
  first: number;
  last: number;
  dimensions: number;
}

/** The bracket that is still open at a token, or that the token closes. */
function findOpening(tokens: Token[], from: number): number {
  let depth = depthChange(tokens[from] as Token) < 0 ? 0 : -1;
  for (let index = from; index > 0; index--) {
    depth += depthChange(tokens[index] as Token);
    if (depth === 0) return index;
  }
  return 0;
}

/** The start of `a.b`, `f(x)` or `(x)`, given its last token. */
function findOperandStart(tokens: Token[], last: number): number {
  let start = last;
  if (keyword(tokens[last]) === ")") {
    start = findOpening(tokens, last);
    const before = tokens[start - 1];
    if (before?.name && before.end === tokens[start]?.start) start--;
  }
  while (keyword(tokens[start - 1]) === ".") start -= 2;
  return start;
}

function findCasts(tokens: Token[]): Cast[] {
  return tokens.flatMap((token, index) => {
    const word = keyword(token);
    if (word !== "::" && word !== "as") return [];
    const rest = tokens.slice(index + 1, index + 30).map((one) => (one.name ? "a" : one.text));
    const brackets = /^[a.]+(?:\([\d,]+\)a*)?((?:\[\d*\]){2,})/.exec(rest.join(""))?.[1];
    if (!brackets) return [];
    const first =
      word === "as" ? findOpening(tokens, index) - 1 : findOperandStart(tokens, index - 1);
    return [{ first, last: index, dimensions: brackets.split("[").length - 1 }];
  });
}

/** Sets `writtenDimensions` on the operand of each cast in `sql` that has several dimensions. */
export function markWrittenDimensions(query: TreeNode, sql: string): void {
  if (!/\]\s*\[/.test(sql)) return;
  const tokens = tokenizeSql(sql).filter(isSignificant);
  const toByte = (index: number): number => Buffer.byteLength(sql.slice(0, tokens[index]?.start));
  for (const { first, last, dimensions } of findCasts(tokens)) {
    const [from, to] = [toByte(first), toByte(last)];
    walk(query, (node) => {
      const isInside = node.int("location") >= from && node.int("location") <= to;
      // A conversion of the elements keeps the dimensions of its operand.
      if (!isInside || /^(ARRAYCOERCEEXPR|RELABELTYPE)$/.test(node.tag)) return true;
      node.writtenDimensions = dimensions;
      return false;
    });
  }
}
