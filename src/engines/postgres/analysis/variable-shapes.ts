import { fail } from "../../../base/diagnostics.ts";
import type { Variable } from "../../../compiler/variables.ts";
import { testsOf } from "../../../language/conditions.ts";
import type { Token } from "../../../language/tokens.ts";
import { printType } from "../../../language/type-syntax.ts";
import type { CompiledVariable } from "../../../model/compiled-query.ts";
import { isExact } from "../../../shapes/decimal.ts";
import { narrow } from "../../../shapes/narrow.ts";
import { compact, propertyOf, type Shape, withNullable } from "../../../shapes/shape.ts";
import { compileValidator } from "../../../shapes/validator.ts";
import type { PgType } from "../values/types.ts";
import { placesOf, type Use, usesOfParameters } from "./bindings.ts";
import type { Catalog } from "./catalog.ts";
import { inputShape } from "./column-shape.ts";
import { type DescribedStatement, type ParameterTypes, untyped } from "./parameters.ts";

/** Narrows a shape to every column that the value is stored in or compared with. */
function fitColumns(
  { name, declared, type, span }: Variable,
  start: Shape,
  uses: Use[],
  field?: string,
): Shape {
  return placesOf(uses).reduce((shape, { column, shape: allowed }) => {
    // Midnight of that day loses nothing.
    const widens =
      (shape.items ?? shape).format === "date" &&
      /^timestamp/.test((allowed.items ?? allowed).format ?? "");
    const narrowed = widens ? shape : narrow(shape, allowed);
    if (narrowed || !declared) return narrowed ?? withNullable(allowed, shape.nullable === true);
    const values = allowed.enum
      ? `only ${allowed.enum.map((value) => JSON.stringify(value)).join(", ")}`
      : "a narrower type";
    const subject = field
      ? `The field "${field}" of "${name}" does not fit:`
      : `"${name}" is declared ${type && printType(type)}, but`;
    const hint = `Declare a type that fits, or ${field ? "cast the field in the SQL" : `write #${name} alone to take the column's`}.`;
    return fail(span, "variable-type", `${subject} the column "${column}" takes ${values}.`, hint);
  }, start);
}

const boundAs = (catalog: Catalog, declared: Shape, type: PgType | undefined): Shape =>
  (type && narrow(declared, inputShape(catalog, type))) ?? declared;

function shapeOf(
  catalog: Catalog,
  variable: Variable,
  types: ParameterTypes,
  usesOf: (field?: string) => Use[],
): Shape {
  const { name, declared, optional, fields } = variable;
  const place = types.places.get(name);
  if (!declared)
    return fitColumns(
      variable,
      withNullable(place ? inputShape(catalog, place) : untyped(variable), optional),
      usesOf(),
    );
  if (!fields) return fitColumns(variable, boundAs(catalog, declared, place), usesOf());
  const properties = fields.map(({ name: field, type }) => {
    const own = boundAs(
      catalog,
      propertyOf(declared.items ?? {}, field) ?? {},
      catalog.types.named(type),
    );
    const stored = usesOf(field).flatMap((use) =>
      use.kind === "stored" ? [{ ...use, unnested: false }] : [],
    );
    // A field that the SQL casts to another type is the author's own business.
    return [
      field,
      fitColumns(
        variable,
        own,
        stored.filter(
          (use) => use.type.name === type || !/^(text|varchar)$/.test(type) || use.type.isText,
        ),
        field,
      ),
    ];
  });
  return { ...declared, items: { ...declared.items, properties: Object.fromEntries(properties) } };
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
    usesOfParameters(catalog, queries).map(([parameter, use]) => ({
      slot: rendered.slots[parameter - 1],
      use,
    })),
  );
  const comparisons = body.flatMap((token) =>
    token.kind === "directive" ? testsOf(token).map((test) => ({ test, token })) : [],
  );
  return [...variables.values()].map((variable) => {
    const { name, optional, provided, doc } = variable;
    const literals = comparisons.flatMap(({ test, token }) =>
      test.variable === name && test.kind === "equals" ? [{ ...test, token }] : [],
    );
    const usesOf = (field?: string): Use[] => [
      ...uses.flatMap(({ slot, use }) =>
        slot?.variable === name && slot.field === field ? [use] : [],
      ),
      ...(literals.length > 0 ? [{ kind: "other" } as const] : []),
    ];
    const shape = shapeOf(catalog, variable, types, usesOf);
    for (const { literal, token } of literals) {
      const [fault] = literal === null ? [] : (compileValidator(shape)(literal) ?? []);
      if (fault)
        fail(
          token,
          "bad-condition",
          `"${name}" can never equal ${JSON.stringify(literal)}.`,
          `${fault.message}.`,
        );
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
