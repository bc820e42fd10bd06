import { type Diagnostic, errorAt } from "../../../base/diagnostics.ts";
import { offsetOfCharacter } from "../../../base/source-file.ts";
import { closest } from "../../../base/suggest.ts";
import type { Connection } from "../../../database/connection.ts";
import type { RenderedSql } from "../../../language/render.ts";
import { identifierOf, isSignificant, keyword, type Token } from "../../../language/tokens.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import type { PostgresError } from "../errors.ts";
import { selectRows } from "../sql.ts";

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

interface Table {
  name: string;
  /** As a query must write it. */
  written: string;
  columns: string[];
}

const TABLES = `
  SELECT c.relname AS name, c.oid::regclass::text AS written,
    ARRAY(SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns
  FROM pg_catalog.pg_class c
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.oid >= 16384 ORDER BY 2`;

async function suggestName(
  database: Pick<Connection, "run">,
  { fields }: PostgresError,
  statement: Token[],
): Promise<string | undefined> {
  const name = /^(?:relation|column) (?:"([^"]*)"|(\S+))/
    .exec(fields.message)
    ?.slice(1)
    .join("")
    .split(".")
    .at(-1);
  if (name === undefined) return undefined;
  const tables = await selectRows<Table>(database, TABLES);
  if (fields.code === UNDEFINED_TABLE) {
    if (tables.length === 0)
      return 'No tables were found. Put the schema in migrations/ or schema.sql, or set "schema" in the config. With --database, migrate it first.';
    const match = closest(
      name,
      tables.map((table) => table.name),
    );
    return match && `Did you mean ${tables.find((table) => table.name === match)?.written}?`;
  }
  const mentioned = new Set(
    statement.filter((token) => /word|quoted/.test(token.kind)).map(identifierOf),
  );
  const match = closest(
    name,
    tables.flatMap((table) => (mentioned.has(table.name) ? table.columns : [])),
  );
  return match && match !== name
    ? `Did you mean ${/^[a-z_][a-z\d_]*$/.test(match) ? match : quoteIdentifier(match)}?`
    : undefined;
}

function syntaxHint(token: Token, previous: Token | undefined): string | undefined {
  if (token.text === "{" || token.text === "}")
    return "A variable is a plain name in braces, such as {age}.";
  if (token.kind === "variable" && keyword(previous) === "in")
    return `Write IN (${token.text}) or = ANY(${token.text}).`;
  if (token.kind === "variable")
    return "A variable stands for a value. To pick a column, declare it as identifier(a, b).";
  if (token.text.startsWith("//"))
    return "Inside SQL, a comment at the end of a line starts with --.";
  return /^[#@]$/.test(token.text) ? "Lines that start with # or @ go above the SQL." : undefined;
}

/** Postgres's error, at its place in the .squeal file, with a hint. */
export async function sqlDiagnostic(
  database: Pick<Connection, "run">,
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
      (await suggestName(database, error, statement)) ??
      hint ??
      "Check the name against the schema.";
    return errorAt(
      token,
      code === UNDEFINED_TABLE ? "unknown-table" : "unknown-column",
      message,
      suggestion,
    );
  }
  if (code !== "42601")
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
