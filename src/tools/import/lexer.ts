import type { SourceFile, Span } from "../../base/source-file.ts";
import type { Dialect } from "../../language/dialect.ts";
import {
  characterBefore,
  depthChange,
  isSignificant,
  keyword,
  readToken,
  synthesize,
  type Token,
} from "../../language/tokens.ts";

/** The place that the lexer has reached, for a format to look at. */
export class Cursor {
  readonly source: SourceFile;
  readonly dialect: Dialect;
  offset: number;
  /** All that has been read so far. */
  readonly tokens: Token[] = [];
  private start: number;

  constructor({ source, start, end }: Span, dialect: Dialect) {
    this.dialect = dialect;
    // Cut short, so that an unclosed quote spoils only its own query.
    this.source = { path: source.path, text: source.text.slice(0, end) };
    this.offset = start;
    this.start = start;
  }

  /** What has been taken since the last token was added. */
  get span(): Span {
    return { source: this.source, start: this.start, end: this.offset };
  }

  get atEnd(): boolean {
    return this.offset >= this.source.text.length;
  }

  get atLineStart(): boolean {
    return characterBefore(this.source.text, this.offset) === "";
  }

  /** The last significant token, or with 2, the one before it. */
  previous(steps = 1): Token | undefined {
    let left = steps;
    return this.tokens.findLast((token) => isSignificant(token) && --left === 0);
  }

  /** Moves past what a sticky pattern matches here. */
  take(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.offset;
    const match = pattern.exec(this.source.text) ?? undefined;
    this.offset += match?.[0].length ?? 0;
    return match;
  }

  peek(): Token {
    const { source, offset, dialect } = this;
    return readToken(source, offset, dialect.lexer.scan(source, offset, "sql"), dialect);
  }

  next(): Token {
    const token = this.peek();
    this.offset = token.end;
    return token;
  }

  /** Tokens for SQL that replaces what has just been taken. */
  synthesize(sql: string): Token[] {
    return synthesize(sql, this.span, this.dialect);
  }

  add(tokens: Token[]): void {
    this.tokens.push(...tokens);
    this.start = this.offset;
  }
}

/**
 * Reads one piece of a format's own syntax and gives Squeal's for it, or takes nothing and gives
 * undefined.
 */
export type Rewriter = (cursor: Cursor) => Token[] | undefined;

/** A rewriter is asked only between tokens, so strings and comments stay as they are. */
export function lex(span: Span, dialect: Dialect, rewrite?: Rewriter): Token[] {
  const cursor = new Cursor(span, dialect);
  while (!cursor.atEnd) cursor.add(rewrite?.(cursor) ?? [cursor.next()]);
  return cursor.tokens;
}

/** YAML can spell a carriage return, which would end the comment when the file is read again. */
export function commentLines(text: string, at: Span): Token[] {
  const { source, start, end } = at;
  const lines = text.trim() === "" ? [] : text.trim().split(/\r\n?|[\n\0]/);
  return lines.flatMap((line): Token[] => [
    { kind: "comment", text: `-- ${line}`.trimEnd(), source, start, end },
    { kind: "space", text: "\n", source, start, end },
  ]);
}

/** The bracket that closes the one at `index`. */
export function findCloser(tokens: Token[], index: number): Token | undefined {
  let depth = 0;
  return tokens.slice(index).find((token) => {
    depth += depthChange(token);
    return depth === 0;
  });
}

/** The index of the innermost bracket that is still open after these tokens, or -1. */
export function enclosingBracket(tokens: Token[]): number {
  let depth = 0;
  return tokens.findLastIndex((token) => {
    depth += depthChange(token);
    return depth > 0;
  });
}

export const isName = (token: Token | undefined): token is Token =>
  token?.kind === "word" || token?.kind === "quoted";

const KEYWORDS = new Set(
  `all and any array as asc at between by case cast collate conflict cross current_date current_timestamp default delete
  desc distinct do else end escape except exists false fetch filter for from full group having ilike in inner insert
  intersect interval into is join lateral left like limit not null nulls offset on only or order outer over partition
  returning right select set similar some then to true union update using values when where with`.split(
    /\s+/,
  ),
);

export const isKeyword = (token: Token | undefined): boolean => KEYWORDS.has(keyword(token));

/** Whether a value has just ended, so that what follows is an operator and no placeholder. */
export function endsValue(token: Token | undefined): boolean {
  if (!token || token.kind === "operator" || token.kind === "directive") return false;
  return token.kind === "punctuation" ? depthChange(token) < 0 : !isKeyword(token);
}

/** A name as it is written after a dot or after AS, where even a keyword needs no quotes. */
export const sqlName = (name: string, dialect: Dialect): string =>
  /^[a-z_][a-z\d_]*$/.test(name) ? name : dialect.quoteName(name);
