import { diagnosticsOf } from "../../base/diagnostics.ts";
import { baseOf } from "../../engines/postgres/values/types.ts";
import { isSignificant, keyword, type Token, variableName } from "../../language/tokens.ts";
import { nameResultColumns } from "./columns.ts";
import { type Draft, isUseOf, type Parameter } from "./draft.ts";
import { keepFirstRow } from "./first-row.ts";
import { enclosingBracket } from "./lexer.ts";
import { type Findings, probe, verify } from "./probe.ts";
import { expandRepeats } from "./rows.ts";
import type { ImportSchema } from "./schema.ts";

/** Functions that take any type, and so tell Postgres nothing of an argument's. */
const TAKES_ANYTHING = /^(concat|concat_ws|format|to_jsonb?|jsonb?_build_(object|array))$/;

/** The columns that a parameter is stored in. */
function columnsOf(
  { name }: Parameter,
  findings: Findings | undefined,
): { column: string; notNull: boolean }[] {
  return (findings?.uses.get(name) ?? []).flatMap((use) =>
    use.kind === "stored" && !use.unnested ? [use] : [],
  );
}

/**
 * A parameter may be null if the SQL tests it for that, or if every column that it is stored in
 * allows it.
 */
function allowNulls(draft: Draft, findings: Findings | undefined): void {
  const tokens = draft.body.filter(isSignificant);
  const wordsAt = (from: number, to: number): string =>
    tokens.slice(Math.max(0, from), to).map(keyword).join(" ");
  const expectsNull = (index: number): boolean =>
    /^(:: \S+ (\[ \] )?)?(\) )?is (not )?(null|distinct)/.test(wordsAt(index + 1, index + 9)) ||
    /(coalesce \(|distinct from)$/.test(wordsAt(index - 2, index));
  for (const parameter of draft.parameters.values()) {
    const columns = columnsOf(parameter, findings);
    parameter.optional ??=
      tokens.some((token, index) => isUseOf(parameter, token) && expectsNull(index)) ||
      (columns.length > 0 && columns.every(({ notNull }) => !notNull));
  }
}

/** Only the schema knows the columns of `INSERT INTO t VALUES ($1, $2)`. */
function nameAfterColumns(draft: Draft, findings: Findings | undefined): void {
  for (const parameter of [...draft.parameters.values()]) {
    const [first] = columnsOf(parameter, findings);
    if (parameter.nameless && first) draft.rename(parameter, first.column);
  }
}

/**
 * A string constant takes any type that its place needs, while a concatenation is text until it is
 * cast.
 */
function expandConcatenations(draft: Draft, findings: Findings | undefined): void {
  for (const { standIn, tokens } of draft.concatenations) {
    const type = findings?.types.places.get(standIn.name);
    const isCast = (use: Token): boolean =>
      keyword(draft.body.slice(draft.body.indexOf(use) + 1).find(isSignificant)) === "::";
    const cast = type && !baseOf(type).isText ? `::${type.name}` : "";
    draft.substitute(standIn, (use) => [
      ...tokens,
      ...draft.synthesize(isCast(use) ? "" : cast, use),
    ]);
  }
}

/** Text is also what Postgres says when it has no idea, as in `SELECT {n}`. */
function keepNumbers(draft: Draft, { types }: Findings): void {
  for (const parameter of draft.parameters.values()) {
    const isNumber = /^(int|number)$/.test(parameter.fallbackType ?? "");
    if (isNumber && types.places.get(parameter.name)?.name === "text")
      parameter.type ??= parameter.fallbackType;
  }
}

/** With no Postgres to ask, types the parameters that it is sure to find no type for. */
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
 * does what the text alone allows. Returns whether Postgres has accepted the result.
 */
export async function convert({ compiler, excuses }: ImportSchema, draft: Draft): Promise<boolean> {
  const unlessExcused = (error: unknown): undefined => {
    if (!diagnosticsOf(error).every(({ code }) => excuses.includes(code))) throw error;
  };
  const findings = await probe(compiler, draft).catch(unlessExcused);
  allowNulls(draft, findings);
  await nameResultColumns(draft, findings);
  keepFirstRow(draft, findings);
  expandConcatenations(draft, findings);
  if (findings) keepNumbers(draft, findings);
  else declareUntypable(draft);
  expandRepeats(draft, findings);
  nameAfterColumns(draft, findings);
  await verify(compiler, draft).catch(unlessExcused);
  return findings !== undefined;
}
