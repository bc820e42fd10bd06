import { fail } from "../base/diagnostics.ts";
import type { SourceFile, Span } from "../base/source-file.ts";
import type { Dialect } from "./dialect.ts";

/** The tokens of SQL itself. `positional` is a placeholder of the database's, such as `$1`. */
export type SqlTokenKind =
  | "space"
  | "comment"
  | "word"
  | "quoted"
  | "string"
  | "number"
  | "operator"
  | "punctuation"
  | "positional";

export type TokenKind =
  | SqlTokenKind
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
  /** For a word or a quoted name: the name that it has in the database. */
  name?: string;
  /** For a variable in a template: how many times that variable stands before it. */
  occurrence?: number;
}

const VARIABLE = /\{\s*[\p{L}_][\p{L}\p{N}_]*(?:\.[\p{L}_][\p{L}\p{N}_]*)?\s*\}/uy;
const INCLUDE = /\{\s*>[^{}]*\}/y;
const STEP = /^--\s*step\s*:/i;

/** What a sticky pattern matches at an offset. */
export function matchAt(pattern: RegExp, text: string, offset: number): string | undefined {
  pattern.lastIndex = offset;
  return pattern.exec(text)?.[0];
}

/** For a lexer that has met the end of the text inside a string, a name or a comment. */
export function failUnclosed(
  source: SourceFile,
  start: number,
  what: string,
  closer: string,
): never {
  const span = { source, start, end: start + 1 };
  fail(span, "unclosed", `This ${what} is never closed.`, `End it with ${closer}.`);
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

/** Finds Squeal's own syntax at an offset, and leaves the rest to the dialect. */
function scanQuery(source: SourceFile, start: number, { lexer }: Dialect): [TokenKind, number] {
  const { text } = source;
  if (text.startsWith("//", start) && ["", ";"].includes(characterBefore(text, start)))
    return ["comment", endOfLine(text, start)];
  const variable = matchAt(VARIABLE, text, start);
  if (variable) return ["variable", start + variable.length];
  const include = matchAt(INCLUDE, text, start);
  if (include) return ["include", start + include.length];

  const [kind, end] = lexer.scan(source, start, "query");
  if (kind !== "comment") return [kind, end];
  if (text.startsWith("/*#", start)) return ["directive", end];
  return [STEP.test(text.slice(start, end)) ? "step" : "comment", end];
}

/** Makes the token for a stretch of text that has been scanned. */
export function readToken(
  source: SourceFile,
  start: number,
  [kind, end]: [TokenKind, number],
  dialect: Pick<Dialect, "lexer" | "foldName">,
): Token {
  const token: Token = { kind, text: source.text.slice(start, end), source, start, end };
  // Pasted text brings no-break spaces, which a database would take for letters.
  if (kind === "space") token.text = token.text.replace(/[^ \t\n]/g, " ");
  if (kind === "word") token.name = dialect.foldName(token.text);
  if (kind === "quoted") token.name = dialect.lexer.unquoteName(token.text);
  return token;
}

/** The token at an offset of a query's text. */
export function tokenAt(source: SourceFile, start: number, dialect: Dialect): Token {
  return readToken(source, start, scanQuery(source, start, dialect), dialect);
}

/** The tokens of a query's text. */
export function tokenize(source: SourceFile, dialect: Dialect): Token[] {
  const tokens: Token[] = [];
  for (let offset = 0; offset < source.text.length; ) {
    const token = tokenAt(source, offset, dialect);
    tokens.push(token);
    offset = token.end;
  }
  return tokens;
}

/** Tokens for SQL that Squeal writes itself, each reported at `origin`. */
export function synthesize(sql: string, origin: Span, dialect: Dialect): Token[] {
  const { source, start, end } = origin;
  const tokens = tokenize({ path: source.path, text: sql }, dialect);
  return tokens.map((token) => ({ ...token, source, start, end }));
}

/** A bracket or a space that Squeal adds, which is the same token in every dialect. */
export function separatorAt(text: "(" | ")" | " ", { source, start, end }: Span): Token {
  return { kind: text === " " ? "space" : "punctuation", text, source, start, end };
}

export const isSignificant = (token: Token): boolean =>
  token.kind !== "space" && token.kind !== "comment";

export const textOf = (tokens: Token[]): string => tokens.map((token) => token.text).join("");

/** A word with its ASCII letters in lower case, as keywords are compared. */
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
  if (token.text === "(" || token.text === "[") return 1;
  return token.text === ")" || token.text === "]" ? -1 : 0;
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

/** The name that a word or a quoted name has in the database. */
export const identifierOf = (token: Token): string => token.name ?? token.text;

export const variableName = (token: Token): string => token.text.slice(1, -1).trim();
