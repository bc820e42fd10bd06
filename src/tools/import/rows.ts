import type { DraftAnalysis } from "../../database/analyser.ts";
import { isSignificant, keyword, type Token, topLevel } from "../../language/tokens.ts";
import { type Draft, type Parameter, type Repeat, refuse, uniqueName } from "./draft.ts";
import { enclosingBracket, sqlName } from "./lexer.ts";

/** `rows(…)` infers nothing, so each field takes the type that it has in a single row. */
function typeOfField(
  { list, open }: Repeat,
  field: Parameter,
  analysis: DraftAnalysis | undefined,
): string {
  const type = analysis?.findType(field.name)?.declaration;
  const hint = "Import it in a project that has the schema, or with --database.";
  return (
    type ??
    field.type ??
    refuse(open, `The fields of "${list.name}" take their types from the schema.`, hint)
  );
}

function declareList(repeat: Repeat, analysis: DraftAnalysis | undefined): void {
  const { list, fields } = repeat;
  const item = fields.get("");
  const declarations = [...fields].map(
    ([name, field]) =>
      `${name} ${typeOfField(repeat, field, analysis)}${field.optional ? "?" : ""}`,
  );
  list.type = item
    ? `${typeOfField(repeat, item, analysis)}[]`
    : `rows(${declarations.join(", ")})`;
  list.optional = false;
}

/**
 * What a SELECT replaces before the row: VALUES, the comma after an earlier row, or the row's own
 * bracket in `IN (…)`.
 */
function startOfRow({ body }: Draft, { list, open, close }: Repeat): Token {
  const before = body.slice(0, body.indexOf(open)).filter(isSignificant);
  const previous = before.at(-1);
  const clause = topLevel(before.slice(enclosingBracket(before) + 1)).findLast(
    (token) => token.kind === "word",
  );
  const isLast = keyword(body.slice(body.indexOf(close) + 1).find(isSignificant)) !== ",";
  if (isLast && previous && keyword(clause) === "values" && /^(values|,)$/.test(keyword(previous)))
    return previous;
  if (isLast && keyword(previous) === "(" && keyword(before.at(-2)) === "in") return open;
  return refuse(
    open,
    `"${list.name}" is converted only where it ends VALUES or fills IN.`,
    "Select from rows(…).",
  );
}

function selectFromList(draft: Draft, repeat: Repeat, alias: string): void {
  const { list, open, close, fields } = repeat;
  const first = startOfRow(draft, repeat);
  const inside = draft.body.slice(draft.body.indexOf(first) + 1, draft.body.indexOf(close));
  const items = inside.filter((token) => token !== open);
  const table = fields.has("") ? `unnest({${list.name}})` : `{${list.name}}`;
  const [spaceBefore, spaceAfter] = [items[0], items.at(-1)].map((token) =>
    token?.kind === "space" ? "" : " ",
  );
  draft.replace(first, close, [
    ...draft.synthesize(`${first.text === "," ? " UNION ALL " : ""}SELECT${spaceBefore}`, open),
    ...items.filter(
      (token, index) => token.kind !== "space" || items[index + 1]?.kind !== "space" || index > 0,
    ),
    ...draft.synthesize(`${spaceAfter}FROM ${table} AS ${alias}`, open),
  ]);
}

/** Turns each row that stands for many into a query over one variable. */
export function expandRepeats(draft: Draft, analysis: DraftAnalysis | undefined): void {
  const alias = uniqueName("item", (name) => draft.body.some((token) => keyword(token) === name));
  for (const repeat of draft.repeats) {
    declareList(repeat, analysis);
    selectFromList(draft, repeat, alias);
  }
  for (const [name, field] of draft.repeats.flatMap(({ fields }) => [...fields])) {
    draft.substitute(field, (use) =>
      draft.synthesize(name ? `${alias}.${sqlName(name, draft.dialect)}` : alias, use),
    );
  }
}
