import type { DatabaseSync } from "node:sqlite";
import { type Diagnostic, errorAt, messageOf } from "../../../base/diagnostics.ts";
import { closest } from "../../../base/suggest.ts";
import { adviseOnSyntax, NO_TABLES_HINT } from "../../../database/analysis/hints.ts";
import { foldCase, isSignificant, keyword, type Token } from "../../../language/tokens.ts";
import { writeName } from "../introspect.ts";
import type { SqliteCatalog } from "./catalog.ts";

// `node:sqlite` does not pass on where an error is. So the place is found by asking SQLite about
// the statement with parts of it cut off or replaced.

type Render = (tokens: Token[]) => string;

const OTHER_DIALECTS: [RegExp, string][] = [
  [/^(now|getdate)$/, "Use CURRENT_TIMESTAMP, or unixepoch() for seconds."],
  [/^(json|jsonb|array)_agg$/, "Use json_group_array(…)."],
  [/^jsonb?_build_object$/, "Use json_object(…)."],
  [/^jsonb?_build_array$/, "Use json_array(…)."],
  [/^(greatest|least)$/, "Use max(a, b) or min(a, b)."],
  [/^(date_trunc|to_char|date_format|extract)$/, "Use strftime(format, time)."],
  [/^(datediff|dateadd|age)$/, "Use julianday(a) - julianday(b), or datetime(a, '+7 days')."],
  [/^(gen_random_uuid|uuid\w*)$/, "Send the id as a variable, or use lower(hex(randomblob(16)))."],
  [/^(any|unnest)$/, "For a list, write IN ({ids}), or FROM json_each({ids})."],
  [/^regexp$/, "SQLite has no regular expressions built in. Use LIKE or GLOB."],
  [/^(nvl|isnull)$/, "Use coalesce(a, b)."],
  [/^ilike$/, "Use LIKE, which ignores the case of ASCII letters."],
  [/^interval$/, "Use a modifier, as in datetime('now', '-7 days')."],
  [/^:/, "Write a cast as CAST(x AS type)."],
  [/^default$/, "Leave the column out, to get its default."],
  [/^do$/, "In INSERT … SELECT, put a WHERE before ON CONFLICT, if only WHERE true."],
];

const adviseOnDialect = (word: string): string | undefined =>
  OTHER_DIALECTS.find(([pattern]) => pattern.test(foldCase(word)))?.[1];

