import { invalidVariables } from "../../../model/request-error.ts";
import { compareDecimals, isExact } from "../../../shapes/decimal.ts";
import { stringifyExact, writtenAs } from "../../../shapes/exact-json.ts";
import type { Shape } from "../../../shapes/shape.ts";
import { READERS, type SqlValue } from "./read.ts";
import { toStoredTime } from "./times.ts";
import { naturalType } from "./types.ts";

// SQLite converts a value silently, or stores it as it is, where other databases would refuse it.
// Such a value is refused here. Generated server functions share this file, and so it uses nothing
// of Bun's.

/** A variable's shape, and the type that the SQL gives it, if that is known. */
export interface Target {
  schema: Shape;
  type?: string;
  /** The type for one occurrence, where that is not the variable's own. */
  useType?: string;
  fields?: { name: string; type: string }[];
}

const INTEGER = /^[+-]?\d{1,19}$/;
const NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;
const INFINITY = /^-?Infinity$/;

function refuse(path: string, expected: string): never {
  throw invalidVariables([{ path, message: `Expected ${expected}` }]);
}

function parseInteger(text: string): bigint | undefined {
  const integer = INTEGER.test(text) ? BigInt(text) : undefined;
  return integer !== undefined && BigInt.asIntN(64, integer) === integer ? integer : undefined;
}

/** SQLite keeps a number as a 64-bit integer or as a double, whatever its column is declared as. */
function requireStorable(text: string, path: string): string {
  if (!NUMBER.test(text) || parseInteger(text) !== undefined) return text;
  const number = Number(text);
  // A double that is a whole number is stored as the integer that it equals.
  const becomesInteger = Number.isInteger(number) && Math.abs(number) < 2 ** 63;
  const isKept = becomesInteger
    ? compareDecimals(String(BigInt(number)), text) === 0
    : isExact(number, text);
  return isKept ? text : refuse(path, "a number that SQLite can store exactly, of up to 15 digits");
}

function bindString(text: string, type: string, path: string): SqlValue {
  switch (type) {
    case "integer":
    case "bigint":
      return parseInteger(text) ?? refuse(path, "a 64-bit integer");
    case "real":
      // SQLite would store NaN as NULL.
      return NUMBER.test(text) || INFINITY.test(text) ? Number(text) : refuse(path, "a number");
    case "decimal":
      return READERS.decimal(text) ? requireStorable(text, path) : refuse(path, "a decimal number");
    case "json":
      return READERS.json(text) ? requireStorable(text, path) : refuse(path, "JSON");
    case "uuid":
      return READERS.uuid(text) ? text : refuse(path, "a UUID");
    case "date":
    case "time":
    case "timestamp":
    case "timestamptz":
      return toStoredTime(type, text) ?? refuse(path, `a ${type} in the years 0000 to 9999`);
    default:
      return text;
  }
}

function bindNumber(
  value: number,
  written: string | undefined,
  type: string,
  path: string,
): SqlValue {
  const digits = written ?? String(value);
  if (type === "real") return value;
  if (type === "text") return digits;
  if (type === "decimal" || type === "json") return requireStorable(digits, path);
  // 1.0000000000000000001 parses to 1, and would pass for an integer.
  if (Number.isSafeInteger(value) && (!written || isExact(value, written))) return BigInt(value);
  const integer = parseInteger(digits);
  if (integer !== undefined) return integer;
  const wantsInteger = type === "integer" || type === "bigint";
  return wantsInteger && Number.isInteger(value) ? refuse(path, "integer") : value;
}

/** The type that decides how a value is bound. The shape does, where the SQL takes any text. */
function chooseType({ schema, type, useType }: Target): string {
  if (useType) return useType;
  if (type !== undefined && type !== "any" && type !== "text") return type;
  const natural = schema.type || schema.json ? naturalType(schema) : "any";
  return type === "text" && !/^(date|time|blob)/.test(natural) ? "text" : natural;
}

/** A value inside the JSON that `json_each` reads. */
function toItem(value: SqlValue): string {
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString("hex")}"`;
  if (typeof value !== "number")
    return typeof value === "string" ? JSON.stringify(value) : `${value}`;
  if (!Number.isFinite(value)) return value > 0 ? "9e999" : "-9e999";
  // Without a fraction or an exponent, it would be read as an integer.
  return value.toExponential();
}

function bindRows({ schema, fields = [] }: Target, rows: object[], path: string): string {
  const targets = fields.map(({ name, type }) => ({
    name,
    type,
    schema: schema.items?.properties?.[name] ?? {},
  }));
  const toItems = (row: object, index: number): string[] =>
    targets.map((field) =>
      toItem(bindValue(field, row, field.name, `${path}/${index}/${field.name}`)),
    );
  return `[${rows.map((row, index) => `[${toItems(row, index).join()}]`).join()}]`;
}

function bindList({ schema, type }: Target, list: unknown[], path: string): string {
  const item = {
    schema: schema.items ?? {},
    type: type?.endsWith("[]") ? type.slice(0, -2) : undefined,
  };
  return `[${list.map((_, index) => toItem(bindValue(item, list, index, `${path}/${index}`))).join()}]`;
}

/**
 * `holder[key]`, which has been validated, in the storage class to bind. A value is taken from its
 * holder because that is where the written digits of a number are remembered.
 */
export function bindValue(
  target: Target,
  holder: object,
  key: string | number,
  path: string,
): SqlValue {
  const { schema } = target;
  const value: unknown = Object.hasOwn(holder, key) ? Reflect.get(holder, key) : undefined;
  if (target.fields) return bindRows(target, (value ?? []) as object[], path);
  // Where any JSON is required, null is JSON's own.
  if (value === undefined || (value === null && (schema.nullable || !schema.json))) return null;
  const type = chooseType(target);
  if (Array.isArray(value) && (type.endsWith("[]") || (type === "any" && !schema.json)))
    return bindList(target, value, path);
  if (schema.json || typeof value === "object") {
    const json = stringifyExact(holder, key);
    return type === "text" ? json : requireStorable(json, path);
  }
  if (typeof value === "number") return bindNumber(value, writtenAs(holder, key), type, path);
  if (typeof value === "boolean") return type === "json" ? String(value) : BigInt(value);
  if (schema.format === "bytes") return Buffer.from(value as string, "base64");
  return bindString(value as string, type, path);
}
