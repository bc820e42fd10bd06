import { fail } from "../base/diagnostics.ts";
import type { SourceFile, Span } from "../base/source-file.ts";

export type TokenKind =
  | "space"
  | "comment"
  | "word"
  | "quoted"
  | "string"
  | "number"
  | "operator"
  | "punctuation"
  | "positional"
  /** `{name}` or `{step.column}` */
  | "variable"
  /** `{> fragment}` */
  | "include"
  /** A comment that starts with `#`: `if`, `elseif`, `else` or `end`. */
  | "directive"
  /** `-- step: name` */
  | "step";

/**
 * `text` is what the token stands for. The span is where it came from, so errors find their way
 * back.
 */
export interface Token extends Span {
  kind: TokenKind;
  text: string;
}

/**
 * Schema files are plain SQL; queries add braces, directives and `//` comments. "old-sql" is what
 * follows `SET standard_conforming_strings = off`: a backslash escapes in every string.
 */
export type LexMode = "sql" | "old-sql" | "squeal";

const MAX_NAME_BYTES = 63;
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
const VARIABLE = /\{\s*[\p{L}_][\p{L}\p{N}_]*(?:\.[\p{L}_][\p{L}\p{N}_]*)?\s*\}/uy;
const INCLUDE = /\{\s*>[^{}]*\}/y;
const STEP = /^--\s*step\s*:/i;

/** What a sticky pattern matches at an offset. */
export function matchAt(pattern: RegExp, text: string, offset: number): string | undefined {
  pattern.lastIndex = offset;
  return pattern.exec(text)?.[0];
}

export function endOfLine(text: string, offset: number): number {
  const end = text.indexOf("\n", offset);
  return end === -1 ? text.length : end;
}

/**
 * The last character before `offset` on its line that is not a space; "" at the start of a line.
 */
export function characterBefore(text: string, offset: number): string {
  let at = offset - 1;
  while (at >= 0 && text[at] !== "\n" && /\s/.test(text[at] ?? "")) at--;
  return text[at] === "\n" ? "" : (text[at] ?? "");
}

function unclosed(source: SourceFile, start: number, what: string, closer: string): never {
  fail(
    { source, start, end: start + 1 },
    "unclosed",
    `This ${what} is never closed.`,
    `End it with ${closer}.`,
  );
}

function endOfQuoted(source: SourceFile, start: number, opening: string, mode: LexMode): number {
  const { text } = source;
  const quote = opening.at(-1) ?? "";
  const backslashEscapes = /^e/i.test(opening) || (mode === "old-sql" && quote === "'");
  const continues =
    backslashEscapes && mode !== "squeal" ? CONTINUATION_PAST_COMMENTS : STRING_CONTINUATION;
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
  return unclosed(source, start, quote === "'" ? "string" : "quoted name", quote);
}

function endOfBlockComment(source: SourceFile, start: number): number {
  let depth = 0;
  for (let at = start; at < source.text.length; at++) {
    if (source.text.startsWith("/*", at)) {
      depth++;
      at++;
    } else if (source.text.startsWith("*/", at)) {
      at++;
      if (--depth === 0) return at + 1;
    }
  }
  return unclosed(source, start, "comment", "*/");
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

// Postgres refuses longer operators, and a cap keeps a run of signs from being rescanned without
// end.
const MAX_OPERATOR_LENGTH = 64;

function scan(source: SourceFile, start: number, mode: LexMode): [TokenKind, number] {
  const { text } = source;
  const at = (pattern: RegExp): string | undefined => matchAt(pattern, text, start);
  const squeal = mode === "squeal";

  const space = at(SPACE);
  if (space) return ["space", start + space.length];
  if (text.startsWith("--", start)) {
    const end = endOfLine(text, start);
    return [squeal && STEP.test(text.slice(start, end)) ? "step" : "comment", end];
  }
  if (squeal && text.startsWith("//", start) && ["", ";"].includes(characterBefore(text, start))) {
    return ["comment", endOfLine(text, start)];
  }
  if (text.startsWith("/*", start)) {
    return [
      squeal && text[start + 2] === "#" ? "directive" : "comment",
      endOfBlockComment(source, start),
    ];
  }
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
      ? unclosed(source, start, "dollar quote", tag)
      : ["string", closing + tag.length];
  }
  const positional = at(POSITIONAL);
  if (positional) return ["positional", start + positional.length];
  const number = at(NUMBER);
  if (number) return ["number", start + number.length];
  const variable = squeal && at(VARIABLE);
  if (variable) return ["variable", start + variable.length];
  const include = squeal && at(INCLUDE);
  if (include) return ["include", start + include.length];
  const operator = matchAt(OPERATOR, text.slice(start, start + MAX_OPERATOR_LENGTH), 0);
  if (operator) return ["operator", start + trimOperator(operator).length];
  return ["punctuation", start + (text.startsWith("::", start) ? 2 : 1)];
}

