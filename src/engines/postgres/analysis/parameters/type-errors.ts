import { fail, Problem } from "../../../../base/diagnostics.ts";
import type { RenderedSql } from "../../../../language/render.ts";
import type { Statement } from "../../../../language/statements.ts";
import { type Token, variableName } from "../../../../language/tokens.ts";
import { printType } from "../../../../language/type-syntax.ts";
import { failUntyped, type Variable } from "../../../../model/variable.ts";
import { dialect } from "../../dialect/dialect.ts";
import { PostgresError } from "../../errors.ts";
import type { PgType } from "../../values/types.ts";
import { sqlDiagnostic, tokenOfError } from "../sql-errors.ts";
import type { ParameterTypes } from "./parameter-types.ts";

/** The SQLSTATEs with which Postgres says that it cannot choose a type. */
const AMBIGUOUS = new Set([
  "42P18", // indeterminate_datatype
  "42P08", // ambiguous_parameter
  "42725", // ambiguous_function
]);

/** The SQLSTATEs of all errors that another type for a parameter might cure. */
const TYPE_ERRORS = new Set([
  ...AMBIGUOUS,
  "42883", // undefined_function, which covers operators
  "42804", // datatype_mismatch
  "42846", // cannot_coerce
  "42809", // wrong_object_type
]);

export const isTypeError = (error: unknown): error is PostgresError =>
  error instanceof PostgresError && TYPE_ERRORS.has(error.fields.code);

export const isAmbiguous = (error: unknown): boolean =>
  error instanceof PostgresError && AMBIGUOUS.has(error.fields.code);

/** A statement that Postgres refused, and the SQL that it was sent. */
export interface Refusal {
  error: unknown;
  statement: Statement;
  rendered: RenderedSql;
}

/**
 * The occurrences of variables whose type may have caused an error, from the nearest to its place.
 * If the message names a placeholder, only that variable's count.
 */
export function findSuspects({ error, statement: { tokens }, rendered }: Refusal): Token[] {
  if (!isTypeError(error)) return [];
  const placeholder = Number(/\$(\d+)/.exec(error.message)?.[1]);
  const named = rendered.slots[placeholder - 1]?.variable;
  const place = tokens.indexOf(tokenOfError(error, rendered) as Token);
  const distance = (token: Token): number => Math.abs(tokens.indexOf(token) - place);
  return tokens
    .filter((token) => token.kind === "variable")
    .filter((token) => named === undefined || variableName(token) === named)
    .sort((left, right) => distance(left) - distance(right));
}

/** Reports a variable whose declared type does not fit the type that its place needs. */
export function failMismatch(variable: Variable, needed: PgType, { tokens }: Statement): never {
  const { name, type, namedType, span } = variable;
  const use = tokens.find((token) => token.kind === "variable" && variableName(token) === name);
  const labels = needed.labels ? ` (${needed.labels.map(({ label }) => label).join(", ")})` : "";
  const declared = type ? printType(type) : namedType;
  const message = `"${name}" is declared ${declared}, but Postgres needs ${needed.name}${labels} here.`;
  const isListForValue = type?.kind === "array" && !needed.element;
  const listHint = isListForValue ? `To match any item of a list, write = ANY({${name}}). ` : "";
  const hint = `${listHint}Declare a type that fits, or write #${name} alone to take Postgres's.`;
  return fail(use ?? span, "variable-type", message, hint);
}

/** Reports an error that no other type cures: at the variable behind it, or else at the SQL. */
export async function failRefusal(types: ParameterTypes, refusal: Refusal): Promise<never> {
  const { error, statement, rendered } = refusal;
  if (!(error instanceof PostgresError)) throw error;
  for (const token of findSuspects(refusal)) {
    const variable = types.variableAt(token);
    if (!variable) continue;
    const needed = types.rejected.get(variable.name);
    if (needed) failMismatch(variable, needed, statement);
    if (!variable.declared && isAmbiguous(error)) failUntyped(variable, dialect);
  }
  throw new Problem(await sqlDiagnostic(types.catalog, error, statement.tokens, rendered));
}
