import { invalidVariables } from "../../../model/request-error.ts";
import { isExact } from "../../../shapes/decimal.ts";
import { chooseForm } from "../../../shapes/dimensions.ts";
import { stringifyExact, writtenAs } from "../../../shapes/exact-json.ts";
import { isAnyJson, isFloat, type Shape } from "../../../shapes/shape.ts";

const quoteItem = (text: string): string => `"${text.replace(/["\\]/g, "\\$&")}"`;

/** Postgres has no year 0, and reads no sign before a year. */
function postgresDate(iso: string): string {
  const [, digits, rest] = /^([+-]\d+|0000)(-.*)$/.exec(iso) ?? [];
  if (digits === undefined) return iso;
  const year = Number(digits);
  return `${String(year > 0 ? year : 1 - year).padStart(4, "0")}${rest}${year > 0 ? "" : " BC"}`;
}

function numberText(
  shape: Shape,
  holder: object,
  key: string | number,
  value: number,
  path: string,
): string {
  const written = writtenAs(holder, key);
  if (isFloat(shape)) return Object.is(value, -0) ? "-0" : String(value);
  if (written === undefined) return String(value);
  if (shape.type !== "integer" && shape.format !== "int8") return written;
  // 1.0000000000000000001 parses to 1, and would pass for an integer.
  if (!isExact(value, written)) throw invalidVariables([{ path, message: "Expected integer" }]);
  return String(value);
}

/**
 * `holder[key]`, already validated against `shape`, in Postgres's text form. A value is taken from
 * its holder because that is where the written digits of a number are remembered.
 */
export function toPostgresText(
  shape: Shape,
  holder: object,
  key: string | number,
  path: string,
  delimiter = ",",
): string | null {
  const value: unknown = Object.hasOwn(holder, key) ? Reflect.get(holder, key) : undefined;
  // Where any JSON is required, null is JSON's own.
  if (value === undefined || (value === null && (shape.nullable || !shape.json))) return null;
  if (shape.json) return stringifyExact(holder, key);
  if (typeof value === "number") return numberText(shape, holder, key, value, path);
  if (typeof value === "string") {
    if (shape.format === "bytes") return `\\x${Buffer.from(value, "base64").toString("hex")}`;
    return shape.format === "date" || shape.format === "timestamp" || shape.format === "timestamptz"
      ? postgresDate(value)
      : value;
  }
  if (Array.isArray(value)) {
    const form = chooseForm(shape, value);
    const items = form.items ?? {};
    const separator = form.delimiter ?? delimiter;
    const isDimension = items.type === "array" && !items.json && !form.holdsLists;
    const texts = value.map((_, index) =>
      toPostgresText(items, value, index, `${path}/${index}`, isDimension ? separator : ","),
    );
    return isDimension
      ? `{${texts.map((text) => text ?? "NULL").join(separator)}}`
      : arrayLiteral(texts, separator);
  }
  if (typeof value !== "object" || value === null) return String(value);
  if (isAnyJson(shape)) return stringifyExact(holder, key);
  const fields = Object.entries(shape.properties ?? {}).map(([name, field]) =>
    toPostgresText(field, value, name, `${path}/${name}`),
  );
  return `(${fields.map((text) => (text === null ? "" : quoteItem(text))).join()})`;
}

export function arrayLiteral(texts: (string | null)[], delimiter = ","): string {
  return `{${texts.map((text) => (text === null ? "NULL" : quoteItem(text))).join(delimiter)}}`;
}

/** One field of every row of a `rows(…)` variable, as one array. */
export function fieldArray(
  shape: Shape,
  rows: object[] | null | undefined,
  field: string,
  path: string,
): string {
  const fieldShape = shape.items?.properties?.[field] ?? {};
  return arrayLiteral(
    (rows ?? []).map((row, index) =>
      toPostgresText(fieldShape, row, field, `${path}/${index}/${field}`),
    ),
  );
}
