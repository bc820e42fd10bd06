import type { Settings } from "../../config/settings.ts";
import { FORMAT_RULES } from "../../shapes/formats.ts";
import { compact, isAnyJson, isFloat, type Shape } from "../../shapes/shape.ts";
import { indent, jsDoc, propertyKey, quote } from "../names.ts";

export type Conversions = NonNullable<NonNullable<Settings["client"]>["types"]>;

/** A shape in TypeScript, twice: as a type, and as the TypeBox expression that checks it. */
export interface Printed {
  type: string;
  schema: string;
}

export interface Style {
  direction: "input" | "output";
  conversions: Conversions;
  /** Inside json, a value is left as it is. */
  inJson?: boolean;
}

const SAFE = Number.MAX_SAFE_INTEGER;

function options(values: Record<string, unknown>): string {
  const members = Object.entries(compact(values)).map(
    ([key, value]) => `${key}: ${typeof value === "string" ? quote(value) : value}`,
  );
  return members.length > 0 ? `{ ${members.join(", ")} }` : "";
}

const withOptions = (first: string, values: Record<string, unknown>): string =>
  [first, options(values)].filter(Boolean).join(", ");

function union(members: Printed[]): Printed {
  const distinct = [...new Map(members.map((member) => [member.schema, member])).values()];
  const [only] = distinct;
  if (only && distinct.length === 1) return only;
  const types = new Set(distinct.map((member) => member.type));
  return {
    type: [...types].join(" | "),
    schema: `T.Union([${distinct.map((member) => member.schema).join(", ")}])`,
  };
}

function literal(value: unknown): Printed {
  const text = typeof value === "string" ? quote(value) : String(value);
  return { type: text, schema: `T.Literal(${text})` };
}

function convertedOutput({ format }: Shape, conversions: Conversions): Printed | undefined {
  const target = conversions[format as keyof Conversions];
  if (target === "bigint") return { type: "bigint", schema: "T.BigInt()" };
  if (target === "Date") return { type: "Date", schema: "T.Date()" };
  if (target !== "number") return undefined;
  const safeInteger = `T.Integer(${options({ minimum: -SAFE, maximum: SAFE, fromString: true })})`;
  return {
    type: "number",
    schema: format === "int8" ? safeInteger : "squeal.Float({ fromString: true })",
  };
}

function inputString(shape: Shape, { conversions, inJson }: Style): Printed[] {
  const { format, minLength, maxLength, minimum, maximum } = shape;
  const rule = format && FORMAT_RULES[format];
  const constraints = options({ minLength, maxLength, pattern: shape.pattern ?? rule?.pattern });
  const lengths =
    minLength === undefined && maxLength === undefined
      ? ""
      : ` of ${minLength ?? 0} ${maxLength === undefined ? "or more" : `to ${maxLength}`} characters`;
  const expected = `${rule?.expected ?? "a string"}${lengths}${shape.pattern ? ` that matches ${shape.pattern}` : ""}`;
  const members = [
    {
      type: "string",
      schema: constraints ? `squeal.Text(${quote(expected)}, ${constraints})` : "T.String()",
    },
  ];
  if (shape.orNumber) {
    const bounds = options({
      minimum: Math.max(minimum ?? -SAFE, -SAFE),
      maximum: Math.min(maximum ?? SAFE, SAFE),
    });
    members.push({
      type: "number",
      schema: `T.${format === "int8" ? "Integer" : "Number"}(${bounds})`,
    });
  }
  if (inJson) return members;
  if (format === "int8" && (shape.orNumber || conversions.int8 === "bigint"))
    members.push({ type: "bigint", schema: "T.BigInt()" });
  if (format === "timestamptz" || format === "timestamp")
    members.push({ type: "Date", schema: "T.Date()" });
  if (format === "date" && conversions.date === "Date")
    members.push({ type: "Date", schema: "T.Date({ dayOnly: true })" });
  return members;
}

function printString(shape: Shape, style: Style): Printed[] {
  if (shape.format === "bytes" && !style.inJson)
    return [{ type: "Uint8Array", schema: "T.Uint8Array()" }];
  if (style.direction === "input") return inputString(shape, style);
  return [
    (!style.inJson && convertedOutput(shape, style.conversions)) || {
      type: "string",
      schema: "T.String()",
    },
  ];
}

