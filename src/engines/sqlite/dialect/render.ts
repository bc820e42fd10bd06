import {
  type Binding,
  fillsInList,
  joinRendered,
  type RenderedSql,
  type RenderOverride,
  type Slot,
} from "../../../language/render.ts";
import { isSignificant, type Token, variableName } from "../../../language/tokens.ts";
import { tokenizeSql } from "./lexer.ts";
import { quoteName } from "./names.ts";

/** Lists and rows are bound as one JSON text, in which bytes are hex. */
const fromJson = (value: string, type: string | undefined): string =>
  type === "blob" ? `unhex(${value})` : value;

/** `(SELECT value ->> 0 AS "id", value ->> 1 AS "tag" FROM json_each(?1))` */
function renderRows(placeholder: string, fields: NonNullable<Binding["fields"]>): string {
  const columns = fields.map(
    ({ name, type }, index) => `${fromJson(`value ->> ${index}`, type)} AS ${quoteName(name)}`,
  );
  return `(SELECT ${columns.join(", ")} FROM json_each(${placeholder}))`;
}

/**
 * Turns one statement into the SQL that SQLite receives, with `?1` for its first variable. A value
 * is bound in its own storage class, and so needs no cast.
 */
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
    return `?${index === -1 ? slots.push(type ? { variable, type } : { variable, field }) : index + 1}`;
  };
  const significant = tokens.filter(isSignificant);
  let index = -1;
  const texts = tokens.map((token) => {
    if (isSignificant(token)) index++;
    if (token.kind !== "variable") return token.text;
    const name = variableName(token);
    const { type, fields, list, useTypes } = findBinding(name);
    if (fields) return renderRows(placeholder(name), fields);
    const overridden = override?.(token, () => placeholder(name, ""));
    if (overridden !== undefined) return overridden;
    if ((list || type?.endsWith("[]")) && fillsInList(significant, index))
      return `SELECT ${fromJson("value", type?.slice(0, -2))} FROM json_each(${placeholder(name)})`;
    // The spaces keep `LIMIT{n}` and `{n}5` from running together.
    return ` ${placeholder(name, undefined, useTypes?.[token.occurrence ?? -1])} `;
  });
  return joinRendered(tokens, texts, slots);
}

/** `index` is 0 for `?1`. */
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
