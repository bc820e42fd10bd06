import { diagnosticsOf } from "../../base/diagnostics.ts";
import type { DraftAnalysis } from "../../database/analyser.ts";
import { isSignificant, keyword, type Token, variableName } from "../../language/tokens.ts";
import { nameResultColumns } from "./columns.ts";
import { type Draft, isUseOf } from "./draft.ts";
import { keepFirstRow } from "./first-row.ts";
import { enclosingBracket } from "./lexer.ts";
import { probe, verify } from "./probe.ts";
import { expandRepeats } from "./rows.ts";
import type { ImportSchema } from "./schema.ts";

/** Functions that take any type, and so tell Postgres nothing of an argument's. */
const TAKES_ANYTHING = /^(concat|concat_ws|format|to_jsonb?|jsonb?_build_(object|array))$/;

/**
 * A parameter may be null if the SQL tests it for that, or if every column that it is stored in
 * allows it.
 */
function allowNulls(draft: Draft, analysis: DraftAnalysis | undefined): void {
  const tokens = draft.body.filter(isSignificant);
  const wordsAt = (from: number, to: number): string =>
    tokens.slice(Math.max(0, from), to).map(keyword).join(" ");
  const expectsNull = (index: number): boolean =>
    /^(:: \S+ (\[ \] )?)?(\) )?is (not )?(null|distinct)/.test(wordsAt(index + 1, index + 9)) ||
    /(coalesce \(|distinct from)$/.test(wordsAt(index - 2, index));
  for (const parameter of draft.parameters.values()) {
    const columns = analysis?.findStoredColumns(parameter.name) ?? [];
    parameter.optional ??=
      tokens.some((token, index) => isUseOf(parameter, token) && expectsNull(index)) ||
      (columns.length > 0 && columns.every(({ notNull }) => !notNull));
  }
}

/** Only the schema knows the columns of `INSERT INTO t VALUES ($1, $2)`. */
function nameAfterColumns(draft: Draft, analysis: DraftAnalysis | undefined): void {
  for (const parameter of [...draft.parameters.values()]) {
    const [first] = analysis?.findStoredColumns(parameter.name) ?? [];
    if (parameter.nameless && first) draft.rename(parameter, first.column);
  }
}

/**
 * A string constant takes any type that its place needs, while a concatenation is text until it is
 * cast.
 */
function expandConcatenations(draft: Draft, analysis: DraftAnalysis | undefined): void {
  for (const { standIn, tokens } of draft.concatenations) {
    const type = analysis?.findType(standIn.name);
    const isCast = (use: Token): boolean =>
      keyword(draft.body.slice(draft.body.indexOf(use) + 1).find(isSignificant)) === "::";
    const cast = type && !type.isText ? `::${type.name}` : "";
    draft.substitute(standIn, (use) => [
      ...tokens,
      ...draft.synthesize(isCast(use) ? "" : cast, use),
    ]);
  }
}

/** Declares a number as one where nothing tells the database its type, as in `SELECT {n}`. */
function keepNumbers(draft: Draft, analysis: DraftAnalysis): void {
  for (const parameter of draft.parameters.values()) {
    const isNumber = /^(int|number)$/.test(parameter.fallbackType ?? "");
    if (isNumber && analysis.findType(parameter.name)?.isDefault)
      parameter.type ??= parameter.fallbackType;
  }
}

/** With no schema to ask, types the parameters that it is sure to find no type for. */
function declareUntypable(draft: Draft): void {
  const tokens = draft.body.filter(isSignificant);
  const typed = tokens.filter((token, index) => {
    if (token.kind !== "variable") return false;
    const isArgument =
      /^[(,]$/.test(keyword(tokens[index - 1])) && /^[,)]$/.test(keyword(tokens[index + 1]));
    const call = isArgument ? tokens[enclosingBracket(tokens.slice(0, index)) - 1] : undefined;
    return !TAKES_ANYTHING.test(keyword(call));
  });
  for (const parameter of draft.parameters.values()) {
    if (!typed.some((token) => variableName(token) === parameter.name))
      parameter.type ??= parameter.fallbackType ?? "string";
  }
}

/**
 * Makes a draft into a query that passes `check`, or throws the reason why not. With no schema it
 * does what the text alone allows. Returns whether the database has accepted the result.
 */
export async function convert({ compiler, excuses }: ImportSchema, draft: Draft): Promise<boolean> {
  const unlessExcused = (error: unknown): undefined => {
    if (!diagnosticsOf(error).every(({ code }) => excuses.includes(code))) throw error;
  };
  const analysis = await probe(compiler, draft).catch(unlessExcused);
  allowNulls(draft, analysis);
  await nameResultColumns(draft, analysis);
  keepFirstRow(draft, analysis);
  expandConcatenations(draft, analysis);
  if (analysis) keepNumbers(draft, analysis);
  else declareUntypable(draft);
  expandRepeats(draft, analysis);
  nameAfterColumns(draft, analysis);
  await verify(compiler, draft).catch(unlessExcused);
  return analysis !== undefined;
}
