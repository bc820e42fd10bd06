import { FORMAT_RULES } from "../../shapes/formats.ts";
import { compact, isAnyJson, isFloat, type Shape, withoutSources } from "../../shapes/shape.ts";

export type Schema = Record<string, unknown>;

/** JSON Schema's own name for each format. It has none for a time or a timestamp without a zone. */
const FORMATS: Record<string, string> = {
  uuid: "uuid",
  email: "email",
  date: "date",
  timestamptz: "date-time",
  int8: "int64",
  numeric: "decimal",
  float4: "float",
  float8: "double",
};

const mapValues = <From, To>(
  record: Record<string, From>,
  convert: (value: From) => To,
): Record<string, To> =>
  Object.fromEntries(Object.entries(record).map(([key, value]) => [key, convert(value)]));

function presentSchema(shape: Shape, input: boolean): Schema {
  const {
    nullable: _,
    json: __,
    orNumber,
    format,
    description: ___,
    ...rest
  } = withoutSources(shape);
  const { anyOf, items, prefixItems, properties, additionalProperties, minimum, maximum } = shape;
  const inner = (one: Shape): Schema => toSchema(one, input);
  const isText = shape.type === "string";
  const schema = compact({
    ...rest,
    format: FORMATS[format ?? ""],
    contentEncoding: format === "bytes" ? "base64" : undefined,
    pattern:
      shape.pattern ?? (input && isText && format ? FORMAT_RULES[format]?.pattern : undefined),
    minimum: isText && !orNumber ? undefined : minimum,
    maximum: isText && !orNumber ? undefined : maximum,
    type: orNumber ? ["string", format === "int8" ? "integer" : "number"] : shape.type,
    anyOf: anyOf?.map(inner),
    items: items && inner(items),
    prefixItems: prefixItems?.length ? prefixItems.map(inner) : undefined,
    properties: properties && mapValues(properties, inner),
    required: shape.required?.length ? shape.required : undefined,
    // Results may gain columns; variables may not.
    additionalProperties: additionalProperties
      ? inner(additionalProperties)
      : input && properties
        ? false
        : undefined,
  });
  const mayBeSpecial = isFloat(shape) && minimum === undefined && maximum === undefined;
  return mayBeSpecial
    ? { anyOf: [schema, { type: "string", enum: ["NaN", "Infinity", "-Infinity"] }] }
    : schema;
}

export function toSchema(shape: Shape, input: boolean): Schema {
  const schema = presentSchema(shape, input);
  const orNull = (): Schema =>
    schema.type && !schema.enum
      ? { ...schema, type: [schema.type, "null"].flat() }
      : { anyOf: [...((schema.anyOf as Schema[] | undefined) ?? [schema]), { type: "null" }] };
  const isRef = "$ref" in shape;
  return compact({
    ...(shape.nullable && (isRef || !isAnyJson(shape)) ? orNull() : schema),
    description: shape.description,
  });
}

export const reference = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });
