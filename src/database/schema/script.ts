import {
  characterBefore,
  depthChange,
  endOfLine,
  isSignificant,
  keyword,
  type Token,
  tokenAt,
  wordsOf,
} from "../../language/tokens.ts";
import { fail } from "../../project/diagnostics.ts";
import { type Source, type Span, spanAt } from "../../project/source.ts";

/** One statement of a schema file. */
export interface ScriptStatement {
  /** From its first word up to its semicolon. */
  span: Span;
  /** With the comments above it. */
  tokens: Token[];
  /** Its first few words, in lower case, joined by spaces. */
  opening: string;
  /** The rows that follow `COPY … FROM stdin`. */
  data?: string;
}

// dbmate; goose and sql-migrate; tern.
const UP_MARKER = /^--\s*(?:migrate:up|\+(?:goose|migrate)\s+up)\b/i;
const DOWN_MARKER = /^--\s*(?:migrate:down|\+(?:goose|migrate)\s+down)\b|^-+ create above \/ drop below -+/i;
const END_OF_COPY = /^\\\.[ \t]*$/gm;

/** Semicolons inside `BEGIN ATOMIC … END` belong to the function's body. */
function blockChange(word: string, previous: string, blocks: number): number {
  if (word === "atomic" && previous === "begin") return 1;
  return blocks > 0 ? Number(word === "case") - Number(word === "end") : 0;
}

function skipMetaCommand(source: Source, start: number): number {
  const end = endOfLine(source.text, start);
  if (/^\\(i|ir|include|include_relative|gexec|copy)\b/.test(source.text.slice(start, end))) {
    const hint = 'Write its SQL here, or list the other file under "schema" in the config.';
    fail({ source, start, end }, "schema-error", "Only psql can run this line, and it changes the schema.", hint);
  }
  return end;
}

function readCopyData(statement: ScriptStatement, offset: number): number {
  const { source } = statement.span;
  const start = endOfLine(source.text, offset) + 1;
  END_OF_COPY.lastIndex = start;
  const end = END_OF_COPY.exec(source.text)?.index;
  if (end === undefined)
    fail(statement.span, "unclosed", "The rows of this COPY never end.", "End them with a \\. line.");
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

/** Splits a schema file into statements, leaving out psql's own commands and the "down" half of a migration. */
export function statementsAsWritten(source: Source): ScriptStatement[] {
  const { text } = source;
  const statements: ScriptStatement[] = [];
  let tokens: Token[] = [];
  let [offset, depth, blocks, previous, down] = [0, 0, 0, "", false];
  const finish = (): void => {
    const statement = toStatement(tokens);
    const fromStdin = statement?.opening.startsWith("copy ") && tokens.some((token) => keyword(token) === "stdin");
    if (statement && fromStdin) offset = readCopyData(statement, offset);
    if (statement && !down) statements.push(statement);
    [tokens, depth, blocks] = [[], 0, 0];
  };
  while (offset < text.length) {
    if (text[offset] === "\\" && characterBefore(text, offset) === "") {
      offset = skipMetaCommand(source, offset);
      continue;
    }
    const token = tokenAt(source, offset, "sql");
    const word = keyword(token);
    offset = token.end;
    if (token.kind === "comment" && (UP_MARKER.test(token.text) || DOWN_MARKER.test(token.text))) {
      finish();
      down = DOWN_MARKER.test(token.text);
    } else if ((word === ";" && depth <= 0 && blocks === 0) || /^--> statement-breakpoint/.test(token.text)) {
      finish();
    } else {
      tokens.push(token);
      depth += depthChange(token);
      blocks += blockChange(word, previous, blocks);
      if (isSignificant(token)) previous = word;
    }
  }
  finish();
  return statements;
}

/** The statements of a schema file that have a lasting effect. */
export const splitScript = (source: Source): ScriptStatement[] => withoutRolledBack(statementsAsWritten(source));

/** A file runs in a transaction of Squeal's, so its own `BEGIN … ROLLBACK` would take the rest of the file with it. */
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
