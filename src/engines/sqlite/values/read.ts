import { fromStoredTime, type TimeType } from "./times.ts";
import type { TypeName } from "./types.ts";

// A table that is not STRICT can hold any value in any column, so each is checked as it is read.
// Generated server functions share this file, and so it uses nothing of Bun's.

/** One of SQLite's five storage classes. An INTEGER may be a bigint or a number. */
export type SqlValue = null | bigint | number | string | Uint8Array;

/** Gives a value as it travels, or undefined if it is not of the type. For JSON, that is its text. */
export type Reader = (value: SqlValue) => string | number | boolean | undefined;

const UUID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const DECIMAL = /^(?:[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?|NaN|-?Infinity)$/;
const INTEGER = /^(?:0|-?[1-9]\d{0,18})$/;

function readInteger(value: SqlValue): number | undefined {
  const number = typeof value === "bigint" ? Number(value) : value;
  // Adding zero turns -0 into 0.
  return Number.isSafeInteger(number) ? (number as number) + 0 : undefined;
}

function readBigint(value: SqlValue): string | undefined {
  if (typeof value === "string") return INTEGER.test(value) ? value : undefined;
  return typeof value === "bigint" || Number.isSafeInteger(value) ? String(value) : undefined;
}

function readReal(value: SqlValue): number | string | undefined {
  if (typeof value === "number") return Number.isFinite(value) ? value : String(value);
  return typeof value === "bigint" && BigInt(Number(value)) === value ? Number(value) : undefined;
}

/** A number's shortest digits, with no exponent. */
export function toPlainDigits(number: number): string {
  const [, sign, whole, fraction = "", exponent] =
    /^(-?)(\d)(?:\.(\d+))?e([+-]\d+)$/.exec(String(number)) ?? [];
  if (exponent === undefined) return String(number);
  const power = Number(exponent);
  if (power < 0) return `${sign}0.${"0".repeat(-power - 1)}${whole}${fraction}`;
  return `${sign}${whole}${fraction.padEnd(power, "0")}`;
}

function readDecimal(value: SqlValue): string | undefined {
  if (typeof value === "number") return toPlainDigits(value);
  if (typeof value === "bigint") return String(value);
  return typeof value === "string" && DECIMAL.test(value) ? value : undefined;
}

function readBoolean(value: SqlValue): boolean | undefined {
  const number = readInteger(value);
  return number === 0 || number === 1 ? number === 1 : undefined;
}

function readJson(value: SqlValue): string | undefined {
  // A column that is declared JSON has numeric affinity, and stores the text `12` as a number.
  if (typeof value === "bigint" || Number.isFinite(value)) return String(value);
  if (typeof value !== "string") return undefined;
  try {
    JSON.parse(value);
  } catch {
    return undefined;
  }
  // A line break would split a row of a stream. Valid JSON has none inside a string.
  return value.replace(/[\n\r]/g, " ");
}

function readBlob(value: SqlValue): string | undefined {
  if (!(value instanceof Uint8Array)) return undefined;
  return Buffer.from(value.buffer, value.byteOffset, value.length).toString("base64");
}

function readAny(value: SqlValue): string | number | undefined {
  if (typeof value === "string") return value;
  if (typeof value === "bigint") return readInteger(value);
  return typeof value === "number" ? readReal(value) : readBlob(value);
}

const readTime =
  (type: TimeType): Reader =>
  (value) =>
    typeof value === "string" ? fromStoredTime(type, value) : undefined;

export const READERS: Record<TypeName, Reader> = {
  integer: readInteger,
  bigint: readBigint,
  real: readReal,
  decimal: readDecimal,
  boolean: readBoolean,
  text: (value) => (typeof value === "string" ? value : undefined),
  uuid: (value) => (typeof value === "string" && UUID.test(value) ? value : undefined),
  blob: readBlob,
  date: readTime("date"),
  time: readTime("time"),
  timestamp: readTime("timestamp"),
  timestamptz: readTime("timestamptz"),
  json: readJson,
  any: readAny,
};

/** A value's JSON text, or undefined if it is not of the type. */
export function toJson(type: TypeName, value: SqlValue): string | undefined {
  const read = READERS[type](value);
  if (read === undefined || type === "json") return read as string | undefined;
  return Object.is(read, -0) ? "-0" : JSON.stringify(read);
}

function describeValue(value: SqlValue): string {
  if (typeof value === "bigint" && readInteger(value) === undefined) return "an integer past 2^53";
  if (typeof value === "bigint" || typeof value === "number") return "a number";
  return typeof value === "string" ? "text" : "a blob";
}

/** Why a column cannot be sent. It does not repeat the value, which may be private. */
export function explainMisfit(column: string, type: string, value: SqlValue): string {
  const found = describeValue(value);
  const advice = found.endsWith("2^53") ? " Declare the column BIGINT, or cast it to TEXT." : "";
  return `The column "${column}" holds ${found}, which does not fit its type, ${type}.${advice}`;
}
