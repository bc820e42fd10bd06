import { compareDecimals, isExact } from "./decimal.ts";

interface SourceContext {
  source?: string;
}

interface SourceAwareJson {
  parse(
    text: string,
    reviver: (this: object, key: string, value: unknown, context: SourceContext) => unknown,
  ): unknown;
  rawJSON(text: string): unknown;
}

const json = JSON as unknown as SourceAwareJson;

/**
 * A symbol on the holder itself, so that it follows a row through `{ ...row }`. JSON and validation
 * pass over it.
 */
const WRITTEN = Symbol("digits as written");

interface Holder {
  [WRITTEN]?: Map<string, string>;
}

/**
 * Only a fraction, an exponent, a negative zero or sixteen digits can print differently after
 * parsing.
 */
const MAY_CHANGE = /\d[.eE]|\d{16}|-0/;

function rememberDigits(
  this: object,
  key: string,
  value: unknown,
  { source }: SourceContext,
): unknown {
  if (typeof value === "number" && source !== undefined && source !== String(value)) {
    (this as Holder)[WRITTEN] = ((this as Holder)[WRITTEN] ?? new Map()).set(key, source);
  }
  return value;
}

/**
 * `JSON.parse`, remembering how each number was written so that `1.10` or a 30-digit id can go out
 * unchanged.
 */
export function parseExact(text: string): unknown {
  return MAY_CHANGE.test(text) ? json.parse(text, rememberDigits) : JSON.parse(text);
}

/**
 * How the number at `holder[key]` was written, if that differs from how it prints and nobody has
 * changed it.
 */
export function writtenAs(holder: object, key: string | number): string | undefined {
  const source = (holder as Holder)[WRITTEN]?.get(String(key));
  return source !== undefined && Object.is(Number(source), Reflect.get(holder, key))
    ? source
    : undefined;
}

/**
 * Sets `target[key]` to `source[sourceKey]`. A number keeps the digits that it was written with.
 */
export function copyExact(target: object, key: string, source: object, sourceKey: string): void {
  Reflect.set(target, key, Reflect.get(source, sourceKey));
  const written = writtenAs(source, sourceKey);
  if (written !== undefined)
    (target as Holder)[WRITTEN] = new Map((target as Holder)[WRITTEN]).set(key, written);
}

/**
 * `parseExact`, except that a number beyond the safe integers becomes a string of its digits, as a
 * bigint travels.
 */
export function parseBigIntegersAsText(text: string): unknown {
  if (!MAY_CHANGE.test(text)) return JSON.parse(text);
  return json.parse(text, function (key, value, context) {
    const isUnsafe = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
    return isUnsafe ? context.source : rememberDigits.call(this, key, value, context);
  });
}

/** Postgres prints a few floats with other digits than JavaScript does, such as 1e23. */
const holdsExactly = (value: number, source: string): boolean =>
  isExact(value, source) ||
  (/e/i.test(source) && compareDecimals(value.toPrecision(16), source) === 0);

/**
 * `parseExact`, except that a number which JavaScript would round becomes a `JSON.rawJSON` of its
 * digits. `JSON.stringify` then writes it whole.
 */
export function parseWithoutRounding(text: string): unknown {
  if (!MAY_CHANGE.test(text)) return JSON.parse(text);
  return json.parse(text, function (key, value, context) {
    const { source = "" } = context;
    const isRounded = typeof value === "number" && !holdsExactly(value, source);
    return isRounded ? json.rawJSON(source) : rememberDigits.call(this, key, value, context);
  });
}

/** What a scope may hand over in place of a wire value. */
export function toWireValue(value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  if (typeof value === "number" && !Number.isFinite(value)) return String(value);
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64");
  return value instanceof Date ? value.toJSON() : value;
}

function keepDigits(this: object, key: string, value: unknown): unknown {
  const source = typeof value === "number" ? writtenAs(this, key) : undefined;
  if (source !== undefined) return json.rawJSON(source);
  const original: unknown = Reflect.get(this, key);
  return toWireValue(original instanceof Uint8Array ? original : value);
}

/** `holder[key]` as JSON, with every untouched number as it was written. */
export function stringifyExact(holder: object, key: string | number): string {
  return writtenAs(holder, key) ?? JSON.stringify(Reflect.get(holder, key), keepDigits) ?? "null";
}
