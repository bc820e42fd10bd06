import { fail } from "../../../base/diagnostics.ts";
import { type SourceFile, type Span, spanAt } from "../../../base/source-file.ts";
import {
  characterBefore,
  depthChange,
  endOfLine,
  isSignificant,
  keyword,
  type Token,
  textOf,
  topLevel,
  wordsOf,
} from "../../../language/tokens.ts";
import { CHANGESET, Halves } from "../../../schema/halves.ts";
import type { SchemaStatement } from "../../../schema/scripts.ts";
import { type LexMode, sqlTokenAt } from "../dialect/lexer.ts";
import { PsqlCommands } from "./psql.ts";

/** A statement, with what Postgres needs to know of the lines before it. */
export interface ScriptStatement extends SchemaStatement {
  /** It follows `SET standard_conforming_strings = off`. */
  hasOldStrings?: boolean;
  /** The database that psql's `\connect` has switched to. */
  database?: string;
  /**
   * For a file's own COMMIT that is not run: SQL that sets again whatever would have outlived it.
   */
  restores?: string;
}

export const textOfStatement = ({ span }: ScriptStatement): string =>
  span.source.text.slice(span.start, span.end);

const END_OF_COPY = /^\\\.[ \t]*$/gm;
/**
 * Comments that end a statement, with or without a semicolon: Drizzle's, Migratus's, goose's and
 * sql-migrate's.
 */
const SEPARATOR = /^--(?:> statement-breakpoint|;;|\s*\+\w+\s+StatementEnd)/i;
const STRING_MODE = /^set (?:session |local )?standard_conforming_strings /;

function readCopyData(statement: ScriptStatement, offset: number): number {
  const { source } = statement.span;
  const start = endOfLine(source.text, offset) + 1;
  END_OF_COPY.lastIndex = start;
  const end = END_OF_COPY.exec(source.text)?.index;
  if (end === undefined)
    fail(
      statement.span,
      "unclosed",
      "The rows of this COPY never end.",
      "End them with a \\. line.",
    );
  statement.data = source.text.slice(start, end);
  return endOfLine(source.text, end);
}

function toStatement(tokens: Token[]): ScriptStatement | undefined {
  const significant = tokens.filter(isSignificant);
  const [first] = significant;
  if (!first) return undefined;
  const span = spanAt(first.source, first.start, (significant.at(-1)?.end ?? 0) - first.start);
  return {
    span,
    tokens,
    opening: wordsOf(significant.slice(0, 6)),
  };
}

/**
 * Whether Liquibase would leave a changeset out on Postgres: `ignore:true`, `dbms:mysql` or
 * `dbms:!postgresql`.
 */
function isLeftOut(changeset: string): boolean {
  if (/\signore:"?true/i.test(changeset)) return true;
  const names = /\sdbms:"?([^\s"]+)/i.exec(changeset)?.[1]?.toLowerCase().split(",") ?? [];
  const wanted = names.filter((name) => !name.startsWith("!"));
  return (
    names.includes("!postgresql") ||
    (wanted.length > 0 && !wanted.some((name) => /^(all|postgresql)$/.test(name)))
  );
}

/** Reads one file from top to bottom, and ends each statement where Postgres would. */
class Splitter {
  readonly statements: ScriptStatement[] = [];
  /** Headings that were taken for the start of a down half, with no tool's marker to go by. */
  readonly guessedUndoes: { span: Span; isLikely: boolean }[] = [];
  private readonly source: SourceFile;
  private readonly halves: Halves;
  private readonly psql: PsqlCommands;
  private offset = 0;
  private dialect: LexMode = "sql";
  /** The present Liquibase changeset's header. */
  private changeset = "";
  private delimiter: string | undefined;
  private tokens: Token[] = [];
  private depth = 0;
  /** The present statement's last keyword or symbol. Undefined before its first token. */
  private previous: string | undefined;
  private isInBody = false;

  constructor(source: SourceFile) {
    this.source = source;
    this.halves = new Halves(source.text);
    this.psql = new PsqlCommands(source);
    while (this.offset < source.text.length) this.step();
    this.finish();
  }

  private step(): void {
    const { source, offset, delimiter } = this;
    const { text } = source;
    if (delimiter && text.startsWith(delimiter, offset) && this.endsLine(delimiter)) {
      this.offset += delimiter.length;
      this.finish();
    } else if (text[offset] === "\\" && characterBefore(text, offset) === "") {
      this.offset = this.psql.read(offset);
    } else {
      const token = sqlTokenAt(source, offset, this.dialect);
      this.offset = token.end;
      if (!this.psql.isRunning) return;
      if (token.kind === "comment") this.readComment(token);
      else if (keyword(token) === ";" && this.depth <= 0 && !this.isInBody) this.finish();
      else this.add(token);
    }
  }

