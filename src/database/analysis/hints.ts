import type { Token } from "../../language/tokens.ts";

export const NO_TABLES_HINT =
  'No tables were found. Put the schema in migrations/ or schema.sql, or set "schema" in the config. With --database, migrate it first.';

/** For a syntax error at a token that is Squeal's own syntax, or was meant to be. */
export function adviseOnSyntax(token: Token): string | undefined {
  if (token.text === "{" || token.text === "}")
    return "A variable is a plain name in braces, such as {age}.";
  if (token.kind === "variable")
    return "A variable stands for a value. To pick a column, declare it as identifier(a, b).";
  if (token.text.startsWith("//"))
    return "Inside SQL, a comment at the end of a line starts with --.";
  return /^[#@]$/.test(token.text) ? "Lines that start with # or @ go above the SQL." : undefined;
}
