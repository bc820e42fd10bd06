import { compareDecimals } from "./decimal.ts";
import type { Format, Shape } from "./shape.ts";

const DATE = "(?:\\d{4}|[+-]\\d{6,7})-\\d{2}-\\d{2}";
const TIME = "\\d{2}:\\d{2}(?::\\d{2}(?:\\.\\d{1,6}0{0,3})?)?";

interface FormatRule {
  /** Also written into the generated client. */
  pattern: string;
  expected: string;
}

export const FORMAT_RULES: Partial<Record<Format, FormatRule>> = {
  uuid: { pattern: "^[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$", expected: "a UUID" },
  email: {
    pattern: "^[^\\s@]{1,64}@(?=.{3,255}$)[^\\s@.]+(?:\\.[^\\s@.]+)+$",
    expected: "an email address",
  },
  s3Path: { pattern: "^s3://[\\w.-]+/.+$", expected: "a path such as s3://bucket/key" },
  bytes: { pattern: "^[A-Za-z0-9+/]*={0,2}$", expected: "base64" },
  date: { pattern: `^(?:${DATE}|-?infinity)$`, expected: "a date such as 2024-05-31" },
  time: { pattern: `^${TIME}$`, expected: "a time such as 13:45:00" },
  timestamp: {
    pattern: `^(?:${DATE}[T ]${TIME}(?:Z|[+-]00:?00)?|-?infinity)$`,
    expected: "a timestamp with no offset and at most microseconds, such as 2024-05-31T13:45:00",
  },
  timestamptz: {
    pattern: `^(?:${DATE}[T ]${TIME}(?:Z|[+-]\\d{2}(?::?\\d{2})?)|-?infinity)$`,
    expected: "a timestamp with a zone and at most microseconds, such as 2024-05-31T13:45:00Z",
  },
  int8: { pattern: "^-?\\d{1,19}$", expected: "a 64-bit integer" },
  numeric: {
    pattern: "^(?:[+-]?(?:\\d+(?:\\.\\d*)?|\\.\\d+)(?:[eE][+-]?\\d{1,4})?|NaN|-?Infinity)$",
    expected: "a decimal number",
  },
};

const MATCHERS = new Map(
  Object.entries(FORMAT_RULES).map(([name, rule]) => [name, new RegExp(rule.pattern, "u")]),
);

// The first day that Postgres can store is 24 November 4714 BC.
const FIRST_DAY = Date.UTC(-4713, 10, 24);
const LAST_YEAR = { date: 5_874_897, timestamp: 294_276 };

function isRealDate(text: string, lastYear: number): boolean {
  const [, year = 0, month = 0, day = 0] = /^([+-]?\d+)-(\d+)-(\d+)/.exec(text)?.map(Number) ?? [];
  const leap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const days = [31, leap ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1] ?? 0;
  const isTooEarly = year < 0 && !(Date.UTC(year, month - 1, day) >= FIRST_DAY);
  return day >= 1 && day <= days && !isTooEarly && year <= lastYear;
}

/** Postgres would turn a sixtieth second into the next minute, which is a change. */
function isRealTime(text: string): boolean {
  const parts = /(\d\d):(\d\d)(?::(\d\d)[.\d]*)?(?:[+-](\d\d):?(\d\d)?)?/.exec(text) ?? [];
  const [hour = 0, minute = 0, second = 0, zoneHour = 0, zoneMinute = 0] = parts
    .slice(1)
    .map((part) => Number(part ?? 0));
  return hour < 24 && minute < 60 && second < 60 && zoneHour < 16 && zoneMinute < 60;
}

function exists(format: Format, text: string): boolean {
  switch (format) {
    case "date":
      return text.endsWith("infinity") || isRealDate(text, LAST_YEAR.date);
    case "timestamp":
    case "timestamptz":
      return (
        text.endsWith("infinity") || (isRealDate(text, LAST_YEAR.timestamp) && isRealTime(text))
      );
    case "time":
      return isRealTime(text) || /^24:00(:00(\.0+)?)?$/.test(text);
    case "int8":
      return BigInt.asIntN(64, BigInt(text)) === BigInt(text);
    case "bytes":
      return text.includes("=") ? text.length % 4 === 0 : text.length % 4 !== 1;
    default:
      return true;
  }
}

/** Why a string cannot reach Postgres intact, if it cannot. */
export function textProblem(text: string): string | undefined {
  if (text.includes("\0")) return "Expected text without a NUL character";
  return text.isWellFormed() ? undefined : "Expected text without a lone surrogate";
}

function boundsProblem({ minimum, maximum }: Shape, text: string): string | undefined {
  const special = /N|I/.test(text);
  if (minimum !== undefined && (special || compareDecimals(text, String(minimum)) < 0))
    return `Expected at least ${minimum}`;
  if (maximum !== undefined && (special || compareDecimals(text, String(maximum)) > 0))
    return `Expected at most ${maximum}`;
  return undefined;
}

/** Lengths count characters, as Postgres and JSON Schema do, not UTF-16 units. */
function lengthProblem({ minLength, maxLength }: Shape, text: string): string | undefined {
  if (minLength === undefined && maxLength === undefined) return undefined;
  let length = 0;
  for (const _character of text) length++;
  if (length < (minLength ?? 0)) return `Expected at least ${minLength} characters`;
  return length > (maxLength ?? length) ? `Expected at most ${maxLength} characters` : undefined;
}

/** A check for one string shape, which says what is wrong with a value without repeating it. */
export function stringCheck(shape: Shape): (value: unknown) => string | undefined {
  const { format } = shape;
  const rule = format && FORMAT_RULES[format];
  const matcher = format && MATCHERS.get(format);
  const pattern = shape.pattern === undefined ? undefined : new RegExp(shape.pattern, "u");
  return (value) => {
    const numeric = shape.orNumber && typeof value === "number";
    if (numeric && Math.abs(value) > Number.MAX_SAFE_INTEGER)
      return "Expected a string: a number past 2^53 is not exact";
    if (typeof value !== "string" && !numeric) return `Expected ${rule?.expected ?? "a string"}`;
    const text = String(value);
    const problem = textProblem(text) ?? lengthProblem(shape, text);
    if (problem) return problem;
    if (rule && !(matcher?.test(text) && exists(format, text))) return `Expected ${rule.expected}`;
    if (pattern && !pattern.test(text)) return `Expected text that matches ${shape.pattern}`;
    return boundsProblem(shape, text);
  };
}

export function floatProblem(shape: Shape, value: unknown): string | undefined {
  const special = value === "NaN" || value === "Infinity" || value === "-Infinity";
  if (special) return boundsProblem(shape, value);
  if (typeof value !== "number" || !Number.isFinite(value)) return "Expected a number";
  const narrowed = shape.format === "float4" ? Math.fround(value) : value;
  if (!Number.isFinite(narrowed) || (narrowed === 0 && value !== 0))
    return "Expected a number in the range of a real";
  return boundsProblem(shape, String(value));
}

export function jsonProblem(value: unknown): string | undefined {
  if (typeof value === "string") return textProblem(value);
  if (typeof value !== "object")
    return /^(number|boolean)$/.test(typeof value) ? undefined : "Expected a JSON value";
  for (const [key, member] of Object.entries(value ?? {})) {
    const problem = textProblem(key) ?? (member === undefined ? undefined : jsonProblem(member));
    if (problem) return problem;
  }
  return undefined;
}
