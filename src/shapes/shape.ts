import type { FileRules } from "../language/file-type.ts";
import type { Literal } from "../language/reader.ts";

/** `postgres` is a type's own text form, which only Postgres can judge. */
export const FORMATS = [
  ...["uuid", "email", "s3Path", "bytes", "date", "time", "timestamp", "timestamptz"],
  ...["int8", "numeric", "float4", "float8", "postgres"],
] as const;

export type Format = (typeof FORMATS)[number];

/**
 * A value as it travels in JSON: the one description behind TypeScript types, client schemas and
 * server validators. It is JSON Schema with a few additions. With neither `type` nor `anyOf`, it is
 * any JSON value.
 */
export interface Shape {
  type?: "string" | "number" | "integer" | "boolean" | "null" | "array" | "object";
  anyOf?: Shape[];
  nullable?: true;
  /** Postgres holds this value, and all inside it, as json or jsonb. */
  json?: true;
  format?: Format;
  /** An exact number, which travels as a string, may also be sent as a number. */
  orNumber?: true;
  enum?: Literal[];
  minimum?: number;
  maximum?: number;
  exclusiveMinimum?: number;
  exclusiveMaximum?: number;
  multipleOf?: number;
  minLength?: number;
  maxLength?: number;
  pattern?: string;
  items?: Shape;
  prefixItems?: Shape[];
  /** For an array variable: what separates the items in its text form, if not a comma. */
  delimiter?: string;
  /** For an array variable: its items are arrays in their own right, and may differ in length. */
  holdsLists?: true;
  /** While a variable is compiled: it may have this many dimensions beyond the first, or none. */
  extraDimensions?: number;
  minItems?: number;
  maxItems?: number;
  uniqueItems?: boolean;
  properties?: Record<string, Shape>;
  required?: string[];
  /** The shape of keys not in `properties`. Without it, a variable may have no others. */
  additionalProperties?: Shape;
  /** It is an uploaded file, which travels beside the JSON. */
  file?: FileRules;
  description?: string;
  /** It is the value of one of these columns, each as `table.column`. */
  copies?: string[];
  /** Inside JSON: an object that the query builds, so that its keys are names and not data. */
  built?: true;
  /** An object that is written out in a JSON literal. */
  literal?: true;
  /** Inside JSON: a number that may well have more digits than a float holds, such as an average. */
  longFraction?: true;
}

export const isAnyJson = (shape: Shape): boolean => !shape.type && !shape.anyOf;

export const isFloat = (shape: Shape): boolean =>
  shape.format === "float4" || shape.format === "float8";

export function withNullable(shape: Shape, nullable: boolean): Shape {
  const { nullable: _, ...rest } = shape;
  return nullable ? { ...rest, nullable } : rest;
}

/** Leaves out undefined keys, so that equal shapes are equal as JSON and as objects. */
export function compact<T extends object>(value: T): T {
  return Object.fromEntries(Object.entries(value).filter(([, field]) => field !== undefined)) as T;
}

export function objectOf(fields: [name: string, shape: Shape, optional?: boolean][]): Shape {
  const properties = Object.fromEntries(fields.map(([name, shape]) => [name, shape]));
  const required = new Set(fields.flatMap(([name, , optional]) => (optional ? [] : [name])));
  return { type: "object", properties, required: [...required] };
}

export function propertyOf(shape: Shape, name: string): Shape | undefined {
  return shape.properties && Object.hasOwn(shape.properties, name)
    ? shape.properties[name]
    : undefined;
}

/** A copy with each direct part replaced. `pick` finds that same part in a shape of the same form. */
export function mapParts(
  shape: Shape,
  replace: (part: Shape, pick: (other: Shape) => Shape | undefined) => Shape,
): Shape {
  const mapped = { ...shape };
  for (const key of ["items", "additionalProperties"] as const)
    if (shape[key]) mapped[key] = replace(shape[key], (other) => other[key]);
  for (const key of ["anyOf", "prefixItems"] as const) {
    if (shape[key])
      mapped[key] = shape[key].map((part, index) => replace(part, (other) => other[key]?.[index]));
  }
  if (shape.properties) {
    const members = Object.entries(shape.properties).map(([name, part]) => [
      name,
      replace(part, (other) => propertyOf(other, name)),
    ]);
    mapped.properties = Object.fromEntries(members);
  }
  return mapped;
}

export const mergeCopies = (left?: string[], right?: string[]): string[] | undefined =>
  left && right && [...new Set([...left, ...right])];

/** Without what says where the value comes from. */
export function withoutSources({ copies, built, literal, longFraction, ...shape }: Shape): Shape {
  return mapParts(shape, withoutSources);
}

/** Whether an object's keys are in the query's text. */
export const isWritten = ({ built, literal }: Shape): boolean => Boolean(built ?? literal);

/** `left`, with what is true of where both it and `right` come from. They have the same form. */
function mergeSources(left: Shape, right: Shape = {}): Shape {
  return compact({
    ...mapParts(left, (part, pick) => mergeSources(part, pick(right))),
    copies: mergeCopies(left.copies, right.copies),
    // A literal that stands in for a built object has names for keys too.
    built: isWritten(left) && isWritten(right) ? (left.built ?? right.built) : undefined,
    literal: left.literal && right.literal,
    longFraction: left.longFraction ?? right.longFraction,
  });
}

/** One shape for both, where that loses nothing. */
function merge(left: Shape, right: Shape): Shape | undefined {
  const essence = (shape: Shape): string =>
    JSON.stringify({ ...withoutSources(shape), enum: undefined, description: undefined });
  if (left.type === right.type && essence(left) === essence(right)) {
    return compact({
      ...mergeSources(left, right),
      enum: left.enum && right.enum && [...new Set([...left.enum, ...right.enum])],
    });
  }
  if (left.type !== "array" || right.type !== "array" || left.prefixItems || right.prefixItems)
    return undefined;
  return left.maxItems === 0 ? right : right.maxItems === 0 ? left : undefined;
}

export function unionOf(shapes: Shape[]): Shape {
  const json = shapes.length > 0 && shapes.every((shape) => shape.json) ? true : undefined;
  const nullable = shapes.some((shape) => shape.nullable || shape.type === "null");
  const sources = shapes.filter(({ type }) => type !== "null").map((shape) => shape.copies);
  const copies = sources.reduce(mergeCopies, sources[0]);
  const members: Shape[] = [];
  for (const shape of shapes.flatMap((one) => one.anyOf ?? [one])) {
    const member = compact({ ...withNullable(shape, false), json: json ? undefined : shape.json });
    if (isAnyJson(member))
      return withNullable(compact({ json: json ?? shape.json, copies }), nullable);
    if (member.type === "null") continue;
    const index = members.findIndex((other) => merge(other, member));
    const existing = members[index];
    if (existing) members[index] = merge(existing, member) ?? existing;
    else members.push(member);
  }
  const [first, second] = members;
  if (!first) return { type: "null" };
  return withNullable(
    compact({
      ...(second ? { anyOf: members, copies } : first),
      json: json ?? (second ? undefined : first.json),
    }),
    nullable,
  );
}
