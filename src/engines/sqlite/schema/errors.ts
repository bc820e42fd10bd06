import type { DatabaseSync } from "node:sqlite";
import { type Diagnostic, errorAt, messageOf } from "../../../base/diagnostics.ts";
import type { Span } from "../../../base/source-file.ts";
import { foldCase, isSignificant } from "../../../language/tokens.ts";
import type { SchemaStatement } from "../../../schema/scripts.ts";
import { hintAtVariable } from "../../../schema/templates.ts";
import type { NativeError } from "./native-error.ts";

const HINTS: [RegExp, string][] = [
  [
    /constraint failed|^cannot store/,
    "A row does not fit, perhaps one that the database already holds. Correct this statement or that row.",
  ],
  [
    /^no such (module|function|collation)/,
    "Squeal loads no extensions. Use what SQLite has built in, which includes FTS5, R*Tree and JSON.",
  ],
  [
    /^Cannot add a /,
    "Give the column a constant default, or rebuild the table: create a new one, copy the rows, drop the old one, and rename.",
  ],
  [
    /syntax error$|^incomplete input|^unrecognized token/,
    "Correct this statement. It must be in SQLite's dialect.",
  ],
];

function failsWith(database: DatabaseSync, sql: string, message: string): boolean {
  try {
    database.prepare(sql);
    return false;
  } catch (error) {
    return messageOf(error) === message;
  }
}

/** SQLite gives no offset, but its message names a token. */
function locate(
  database: DatabaseSync,
  { span, tokens }: SchemaStatement,
  message: string,
): Span | undefined {
  const words = tokens.filter(isSignificant);
  const near = /^(?:near|unrecognized token:) "(.*)"(?:: syntax error)?$/s.exec(message)?.[1];
  if (near !== undefined) {
    // A statement that is cut before the token at fault is only incomplete.
    const candidates = words.filter(({ text }) => text === near);
    let [low, high] = [0, candidates.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      const start = span.source.text.slice(span.start, candidates[middle]?.end);
      if (failsWith(database, start, message)) high = middle;
      else low = middle + 1;
    }
    return candidates[low];
  }
  const named =
    /(?:^no such [\w ]+:|^duplicate column name:|no column named) (?:\S+\.)?(.+)$|^\w+ (.+) already exists$/.exec(
      message,
    );
  const name = foldCase(named?.[1] ?? named?.[2] ?? "");
  const matches = words.filter((token) =>
    [token.name, token.text].some((text) => text && foldCase(text) === name),
  );
  return message.startsWith("duplicate") ? matches.at(-1) : matches[0];
}

export function diagnoseStatement(
  database: DatabaseSync,
  statement: SchemaStatement,
  { message }: NativeError,
): Diagnostic {
  const place = locate(database, statement, message);
  const hint =
    hintAtVariable(statement, place?.start) ??
    HINTS.find(([pattern]) => pattern.test(message))?.[1] ??
    "Files run in order. Correct this statement or that order.";
  const span = place ?? statement.tokens.find(isSignificant) ?? statement.span;
  return errorAt(span, "schema-error", message, hint);
}
