import { testsOf } from "../language/conditions.ts";
import type { Token } from "../language/tokens.ts";
import { printType } from "../language/type-syntax.ts";
import { fail } from "../project/diagnostics.ts";
import { isExact } from "../shapes/decimal.ts";
import { narrow } from "../shapes/narrow.ts";
import { compact, type Shape, withNullable } from "../shapes/shape.ts";
import { compileValidator } from "../shapes/validator.ts";
import { placesOf, type Use, usesOfParameters } from "./bindings.ts";
import type { Catalog } from "./catalog.ts";
import { inputShape } from "./column-shape.ts";
import type { CompiledVariable } from "./compiled-query.ts";
import { type DescribedStatement, type ParameterTypes, untyped } from "./parameters.ts";
import type { Variable } from "./variables.ts";

function shapeOf(catalog: Catalog, variable: Variable, types: ParameterTypes, uses: Use[]): Shape {
  const { name, declared, optional, type, span } = variable;
  const place = types.places.get(name);
  const inferred = place && inputShape(catalog, place);
  let shape = declared
    ? ((inferred && narrow(declared, inferred)) ?? declared)
    : withNullable(inferred ?? untyped(variable), optional);
  for (const { column, shape: allowed } of placesOf(uses)) {
    const narrowed = declared ? narrow(shape, allowed) : withNullable(narrow(shape, allowed) ?? allowed, optional);
    if (!narrowed) {
      const values = allowed.enum
        ? `only ${allowed.enum.map((value) => JSON.stringify(value)).join(", ")}`
        : "a narrower type";
      const message = `"${name}" is declared ${type && printType(type)}, but the column "${column}" takes ${values}.`;
      fail(span, "variable-type", message, `Declare a type that fits, or write #${name} alone to take the column's.`);
    }
    shape = narrowed;
  }
  return shape;
}

function defaultOf({ name, default: fallback }: Variable, shape: Shape): unknown {
  if (!fallback) return undefined;
  const { value, text, span } = fallback;
  // An exact number keeps the digits that it was written with.
  const exact = typeof value === "number" && shape.orNumber ? text : value;
  const [fault] = compileValidator(shape)(exact) ?? [];
  const rounded = typeof exact === "number" && !isExact(exact, text) && !shape.format;
  if (fault || rounded) {
    fail(
      span,
      "bad-default",
      `This default does not suit "${name}".`,
      `${fault?.message ?? "It has more digits than a number holds"}.`,
    );
  }
  return exact;
}

/** What each variable accepts, now that Postgres has said what it is bound to. */
export function finishVariables(
  catalog: Catalog,
  variables: Map<string, Variable>,
  types: ParameterTypes,
  statements: DescribedStatement[],
  body: Token[],
): CompiledVariable[] {
  const uses = statements.flatMap(({ queries, rendered }) =>
    usesOfParameters(catalog, queries).map(([parameter, use]) => ({ slot: rendered.slots[parameter - 1], use })),
  );
  const comparisons = body.flatMap((token) =>
    token.kind === "directive" ? testsOf(token).map((test) => ({ test, token })) : [],
  );
  return [...variables.values()].map((variable) => {
    const { name, optional, provided, doc } = variable;
    const literals = comparisons.flatMap(({ test, token }) =>
      test.variable === name && test.kind === "equals" ? [{ ...test, token }] : [],
    );
    const own = uses.flatMap(({ slot, use }) => (slot?.variable === name && slot.field === undefined ? [use] : []));
    const shape = shapeOf(catalog, variable, types, literals.length > 0 ? [...own, { kind: "other" }] : own);
    for (const { literal, token } of literals) {
      const [fault] = literal === null ? [] : (compileValidator(shape)(literal) ?? []);
      if (fault)
        fail(token, "bad-condition", `"${name}" can never equal ${JSON.stringify(literal)}.`, `${fault.message}.`);
    }
    const fallback = defaultOf(variable, shape);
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
