import { fail } from "../../../base/diagnostics.ts";
import type { SourceFile } from "../../../base/source-file.ts";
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
import { type SchemaStatement, textOfStatement } from "../../../schema/scripts.ts";
import { type GuessedUndo, Splitter, withoutRolledBack } from "../../../schema/splitter.ts";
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

const END_OF_COPY = /^\\\.[ \t]*$/gm;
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

/** Ends each statement where psql would. */
class PostgresSplitter extends Splitter<ScriptStatement> {
  protected readonly liquibaseName = "postgresql";
  private readonly psql = new PsqlCommands(this.source);
  private dialect: LexMode = "sql";
  private depth = 0;
  private isInBody = false;

  protected readNext(): Token | undefined {
    const { source, offset } = this;
    if (source.text[offset] === "\\" && characterBefore(source.text, offset) === "") {
      this.offset = this.psql.read(offset);
      return undefined;
    }
    const token = sqlTokenAt(source, offset, this.dialect);
    this.offset = token.end;
    return this.psql.isRunning ? token : undefined;
  }

  protected isNested(): boolean {
    return this.depth > 0 || this.isInBody;
  }

  /**
   * Semicolons inside `BEGIN ATOMIC … END` belong to the function's body, whose `END` follows the
   * last of them.
   */
  protected follow(token: Token): void {
    const word = keyword(token);
    this.depth += depthChange(token);
    if (word === "atomic" && this.previous === "begin" && this.depth === 0) {
      this.isInBody ||= /^create (or replace )?(function|procedure) /.test(wordsOf(this.tokens));
    }
    if (word === "end" && /^(;|atomic)$/.test(this.previous ?? "")) this.isInBody = false;
  }

  protected complete(statement: ScriptStatement): ScriptStatement {
    [this.depth, this.isInBody] = [0, false];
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
    return statement;
  }
}

/**
 * Splits a schema file into statements, leaving out psql's own commands and the "down" half of a
 * migration.
 */
export const statementsAsWritten = (source: SourceFile): ScriptStatement[] =>
  new PostgresSplitter(source).read().statements;

export const guessedUndoes = (source: SourceFile): GuessedUndo[] =>
  new PostgresSplitter(source).findGuessedUndoes();

/** The statements of a schema file that have a lasting effect. */
export const splitScript = (source: SourceFile): ScriptStatement[] =>
  withoutRolledBack(statementsAsWritten(source));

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
