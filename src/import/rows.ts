import { baseOf } from "../database/types.ts";
import { isSignificant, keyword, synthesize, type Token } from "../language/tokens.ts";
import { type Draft, type Parameter, type Repeat, refuse, uniqueName } from "./draft.ts";
import { sqlName } from "./lexer.ts";
import type { Findings } from "./probe.ts";

const PLAIN_TYPES = new Map([
  ["text", "string"],
  ["varchar", "string"],
  ["bpchar", "string"],
  ["int4", "int"],
  ["int8", "bigint"],
  ["float8", "number"],
  ["numeric", "decimal"],
  ["bool", "boolean"],
  ["bytea", "bytes"],
  ["jsonb", "json"],
  ["timestamptz", "DateTime"],
]);

/** `rows(…)` infers nothing, so each field takes the type that it has in a single row. */
function typeOfField({ list, open }: Repeat, field: Parameter, findings: Findings | undefined): string {
  const place = findings?.types.places.get(field.name);
  const type = place && baseOf(place).name.replace(/^[^[]+/, (name) => PLAIN_TYPES.get(name) ?? name);
  const hint = "Import it in a project that has the schema, or with --database.";
  return type ?? field.type ?? refuse(open, `The fields of "${list.name}" take their types from the schema.`, hint);
}

function declareList(repeat: Repeat, findings: Findings | undefined): void {
  const { list, fields } = repeat;
  const item = fields.get("");
  const declarations = [...fields].map(
    ([name, field]) => `${name} ${typeOfField(repeat, field, findings)}${field.optional ? "?" : ""}`,
  );
  list.type = item ? `${typeOfField(repeat, item, findings)}[]` : `rows(${declarations.join(", ")})`;
  list.optional = false;
}

/** `VALUES (a, b)` or `IN ((a, b))` becomes a SELECT from the list. */
function selectFromList(draft: Draft, { list, open, close, fields }: Repeat, alias: string): void {
  const { body } = draft;
  const [start, end] = [body.indexOf(open), body.indexOf(close)];
  const [before, previous] = body.slice(0, start).filter(isSignificant).slice(-2);
  const isValues = keyword(previous) === "values";
  const standsAlone = keyword(body.slice(end + 1).find(isSignificant)) !== ",";
  if (!previous || !standsAlone || !(isValues || (keyword(previous) === "(" && keyword(before) === "in")))
    refuse(
      open,
      `"${list.name}" is converted only where it is all of VALUES or IN.`,
      "Select from a rows(…) variable.",
    );
  const first = isValues ? previous : open;
  const comments = body.slice(body.indexOf(first) + 1, start);
  const table = fields.has("") ? `unnest({${list.name}})` : `{${list.name}}`;
  const gap: Token[] = comments.some((token) => token.kind === "comment") ? comments : synthesize(" ", open);
  const items = body.slice(start + 1, end);
  const onOwnLine = items.at(-1)?.kind === "space";
  draft.replace(first, close, [
    ...synthesize("SELECT", open),
    ...(items[0]?.kind === "space" && gap !== comments ? [] : gap),
    ...items,
    ...synthesize(`${onOwnLine ? "" : " "}FROM ${table} AS ${alias}`, open),
  ]);
}

/** Turns each row that stands for many into a query over one variable. */
export function expandRepeats(draft: Draft, findings: Findings | undefined): void {
  const alias = uniqueName("item", (name) => draft.body.some((token) => keyword(token) === name));
  for (const repeat of draft.repeats) {
    declareList(repeat, findings);
    selectFromList(draft, repeat, alias);
  }
  for (const [name, field] of draft.repeats.flatMap(({ fields }) => [...fields])) {
    draft.substitute(field, (use) => synthesize(name ? `${alias}.${sqlName(name)}` : alias, use));
  }
}
