import { type Diagnostic, errorAt } from "../../../base/diagnostics.ts";
import { offsetOfCharacter } from "../../../base/source-file.ts";
import { closest } from "../../../base/suggest.ts";
import { adviseOnSyntax, NO_TABLES_HINT } from "../../../database/analysis/hints.ts";
import type { RenderedSql } from "../../../language/render.ts";
import { isSignificant, keyword, type Token } from "../../../language/tokens.ts";
import type { Table } from "../../../model/schema.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import type { PostgresError } from "../errors.ts";
import type { Catalog } from "./catalog.ts";

export const SYNTAX_ERROR = "42601";
const UNDEFINED_TABLE = "42P01";
const UNDEFINED_COLUMN = "42703";

const OTHER_DIALECTS: [RegExp, string][] = [
  [
    /^datediff$/,
    "DATEDIFF is not PostgreSQL. Subtract the two, and compare with an interval: {end} - {start} <= interval '7 days'.",
  ],
  [/^dateadd$/, "DATEADD is not PostgreSQL. Add an interval: {start} + interval '7 days'."],
  [/^getdate$/, "GETDATE is not PostgreSQL. Use now()."],
  [/^(ifnull|nvl)$/, "That function is not PostgreSQL. Use coalesce(a, b)."],
];

export function tokenOfError({ fields }: PostgresError, rendered: RenderedSql): Token | undefined {
  return fields.position
    ? rendered.tokenAt(offsetOfCharacter(rendered.text, Number(fields.position)))
    : undefined;
}

function suggestTable(name: string, tables: Table[]): string | undefined {
  if (tables.length === 0) return NO_TABLES_HINT;
  const match = closest(
    name,
    tables.map((table) => table.name),
  );
  return match && `Did you mean ${tables.find((table) => table.name === match)?.written}?`;
}

/** Only the columns of tables that the statement mentions are offered. */
function suggestColumn(name: string, tables: Table[], statement: Token[]): string | undefined {
  const mentioned = new Set(statement.map((token) => token.name));
  const columns = tables.flatMap((table) => (mentioned.has(table.name) ? table.columns : []));
  const match = closest(
    name,
    columns.map((column) => column.name),
  );
  if (!match || match === name) return undefined;
  return `Did you mean ${/^[a-z_][a-z\d_]*$/.test(match) ? match : quoteIdentifier(match)}?`;
}

async function suggestName(
  catalog: Catalog,
  { fields }: PostgresError,
  statement: Token[],
): Promise<string | undefined> {
  // The message has `relation "pets"`, or with no quotes, `column p.nme`.
  const [, quoted, bare] = /^(?:relation|column) (?:"([^"]*)"|(\S+))/.exec(fields.message) ?? [];
  const name = (quoted ?? bare)?.split(".").at(-1);
  if (name === undefined) return undefined;
  const tables = (await catalog.listTables()).toSorted((a, b) => (a.written < b.written ? -1 : 1));
  return fields.code === UNDEFINED_TABLE
    ? suggestTable(name, tables)
    : suggestColumn(name, tables, statement);
}

function syntaxHint(token: Token, previous: Token | undefined): string | undefined {
  const isList = token.kind === "variable" && keyword(previous) === "in";
  return isList ? `Write IN (${token.text}) or = ANY(${token.text}).` : adviseOnSyntax(token);
}

/** Postgres's error, at its place in the .squeal file, with a hint. */
export async function sqlDiagnostic(
  catalog: Catalog,
  error: PostgresError,
  statement: [Token, ...Token[]],
  rendered: RenderedSql,
): Promise<Diagnostic> {
  const { code, message, hint } = error.fields;
  const significant = statement.filter(isSignificant);
  const token = tokenOfError(error, rendered) ?? statement[0];
  // Postgres trips over DAY before it gets to DATEDIFF.
  for (const [index, call] of significant.entries()) {
    const advice = OTHER_DIALECTS.find(([name]) => name.test(keyword(call)))?.[1];
    const isCause =
      [0, 2].includes(significant.indexOf(token) - index) &&
      keyword(significant[index + 1]) === "(";
    if (advice && isCause)
      return errorAt(token, "sql-error", `${message}, in ${call.text}(…)`, advice);
  }
  if (code === UNDEFINED_TABLE || code === UNDEFINED_COLUMN) {
    const suggestion =
      (await suggestName(catalog, error, statement)) ??
      hint ??
      "Check the name against the schema.";
    return errorAt(
      token,
      code === UNDEFINED_TABLE ? "unknown-table" : "unknown-column",
      message,
      suggestion,
    );
  }
  if (code !== SYNTAX_ERROR)
    return errorAt(
      token,
      "sql-error",
      message,
      hint ?? `Postgres refused this statement (${code}).`,
    );
  const advice = syntaxHint(token, significant[significant.indexOf(token) - 1]);
  return errorAt(
    token,
    "sql-syntax",
    message,
    advice ?? hint ?? "Check the SQL at and just before this point.",
  );
}
