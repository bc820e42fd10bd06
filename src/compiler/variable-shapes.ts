import { fail } from "../base/diagnostics.ts";
import type { QueryAnalysis, SlotAnalysis, VariableUse } from "../database/analyser.ts";
import { listTests } from "../language/conditions.ts";
import type { Dialect } from "../language/dialect.ts";
import type { Literal } from "../language/reader.ts";
import type { Template } from "../language/template.ts";
import type { Token } from "../language/tokens.ts";
import { printType } from "../language/type-syntax.ts";
import type { CompiledVariable } from "../model/compiled-query.ts";
import { failUntyped, type Variable, type Variables } from "../model/variable.ts";
import { isExact } from "../shapes/decimal.ts";
import { withBothForms } from "../shapes/dimensions.ts";
import { narrow } from "../shapes/narrow.ts";
import {
  compact,
  isAnyJson,
  propertyOf,
  type Shape,
  unionOf,
  withNullable,
} from "../shapes/shape.ts";
import { compileValidator } from "../shapes/validator.ts";

// Works out what each variable accepts: its declared type, narrowed to the type that it is bound as
// and to the columns that it meets.

/** A column, and the values that it allows a variable. */
interface ColumnLimit {
  column: string;
  shape: Shape;
}

/** A condition such as `if sort == "name"`. */
interface Comparison {
  literal: Literal;
  directive: Token;
}

/**
 * The columns that a variable must fit. A column that stores it always counts. One that it is
 * compared with counts only if it has no other use, since in
 * `{status} = 'all' OR status = {status}` it needs a value that the column does not have.
 */
function listLimits(uses: VariableUse[]): ColumnLimit[] {
  const compared = uses.filter((use) => use.kind === "compared");
  if (compared[0] && compared.length === uses.length)
    return [{ column: compared[0].column, shape: unionOf(compared.map((use) => use.shape)) }];
  return uses.filter((use) => use.kind === "stored");
}

/** A date loses nothing in a timestamp column, where it means midnight. */
function isDateForTimestamp(shape: Shape, column: Shape): boolean {
  const format = (one: Shape): string => (one.items ?? one).format ?? "";
  return format(shape) === "date" && format(column).startsWith("timestamp");
}

function failMisfit({ name, type, span }: Variable, limit: ColumnLimit, field?: string): never {
  const listed = limit.shape.enum?.map((value) => JSON.stringify(value)).join(", ");
  const values = listed === undefined ? "a narrower type" : `only ${listed}`;
  const subject = field
    ? `The field "${field}" of "${name}" does not fit:`
    : `"${name}" is declared ${type && printType(type)}, but`;
  const otherWay = field
    ? "cast the field in the SQL"
    : `write #${name} alone to take the column's`;
  const message = `${subject} the column "${limit.column}" takes ${values}.`;
  return fail(span, "variable-type", message, `Declare a type that fits, or ${otherWay}.`);
}

function narrowToColumns(
  variable: Variable,
  start: Shape,
  uses: VariableUse[],
  field?: string,
): Shape {
  let shape = start;
  for (const limit of listLimits(uses)) {
    if (isDateForTimestamp(shape, limit.shape)) continue;
    // Postgres's guess at an array says nothing of its dimensions.
    const takesColumns = !variable.declared && limit.shape.extraDimensions;
    const narrowed = takesColumns ? undefined : narrow(shape, limit.shape);
    if (!narrowed && variable.declared) failMisfit(variable, limit, field);
    shape = narrowed ?? withNullable(limit.shape, shape.nullable === true);
  }
  return shape;
}

const narrowToBoundType = (declared: Shape, { shape }: SlotAnalysis): Shape =>
  (shape && narrow(declared, shape)) ?? declared;

/** Notes the columns that a variable stands for. One with labels of its own keeps those. */
function withColumns(shape: Shape, { standsFor }: SlotAnalysis, declared?: Shape): Shape {
  if (!standsFor || (declared?.items ?? declared)?.enum) return shape;
  const { copies, isList } = standsFor;
  if (!isList) return { ...shape, copies };
  return shape.items ? { ...shape, items: { ...shape.items, copies } } : shape;
}

