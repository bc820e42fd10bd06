import type { ResolvedType } from "../../../database/analyser.ts";
import { asInput } from "../../../shapes/input.ts";
import { compact, objectOf, type Shape, withNullable } from "../../../shapes/shape.ts";
import { baseOf, type PgType } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { listTypeLiterals } from "./inference/checks.ts";
import { arrayShape, fieldsOf } from "./inference/json.ts";
import { listDimensions, type Value } from "./inference/value.ts";

const SCALARS: Record<string, Shape> = {
  bool: { type: "boolean" },
  int2: { type: "integer", minimum: -(2 ** 15), maximum: 2 ** 15 - 1 },
  int4: { type: "integer", minimum: -(2 ** 31), maximum: 2 ** 31 - 1 },
  float4: { type: "number", format: "float4" },
  float8: { type: "number", format: "float8" },
  int8: { type: "string", format: "int8" },
  numeric: { type: "string", format: "numeric" },
  uuid: { type: "string", format: "uuid" },
  bytea: { type: "string", format: "bytes" },
  date: { type: "string", format: "date" },
  time: { type: "string", format: "time" },
  timestamp: { type: "string", format: "timestamp" },
  timestamptz: { type: "string", format: "timestamptz" },
};

function presentShape(catalog: Catalog, value: Value, isInput: boolean): Shape {
  const declared = catalog.types.get(value.type);
  const type = baseOf(declared);
  if (type.builtIn === "json" || type.builtIn === "jsonb") return { ...value.json, json: true };
  if (type.element) {
    const array = arrayShape(value, declared, (element) => columnShape(catalog, element, isInput));
    const [count = 1] = listDimensions(value, declared);
    const mayBeFlat = isInput && count > 1 && (!value.dimensions || value.mayBeFlat);
    return mayBeFlat ? { ...array, extraDimensions: count - 1 } : array;
  }
  if (type.fields) {
    const inferred = fieldsOf(catalog, value) ?? [];
    const fields = type.fields.map(({ name, type: fieldType }, index): [string, Shape] => {
      const field = { nullable: true, ...inferred[index]?.value, type: fieldType.oid };
      return [name, columnShape(catalog, field, isInput)];
    });
    return objectOf(fields);
  }
  const scalar = SCALARS[type.builtIn ?? ""] ?? {
    type: "string",
    format: type.isText ? undefined : "postgres",
  };
  const literals = value.literals ?? listTypeLiterals(catalog, declared);
  const sameKind = literals?.every(
    (literal) => typeof literal === (scalar.type === "integer" ? "number" : scalar.type),
  );
  return literals?.length && sameKind
    ? { type: scalar.type, enum: literals }
    : compact(value.declared ?? scalar);
}

/** How a value looks in a result column, which is not how it looks inside JSON. */
export function columnShape(catalog: Catalog, value: Value, isInput = false): Shape {
  const shape = presentShape(catalog, value, isInput);
  const copied = value.copies ? { ...shape, copies: value.copies } : shape;
  return withNullable(copied, value.nullable || shape.nullable === true);
}

export const inputShape = (catalog: Catalog, type: PgType): Shape =>
  asInput(columnShape(catalog, { type: type.oid, nullable: false }, true));

/** Looks up a type that a header or an annotation names. */
export async function resolveType(
  catalog: Catalog,
  name: string,
): Promise<ResolvedType | undefined> {
  const type = await catalog.typeNamed(name);
  if (!type) return undefined;
  return {
    name: type.name,
    // A NOT NULL domain would refuse the null that `?` allows.
    nullableName: type.notNull ? baseOf(type).name : type.name,
    shape: type.isPseudo ? undefined : inputShape(catalog, type),
  };
}
