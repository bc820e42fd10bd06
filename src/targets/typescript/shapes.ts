import type { Settings } from "../../config/settings.ts";
import { describeFileRules } from "../../language/file-type.ts";
import { FORMAT_RULES } from "../../shapes/formats.ts";
import { compact, isAnyJson, isFloat, type Shape } from "../../shapes/shape.ts";
import { indent, jsDoc, propertyKey, quote } from "../names.ts";
import { printData } from "../print-data.ts";
import { type ClientShape, findClientKey } from "./keys.ts";

export type Conversions = NonNullable<NonNullable<Settings["client"]>["types"]>;

/** A shape in TypeScript. */
export interface Printed {
  type: string;
  /** The TypeBox expression that checks it. */
  schema: string;
  /** The type of that expression, which `isolatedDeclarations` needs written out. */
  schemaType: string;
}

/** A type from `client.columns`. */
export interface OwnType {
  name: string;
  /** The `printBaseType` of its column. Where a value takes another form, the type would be wrong. */
  base: string;
}

export interface Style {
  direction: "input" | "output";
  conversions: Conversions;
  /** By `table.column`. */
  ownTypes?: Record<string, OwnType>;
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

/** One of TypeBox's kinds, such as `Integer`. */
const builtIn = (type: string, kind: string, values: Record<string, unknown> = {}): Printed => ({
  type,
  schema: `T.${kind}(${options(values)})`,
  schemaType: `T.T${kind}`,
});

/** A type that TypeBox cannot derive from its schema. */
const custom = (type: string, schema: string): Printed => ({
  type,
  schema,
  schemaType: `T.TUnsafe<${type}>`,
});

const NULL = builtIn("null", "Null");

const listAll = (members: Printed[], form: keyof Printed): string =>
  `[${members.map((member) => member[form]).join(", ")}]`;

function union(members: Printed[]): Printed {
  const byForm = new Map(members.map((member) => [member.schema + member.schemaType, member]));
  const distinct = [...byForm.values()];
  if (distinct.length < 2) return distinct[0] ?? builtIn("never", "Never");
  return {
    type: [...new Set(distinct.map((member) => member.type))].join(" | "),
    schema: `T.Union(${listAll(distinct, "schema")})`,
    schemaType: `T.TUnion<${listAll(distinct, "schemaType")}>`,
  };
}

function literal(value: unknown): Printed {
  if (value === null) return NULL;
  const text = typeof value === "string" ? quote(value) : String(value);
  return { type: text, schema: `T.Literal(${text})`, schemaType: `T.TLiteral<${text}>` };
}

function convertedOutput({ format }: Shape, conversions: Conversions): Printed | undefined {
  const target = conversions[format as keyof Conversions];
  if (target === "bigint") return builtIn("bigint", "BigInt");
  if (target === "Date") return builtIn("Date", "Date");
  if (target !== "number") return undefined;
  return format === "int8"
    ? builtIn("number", "Integer", { minimum: -SAFE, maximum: SAFE, fromString: true })
    : custom("number", "squeal.Float({ fromString: true })");
}

/** The formats of which a pattern cannot tell every value: 30 February looks like any date. */
const FORMS_WITH_LIMITS = /^(int8|bytes|date|time|timestamp|timestamptz)$/;

function inputString(shape: Shape, { conversions, inJson }: Style): Printed[] {
  const { format, minLength, maxLength, minimum, maximum } = shape;
  const rule = format && FORMAT_RULES[format];
  const range = rule ? { least: minimum, most: maximum } : {};
  // The value must match both patterns, and the schema has room for one.
  const pattern =
    rule && shape.pattern
      ? `^(?=${rule.pattern})[^]*?(?:${shape.pattern})`
      : (shape.pattern ?? rule?.pattern);
  const form = FORMS_WITH_LIMITS.test(format ?? "") ? format : undefined;
  const constraints = options({ minLength, maxLength, pattern, form, ...range });
  const lengths =
    minLength === undefined && maxLength === undefined
      ? ""
      : ` of ${minLength ?? 0} ${maxLength === undefined ? "or more" : `to ${maxLength}`} characters`;
  const expected = `${rule?.expected ?? "a string"}${lengths}${shape.pattern ? ` that matches ${shape.pattern}` : ""}`;
  const members = [
    constraints
      ? custom("string", `squeal.Text(${quote(expected)}, ${constraints})`)
      : builtIn("string", "String"),
  ];
  if (shape.orNumber) {
    const bounds = {
      minimum: Math.max(minimum ?? -SAFE, -SAFE),
      maximum: Math.min(maximum ?? SAFE, SAFE),
    };
    members.push(builtIn("number", format === "int8" ? "Integer" : "Number", bounds));
  }
  if (inJson) return members;
  if (format === "int8" && (shape.orNumber || conversions.int8 === "bigint"))
    members.push(builtIn("bigint", "BigInt", range));
  if (format === "timestamptz" || format === "timestamp") members.push(builtIn("Date", "Date"));
  if (format === "date" && conversions.date === "Date")
    members.push(custom("Date", "squeal.Day()"));
  return members;
}

function printString(shape: Shape, style: Style): Printed[] {
  if (shape.format === "bytes" && !style.inJson) return [builtIn("Uint8Array", "Uint8Array")];
  if (style.direction === "input") return inputString(shape, style);
  const converted = style.inJson ? undefined : convertedOutput(shape, style.conversions);
  return [converted ?? builtIn("string", "String")];
}

function printNumber(shape: Shape, { direction }: Style): Printed {
  const { minimum, maximum, exclusiveMinimum, exclusiveMaximum, multipleOf } = shape;
  const bounds =
    direction === "input"
      ? { minimum, maximum, exclusiveMinimum, exclusiveMaximum, multipleOf }
      : {};
  const isReal = (direction === "input" && shape.format === "float4") || undefined;
  if (isFloat(shape) && !options(bounds))
    return custom("number", `squeal.Float(${options({ isReal })})`);
  return builtIn("number", shape.type === "integer" ? "Integer" : "Number", { ...bounds, isReal });
}

function printArray(
  { items = {}, prefixItems, minItems, maxItems, uniqueItems, holdsLists }: Shape,
  style: Style,
): Printed {
  const isInput = style.direction === "input";
  const modifier = isInput ? "readonly " : "";
  if (prefixItems || maxItems === 0) {
    const members = (prefixItems ?? []).map((item) => printShape(item, style));
    return {
      type: modifier + listAll(members, "type"),
      schema: `T.Tuple(${listAll(members, "schema")})`,
      schemaType: `T.TTuple<${listAll(members, "schemaType")}>`,
    };
  }
  const members = printMembers(items, style);
  const { type, schema, schemaType } = union(members);
  const isGrid =
    (items.type === "array" && !items.json && !style.inJson && !holdsLists) || undefined;
  const bounds = isInput ? options({ minItems, maxItems, uniqueItems, isGrid }) : "";
  const needsBrackets = members.length > 1 || type.startsWith("readonly ");
  return {
    type: `${modifier}${needsBrackets ? `(${type})` : type}[]`,
    schema: `T.Array(${[schema, bounds].filter(Boolean).join(", ")})`,
    schemaType: `T.TArray<${schemaType}>`,
  };
}

function printField(key: string, shape: Shape, optional: boolean, style: Style): Printed {
  const { type, schema, schemaType } = printShape(shape, style);
  const name = propertyKey(key);
  // In an object literal, a plain __proto__ key would set the prototype.
  const schemaKey = key === "__proto__" ? `[${quote(key)}]` : name;
  const isInherited = !key.startsWith("__") && key in Object.prototype;
  const inherited = isInherited ? ` | squeal.Inherited<${quote(key)}>` : "";
  const absent = optional && style.direction === "input" ? `${inherited} | undefined` : "";
  return {
    type: `${jsDoc(shape.description)}${name}${optional ? "?" : ""}: ${type}${absent};`,
    schema: `${schemaKey}: ${optional ? `T.Optional(${schema})` : schema},`,
    schemaType: `${name}: ${optional ? `T.TOptional<${schemaType}>` : schemaType};`,
  };
}

const block = (lines: string[]): string =>
  lines.length > 0 ? `{${indent(`\n${lines.join("\n")}`)}\n}` : "{}";

/** The options of an object's schema. `renames` leads from the keys that the client is handed. */
function printObjectOptions({ clientKeys }: ClientShape, style: Style, others?: Printed): string {
  const isInput = style.direction === "input";
  // Results may gain columns; variables may not.
  const additional = others?.schema ?? (isInput ? "false" : undefined);
  const pairs = Object.entries(clientKeys ?? {}).map((pair) =>
    isInput ? pair.toReversed() : pair,
  );
  const members = [
    ...(additional ? [`additionalProperties: ${additional}`] : []),
    ...(clientKeys ? [`renames: ${printData(Object.fromEntries(pairs))}`] : []),
  ];
  return members.length > 0 ? `, { ${members.join(", ")} }` : "";
}

function printObjectType(fields: Printed[], others: Printed | undefined, style: Style): string {
  const types = fields.map((field) => field.type);
  if (!others) return fields.length === 0 ? "Record<string, never>" : block(types);
  if (fields.length === 0) {
    const isAnyObject = others.type === "squeal.JsonInput";
    return isAnyObject ? "squeal.JsonObjectInput" : `Record<string, ${others.type}>`;
  }
  const rest = style.direction === "input" ? "squeal.Unchecked" : "unknown";
  return block([...types, `[key: string]: ${rest};`]);
}

function printObject(shape: ClientShape, style: Style): Printed {
  const { properties = {}, required = [], additionalProperties } = shape;
  const fields = Object.entries(properties).map(([key, member]) =>
    printField(findClientKey(shape, key), member, !required.includes(key), style),
  );
  const others = additionalProperties && printShape(additionalProperties, style);
  const members = block(fields.map((field) => field.schema));
  const memberTypes =
    fields.length > 0 ? block(fields.map((field) => field.schemaType)) : "Record<never, never>";
  return {
    type: printObjectType(fields, others, style),
    schema: `T.Object(${members}${printObjectOptions(shape, style, others)})`,
    schemaType: `T.TObject<${memberTypes}>`,
  };
}

function presentMembers(shape: Shape, style: Style): Printed[] {
  if (shape.file) {
    const expected = quote(describeFileRules(shape.file));
    return [custom("squeal.FileInput", `squeal.Upload(${expected}, ${printData(shape.file)})`)];
  }
  if (shape.anyOf) return shape.anyOf.flatMap((member) => printMembers(member, style));
  if (shape.enum) return shape.enum.map(literal);
  switch (shape.type) {
    case "string":
      return printString(shape, style);
    case "number":
    case "integer":
      return [printNumber(shape, style)];
    case "boolean":
      return [builtIn("boolean", "Boolean")];
    case "null":
      return [NULL];
    case "array":
      return [printArray(shape, style)];
    case "object":
      return [printObject(shape, style)];
    default:
      return [
        custom(`squeal.Json${style.direction === "input" ? "Input" : "Value"}`, "T.Unknown()"),
      ];
  }
}

/** The kind of value that a result gives for a shape, with no literals and no null. */
export function printBaseType(shape: Shape, style: Style): string {
  if (shape.json) return "unknown";
  if (shape.items) return `readonly (${printBaseType(shape.items, style)} | null)[]`;
  if (shape.properties) return style.inJson ? "unknown" : "object";
  const plain = { type: shape.type, format: shape.format };
  return union(presentMembers(plain, { ...style, direction: "output" })).type;
}

/** The type that `client.columns` gives to each of the columns that a value may come from. */
function findOwnType(shape: Shape, style: Style): string | undefined {
  const [first, ...others] = shape.copies?.map((column) => style.ownTypes?.[column]) ?? [];
  if (!first || others.some((other) => other?.name !== first.name)) return undefined;
  // A stored document is the same inside JSON as in a column of its own.
  const isDocument = first.base === "unknown" && (shape.json || style.inJson);
  return isDocument || first.base === printBaseType(shape, style) ? first.name : undefined;
}

function printMembers(shape: Shape, outer: Style): Printed[] {
  const style = shape.json ? { ...outer, inJson: true } : outer;
  const members = presentMembers(shape, style);
  const ownType = findOwnType(shape, style);
  if (ownType) return [custom(ownType, union(members).schema), ...(shape.nullable ? [NULL] : [])];
  const types = members.map((member) => member.type);
  const isBoolean = types.length === 2 && types.includes("true") && types.includes("false");
  const merged = isBoolean ? [builtIn("boolean", "Boolean")] : members;
  return shape.nullable && !isAnyJson(shape) ? [...merged, NULL] : merged;
}

export const printShape = (shape: ClientShape, style: Style): Printed =>
  union(printMembers(shape, style));

export function declareType(name: string, shape: ClientShape, style: Style): string {
  const { type } = printShape(shape, style);
  const isInterface = type.startsWith("{") && shape.type === "object" && !shape.nullable;
  return isInterface ? `export interface ${name} ${type}` : `export type ${name} = ${type};`;
}

/** The schema for the type of this name. The wrapper lets bundlers drop an unused one. */
export function declareSchema(name: string, { schema, schemaType }: Printed): string {
  return `export const ${name}: ${schemaType} & squeal.StandardSchema<${name}> = /* @__PURE__ */ (() =>
  squeal.standard(${indent(schema)}))();`;
}

/** A type and its schema under one name, as is TypeBox's custom. */
export const declare = (name: string, shape: ClientShape, style: Style, doc?: string): string =>
  `${jsDoc(doc)}${declareType(name, shape, style)}\n${declareSchema(name, printShape(shape, style))}`;
