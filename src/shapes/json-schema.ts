import * as T from "@sinclair/typebox";
import { literalShape } from "./declared.ts";
import { compact, type Format, type Shape, unionOf } from "./shape.ts";

const FORMAT_NAMES = {
  uuid: "uuid",
  email: "email",
  date: "date",
  "date-time": "timestamptz",
  time: "time",
} as const;

const oneOf = <const Name extends string>(names: Name[]): T.TUnsafe<Name> =>
  T.Unsafe<Name>(T.Union(names.map((name) => T.Literal(name))));

const TypeName = oneOf(["string", "number", "integer", "boolean", "null", "array", "object"]);
const Scalar = T.Union([T.String(), T.Number(), T.Boolean(), T.Null()]);
const Count = T.Integer({ minimum: 0 });

/**
 * The keywords that a named type may use. One that Squeal could not enforce is refused, not
 * ignored.
 */
export const JsonSchema = T.Recursive(
  (Self) =>
    T.Partial(
      T.Object(
        {
          type: T.Union([TypeName, T.Array(TypeName)]),
          enum: T.Array(Scalar, { minItems: 1 }),
          const: Scalar,
          anyOf: T.Array(Self, { minItems: 1 }),
          format: oneOf(Object.keys(FORMAT_NAMES) as (keyof typeof FORMAT_NAMES)[]),
          pattern: T.String(),
          minLength: Count,
          maxLength: Count,
          minimum: T.Number(),
          maximum: T.Number(),
          exclusiveMinimum: T.Number(),
          exclusiveMaximum: T.Number(),
          multipleOf: T.Number({ exclusiveMinimum: 0 }),
          items: Self,
          minItems: Count,
          maxItems: Count,
          uniqueItems: T.Boolean(),
          properties: T.Record(T.String(), Self),
          required: T.Array(T.String()),
          additionalProperties: T.Union([Self, T.Boolean()]),
          title: T.String(),
          description: T.String(),
          examples: T.Array(T.Unknown()),
          $comment: T.String(),
          $schema: T.String(),
        },
        { additionalProperties: false },
      ),
    ),
  { $id: "JsonSchema" },
);

type JsonSchema = T.Static<typeof JsonSchema>;

function impliedType(schema: JsonSchema): Shape["type"] {
  const has = (...keys: (keyof JsonSchema)[]): boolean =>
    keys.some((key) => schema[key] !== undefined);
  if (has("properties", "required", "additionalProperties")) return "object";
  if (has("items", "minItems", "maxItems", "uniqueItems")) return "array";
  if (has("pattern", "format", "minLength", "maxLength")) return "string";
  return has("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf")
    ? "number"
    : undefined;
}

function objectShape({
  properties = {},
  required = [],
  additionalProperties = true,
}: JsonSchema): Shape {
  const listed = Object.entries(properties).map(([name, schema]) => [name, convert(schema)]);
  const others =
    additionalProperties === true
      ? {}
      : additionalProperties
        ? convert(additionalProperties)
        : undefined;
  const all = Object.fromEntries([...required.map((name) => [name, others ?? {}]), ...listed]);
  return { type: "object", properties: all, required, additionalProperties: others };
}

function shapeOfType(schema: JsonSchema, type: Shape["type"]): Shape {
  const { pattern, minLength, maxLength, minItems, maxItems, uniqueItems } = schema;
  const { minimum, maximum, exclusiveMinimum, exclusiveMaximum, multipleOf } = schema;
  const format: Format | undefined = schema.format && FORMAT_NAMES[schema.format];
  // Throws now, with the config at hand, for a pattern that would fail at the first request.
  if (pattern !== undefined) new RegExp(pattern, "u");
  if (type === "string") return { type, format, pattern, minLength, maxLength };
  if (type === "number" || type === "integer") {
    return { type, minimum, maximum, exclusiveMinimum, exclusiveMaximum, multipleOf };
  }
  if (type === "array")
    return { type, items: convert(schema.items ?? {}), minItems, maxItems, uniqueItems };
  return type === "object" ? objectShape(schema) : { type };
}

function convert(schema: JsonSchema): Shape {
  const { anyOf, description, ...shared } = schema;
  const literals = schema.const === undefined ? schema.enum : [schema.const];
  const types = [schema.type ?? impliedType(schema)].flat();
  const members =
    anyOf?.map((member) => convert({ ...shared, ...member })) ??
    literals?.map(literalShape) ??
    types.map((type) => compact(shapeOfType(schema, type)));
  return compact({ ...unionOf(members), description });
}

/** A named type from the config. Anything but a scalar or a list of scalars is bound as JSON. */
export function shapeFromJsonSchema(schema: JsonSchema): Shape {
  const shape = convert(schema);
  const isScalar = (one: Shape | undefined): boolean =>
    /^(string|number|integer|boolean)$/.test(one?.type ?? "");
  return isScalar(shape) || (shape.type === "array" && isScalar(shape.items))
    ? shape
    : { ...shape, json: true };
}
