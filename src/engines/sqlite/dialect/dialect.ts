import { fail } from "../../../base/diagnostics.ts";
import type { Dialect } from "../../../language/dialect.ts";
import { foldCase, keyword, type Token } from "../../../language/tokens.ts";
import { nameColumns } from "./column-names.ts";
import { lexer } from "./lexer.ts";
import { quoteName, quoteString } from "./names.ts";
import { mapPlaceholders, renderSql } from "./render.ts";

/** Statements that act on the connection, which outlives a request, or that reach other files. */
const SESSION_STATEMENTS: [RegExp, string][] = [
  [
    /^(begin|commit|end|rollback|savepoint|release)$/,
    "Squeal starts and ends transactions. Use :transaction for several statements.",
  ],
  [
    /^(attach|detach|vacuum)$/,
    "A query reaches one database file. To copy it, run squeal migrate backup.",
  ],
  [
    /^(pragma|explain)$/,
    "Squeal sets up each connection, and squeal query --explain shows a plan.",
  ],
];

/** Why a statement that starts with this word cannot be a query. */
export const findRefusal = (verb: Token | undefined): string | undefined =>
  SESSION_STATEMENTS.find(([verbs]) => verbs.test(keyword(verb)))?.[1];

function checkStatement(tokens: [Token, ...Token[]]): void {
  const [verb] = tokens;
  const advice = findRefusal(verb);
  if (advice)
    fail(verb, "session-statement", `A query cannot use ${verb.text.toUpperCase()}.`, advice);
  const loader = tokens.find(({ name }) => foldCase(name ?? "") === "load_extension");
  if (loader)
    fail(
      loader,
      "session-statement",
      "A query cannot load an extension.",
      "Use what SQLite has built in.",
    );
}

export const dialect: Dialect = {
  title: "SQLite",
  lexer,
  // SQLite compares every name, quoted or not, without regard to the case of ASCII letters.
  foldName: foldCase,
  keepsCaseInResults: true,
  quoteName,
  fitsAsName: () => true,
  quoteString,
  checkStatement,
  render: renderSql,
  mapPlaceholders,
  nameColumns,
};
