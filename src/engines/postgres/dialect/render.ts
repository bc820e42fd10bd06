import {
  type Binding,
  fillsInList,
  joinRendered,
  type RenderedSql,
  type RenderOverride,
  type Slot,
} from "../../../language/render.ts";
import { isSignificant, keyword, type Token, variableName } from "../../../language/tokens.ts";
import { tokenizeSql } from "./lexer.ts";
import { quoteIdentifier } from "./names.ts";

/** The keywords that can follow a table in FROM, and so are not its alias. */
const AFTER_TABLE = new Set(
  `where join inner left right full cross natural on using group having order limit offset fetch for
  window union intersect except returning when`.split(/\s+/),
);

/**
 * The types of a `rows(…)` field that are bound as arrays of themselves. Any other is bound as text
 * and cast, since unnest would flatten an array of arrays and spread a composite.
 */
const UNNESTS_AS_IS = /^(bool|int[248]|float[48]|numeric|text|uuid|date|timestamptz)$/;

/** Before an occurrence's type: it is sent as text, and cast only if Postgres evaluates it. */
export const FROM_TEXT = "text::";

/** The spaces or brackets around a placeholder keep `LIMIT{n}` from becoming one word. */
function renderValue(placeholder: string, type: string | undefined): string {
  if (!type) return ` ${placeholder} `;
  // Bun.sql would encode a string as JSON once more, so JSON is sent as text.
  if (type === "json" || type === "jsonb") return `(${placeholder}::text::${type})`;
  return `(${placeholder}::${type})`;
}

/**
 * A `rows(…)` variable is bound as one array for each field:
 * `(SELECT "id", "tag" FROM unnest($1::int4[], $2::text[]) AS "items" ("id", "tag"))`
 */
function renderRows(
  variable: string,
  fields: NonNullable<Binding["fields"]>,
  bind: (field: string) => string,
): string {
  const names: string[] = [];
  const columns: string[] = [];
  const arrays: string[] = [];
  for (const { name, type, uncast } of fields) {
    const quoted = quoteIdentifier(name);
    const asIs = uncast || UNNESTS_AS_IS.test(type);
    names.push(quoted);
    columns.push(asIs ? quoted : `${quoted}::${type}`);
    arrays.push(`${bind(name)}::${asIs ? type : "text"}[]`);
  }
  const alias = `${quoteIdentifier(variable)} (${names.join(", ")})`;
  return `(SELECT ${columns.join(", ")} FROM unnest(${arrays.join(", ")}) AS ${alias})`;
}

/** Postgres before 16 demands an alias for a subquery in FROM. */
function lacksAlias(before: Token | undefined, after: Token | undefined): boolean {
  const named =
    after?.kind === "quoted" || (after?.kind === "word" && !AFTER_TABLE.has(keyword(after)));
  return ["from", "join", "using", ","].includes(keyword(before)) && !named;
}

/** Turns one statement into the SQL that Postgres receives, with `$1` for its first variable. */
export function renderSql(
  tokens: Token[],
  findBinding: (variable: string) => Binding,
  override?: RenderOverride,
): RenderedSql {
  const slots: Slot[] = [];
  const placeholder = (variable: string, field?: string, type?: string): string => {
    const index = slots.findIndex(
      (slot) => slot.variable === variable && slot.field === field && slot.type === type,
    );
    if (index !== -1) return `$${index + 1}`;
    slots.push(type ? { variable, field, type } : { variable, field });
    return `$${slots.length}`;
  };
  const texts = tokens.map((token) => token.text);
  const positions = tokens.flatMap((token, position) => (isSignificant(token) ? [position] : []));
  const significant = tokens.filter(isSignificant);
  const rewrite = (index: number, text: string): void => {
    texts[positions[index] ?? 0] = text;
  };

  for (const [index, token] of significant.entries()) {
    if (token.kind !== "variable") continue;
    const name = variableName(token);
    const { type: usualType, useTypes, fields, list } = findBinding(name);
    if (fields) {
      const rows = renderRows(name, fields, (field) => placeholder(name, field));
      const needsAlias = lacksAlias(significant[index - 1], significant[index + 1]);
      rewrite(index, needsAlias ? `${rows} AS ${quoteIdentifier(name)} ` : rows);
      continue;
    }
    const overridden = override?.(token, () => placeholder(name, ""));
    const type = useTypes?.[token.occurrence ?? -1] ?? usualType;
    const sentAs = type?.startsWith(FROM_TEXT) ? "text" : type;
    const otherType = sentAs === usualType ? undefined : sentAs;
    rewrite(index, overridden ?? renderValue(placeholder(name, undefined, otherType), type));

    // `id IN ({ids})` becomes `id = ANY ($1)`, and `id NOT IN ({ids})` becomes `id <> ALL ($1)`.
    if ((list || type?.endsWith("[]")) && fillsInList(significant, index)) {
      const negated = keyword(significant[index - 3]) === "not";
      if (negated) rewrite(index - 3, "");
      rewrite(index - 2, negated ? "<> ALL" : " = ANY");
    }
  }
  return joinRendered(tokens, texts, slots);
}

/** `index` is 0 for `$1`. */
export function mapPlaceholders(
  sql: string,
  placeholder: (text: string, index: number) => string,
  other: (text: string) => string = (text) => text,
): string {
  return tokenizeSql(sql)
    .map(({ kind, text }) =>
      kind === "positional" ? placeholder(text, Number(text.slice(1)) - 1) : other(text),
    )
    .join("");
}
