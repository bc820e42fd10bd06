import type { SourceFile } from "../../../base/source-file.ts";
import type { LexerRules, TextKind } from "../../../language/dialect.ts";
import {
  endOfLine,
  failUnclosed,
  foldCase,
  matchAt,
  readToken,
  type SqlTokenKind,
  type Token,
} from "../../../language/tokens.ts";

/**
 * "old-sql" is the SQL after `SET standard_conforming_strings = off`, in which a backslash escapes
 * in every string.
 */
export type LexMode = TextKind | "old-sql";

const SPACE = /\s+/y;
const WORD = /(?:[A-Za-z_]|[^\p{ASCII}\s])(?:[\w$]|[^\p{ASCII}\s])*/uy;
const NUMBER = /(?:\d[\d_]*(?:\.(?!\.)[\d_]*)?|\.\d[\d_]*)(?:[eE][+-]?\d+)?\w*/y;
const OPERATOR = /(?:[+*<>=~!@#%^&|`?]|-(?!-)|\/(?!\*))+/y;
const STRING_START = /(?:[EeBbXxNn]|[Uu]&)?'/y;
const QUOTED_START = /(?:[Uu]&)?"/y;
const DOLLAR_TAG = /\$(?:(?:[A-Za-z_]|[^\p{ASCII}\s])(?:\w|[^\p{ASCII}\s])*)?\$/uy;
const POSITIONAL = /\$\d+/y;
const STRING_CONTINUATION = /[ \t]*\n\s*'/y;
const CONTINUATION_PAST_COMMENTS = /[ \t]*(?:--[^\n]*)?\n(?:\s|--[^\n]*\n)*'/y;
/** Postgres refuses longer operators. The cap also stops a run of signs from being rescanned. */
const MAX_OPERATOR_LENGTH = 64;

function endOfQuoted(source: SourceFile, start: number, opening: string, mode: LexMode): number {
  const { text } = source;
  const quote = opening.at(-1) ?? "";
  const backslashEscapes = /^e/i.test(opening) || (mode === "old-sql" && quote === "'");
  const continues =
    backslashEscapes && mode !== "query" ? CONTINUATION_PAST_COMMENTS : STRING_CONTINUATION;
  for (let at = start + opening.length; at < text.length; at++) {
    if (backslashEscapes && text[at] === "\\") at++;
    else if (text[at] === quote) {
      // Strings separated only by a line break are one string, and an E prefix covers every part.
      const continuation = quote === "'" ? matchAt(continues, text, at + 1) : undefined;
      if (text[at + 1] === quote) at++;
      else if (continuation) at += continuation.length;
      else return at + 1;
    }
  }
  return failUnclosed(source, start, quote === "'" ? "string" : "quoted name", quote);
}

function endOfBlockComment(source: SourceFile, start: number): number {
  let depth = 0;
  for (let at = start; at < source.text.length; at++) {
    if (source.text.startsWith("/*", at)) {
      depth++;
      at++;
    } else if (source.text.startsWith("*/", at)) {
      at++;
      depth--;
      if (depth === 0) return at + 1;
    }
  }
  return failUnclosed(source, start, "comment", "*/");
}

/**
 * Postgres reads `a=-1` as `a = -1`: a sign ends an operator only if the operator has an unusual
 * character.
 */
function trimOperator(operator: string): string {
  if (/[~!@#%^&|`?]/.test(operator)) return operator;
  let end = operator.length;
  while (end > 1 && "+-".includes(operator[end - 1] ?? "")) end--;
  return operator.slice(0, end);
}

function scan(source: SourceFile, start: number, mode: LexMode): [SqlTokenKind, number] {
  const { text } = source;
  const at = (pattern: RegExp): string | undefined => matchAt(pattern, text, start);

  const space = at(SPACE);
  if (space) return ["space", start + space.length];
  if (text.startsWith("--", start)) return ["comment", endOfLine(text, start)];
  if (text.startsWith("/*", start)) return ["comment", endOfBlockComment(source, start)];
  const stringStart = at(STRING_START);
  if (stringStart) return ["string", endOfQuoted(source, start, stringStart, mode)];
  const quotedStart = at(QUOTED_START);
  if (quotedStart) return ["quoted", endOfQuoted(source, start, quotedStart, mode)];
  const word = at(WORD);
  if (word) return ["word", start + word.length];
  const tag = at(DOLLAR_TAG);
  if (tag) {
    const closing = text.indexOf(tag, start + tag.length);
    return closing === -1
      ? failUnclosed(source, start, "dollar quote", tag)
      : ["string", closing + tag.length];
  }
  const positional = at(POSITIONAL);
  if (positional) return ["positional", start + positional.length];
  const number = at(NUMBER);
  if (number) return ["number", start + number.length];
  const operator = matchAt(OPERATOR, text.slice(start, start + MAX_OPERATOR_LENGTH), 0);
  if (operator) return ["operator", start + trimOperator(operator).length];
  return ["punctuation", start + (text.startsWith("::", start) ? 2 : 1)];
}

const unquoteName = (quoted: string): string => quoted.slice(1, -1).replaceAll('""', '"');

export const lexer: LexerRules = { scan, unquoteName };

/** The token at an offset of plain SQL, in which braces and directives mean nothing. */
export function sqlTokenAt(source: SourceFile, start: number, mode: LexMode = "sql"): Token {
  return readToken(source, start, scan(source, start, mode), { lexer, foldName: foldCase });
}

/** The tokens of plain SQL. */
export function tokenizeSql(text: string): Token[] {
  const source = { path: "", text };
  const tokens: Token[] = [];
  for (let offset = 0; offset < text.length; ) {
    const token = sqlTokenAt(source, offset);
    tokens.push(token);
    offset = token.end;
  }
  return tokens;
}
