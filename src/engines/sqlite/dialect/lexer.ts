import type { SourceFile } from "../../../base/source-file.ts";
import type { LexerRules } from "../../../language/dialect.ts";
import {
  endOfLine,
  failUnclosed,
  foldCase,
  matchAt,
  readToken,
  type SqlTokenKind,
  type Token,
} from "../../../language/tokens.ts";

// SQLite's strings have no escapes but a doubled quote, and its comments do not nest. A name may be
// in double quotes, backticks or square brackets.

const NAME_PART = String.raw`(?:[\w$]|[^\p{ASCII}\s])`;
const SPACE = /\s+/y;
const WORD = new RegExp(String.raw`(?:[A-Za-z_]|[^\p{ASCII}\s])${NAME_PART}*`, "uy");
const NUMBER = /(?:\d[\d_]*(?:\.[\d_]*)?|\.\d[\d_]*)(?:[eE][+-]?\d+)?\w*/y;
const OPERATOR = /->>|->|\|\||<<|>>|<=|>=|<>|==|!=|[-+*/%&|~<>=]/y;
/** Each of SQLite's own ways to write a parameter. */
const PLACEHOLDER = new RegExp(String.raw`\?\d*|[:@$#]${NAME_PART}+`, "uy");

function endOfQuoted(source: SourceFile, start: number): number {
  const { text } = source;
  const quote = text[start] === "[" ? "]" : (text[start] ?? "");
  for (let at = text.indexOf(quote, start + 1); at !== -1; at = text.indexOf(quote, at + 2))
    if (quote === "]" || text[at + 1] !== quote) return at + 1;
  return failUnclosed(source, start, quote === "'" ? "string" : "quoted name", quote);
}

function scan(source: SourceFile, start: number): [SqlTokenKind, number] {
  const { text } = source;
  const first = text[start] ?? "";
  if (text.startsWith("--", start)) return ["comment", endOfLine(text, start)];
  if (text.startsWith("/*", start)) {
    const end = text.indexOf("*/", start + 2);
    return end === -1 ? failUnclosed(source, start, "comment", "*/") : ["comment", end + 2];
  }
  if (first === "'") return ["string", endOfQuoted(source, start)];
  if (/[xX]/.test(first) && text[start + 1] === "'") {
    // A blob ends at the first quote, even if another follows.
    const end = text.indexOf("'", start + 2);
    return end === -1 ? failUnclosed(source, start, "string", "'") : ["string", end + 1];
  }
  if (/["`[]/.test(first)) return ["quoted", endOfQuoted(source, start)];
  const patterns: [SqlTokenKind, RegExp][] = [
    ["space", SPACE],
    ["word", WORD],
    ["number", NUMBER],
    ["positional", PLACEHOLDER],
    ["operator", OPERATOR],
  ];
  for (const [kind, pattern] of patterns) {
    const found = matchAt(pattern, text, start);
    if (found) return [kind, start + found.length];
  }
  return ["punctuation", start + 1];
}

function unquoteName(quoted: string): string {
  const [quote = ""] = quoted;
  const inner = quoted.slice(1, -1);
  return quote === "[" ? inner : inner.replaceAll(quote + quote, quote);
}

export const lexer: LexerRules = { scan, unquoteName };

/** The token at an offset of plain SQL, in which braces and directives mean nothing. */
export const sqlTokenAt = (source: SourceFile, start: number): Token =>
  readToken(source, start, scan(source, start), { lexer, foldName: foldCase });

/** The tokens of plain SQL. */
export function tokenizeSql(text: string): Token[] {
  const source = { path: "", text };
  const tokens: Token[] = [];
  for (let offset = 0; offset < text.length; offset = tokens.at(-1)?.end ?? text.length)
    tokens.push(sqlTokenAt(source, offset));
  return tokens;
}