export function tokenAt(source: SourceFile, start: number, mode: LexMode): Token {
  const [kind, end] = scan(source, start, mode);
  const text = source.text.slice(start, end);
  // Pasted text brings no-break spaces, which Postgres would take for letters.
  return {
    kind,
    text: kind === "space" ? text.replace(/[^ \t\n]/g, " ") : text,
    source,
    start,
    end,
  };
}

export function tokenize(source: SourceFile, mode: LexMode): Token[] {
  const tokens: Token[] = [];
  for (let offset = 0; offset < source.text.length; ) {
    const token = tokenAt(source, offset, mode);
    tokens.push(token);
    offset = token.end;
  }
  return tokens;
}

/** Tokens for SQL that Squeal writes itself, each reported at `origin`. */
export function synthesize(sql: string, origin: Span): Token[] {
  const { source, start, end } = origin;
  return tokenize({ path: source.path, text: sql }, "squeal").map((token) => ({
    ...token,
    source,
    start,
    end,
  }));
}

export const isSignificant = (token: Token): boolean =>
  token.kind !== "space" && token.kind !== "comment";

export const textOf = (tokens: Token[]): string => tokens.map((token) => token.text).join("");

/** Postgres folds only ASCII letters in unquoted names. */
export const foldCase = (word: string): string =>
  word.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

/** A token as a keyword or symbol to compare with; "" for strings, quoted names and the like. */
export function keyword(token: Token | undefined): string {
  if (token?.kind === "word") return foldCase(token.text);
  return token?.kind === "punctuation" || token?.kind === "operator" ? token.text : "";
}

/** The keywords and symbols, joined by spaces, for a pattern to read. Anything else is `_`. */
export const wordsOf = (tokens: Token[]): string =>
  tokens
    .filter(isSignificant)
    .map((token) => keyword(token) || "_")
    .join(" ");

/** How much deeper the text after this token is nested. */
export function depthChange(token: Token): number {
  if (token.kind !== "punctuation") return 0;
  return token.text === "(" || token.text === "["
    ? 1
    : token.text === ")" || token.text === "]"
      ? -1
      : 0;
}

/** The tokens outside all brackets, with the outermost brackets themselves. */
export function topLevel(tokens: Token[]): Token[] {
  let depth = 0;
  return tokens.filter((token) => {
    const before = depth;
    depth += depthChange(token);
    return isSignificant(token) && (before === 0 || depth === 0);
  });
}

/** The name that a word or quoted name has in the catalog. */
export function identifierOf(token: Token): string {
  return token.kind === "quoted"
    ? token.text.slice(1, -1).replaceAll('""', '"')
    : foldCase(token.text);
}

/** Postgres cuts a longer name, and says so only in a notice. */
export const fitsAsName = (name: string): boolean =>
  new TextEncoder().encode(name).length <= MAX_NAME_BYTES;

export const quoteIdentifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export const variableName = (token: Token): string => token.text.slice(1, -1).trim();