  /** A delimiter that could be SQL, such as `/` or `GO`, must have its line to itself. */
  private endsLine(delimiter: string): boolean {
    const { text } = this.source;
    const isLast =
      text.slice(this.offset + delimiter.length, endOfLine(text, this.offset)).trim() === "";
    return (
      isLast && (!/^(\/|\w+)$/.test(delimiter) || /^;?$/.test(characterBefore(text, this.offset)))
    );
  }

  private readComment(token: Token): void {
    const role = this.halves.roleOf(token.text, {
      ...token,
      hasStatementsBefore: this.statements.length > 0 || this.previous !== undefined,
      isInsideStatement: this.previous !== undefined,
    });
    if (role === undefined && !SEPARATOR.test(token.text)) return void this.tokens.push(token);
    this.finish();
    if (role === "likely" || role === "unsure")
      this.guessedUndoes.push({ span: token, isLikely: role === "likely" });
    if (role !== undefined && role !== "up") this.offset = this.halves.endOfDown(token.end);
    if (!CHANGESET.test(token.text)) return;
    this.changeset = token.text;
    this.delimiter = /\sendDelimiter:"?([^\s"]+)/i
      .exec(token.text)?.[1]
      ?.replace(/^\\n|\\/g, "")
      .replace(/^;$/, "");
  }

  /**
   * Semicolons inside `BEGIN ATOMIC … END` belong to the function's body, whose `END` follows the
   * last of them.
   */
  private add(token: Token): void {
    this.tokens.push(token);
    if (!isSignificant(token)) return;
    const word = keyword(token);
    this.depth += depthChange(token);
    if (word === "atomic" && this.previous === "begin" && this.depth === 0) {
      this.isInBody ||= /^create (or replace )?(function|procedure) /.test(wordsOf(this.tokens));
    }
    if (word === "end" && /^(;|atomic)$/.test(this.previous ?? "")) this.isInBody = false;
    this.previous = word;
  }

  private finish(): void {
    const statement = toStatement(this.tokens);
    [this.tokens, this.depth, this.previous, this.isInBody] = [[], 0, undefined, false];
    if (!statement) return;
    const { opening, tokens } = statement;
    if (opening.startsWith("copy ") && / from stdin\b/.test(wordsOf(topLevel(tokens)))) {
      this.offset = readCopyData(statement, this.offset);
    }
    statement.database = this.psql.database;
    if (this.dialect === "old-sql") statement.hasOldStrings = true;
    if (STRING_MODE.test(opening))
      this.dialect = /\b(off|false|0)\b/i.test(textOf(tokens.filter(isSignificant).slice(-1)))
        ? "old-sql"
        : "sql";
    if (!isLeftOut(this.changeset)) this.statements.push(statement);
  }
}

/**
 * Splits a schema file into statements, leaving out psql's own commands and the "down" half of a
 * migration.
 */
export const statementsAsWritten = (source: SourceFile): ScriptStatement[] =>
  new Splitter(source).statements;

/** Only a file with one of these words after a comment's start is read again. */
export const guessedUndoes = (source: SourceFile): Splitter["guessedUndoes"] =>
  /(--|\/\*)[^a-z\n]*(\w+ )?(down|undo|roll ?back|rever[ts]|backward)/i.test(source.text)
    ? new Splitter(source).guessedUndoes
    : [];

/** The statements of a schema file that have a lasting effect. */
export const splitScript = (source: SourceFile): ScriptStatement[] =>
  withoutRolledBack(statementsAsWritten(source));

/**
 * A file runs in a transaction of Squeal's, so its own `BEGIN … ROLLBACK` would take the rest of
 * the file with it.
 */
function withoutRolledBack(statements: ScriptStatement[]): ScriptStatement[] {
  const kept: ScriptStatement[] = [];
  let begunAt: number | undefined;
  for (const statement of statements) {
    const rollsBack = /^(rollback|abort)\b(?!.* to\b)/.test(statement.opening);
    if (/^(begin|start transaction)\b/.test(statement.opening)) begunAt ??= kept.length;
    if (rollsBack) kept.length = begunAt ?? kept.length;
    else kept.push(statement);
    if (rollsBack || /^(commit|end)\b/.test(statement.opening)) begunAt = undefined;
  }
  return kept;
}

/**
 * `SET LOCAL` ends at the file's own COMMIT, so where that is not run, the session must be put back
 * by hand.
 */
export function inOneTransaction(statements: ScriptStatement[]): ScriptStatement[] {
  const lasting: string[] = [];
  let maySetLocally = false;
  return statements.map((statement, index) => {
    const { opening } = statement;
    const text = textOfStatement(statement);
    if (
      /^(re)?set (?!local|constraints|transaction)/.test(opening) ||
      /^select\s+(pg_catalog\.)?set_config\(.*false\s*\)$/is.test(text)
    ) {
      lasting.push(text);
    } else if (/^(set local|select|call|do)\b/.test(opening)) {
      maySetLocally = true;
    } else if (maySetLocally && /^(commit|end)\b/.test(opening) && index < statements.length - 1) {
      maySetLocally = false;
      return { ...statement, restores: lasting.join("; ") };
    }
    return statement;
  });
}