function computeRowsShape(variable: Variable, declared: Shape, analysis: QueryAnalysis): Shape {
  const properties = (variable.fields ?? []).map(({ name: field }) => {
    const slot = analysis.describeSlot({ variable: variable.name, field });
    const own = propertyOf(declared.items ?? {}, field) ?? {};
    const shape = narrowToColumns(variable, narrowToBoundType(own, slot), slot.uses, field);
    return [field, withColumns(shape, slot, own)];
  });
  return { ...declared, items: { ...declared.items, properties: Object.fromEntries(properties) } };
}

function computeShape(
  variable: Variable,
  analysis: QueryAnalysis,
  isInComparison: boolean,
  dialect: Dialect,
): Shape {
  const { name, declared, optional, fields } = variable;
  if (declared?.file) return declared;
  if (declared && fields) return computeRowsShape(variable, declared, analysis);
  const slot = analysis.describeSlot({ variable: name });
  const bound = declared
    ? narrowToBoundType(declared, slot)
    : withNullable(slot.shape ?? failUntyped(variable, dialect), optional);
  const uses: VariableUse[] = isInComparison ? [...slot.uses, { kind: "other" }] : slot.uses;
  const shape = narrowToColumns(variable, bound, uses);
  if (variable.allValues) return { ...shape, enum: variable.allValues };
  return isInComparison ? shape : withColumns(shape, slot, declared);
}

function findComparisons({ tokens }: Template, name: string): Comparison[] {
  const directives = tokens.filter((token) => token.kind === "directive");
  return directives.flatMap((directive) =>
    listTests(directive).flatMap((test) =>
      test.variable === name && test.kind === "equals"
        ? [{ literal: test.literal, directive }]
        : [],
    ),
  );
}

function checkComparison(
  { name }: Variable,
  shape: Shape,
  { literal, directive }: Comparison,
): void {
  if (literal === null) return;
  const [fault] = compileValidator(shape)(literal) ?? [];
  if (!fault) return;
  const message = `"${name}" can never equal ${JSON.stringify(literal)}.`;
  fail(directive, "bad-condition", message, `${fault.message}.`);
}

/** The variable's default, once it has been checked against the shape. */
function readDefault({ name, default: fallback }: Variable, shape: Shape): unknown {
  if (!fallback) return undefined;
  const { value, text, span } = fallback;
  // An exact number keeps the digits that it was written with.
  const exact = typeof value === "number" && shape.orNumber ? text : value;
  const [fault] = compileValidator(shape)(exact) ?? [];
  const rounded = typeof exact === "number" && !isExact(exact, text) && !shape.format;
  if (!fault && !rounded) return exact;
  const reason = fault?.message ?? "It has more digits than a number holds";
  return fail(span, "bad-default", `This default does not suit "${name}".`, `${reason}.`);
}

function withoutNull({ name, span }: Variable, shape: Shape): Shape {
  if (!shape.file && !isAnyJson(shape)) return withNullable(shape, false);
  const message = `"${name}" is ${shape.file ? "a file" : "any JSON"}, which cannot be not null.`;
  return fail(span, "bad-variable", message, "Remove the not null.");
}

/** Gives each variable its final shape, and checks its default and its conditions against that. */
export function compileVariables(
  variables: Variables,
  template: Template,
  analysis: QueryAnalysis,
): CompiledVariable[] {
  return [...variables.values()].map((variable) => {
    const { name, optional, provided, doc } = variable;
    const comparisons = findComparisons(template, name);
    const bound = withBothForms(
      computeShape(variable, analysis, comparisons.length > 0, template.dialect),
    );
    const shape = variable.refusesNull ? withoutNull(variable, bound) : bound;
    for (const comparison of comparisons) checkComparison(variable, shape, comparison);
    const fallback = readDefault(variable, shape);
    return compact({
      name,
      shape,
      optional: optional || shape.nullable === true || fallback !== undefined,
      provided,
      default: fallback,
      doc,
    });
  });
}
