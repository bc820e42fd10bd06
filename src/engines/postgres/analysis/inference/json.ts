import type { Literal } from "../../../../language/reader.ts";
import { literalShape } from "../../../../shapes/declared.ts";
import {
  compact,
  objectOf,
  propertyOf,
  type Shape,
  unionOf,
  withNullable,
} from "../../../../shapes/shape.ts";
import { baseOf, type PgType } from "../../values/types.ts";
import type { Catalog } from "../catalog.ts";
import { listTypeLiterals } from "./checks.ts";
import { listDimensions, type NamedValue, notNull, unknownValue, type Value } from "./value.ts";

const EMPTY_ARRAY: Shape = { type: "array", items: {}, maxItems: 0 };

/**
 * Unlike in a column, every number is a JSON number here. NaN and the infinities are still strings.
 */
const SCALARS_IN_JSON: Record<string, Shape> = {
  bool: { type: "boolean" },
  int2: { type: "integer" },
  int4: { type: "integer" },
  int8: { type: "integer" },
  float4: { type: "number", format: "float8" },
  float8: { type: "number", format: "float8" },
  numeric: { type: "number", format: "float8" },
};

/**
 * The fields of a composite value: those inferred, or else those of its type, which says nothing of
 * NULLs.
 */
export function fieldsOf(catalog: Catalog, value: Value): NamedValue[] | undefined {
  const declared = baseOf(catalog.types.get(value.type)).fields;
  return (
    value.fields ??
    declared?.map(({ name, type, dimensions }) => ({
      name,
      value: { ...unknownValue(type.oid), dimensions },
    }))
  );
}

/** An array's shape, given how its elements look. */
export function arrayShape(value: Value, type: PgType, shapeOf: (element: Value) => Shape): Shape {
  const element = shapeOf({
    ...(value.element ?? unknownValue()),
    type: baseOf(type).element?.oid ?? 0,
  });
  const nest = (levels: number): Shape =>
    levels === 0 ? element : { type: "array", items: nest(levels - 1) };
  const shapes = listDimensions(value, type).map(nest);
  return shapes.length === 1 ? (shapes[0] as Shape) : { anyOf: shapes };
}

/** `json` keeps every value of a repeated key, and `json_strip_nulls` can uncover an earlier one. */
function objectOfPairs(pairs: [string, Shape][]): Shape {
  const groups = [...Map.groupBy(pairs, ([name]) => name)];
  return builtFrom(
    groups.map(([name, group]) => {
      const shapes = group.map(([, shape]) => shape);
      return [name, shapes.length === 1 ? (shapes[0] as Shape) : unionOf(shapes)];
    }),
  );
}

/** An object whose keys the SQL names. */
const builtFrom = (fields: Parameters<typeof objectOf>[0]): Shape => ({
  ...objectOf(fields),
  built: true,
});

function presentInJson(catalog: Catalog, value: Value): Shape {
  const declared = catalog.types.get(value.type);
  const type = baseOf(declared);
  const fields = fieldsOf(catalog, value);
  if (type.builtIn === "json" || type.builtIn === "jsonb")
    return compact({ ...value.json, json: undefined });
  if (type.element) return arrayShape(value, declared, (element) => inJson(catalog, element));
  if (fields)
    return objectOfPairs(fields.map((field) => [field.name, inJson(catalog, field.value)]));
  if (type.builtIn === "record")
    return { type: "object", properties: {}, required: [], additionalProperties: {} };
  if (type.castsToJson) return {};
  const scalar = SCALARS_IN_JSON[type.builtIn ?? ""] ?? { type: "string" };
  return compact({
    ...scalar,
    enum: value.literals ?? listTypeLiterals(catalog, declared),
    longFraction: value.longFraction || undefined,
  });
}

/** How a value looks once `to_json` or one of its kin has converted it. */
export function inJson(catalog: Catalog, value: Value): Shape {
  if (value.onlyNull) return { type: "null" };
  const shape = presentInJson(catalog, value);
  const description = value.origin?.column.comment ?? shape.description;
  return compact({
    ...withNullable(shape, value.nullable || shape.nullable === true),
    description,
    copies: value.copies ?? shape.copies,
  });
}

/** The shape of exactly one JSON value. */
export function shapeOfJson(value: unknown): Shape {
  if (Array.isArray(value))
    return value.length === 0
      ? EMPTY_ARRAY
      : { type: "array", items: unionOf(value.map(shapeOfJson)) };
  if (typeof value === "number") return { type: "number" };
  if (typeof value !== "object" || value === null) return literalShape(value as Literal);
  const fields = objectOf(Object.entries(value).map(([key, member]) => [key, shapeOfJson(member)]));
  return { ...fields, literal: true };
}

const recordOf = (values: Shape): Shape => ({
  type: "object",
  properties: {},
  required: [],
  additionalProperties: values,
});