/** SQLite's objection to a statement. Undefined if it has none. */
export function findError(database: DatabaseSync, sql: string): string | undefined {
  try {
    database.prepare(sql);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

export const isSyntaxError = (message: string): boolean =>
  /syntax error$|^unrecognized token|^incomplete input$/.test(message);

/** The last token of the shortest start of the statement that has the same error. */
function locateSyntaxError(
  tokens: Token[],
  message: string,
  ask: (tokens: Token[]) => string | undefined,
): Token | undefined {
  if (message === "incomplete input") return tokens.at(-1);
  let [low, high] = [0, tokens.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ask(tokens.slice(0, middle + 1)) === message) high = middle;
    else low = middle + 1;
  }
  return tokens[low];
}

/** Each place where a name such as `p.name` is written, as its tokens. */
function findMentions(tokens: Token[], name: string): Token[][] {
  const significant = tokens.filter(isSignificant);
  return significant.flatMap((first, start) => {
    if (first.name === undefined || keyword(significant[start - 1]) === ".") return [];
    let end = start + 1;
    while (keyword(significant[end]) === "." && significant[end + 1]?.name !== undefined) end += 2;
    const parts = significant.slice(start, end);
    return foldCase(parts.map((part) => part.name ?? ".").join("")) === foldCase(name)
      ? [parts]
      : [];
  });
}

/** A name may be right in one place and wrong in another, so each is replaced until the error goes. */
function locateColumn(
  tokens: Token[],
  mentions: Token[][],
  message: string,
  ask: (tokens: Token[]) => string | undefined,
): Token | undefined {
  const replace = (all: Token[], mention: Token[]): Token[] =>
    all.map((token) =>
      mention.includes(token) ? { ...token, text: token === mention[0] ? "NULL" : "" } : token,
    );
  const replaceable = mentions.filter((one) => !isSyntaxError(ask(replace(tokens, one)) ?? ""));
  const wrong = replaceable.find(
    (one) => ask(replaceable.filter((other) => other !== one).reduce(replace, tokens)) === message,
  );
  return (wrong ?? mentions[0])?.[0];
}

function suggestTable(catalog: SqliteCatalog, name: string): string | undefined {
  const names = catalog
    .listRows()
    .flatMap((row) => (row.name.startsWith("sqlite_") ? [] : row.name));
  if (names.length === 0) return NO_TABLES_HINT;
  const match = closest(name, names);
  return match && `Did you mean ${writeName(match)}?`;
}

/** Only the columns of tables that the statement mentions are offered. */
function suggestColumn(catalog: SqliteCatalog, name: string, tokens: Token[]): string | undefined {
  const tables = tokens.flatMap(
    (token) => (catalog.findRow(token.name ?? "") && catalog.findTable(token.name ?? "")) ?? [],
  );
  const match = closest(
    name,
    tables.flatMap(({ columns }) => columns.map((column) => column.name)),
  );
  return match && foldCase(match) !== foldCase(name)
    ? `Did you mean ${writeName(match)}?`
    : undefined;
}

const NAME_HINT = "Check the name against the schema.";

/** SQLite's error, at its place in the .squeal file, with a hint. */
export function diagnose(
  catalog: SqliteCatalog,
  tokens: [Token, ...Token[]],
  render: Render,
  message: string,
): Diagnostic {
  const ask = (changed: Token[]): string | undefined =>
    findError(catalog.database, render(changed));
  const [start] = tokens;
  if (isSyntaxError(message)) {
    const token = locateSyntaxError(tokens, message, ask) ?? start;
    const before = tokens.slice(0, tokens.indexOf(token)).findLast(isSignificant);
    const isList = token.kind === "variable" && keyword(before) === "in";
    const hint =
      (isList ? `Write IN (${token.text}).` : adviseOnSyntax(token)) ??
      adviseOnDialect(token.text) ??
      adviseOnDialect(before?.text ?? "") ??
      "Check the SQL at and just before this point.";
    const shown = token.kind === "variable" ? `near "${token.text}": syntax error` : message;
    return errorAt(token, "sql-syntax", shown, hint);
  }
  const [, table] = /^no such table: (.*)/s.exec(message) ?? [];
  if (table !== undefined) {
    const bare = table.replace(/^main\./, "");
    const [[token = start] = []] = [...findMentions(tokens, table), ...findMentions(tokens, bare)];
    return errorAt(
      token,
      "unknown-table",
      message,
      adviseOnDialect(bare) ?? suggestTable(catalog, bare.replace(/.*\./, "")) ?? NAME_HINT,
    );
  }
  const [, quoted, plain] =
    /^(?:no such column:|ambiguous column name:|table .* has no column named) (?:"(.*)" - should this be.*|(.*))/s.exec(
      message,
    ) ?? [];
  const column = quoted ?? plain;
  if (column !== undefined) {
    const token = locateColumn(tokens, findMentions(tokens, column), message, ask) ?? start;
    if (message.startsWith("ambiguous"))
      return errorAt(token, "sql-error", message, "Put its table's name or alias before it.");
    // SQLite trips over DAY before it gets to DATEDIFF.
    const call = tokens.slice(0, tokens.indexOf(token)).filter(isSignificant).at(-2);
    const advice =
      keyword(call) === "datediff" || keyword(call) === "dateadd"
        ? adviseOnDialect("datediff")
        : undefined;
    const otherwise =
      quoted === undefined ? (advice ?? NAME_HINT) : "A string goes in single quotes.";
    const hint = suggestColumn(catalog, column.replace(/.*\./, ""), tokens) ?? otherwise;
    return errorAt(token, "unknown-column", message.replace(/ - should this be.*/, ""), hint);
  }
  const [, name = ""] =
    /(?:function:?|aggregate:|sequence:|index:|window:|column) "?(\w+)/.exec(message) ?? [];
  const [[token = start] = []] = findMentions(tokens, name);
  const advice = message.startsWith("no such function") ? adviseOnDialect(name) : undefined;
  return errorAt(token, "sql-error", message, advice ?? "SQLite refused this statement.");
}
