import type { ResolvedType } from "../../../database/analyser.ts";
import type { Call } from "../../../relational/tree.ts";
import { converted, type Value } from "../../../relational/value.ts";
import { builtInType } from "../../../shapes/declared.ts";
import { asInput } from "../../../shapes/input.ts";
import { compact, type Shape, withNullable } from "../../../shapes/shape.ts";
import { readDeclaredType, SHAPES, type TypeName } from "../values/types.ts";
import { readJsonLiteral } from "./json.ts";

// How SQLite's types combine, and how each looks to a caller.

/** Each can hold those before it, apart from `real`, which cannot hold a `bigint`. */
const NUMBERS = ["boolean", "integer", "bigint", "real", "decimal"];
const TEXTS = ["text", "uuid", "date", "time", "timestamp", "timestamptz"];

export const isNumeric = (type: string): boolean => NUMBERS.includes(type);
export const isTextual = (type: string): boolean => TEXTS.includes(type);

function unifyTypes(left: string, right: string): string {
  if (left === right) return left;
  const both = [left, right];
  if (both.includes("bigint") && both.includes("real")) return "decimal";
  if (both.every(isNumeric)) return NUMBERS.findLast((type) => both.includes(type)) ?? "any";
  if (both.every((type) => type.startsWith("timestamp"))) return "timestamptz";
  return both.every(isTextual) ? "text" : "any";
}

/** A literal in the type of the value beside it, as in `coalesce(done, 0)` or `coalesce(tags, '[]')`. */
function adapt(value: Value, { type }: Value): Value {
  const { literals, copies, nullable, unmatched } = value;
  if (!literals || copies) return value;
  const isBit = value.type === "integer" && literals.every((one) => one === 0 || one === 1);
  if (type === "boolean" && isBit) return { ...value, type, literals: literals.map(Boolean) };
  const json = type === "json" && value.type === "text" ? readJsonLiteral(literals) : undefined;
  return json ? { type, json, nullable, unmatched, embedding: "unknown" } : value;
}

export function unify(one: Value, other: Value): [Value, Value] {
  const [left, right] = [adapt(one, other), adapt(other, one)];
  const type = unifyTypes(left.type, right.type);
  return [converted(left, type), converted(right, type)];
}

/** The type of a sum or a product. Text is read as a number of either kind. */
export function findNumberType(args: Value[]): string {
  const types = args
    .filter(({ onlyNull }) => !onlyNull)
    .map(({ type }) => (isNumeric(type) ? type : "real"));
  const type = types.reduce(unifyTypes, "integer");
  // Arithmetic with a float gives a float.
  return types.includes("real") && !types.includes("decimal") ? "real" : type;
}

/**
 * A cast goes by the affinity of its type's name. So `CAST(x AS DATE)` gives a number, the year,
 * and `CAST(2 AS BOOLEAN)` gives 2.
 */
export function cast([operand]: Value[], { typeName = "" }: Call): Value {
  const declared = readDeclaredType(typeName);
  const from = operand?.onlyNull ? declared : (operand?.type ?? "any");
  const as = (type: string): Value => ({ type, nullable: true });
  if (/int/i.test(typeName)) return as(declared === "bigint" ? "bigint" : "integer");
  // JSON keeps its mark through a cast to text.
  if (/char|clob|text/i.test(typeName))
    return {
      ...as("text"),
      embedding: /json|any/.test(from) || operand?.embedding ? "unknown" : undefined,
    };
  if (/blob/i.test(typeName)) return as("blob");
  if (/real|floa|doub/i.test(typeName)) return as("real");
  if (declared === "decimal") return as("decimal");
  const isBit = from === "boolean" || operand?.literals?.every((one) => one === 0 || one === 1);
  return as(declared === "boolean" && isBit ? "boolean" : findNumberType([as(from)]));
}

/** How a value looks in a result column. */
export function describeValue(value: Value): Shape {
  const { type, literals, declared, json, copies, nullable } = value;
  const plain: Shape = SHAPES[type as TypeName] ?? {};
  const hasLabels = literals?.length && /^(text|integer|boolean)$/.test(type);
  const scalar = hasLabels ? { type: plain.type, enum: literals } : (declared ?? plain);
  const shape: Shape = type === "json" ? { ...json, json: true } : scalar;
  return withNullable(compact({ ...shape, copies }), nullable || shape.nullable === true);
}

/** What a caller may send for a value of a type. */
export function describeInput(type: string): Shape {
  if (type.endsWith("[]")) return { type: "array", items: describeInput(type.slice(0, -2)) };
  if (type === "any") return { anyOf: [{ type: "string" }, { type: "number" }] };
  return (
    (type === "integer" ? builtInType("int") : undefined) ?? asInput(SHAPES[type as TypeName] ?? {})
  );
}

/** What a caller may send to be stored in a column. */
export function describeStorable(stored: Value): Shape {
  const isPlain = !stored.literals && !stored.declared && !stored.json;
  return isPlain
    ? describeInput(stored.type)
    : asInput(describeValue({ ...stored, nullable: false, copies: undefined }));
}

/** SQLite takes any word for a type, so a header may name only the usual ones. */
const TYPE_NAMES =
  /^(any|(tiny|small|medium)int|int(eger|[248]|64)|real|double|float[48]?|numeric|bool|text|clob|n?(var)?char|blob|time|timestamp(tz)?|jsonb)$/i;

export function resolveType(written: string): ResolvedType | undefined {
  if (!TYPE_NAMES.test(written)) return undefined;
  const name = readDeclaredType(written);
  return { name, nullableName: name, shape: describeInput(name) };
}
