import { fail } from "../../../base/diagnostics.ts";
import type { Dialect } from "../../../language/dialect.ts";
import { foldCase, keyword, type Token } from "../../../language/tokens.ts";
import { quoteLiteral } from "../sql.ts";
import { nameColumns } from "./column-names.ts";
import { lexer } from "./lexer.ts";
import { fitsAsName, quoteIdentifier } from "./names.ts";
import { mapPlaceholders, renderSql } from "./render.ts";

/** Statements that act on the session, which outlives a request. */
const SESSION_STATEMENTS: [RegExp, string][] = [
  [
    /^(begin|start|commit|end|rollback|abort|savepoint|release)$/,
    "Squeal starts and ends transactions. Use :transaction for several statements.",
  ],
  [
    /^(set|reset|discard)$/,
    "Let a scope set event.role or event.settings, which last for one request.",
  ],
  [
    /^(prepare|execute|deallocate|declare|fetch|move|close)$/,
    "Write the statement itself; :stream reads through a cursor.",
  ],
  [/^(listen|unlisten|load|copy)$/, "Use rows(…) to send many rows, and :stream to read many."],
];

function checkStatement([verb]: [Token, ...Token[]]): void {
  const advice = SESSION_STATEMENTS.find(([verbs]) => verbs.test(keyword(verb)))?.[1];
  if (advice)
    fail(verb, "session-statement", `A query cannot use ${verb.text.toUpperCase()}.`, advice);
}

export const dialect: Dialect = {
  title: "Postgres",
  lexer,
  // Postgres folds only the ASCII letters of an unquoted name.
  foldName: foldCase,
  quoteName: quoteIdentifier,
  fitsAsName,
  quoteString: quoteLiteral,
  checkStatement,
  render: renderSql,
  mapPlaceholders,
  nameColumns,
};
