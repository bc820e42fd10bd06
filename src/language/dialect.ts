import type { SourceFile } from "../base/source-file.ts";
import type { Binding, RenderedSql, RenderOverride } from "./render.ts";
import type { ColumnName } from "./result-list.ts";
import type { SqlTokenKind, Token } from "./tokens.ts";

/** What a text holds: a query with Squeal's variables and directives, or SQL alone. */
export type TextKind = "query" | "sql";

/**
 * Where a database takes each token to end. These rules must match the database's exactly: if the
 * two disagree on where a string or a comment ends, a caller's value could be read as SQL.
 */
export interface LexerRules {
  /** The kind and the end of the token at `start`. Throws a `Problem` if it is never closed. */
  scan(source: SourceFile, start: number, text: TextKind): [kind: SqlTokenKind, end: number];
  /** The name inside a `quoted` token. */
  unquoteName(quoted: string): string;
}

/**
 * The rules of one database's SQL text. A dialect needs no connection and is loaded by every
 * command, the server included.
 *
 * @example
 * const { dialect } = findEngine(config);
 * const tokens = tokenize({ path, text: "SELECT * FROM pets WHERE id IN ({ids})" }, dialect);
 * dialect.checkStatement(tokens);
 * dialect.render(tokens, () => ({ type: "int4[]" })).text;
 * // In Postgres: SELECT * FROM pets WHERE id = ANY (($1::int4[]))
 */
export interface Dialect {
  /** The database's name in messages. */
  readonly title: string;
  readonly lexer: LexerRules;
  /** The name that an unquoted word stands for. */
  foldName(word: string): string;
  /** A result's keys keep the case that they are written in, though names are compared without it. */
  readonly keepsCaseInResults?: true;
  /** A name in quotes, so that it keeps its case and cannot be a keyword. */
  quoteName(name: string): string;
  /** Whether the database keeps a name this long whole. */
  fitsAsName(name: string): boolean;
  /** A string constant. Only text from a project's files is written this way, never a caller's. */
  quoteString(text: string): string;
  /** Throws a `Problem` if a query may not hold this statement, such as `COMMIT`. */
  checkStatement(tokens: [Token, ...Token[]]): void;
  /** The SQL that the database receives for one statement. A variable becomes a placeholder. */
  render(
    tokens: Token[],
    findBinding: (variable: string) => Binding,
    override?: RenderOverride,
  ): RenderedSql;
  /**
   * Respells rendered SQL for another driver. `placeholder` gets each placeholder with the index of
   * its slot, and `other` gets the rest of the text.
   */
  mapPlaceholders(
    sql: string,
    placeholder: (text: string, index: number) => string,
    other?: (text: string) => string,
  ): string;
  /** The key of each result column, from the statement and the names that the database reported. */
  nameColumns(statement: Token[], reported: string[]): ColumnName[];
}

/** Whether two names, each as a token or the catalog has it, mean the same thing. */
export function isSameName(
  dialect: Dialect,
  left: string | undefined,
  right: string | undefined,
): boolean {
  if (left === undefined || right === undefined) return false;
  return dialect.keepsCaseInResults
    ? dialect.foldName(left) === dialect.foldName(right)
    : left === right;
}
