import type { Modifier } from "../../language/header.ts";

export const MODIFIER_MEANINGS: Record<Modifier, string> = {
  many: "Gives a list of rows. This is the default.",
  one: "Gives one row, or null unless a row is certain. A second row is an error, and rolls back.",
  pluck: "Gives the only column's value in place of each row.",
  exec: "Gives nothing.",
  execresult: "Gives the number of rows affected.",
  nested: "Gathers columns named a__b into objects, and a[]__b into lists.",
  stream: "Sends rows as fast as the caller takes them.",
  transaction: "Runs several statements, all or none. The last gives the result.",
  fragment: "A piece of SQL for other queries to include.",
  server: "Checked, but kept out of the whitelist and the browser.",
  file: "Answers with the bytes of the stored file that its row's key names.",
};

export const SCOPE_MEANINGS: ReadonlyMap<string, string> = new Map([
  ["default", "Runs first, for every query."],
  ["timeout", "Stops the query after this many milliseconds."],
  ["public", "Needs no token."],
  ["rateLimit", "Limits how often one caller may run the query."],
  [
    "expectRows",
    "Rolls back unless the number of rows is in this range. else 404 chooses the status.",
  ],
  ["requireClaim", "The token's claim must equal or contain the value."],
  ["cache", "Lets the result be kept for this many seconds."],
  ["live", "Sends subscribers the result again when it changes."],
  ["page", "Adds an infinite query. With after=id, the next after is the last row's id."],
  ["route", "Gives the query a lasting URL, as in GET /api/articles/:slug."],
  ["enqueue", "Adds this job once for each result row, in the same transaction."],
  ["isolation", "Sets the transaction's isolation level, and tries again on a conflict."],
]);

/** The header types that have a syntax of their own, each with an example. */
export const TYPE_FORMS: Record<string, string> = {
  enum: "enum('a', 'b')",
  json: "json, or json({ size: number })",
  rows: "rows(sku string, quantity int)",
  identifier: "identifier(name, age)",
  direction: "asc or desc",
  file: "file(..5MB, image/png, image/jpeg)",
};

/** Keywords that can follow a table, or stand where one is still to be written. */
export const NOT_AN_ALIAS: ReadonlySet<string> = new Set(
  `where group having window order limit offset fetch for union intersect except
  join inner left right full cross natural on using lateral only tablesample set
  values default select from returning overriding with when`.split(/\s+/),
);

export const SQL_KEYWORDS = [
  "SELECT",
  "DISTINCT",
  "FROM",
  "WHERE",
  "GROUP BY",
  "HAVING",
  "ORDER BY",
  "ASC",
  "DESC",
  "LIMIT",
  "OFFSET",
  "JOIN",
  "LEFT JOIN",
  "ON",
  "USING",
  "AS",
  "WITH",
  "UNION",
  "ALL",
  "INSERT INTO",
  "VALUES",
  "ON CONFLICT",
  "DO NOTHING",
  "UPDATE",
  "SET",
  "DELETE FROM",
  "RETURNING",
  "AND",
  "OR",
  "NOT",
  "IN",
  "IS",
  "NULL",
  "EXISTS",
  "BETWEEN",
  "LIKE",
  "ILIKE",
  "ANY",
  "CASE",
  "WHEN",
  "THEN",
  "ELSE",
  "END",
  "TRUE",
  "FALSE",
  "DEFAULT",
];
