import { fail } from "../../../base/diagnostics.ts";
import type { SourceFile } from "../../../base/source-file.ts";
import {
  characterBefore,
  endOfLine,
  keyword,
  type Token,
  wordsOf,
} from "../../../language/tokens.ts";
import { createScriptReader } from "../../../schema/script-reader.ts";
import type { SchemaStatement } from "../../../schema/scripts.ts";
import { Splitter, withoutRolledBack } from "../../../schema/splitter.ts";
import { sqlTokenAt } from "../dialect/lexer.ts";
import { quoteName, quoteString } from "../dialect/names.ts";

/** The sqlite3 shell's commands that only show something, or shape its output. */
const HARMLESS_COMMAND =
  /^(bail|changes|databases|dbconfig|dbinfo|dump|echo|eqp|explain|fullschema|head(ers?)?|indexes|indices|mode|nullvalue|once|output|print|prompt|schema|separator|show|stats|tables?|timeout|timer|width)$/;

/** Ends each statement where the sqlite3 shell would. */
class SqliteSplitter extends Splitter {
  protected readonly liquibaseName = "sqlite";
  private isInTrigger = false;

  protected readNext(): Token | undefined {
    const { source, offset } = this;
    const isShellLine =
      this.previous === undefined &&
      /[.#]/.test(source.text[offset] ?? "") &&
      characterBefore(source.text, offset) === "";
    if (isShellLine) {
      this.offset = this.skipShellLine();
      return undefined;
    }
    const token = sqlTokenAt(source, offset);
    this.offset = token.end;
    return token;
  }

  /** Between statements, the shell takes `#` for a comment and `.` for a command of its own. */
  private skipShellLine(): number {
    const { source, offset: start } = this;
    const end = endOfLine(source.text, start);
    const command = /^\.\s*(\w*)/.exec(source.text.slice(start, end))?.[1];
    if (command === undefined || HARMLESS_COMMAND.test(command)) return end;
    if (/^(q|quit|exit)$/.test(command)) return source.text.length;
    return fail(
      { source, start, end },
      "schema-error",
      "Only the sqlite3 shell can run this line.",
      'Write its SQL here, or list the other file under "schema" in the config.',
    );
  }

  protected isNested(): boolean {
    return this.isInTrigger;
  }

  /** A trigger's `END` follows a semicolon, and the `END` of a `CASE` never does. */
  protected follow(token: Token): void {
    const word = keyword(token);
    if (word === "trigger" && /^(create|temp|temporary)$/.test(this.previous ?? ""))
      this.isInTrigger ||= /^create (temp\w* )?trigger$/.test(wordsOf(this.tokens));
    if (word === "end" && this.previous === ";") this.isInTrigger = false;
  }

  protected complete(statement: SchemaStatement): SchemaStatement {
    this.isInTrigger = false;
    return statement;
  }
}

/** Splits a script, leaving out the shell's own commands and the "down" half of a migration. */
export const statementsAsWritten = (source: SourceFile): SchemaStatement[] =>
  new SqliteSplitter(source).read().statements;

/** The statements of a schema file that have a lasting effect. */
export const splitScript = (source: SourceFile): SchemaStatement[] =>
  withoutRolledBack(statementsAsWritten(source));

export const scripts = createScriptReader({
  title: "SQLite",
  nameInFiles: /^sqlite3?$/,
  quoteName,
  quoteString,
  split: splitScript,
  guessUndoes: (source) => new SqliteSplitter(source).findGuessedUndoes(),
});
