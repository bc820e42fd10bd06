import type { DatabaseError } from "../../../database/connection.ts";
import { isSignificant, keyword, wordsOf } from "../../../language/tokens.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import { notFoundIn, usualExtensionsIn } from "./extension-names.ts";
import type { ScriptStatement } from "./script.ts";
import { toolTableFor } from "./tool-tables.ts";

// What a statement that was written for a real server needs in order to run on the embedded one.

// The loader makes its own transactions, and the embedded server has one database and no
// replication.
const SKIPPED =
  /^(begin|start transaction|commit|end|vacuum|alter system|(create|drop|alter|comment on) (database|tablespace|subscription)|security label)\b/;
const SERVER_ONLY =
  /^(set (default_tablespace|temp_tablespaces|escape_string_warning|standard_conforming_strings|default_with_oids) |(grant|revoke) .* on (database|tablespace) \S+ (,|to|from) |alter (table|index|materialized view) [^,]* set tablespace \S+$)/;
const MISSING_LOCALE =
  /^collation "(?:pg_catalog\.)?([\w-]+-x-icu|[a-z]{2,3}_[A-Z]{2}[\w.@-]*)" for encoding/;

export const isSkipped = ({ opening, tokens }: ScriptStatement): boolean =>
  SKIPPED.test(opening) ||
  (/^(set|grant|revoke|alter) /.test(opening) && SERVER_ONLY.test(wordsOf(tokens)));

/** The statement's text, with spaces in place of each `[USING INDEX] TABLESPACE name`. */
function withoutTablespaces({ span, tokens, opening }: ScriptStatement): string {
  let text = span.source.text.slice(span.start, span.end);
  if (!/^(create|alter) (\w+ )?(table|index|materialized view)\b/.test(opening)) return text;
  const words = tokens.filter(isSignificant);
  for (const [index, token] of words.entries()) {
    const before = keyword(words[index - 1]);
    // Anywhere else, it is the name of a column.
    if (keyword(token) !== "tablespace" || !/^(\)|index)$/.test(before)) continue;
    const [start, end] = [
      words[before === "index" ? index - 2 : index]?.start ?? 0,
      words[index + 1]?.end ?? token.end,
    ];
    text =
      text.slice(0, start - span.start) + " ".repeat(end - start) + text.slice(end - span.start);
  }
  return text;
}

/** Embedded Postgres has only standard strings, so an old one with a backslash becomes `E'…'`. */
const withEscapeStrings = ({ tokens }: ScriptStatement): string =>
  tokens
    .map(({ kind, text }) => (kind === "string" && /^'.*\\/s.test(text) ? ` E${text}` : text))
    .join("");

/**
 * SQL that makes what a real server would have had: a role, a migration tool's table, or a
 * collation.
 */
export function standInFor(error: DatabaseError, tool: string | undefined): string | undefined {
  const { message } = error;
  const role = /^role "(.*)" does not exist$/.exec(message)?.[1];
  if (role !== undefined) return `CREATE ROLE ${quoteIdentifier(role)}`;
  const locale = MISSING_LOCALE.exec(message)?.[1];
  // It sorts in no language's order.
  return locale === undefined
    ? toolTableFor(error, tool)
    : `CREATE COLLATION IF NOT EXISTS pg_catalog.${quoteIdentifier(locale)} FROM pg_catalog."und-x-icu"`;
}

/**
 * What another tool's files may expect an administrator to have made: a usual extension, or the
 * schema to build in.
 */
export function setUpFor(
  { opening }: ScriptStatement,
  { message }: DatabaseError,
  ownSchemas: string[],
): string | undefined {
  const { kind, name = "" } = notFoundIn(message) ?? {};
  if (
    kind === "schema" &&
    /^create (or replace )?(table|function|type|domain|extension|sequence)/.test(opening)
  )
    return ownSchemas.includes(name.toLowerCase())
      ? undefined
      : `CREATE SCHEMA ${quoteIdentifier(name)}`;
  const [extension] = /^(type|function|operator class)$/.test(kind ?? "")
    ? usualExtensionsIn(`${name}(`)
    : [];
  return extension && `CREATE EXTENSION ${quoteIdentifier(extension)}`;
}

/** Whether a statement makes something that a new database has, or that a stand-in has made. */
export const isAlreadyThere = ({ message }: DatabaseError): boolean =>
  /^(role ".*"|schema "(public|extensions)"|publication "supabase_realtime"|extension "(plpgsql|pgcrypto|uuid-ossp)") already exists$/.test(
    message,
  );

/**
 * The statement for the embedded server, with every offset kept so that error positions still match
 * the file.
 */
export function embeddedSql(statement: ScriptStatement): string {
  const { span, tokens, opening, data } = statement;
  const text = withoutTablespaces(statement);
  if (statement.hasOldStrings && data === undefined && text.includes("\\"))
    return withEscapeStrings(statement);
  const replaced = data === undefined ? "concurrently" : "stdin";
  const applies =
    data !== undefined ||
    /^(create( unique)? index|drop index|reindex|alter table|refresh)\b/.test(opening);
  const token = applies ? tokens.find((one) => keyword(one) === replaced) : undefined;
  if (!token) return text;
  const replacement = data === undefined ? " ".repeat(replaced.length) : "'/dev/blob'";
  return text.slice(0, token.start - span.start) + replacement + text.slice(token.end - span.start);
}
