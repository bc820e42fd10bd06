import { isSignificant, keyword, quoteIdentifier, type Token, variableName } from "./tokens.ts";

/** How a variable reaches Postgres. Without a type, Postgres infers one. */
export interface Binding {
  type?: string;
  /** For `rows(…)`: each field is bound as one array. */
  fields?: { name: string; type: string }[];
  /** An array whose type is still to be inferred. */
  list?: boolean;
}

/** What `$1`, `$2`, … stand for. */
export interface Slot {
  variable: string;
  field?: string;
}

export interface RenderedSql {
  text: string;
  slots: Slot[];
  /** The token behind the character at an offset of `text`. */
  tokenAt(offset: number): Token | undefined;
}

const AFTER_TABLE = new Set([
  ...[
    "where",
    "join",
    "inner",
    "left",
    "right",
    "full",
    "cross",
    "natural",
    "on",
    "using",
    "group",
    "having",
  ],
  ...[
    "order",
    "limit",
    "offset",
    "fetch",
    "for",
    "window",
    "union",
    "intersect",
    "except",
    "returning",
    "when",
  ],
]);

/** Bun.sql would encode a string as JSON once more, so JSON is sent as text. */
function cast(placeholder: string, type: string | undefined): string {
  if (!type) return placeholder;
  return `(${placeholder}${type === "json" || type === "jsonb" ? "::text" : ""}::${type})`;
}

function renderRows(
  name: string,
  fields: NonNullable<Binding["fields"]>,
  bind: (field: string) => string,
): string {
  // unnest would flatten an array of arrays or spread a composite, so every value not built in
  // travels as text.
  const travelsAsText = (type: string): boolean =>
    !/^(bool|int[248]|float[48]|numeric|text|uuid|date|timestamptz)$/.test(type);
  const columns = fields.map(
    ({ name: field, type }) => `${quoteIdentifier(field)}${travelsAsText(type) ? `::${type}` : ""}`,
  );
  const arrays = fields.map(
    ({ name: field, type }) => `${bind(field)}::${travelsAsText(type) ? "text" : type}[]`,
  );
  const names = fields.map((field) => quoteIdentifier(field.name));
  return `(SELECT ${columns.join(", ")} FROM unnest(${arrays.join(", ")}) AS ${quoteIdentifier(name)} (${names.join(", ")}))`;
}

/** Postgres before 16 demands an alias for a subquery in FROM. */
function lacksAlias(before: Token | undefined, after: Token | undefined): boolean {
  const named =
    after?.kind === "quoted" || (after?.kind === "word" && !AFTER_TABLE.has(keyword(after)));
  return ["from", "join", "using", ","].includes(keyword(before)) && !named;
}

/** Whether the variable at `index` is all that stands in `IN (…)`. */
export function fillsInList(significant: Token[], index: number): boolean {
  const [operator, open, , close] = [-2, -1, 0, 1].map((step) =>
    keyword(significant[index + step]),
  );
  return operator === "in" && open === "(" && close === ")";
}

/**
 * Turns one statement into the SQL that Postgres receives. A variable only ever becomes a
 * placeholder. `override` may give other text for one occurrence of a variable, with a placeholder
 * that the others do not share.
 */
export function renderSql(
  tokens: Token[],
  bindingOf: (variable: string) => Binding,
  override?: (occurrence: Token, ownPlaceholder: () => string) => string | undefined,
): RenderedSql {
  const slots: Slot[] = [];
  const placeholder = (variable: string, field?: string): string => {
    const index = slots.findIndex((slot) => slot.variable === variable && slot.field === field);
    return `$${index === -1 ? slots.push({ variable, field }) : index + 1}`;
  };
  const texts = tokens.map((token) => token.text);
  const positions = tokens.flatMap((token, position) => (isSignificant(token) ? [position] : []));
  const significant = tokens.filter(isSignificant);
  const rewrite = (index: number, text: string): void => {
    texts[positions[index] ?? 0] = text;
  };

  significant.forEach((token, index) => {
    if (token.kind !== "variable") return;
    const name = variableName(token);
    const { type, fields, list } = bindingOf(name);
    if (fields) {
      const alias = lacksAlias(significant[index - 1], significant[index + 1])
        ? ` AS ${quoteIdentifier(name)} `
        : "";
      rewrite(index, renderRows(name, fields, (field) => placeholder(name, field)) + alias);
      return;
    }
    // The spaces keep `LIMIT{n}` from becoming one word.
    rewrite(
      index,
      override?.(token, () => placeholder(name, "")) ??
        (type ? cast(placeholder(name), type) : ` ${placeholder(name)} `),
    );
    if ((list || type?.endsWith("[]")) && fillsInList(significant, index)) {
      const negated = keyword(significant[index - 3]) === "not";
      if (negated) rewrite(index - 3, "");
      rewrite(index - 2, negated ? "<> ALL" : " = ANY");
    }
  });

  const tokenAt = (offset: number): Token | undefined => {
    let end = 0;
    const index = texts.findIndex((text) => {
      end += text.length;
      return offset < end;
    });
    return tokens[index] ?? tokens.at(-1);
  };
  return { text: texts.join(""), slots, tokenAt };
}