export function aggregatedJson(catalog: Catalog, [first = unknownValue(), second]: Value[]): Shape {
  return second
    ? recordOf(inJson(catalog, second))
    : { type: "array", items: inJson(catalog, first) };
}

function constantKey(key: Value | undefined): string | undefined {
  return key?.literals?.length === 1 && !key.nullable ? String(key.literals[0]) : undefined;
}

export function builtObject(catalog: Catalog, args: Value[], isBinary: boolean): Shape {
  const fields: [string | undefined, Shape][] = [];
  for (let index = 0; index < args.length; index += 2) {
    fields.push([constantKey(args[index]), inJson(catalog, args[index + 1] ?? unknownValue())]);
  }
  const named = fields.filter((field): field is [string, Shape] => field[0] !== undefined);
  if (named.length < fields.length) return recordOf(unionOf(fields.map(([, shape]) => shape)));
  return isBinary ? builtFrom(named) : objectOfPairs(named);
}

export function builtArray(catalog: Catalog, args: Value[], skipsNulls: boolean): Shape {
  if (args.length === 0) return EMPTY_ARRAY;
  if (skipsNulls && args.some((arg) => arg.nullable))
    return { type: "array", items: unionOf(args.map((arg) => inJson(catalog, notNull(arg)))) };
  return { type: "array", prefixItems: args.map((arg) => inJson(catalog, arg)) };
}

const isClosedObject = (shape: Shape | undefined): shape is Shape =>
  shape?.type === "object" && !shape.nullable && !shape.additionalProperties;

const fieldList = (shape: Shape): [string, Shape, boolean][] =>
  Object.entries(shape.properties ?? {}).map(([name, member]) => [
    name,
    member,
    !shape.required?.includes(name),
  ]);

/** An object built with ABSENT ON NULL. A field that holds JSON's own null stays. */
export function withOptionalFields(shape: Shape): Shape {
  const fields = fieldList(shape).map(([name, member]): [string, Shape, boolean] => [
    name,
    member,
    member.nullable === true || member.type === "null",
  ]);
  return { ...shape, ...objectOf(fields) };
}

function withoutNullFields(shape: Shape): Shape {
  if (shape.anyOf) return { ...shape, anyOf: shape.anyOf.map(withoutNullFields) };
  if (shape.type === "array") {
    return compact({
      ...shape,
      items: shape.items && withoutNullFields(shape.items),
      prefixItems: shape.prefixItems?.map(withoutNullFields),
    });
  }
  if (shape.type !== "object") return shape;
  const stripped = (member: Shape): Shape => withNullable(withoutNullFields(member), false);
  const fields = fieldList(shape).map(([name, member, optional]): [string, Shape, boolean] => {
    return [
      name,
      stripped(member),
      optional || member.nullable === true || !member.type || member.type === "null",
    ];
  });
  return compact({
    ...shape,
    ...objectOf(fields),
    additionalProperties: shape.additionalProperties && stripped(shape.additionalProperties),
  });
}

/** What a built-in JSON function gives, where its arguments tell. */
export function jsonCall(
  catalog: Catalog,
  name: string,
  args: Value[],
): Partial<Value> | undefined {
  const [first = unknownValue(), second] = args;
  if (/^(to_jsonb?|row_to_json|array_to_json)$/.test(name))
    return { json: presentInJson(catalog, first) };
  if (/^jsonb?_build_object$/.test(name))
    return { json: builtObject(catalog, args, name.startsWith("jsonb")) };
  if (/^jsonb?_build_array$/.test(name)) return { json: builtArray(catalog, args, false) };
  if (/^jsonb?_strip_nulls$/.test(name) && first.json && !second)
    return { json: withoutNullFields(first.json) };
  if (name === "jsonb_concat" && isClosedObject(first.json) && isClosedObject(second?.json)) {
    const added = fieldList(second.json);
    const combine = first.json.built && second.json.built ? builtFrom : objectOf;
    return added.some(([, , optional]) => optional)
      ? undefined
      : { json: combine([...fieldList(first.json), ...added]) };
  }
  if (
    name === "jsonb_delete" &&
    isClosedObject(first.json) &&
    typeof second?.literals?.[0] === "string"
  ) {
    const removed = constantKey(second);
    const kept = fieldList(first.json).filter(([field]) => field !== removed);
    return removed === undefined ? undefined : { json: { ...first.json, ...objectOf(kept) } };
  }
  const key = /^jsonb?_object_field(_text)?$/.test(name) ? constantKey(second) : undefined;
  const member = key !== undefined && first.json ? propertyOf(first.json, key) : undefined;
  if (!member || key === undefined) return undefined;
  const missing =
    first.nullable || first.json?.nullable === true || !first.json?.required?.includes(key);
  if (!name.endsWith("_text")) return { json: member, nullable: missing };
  const nullable = missing || member.nullable === true || !member.type || member.type === "null";
  return { nullable, literals: member.type === "string" ? member.enum : undefined };
}
