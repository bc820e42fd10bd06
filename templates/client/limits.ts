import type * as T from "@sinclair/typebox";
import { printDate } from "./dates.ts";
import { stringifyJson } from "./json.ts";

// The rules that the server has for a value beyond its schema. A call leaves them to the server, but a form has to know
// them beforehand. They mirror src/shapes/formats.ts.

function isRealDate(text: string, lastYear: number): boolean {
  const [, year = 0, month = 0, day = 0] = /^([+-]?\d+)-(\d+)-(\d+)/.exec(text)?.map(Number) ?? [];
  // The calendar repeats every 400 years, and a Date cannot hold all of Postgres's.
  const date = new Date(Date.UTC(2000 + (year % 400), month - 1, day));
  // The first day that Postgres can store is 24 November 4714 BC.
  const isInRange = year * 10_000 + month * 100 + day >= -47_128_876 && year <= lastYear;
  return isInRange && date.getUTCMonth() === month - 1 && date.getUTCDate() === day;
}

const REAL_TIME = /(^|[T ])([01]\d|2[0-3]):[0-5]\d(:[0-5]\d[.\d]*)?(Z|[+-](0\d|1[0-5])(:?[0-5]\d)?)?$/;

/** The text has matched its form's pattern already. */
function isPossible(form: string | undefined, text: string): boolean {
  if (form === "int8") return BigInt.asIntN(64, BigInt(text)) === BigInt(text);
  if (form === "bytes") return text.includes("=") ? text.length % 4 === 0 : text.length % 4 !== 1;
  if (form === "time") return REAL_TIME.test(text) || /^24:00(:00(\.0+)?)?$/.test(text);
  if (!form || text.endsWith("infinity")) return true;
  return form === "date" ? isRealDate(text, 5_874_897) : isRealDate(text, 294_276) && REAL_TIME.test(text);
}

/** A decimal number as whole digits and a power of ten. */
function splitDecimal(text: string): [bigint, number] {
  const [digits = "", exponent = 0] = text.split(/e/i);
  return [BigInt(digits.replace(".", "")), Number(exponent) - (digits.split(".")[1]?.length ?? 0)];
}

/** Compares every digit. NaN and the infinities are within no bound. */
function isAtMost(left: unknown, right: unknown): boolean {
  if (left === undefined || right === undefined) return true;
  if (/N|I/.test(`${left}${right}`)) return false;
  const [[a, aPower], [b, bPower]] = [splitDecimal(`${left}`), splitDecimal(`${right}`)];
  const scale = (power: number): bigint => BigInt("1".padEnd(power + 1, "0"));
  return a * scale(aPower - bPower) <= b * scale(bPower - aPower);
}

const WHOLE_TEXT = "text without a NUL character or a lone surrogate";

function findJsonLimit(value: unknown): string | undefined {
  try {
    // JSON escapes both kinds of character.
    return /\\u(0000|d[89a-f])/.test(stringifyJson("", value).replace(/\\\\/g, "")) ? WHOLE_TEXT : undefined;
  } catch {
    return "a JSON value";
  }
}

function fitsReal(value: number): boolean {
  const size = Math.abs(Math.fround(value));
  return size === Math.abs(value) || (size !== 0 && size !== Number.POSITIVE_INFINITY);
}

const printDimensions = (value: unknown): string =>
  Array.isArray(value) ? `${value.length} ${printDimensions(value[0])}` : "";

/** What a value that fits its schema should have been, if the query would still refuse it. */
export function findLimit(schema: T.TSchema, value: unknown): string | undefined {
  const { type, form, least, most, anyOf, dayOnly, isGrid, isReal } = schema;
  if (!type) return anyOf ? undefined : findJsonLimit(value);
  if (isGrid && new Set((value as unknown[]).map(printDimensions)).size > 1) return "arrays of equal length";
  if (isReal && !fitsReal(value as number)) return "a number in the range of a real";
  if (type === "Date") return isPossible("date", `${printDate(value as Date, dayOnly)}`) ? undefined : "a later Date";
  if (type === "bigint" && !isPossible("int8", `${value}`)) return "a 64-bit integer";
  if (typeof value === "string" && /\0|\p{Cs}/u.test(value)) return WHOLE_TEXT;
  if (form && !isPossible(form, value as string)) return schema["expected"];
  if (!isAtMost(least, value)) return `at least ${least}`;
  return isAtMost(value, most) ? undefined : `at most ${most}`;
}
