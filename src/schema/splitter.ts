import { type SourceFile, type Span, spanAt } from "../base/source-file.ts";
import {
  characterBefore,
  endOfLine,
  isSignificant,
  keyword,
  type Token,
  wordsOf,
} from "../language/tokens.ts";
import { CHANGESET, Halves } from "./halves.ts";
import type { SchemaStatement } from "./scripts.ts";

/** A heading that was taken for the start of a down half, with no tool's marker to go by. */
export interface GuessedUndo {
  span: Span;
  isLikely: boolean;
}

/**
 * Comments that end a statement, with or without a semicolon: Drizzle's, Migratus's, goose's and
 * sql-migrate's.
 */
const SEPARATOR = /^--(?:> statement-breakpoint|;;|\s*\+\w+\s+StatementEnd)/i;
const UNDO_WORD = /(--|\/\*)[^a-z\n]*(\w+ )?(down|undo|roll ?back|rever[ts]|backward)/i;

function toStatement(tokens: Token[]): SchemaStatement | undefined {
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
 * Whether Liquibase would leave a changeset out on a database: for `postgresql`, one with
 * `ignore:true`, `dbms:mysql` or `dbms:!postgresql`.
 */
export function isLeftOut(changeset: string, database: string): boolean {
  if (/\signore:"?true/i.test(changeset)) return true;
  const names = /\sdbms:"?([^\s"]+)/i.exec(changeset)?.[1]?.toLowerCase().split(",") ?? [];
  const wanted = names.filter((name) => !name.startsWith("!"));
  return (
    names.includes(`!${database}`) ||
    (wanted.length > 0 && !wanted.some((name) => name === "all" || name === database))
  );
}

/**
 * Reads one file from top to bottom, and follows the comments by which migration tools divide it.
 * An engine's subclass supplies the tokens, and says which semicolons end no statement.
 */
export abstract class Splitter<Statement extends SchemaStatement = SchemaStatement> {
  readonly statements: Statement[] = [];
  protected readonly source: SourceFile;
  protected offset = 0;
  /** The present statement's tokens. */
  protected tokens: Token[] = [];
  /** The present statement's last keyword or symbol. Undefined before its first token. */
  protected previous: string | undefined;
  private readonly guessedUndoes: GuessedUndo[] = [];
  private readonly halves: Halves;
  /** The present Liquibase changeset's header. */
  private changeset = "";
  private delimiter: string | undefined;

  constructor(source: SourceFile) {
    this.source = source;
    this.halves = new Halves(source.text);
  }

  /** The database's name in a changeset's `dbms:`. */
  protected abstract readonly liquibaseName: string;
  /** Moves `offset` past one token. Gives none for text that is not SQL, such as a shell's command. */
  protected abstract readNext(): Token | undefined;
  /** Whether a semicolon here is a part of the statement. */
  protected abstract isNested(): boolean;
  /** Sees each significant token of a statement, before `previous` moves on to it. */
  protected abstract follow(token: Token): void;
  /** Sees each statement at its end. */
  protected abstract complete(statement: SchemaStatement): Statement;

  read(): this {
    while (this.offset < this.source.text.length) this.step();
    this.finish();
    return this;
  }

  /** Reads the file only if a comment in it starts with a word for an undo. */
  findGuessedUndoes(): GuessedUndo[] {
    return UNDO_WORD.test(this.source.text) ? this.read().guessedUndoes : [];
  }

  private step(): void {
    const { source, offset, delimiter } = this;
    if (delimiter && source.text.startsWith(delimiter, offset) && this.endsLine(delimiter)) {
      this.offset += delimiter.length;
      this.finish();
      return;
    }
    const token = this.readNext();
    if (!token) return;
    if (token.kind === "comment") this.readComment(token);
    else if (keyword(token) === ";" && !this.isNested()) this.finish();
    else this.add(token);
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

  private add(token: Token): void {
    this.tokens.push(token);
    if (!isSignificant(token)) return;
    this.follow(token);
    this.previous = keyword(token);
  }

  private finish(): void {
    const found = toStatement(this.tokens);
    [this.tokens, this.previous] = [[], undefined];
    if (!found) return;
    const statement = this.complete(found);
    if (!isLeftOut(this.changeset, this.liquibaseName)) this.statements.push(statement);
  }
}

/**
 * A file runs in a transaction of Squeal's, so its own `BEGIN … ROLLBACK` would take the rest of
 * the file with it.
 */
export function withoutRolledBack<Statement extends SchemaStatement>(
  statements: Statement[],
): Statement[] {
  const kept: Statement[] = [];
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