function printNumber(shape: Shape, { direction }: Style): Printed {
  const { minimum, maximum, exclusiveMinimum, exclusiveMaximum, multipleOf } = shape;
  const bounds =
    direction === "input"
      ? options({ minimum, maximum, exclusiveMinimum, exclusiveMaximum, multipleOf })
      : "";
  if (isFloat(shape) && !bounds) return { type: "number", schema: "squeal.Float()" };
  return {
    type: "number",
    schema: `T.${shape.type === "integer" ? "Integer" : "Number"}(${bounds})`,
  };
}

function printArray(
  { items = {}, prefixItems, minItems, maxItems, uniqueItems }: Shape,
  style: Style,
): Printed {
  if (prefixItems || maxItems === 0) {
    const members = (prefixItems ?? []).map((item) => printShape(item, style));
    return {
      type: `[${members.map((one) => one.type).join(", ")}]`,
      schema: `T.Tuple([${members.map((one) => one.schema).join(", ")}])`,
    };
  }
  const members = printMembers(items, style);
  const { type, schema } = union(members);
  const bounds = style.direction === "input" ? { minItems, maxItems, uniqueItems } : {};
  return {
    type: members.length > 1 ? `(${type})[]` : `${type}[]`,
    schema: `T.Array(${withOptions(schema, bounds)})`,
  };
}

function printObject(
  { properties = {}, required = [], additionalProperties }: Shape,
  style: Style,
): Printed {
  const fields = Object.entries(properties).map(([name, shape]) => {
    const { type, schema } = printShape(shape, style);
    const optional = !required.includes(name);
    // In an object literal, a plain __proto__ key would set the prototype.
    const schemaKey = name === "__proto__" ? `[${quote(name)}]` : propertyKey(name);
    return {
      type: `${jsDoc(shape.description)}${propertyKey(name)}${optional ? "?" : ""}: ${type}${optional && style.direction === "input" ? " | undefined" : ""};`,
      schema: `${schemaKey}: ${optional ? `T.Optional(${schema})` : schema},`,
    };
  });
  const others = additionalProperties && printShape(additionalProperties, style);
  const block = (lines: string[]): string =>
    lines.length > 0 ? `{${indent(`\n${lines.join("\n")}`)}\n}` : "{}";
  // Results may gain columns; variables may not.
  const extra = others
    ? `, { additionalProperties: ${others.schema} }`
    : style.direction === "input"
      ? ", { additionalProperties: false }"
      : "";
  const schema = `T.Object(${block(fields.map((field) => field.schema))}${extra})`;
  if (fields.length === 0) return { type: `Record<string, ${others?.type ?? "never"}>`, schema };
  return {
    type: block([
      ...fields.map((field) => field.type),
      ...(others ? ["[key: string]: unknown;"] : []),
    ]),
    schema,
  };
}

function presentMembers(shape: Shape, style: Style): Printed[] {
  if (shape.anyOf) return shape.anyOf.flatMap((member) => printMembers(member, style));
  if (shape.enum) return shape.enum.map(literal);
  switch (shape.type) {
    case "string":
      return printString(shape, style);
    case "number":
    case "integer":
      return [printNumber(shape, style)];
    case "boolean":
      return [{ type: "boolean", schema: "T.Boolean()" }];
    case "null":
      return [{ type: "null", schema: "T.Null()" }];
    case "array":
      return [printArray(shape, style)];
    case "object":
      return [printObject(shape, style)];
    default:
      return [{ type: "squeal.JsonValue", schema: "T.Unsafe<squeal.JsonValue>(T.Unknown())" }];
  }
}

function printMembers(shape: Shape, outer: Style): Printed[] {
  const members = presentMembers(shape, shape.json ? { ...outer, inJson: true } : outer);
  const types = members.map((member) => member.type);
  const merged =
    types.includes("true") && types.includes("false") && types.length === 2
      ? presentMembers({ type: "boolean" }, outer)
      : members;
  return shape.nullable && !isAnyJson(shape)
    ? [...merged, { type: "null", schema: "T.Null()" }]
    : merged;
}

export const printShape = (shape: Shape, style: Style): Printed =>
  union(printMembers(shape, style));

/**
 * A type and its schema under one name, as is TypeBox's custom. The wrapper lets bundlers drop an
 * unused schema.
 */
export function declare(name: string, shape: Shape, style: Style, doc?: string): string {
  const { type, schema } = printShape(shape, style);
  const isInterface = type.startsWith("{") && shape.type === "object" && !shape.nullable;
  const declaration = isInterface
    ? `export interface ${name} ${type}`
    : `export type ${name} = ${type};`;
  return `${jsDoc(doc)}${declaration}\nexport const ${name} = /* @__PURE__ */ (() =>\n  ${indent(schema)})();`;
}
