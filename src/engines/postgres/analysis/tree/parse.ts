import { type Field, TreeNode } from "./node.ts";

const TOKEN = /[(){}]|(?:[^ \n\t(){}\\]|\\[\s\S])+/g;

/** Tags that Postgres 14 spells differently. */
const RENAMED: Record<string, string> = {
  RTE: "RANGETBLENTRY",
  CASE: "CASEEXPR",
  WHEN: "CASEWHEN",
  ARRAY: "ARRAYEXPR",
  ROW: "ROWEXPR",
  ROWCOMPARE: "ROWCOMPAREEXPR",
  COALESCE: "COALESCEEXPR",
  MINMAX: "MINMAXEXPR",
  COLLATE: "COLLATEEXPR",
};

/** A notice is wrapped by turning spaces into line breaks, escaped spaces included. */
const unescaped = (token: string): string =>
  token.includes("\\")
    ? token.replace(/\\([\s\S])/g, (_, character) => (character === "\n" ? " " : character))
    : token;

const NOTICE_WIDTH = 78;

/**
 * A token longer than a notice's line is cut in two. One that just fills the line is followed by a
 * label or a string.
 */
function rejoinCutTokens(text: string): string {
  return text.replace(/^([^ \n]+)\n(?=(.{0,2}))/gm, (whole, line: string, next: string) => {
    const endsInEscape = /(?<!\\)(\\\\)*\\$/.test(line);
    const spaceFollowed = endsInEscape
      ? !/^[(){}\\ ]/.test(next)
      : /^:[a-z]/i.test(next) || (line.endsWith('"') && next.startsWith('"'));
    return Buffer.byteLength(line) === NOTICE_WIDTH && !spaceFollowed ? line : whole;
  });
}

/** Reads the text form of a node tree, from a notice or from the catalog. */
export function parseTree(text: string): Field {
  const tokens: string[] = rejoinCutTokens(text).match(TOKEN) ?? [];
  let position = 0;

  const readNode = (): TreeNode => {
    const tag = tokens[position++] ?? "";
    const node = new TreeNode(RENAMED[tag] ?? tag);
    while (position < tokens.length && tokens[position] !== "}") {
      const label = tokens[position] ?? "";
      if (!label.startsWith(":")) {
        readField();
        continue;
      }
      position++;
      node.fields[label.slice(1)] = tokens[position] === "}" ? null : readField();
      if (tokens[position] === "[") {
        const end = tokens.indexOf("]", position);
        node.fields[label.slice(1)] = Uint8Array.from(tokens.slice(position + 1, end), Number);
        position = end === -1 ? tokens.length : end + 1;
      }
    }
    position++;
    return node;
  };

  const readField = (): Field => {
    const token = tokens[position++] ?? "<>";
    if (token === "{") return readNode();
    if (token !== "(") return token === "<>" ? null : unescaped(token);
    const items: Field[] = [];
    while (position < tokens.length && tokens[position] !== ")") items.push(readField());
    position++;
    return items;
  };

  return readField();
}

/** The queries in a tree. Rules can turn one statement into several. */
export function parseQueries(text: string | undefined): TreeNode[] {
  return new TreeNode("", { queries: parseTree(text ?? "") }).list("queries");
}
