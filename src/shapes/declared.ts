import { fail } from "../base/diagnostics.ts";
import { didYouMean } from "../base/suggest.ts";
import type { FieldSyntax, TypeSyntax } from "../language/type-syntax.ts";
import { mayBeFile, valueOfPath } from "../language/type-syntax.ts";
import { compact, objectOf, type Shape, unionOf, withNullable } from "./shape.ts";

const SAFE = Number.MAX_SAFE_INTEGER;

const BUILT_IN: Record<string, Shape> = {
  string: { type: "string" },
  number: { type: "number" },
  int: { type: "integer", minimum: -SAFE, maximum: SAFE },
  positiveInt: { type: "integer", minimum: 1, maximum: SAFE },
  bigint: { type: "string", format: "int8", orNumber: true },
  decimal: { type: "string", format: "numeric", orNumber: true },
  boolean: { type: "boolean" },
  uuid: { type: "string", format: "uuid" },
  isoDate: { type: "string", format: "date" },
  Date: { type: "string", format: "date" },
  isoTimestamp: { type: "string", format: "timestamptz" },
  DateTime: { type: "string", format: "timestamptz" },
  email: { type: "string", format: "email" },
  s3Path: { type: "string", format: "s3Path" },
  bytes: { type: "string", format: "bytes" },
};

export const BUILT_IN_TYPE_NAMES = Object.keys(BUILT_IN);

const BY_LOWER_CASE = new Map(
  Object.entries(BUILT_IN).map(([name, shape]) => [name.toLowerCase(), shape]),
);

export const builtInType = (name: string): Shape | undefined =>
  BY_LOWER_CASE.get(name.toLowerCase());

/** Types from the config and from the database, by the name that a header uses. */
export type NamedTypes = ReadonlyMap<string, Shape>;

function withBounds(shape: Shape, syntax: TypeSyntax & { min?: string; max?: string }): Shape {
  const [min, max] = [syntax.min, syntax.max].map((bound) =>
    bound === undefined ? undefined : Number(bound),
  );
  if (min === undefined && max === undefined) return shape;
  const numeric =
    /number|integer/.test(shape.type ?? "") ||
    shape.format === "int8" ||
    shape.format === "numeric";
  const text = shape.type === "string" && /^(|email|s3Path)$/.test(shape.format ?? "");
  const isCount = (bound: number | undefined): boolean =>
    bound === undefined || (Number.isInteger(bound) && bound >= 0);
  if (numeric && !shape.enum) return tighten(shape, { minimum: min, maximum: max });
  if (isCount(min) && isCount(max) && !shape.enum) {
    if (text) return tighten(shape, { minLength: min, maxLength: max });
    if (shape.type === "array") return tighten(shape, { minItems: min, maxItems: max });
  }
  const hint =
    "(min..max) bounds a number's value, or the whole-number length of a string or list.";
  return fail(syntax.span, "bad-type", "These bounds do not suit this type.", hint);
}

/** `shape` with each bound as tight as it is in either. */
export function tighten(shape: Shape, bounds: Shape): Shape {
  const result = { ...shape };
  for (const key of [
    "minimum",
    "maximum",
    "minLength",
    "maxLength",
    "minItems",
    "maxItems",
  ] as const) {
    const both = [shape[key], bounds[key]].filter((bound) => bound !== undefined);
    if (both.length > 0)
      result[key] = key.startsWith("min") ? Math.max(...both) : Math.min(...both);
  }
  return result;
}

function fieldsShape(fields: FieldSyntax[], named: NamedTypes): Shape {
  return objectOf(fields.map(({ name, type }) => [name, nestedShape(type, named), type.optional]));
}

function nestedShape(syntax: TypeSyntax, named: NamedTypes): Shape {
  if (syntax.kind === "rows" || syntax.kind === "identifier" || syntax.kind === "direction") {
    fail(
      syntax.span,
      "bad-type",
      `${syntax.kind} cannot be part of another type.`,
      "Give it a variable of its own.",
    );
  }
  return declaredShape(syntax, named);
}

/** The compiler gives a file variable its shape. Nothing else can be a file. */
function refuseFile({ span }: TypeSyntax): never {
  const hint = "Give each file a variable of its own, as in: #photo file(..5MB)";
  return fail(span, "bad-type", "Only a variable that callers send can be a file.", hint);
}

function baseShape(syntax: TypeSyntax, named: NamedTypes): Shape {
  switch (syntax.kind) {
    case "named": {
      const shape = named.get(syntax.name) ?? builtInType(syntax.name);
      if (shape) return withBounds(shape, syntax);
      if (mayBeFile(syntax)) return refuseFile(syntax);
      const known = [...Object.keys(BUILT_IN), "json", "direction", ...named.keys()];
      const hint = didYouMean(
        syntax.name,
        known,
        `Use ${Object.keys(BUILT_IN).join(", ")}, or a database type's name.`,
      );
      return fail(syntax.span, "unknown-type", `There is no type "${syntax.name}".`, hint);
    }
    case "array":
      return withBounds({ type: "array", items: nestedShape(syntax.element, named) }, syntax);
    case "enum":
      return unionOf(syntax.values.map(literalShape));
    case "json":
      return { ...(syntax.content && nestedShape(syntax.content, named)), json: true };
    case "object":
      return { ...fieldsShape(syntax.fields, named), json: true };
    case "rows":
      return withBounds({ type: "array", items: fieldsShape(syntax.fields, named) }, syntax);
    case "identifier":
      return { type: "string", enum: [...new Set(syntax.columns.map(valueOfPath))] };
    case "direction":
      return { type: "string", enum: ["asc", "desc"] };
    case "file":
      return refuseFile(syntax);
  }
}

export function literalShape(value: string | number | boolean | null): Shape {
  if (value === null) return { type: "null" };
  if (typeof value === "number")
    return { type: Number.isInteger(value) ? "integer" : "number", enum: [value] };
  return { type: typeof value === "string" ? "string" : "boolean", enum: [value] };
}

/** What a declared type accepts, before the SQL around it is analysed. */
export function declaredShape(syntax: TypeSyntax, named: NamedTypes): Shape {
  const shape = baseShape(syntax, named);
  return compact(syntax.optional ? withNullable(shape, true) : shape);
}

/** The names in a type that are neither built in nor in `named`. */
export function unresolvedNames(syntax: TypeSyntax, named: NamedTypes): string[] {
  if (syntax.kind === "named")
    return named.has(syntax.name) || builtInType(syntax.name) ? [] : [syntax.name];
  if (syntax.kind === "array") return unresolvedNames(syntax.element, named);
  if (syntax.kind === "json") return syntax.content ? unresolvedNames(syntax.content, named) : [];
  return "fields" in syntax
    ? syntax.fields.flatMap((field) => unresolvedNames(field.type, named))
    : [];
}

/** As `declaredShape`, for a type that may name the database's own types, which `lookUp` finds. */
export async function resolveShape(
  syntax: TypeSyntax,
  configured: NamedTypes,
  lookUp: (name: string) => Promise<Shape | undefined>,
): Promise<Shape> {
  const named = new Map(configured);
  for (const name of unresolvedNames(syntax, configured)) {
    const shape = await lookUp(name);
    if (shape) named.set(name, shape);
  }
  return declaredShape(syntax, named);
}
