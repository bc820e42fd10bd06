import { narrow } from "../../../shapes/narrow.ts";
import { compact, propertyOf, type Shape, withNullable } from "../../../shapes/shape.ts";
import { baseOf, type PgType } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { columnShape, inputShape } from "./column-shape.ts";
import { unknownValue, type Value } from "./inference/value.ts";

// What an annotation says of a column. Each function gives undefined if it does not suit the type.

const isJson = (type: PgType): boolean => /^jsonb?$/.test(baseOf(type).name);

const kindOf = ({ type }: Shape): Shape["type"] => (type === "integer" ? "number" : type);

/** `@enum` above an array is about its elements, which may still be NULL. */
export function describeEnumOrJson(
  catalog: Catalog,
  shape: Shape,
  type: PgType,
): Value | undefined {
  const { element } = baseOf(type);
  const value = unknownValue(type.oid);
  if (element && !shape.json) {
    const inner = describeEnumOrJson(catalog, shape.items ?? shape, element);
    return inner && { ...value, element: inner };
  }
  const suits = narrow(shape, inputShape(catalog, type)) && Boolean(shape.json) === isJson(type);
  if (!suits) return undefined;
  return shape.json ? { ...value, json: shape } : { ...value, literals: shape.enum };
}

function describeArray(catalog: Catalog, shape: Shape, type: PgType): Partial<Value> | undefined {
  let inner = shape;
  let dimensions = 0;
  while (inner.items && !inner.json) {
    inner = inner.items;
    dimensions++;
  }
  const element = dimensions > 0 && describeType(catalog, inner, type);
  return element ? { element, dimensions } : undefined;
}

function describeComposite(
  catalog: Catalog,
  shape: Shape,
  type: PgType,
): Partial<Value> | undefined {
  const declared = type.fields ?? [];
  const fields = declared.flatMap(({ name, type: fieldType }) => {
    const member = propertyOf(shape, name);
    const value = member && describeType(catalog, member, fieldType);
    return value ? [{ name, value }] : [];
  });
  const counts = [declared.length, Object.keys(shape.properties ?? {}).length];
  return counts.every((count) => count === fields.length) ? { fields } : undefined;
}

function describeScalar(catalog: Catalog, shape: Shape, type: PgType): Partial<Value> | undefined {
  const place = columnShape(catalog, { type: type.oid, nullable: false });
  const narrowed = narrow(withNullable(shape, false), place);
  // An annotation converts nothing, so an int8 cannot become a number.
  if (!narrowed || kindOf(narrowed) !== kindOf(place)) return undefined;
  if (narrowed.enum) return { literals: narrowed.enum };
  return { declared: compact({ ...narrowed, orNumber: undefined }) };
}

/** `@type` describes the whole value. Inside it, only what is marked with `?` may be NULL. */
export function describeType(catalog: Catalog, shape: Shape, declared: PgType): Value | undefined {
  const type = baseOf(declared);
  const value = { type: declared.oid, nullable: shape.nullable === true };
  if (isJson(type)) return { ...value, json: { ...shape, json: true } };
  const describe = type.element ? describeArray : type.fields ? describeComposite : describeScalar;
  const details = describe(catalog, shape, type.element ?? (type.fields ? type : declared));
  return details && { ...value, ...details };
}
