import { SquealError } from "./errors.ts";

// JSON.parse rounds long numbers, and JSON.stringify drops some values. These two do neither in silence.

export type JsonValue = string | number | boolean | null | JsonValue[] | { [key: string]: JsonValue };

/** Any object but a function, a Date or a collection. An interface has no index signature, and fits only this. */
type PlainObject = object & {
  readonly [Symbol.hasInstance]?: never;
  readonly [Symbol.toPrimitive]?: never;
  readonly [Symbol.toStringTag]?: never;
  readonly [Symbol.iterator]?: never;
};

export type JsonObjectInput = { readonly [key: string]: JsonInput | undefined } | PlainObject;

/** What a `json` variable takes. */
export type JsonInput = string | number | boolean | null | readonly JsonInput[] | JsonObjectInput;

/** Stands in for a number of an answer that a JavaScript number cannot hold. */
export class LongNumber {
  readonly digits: string;

  constructor(digits: string) {
    this.digits = digits;
  }
}

/** The arrays and objects that have a `LongNumber` somewhere inside. */
export const longNumberHolders: WeakSet<object> = /* @__PURE__ */ new WeakSet();

/** Up to 15 digits always survive, unless the exponent is huge. This may also match inside a string. */
const SUSPECT_NUMBERS = /(?:^|[\s:,[])(-?\d(?:[\d.]{15,}|[\d.]*(?=e[+-]?\d{3}))(?:e[+-]?\d+)?)|\\.|"/gi;

const significantDigits = (text: string): string => /[1-9](?:\d*[1-9])?/.exec(text.replace(/\.|e.*/gi, ""))?.[0] ?? "";

/** Whether the number would be printed, and so sent back, with the value that its text has. */
function isExact(text: string): boolean {
  const value = Number(text);
  const digits = significantDigits(text);
  if (!Number.isFinite(value)) return false;
  if (digits === significantDigits(String(value))) return true;
  // Postgres prints a few large floats with other digits than JavaScript does, such as 1e23.
  const isLargeFloat = Math.abs(value) >= (/e/i.test(text) ? 2 ** 53 : 1e21) && digits.length <= 17;
  return isLargeFloat && digits === significantDigits(value.toPrecision(digits.length));
}

/** False if every number in this JSON is sure to survive `JSON.parse`. */
export const mayHaveLongNumber = (json: string): boolean =>
  /(?:^|[\s:,[])-?\d(?:[\d.]{15}|[\d.]*e[+-]?\d{3})/i.test(json);

/** Parses an answer. `decodeResult` then refuses only the result that has a long number, and not a whole batch. */
export function parseJson(json: string): unknown {
  if (!mayHaveLongNumber(json)) return JSON.parse(json);
  // Not every runtime shows a reviver the source of a number, so the number is made a marked string.
  const mark = `${Math.random()}:`;
  let isInString = false;
  const marked = json.replace(SUSPECT_NUMBERS, (match, number?: string) => {
    if (match === '"') isInString = !isInString;
    return isInString || !number || isExact(number) ? match : match.replace(number, `"${mark}${number}"`);
  });
  if (marked.length === json.length) return JSON.parse(json);
  return JSON.parse(marked, function (this: object, _, value) {
    const isMarked = typeof value === "string" && value.startsWith(mark);
    if (isMarked || longNumberHolders.has(value)) longNumberHolders.add(this);
    return isMarked ? new LongNumber(value.slice(mark.length)) : value;
  });
}

/** Whether JSON would write null or {} for `original`, or refuse it. `value` is what its `toJSON` gave. */
function isLostInJson(original: unknown, value: unknown, isItem: boolean): boolean {
  if (value === null) return original instanceof Date;
  if (typeof value === "object") return Symbol.iterator in value && !Array.isArray(value);
  if (typeof value === "number") return !Number.isFinite(value);
  return typeof value === "bigint" || (isItem && typeof value !== "string" && typeof value !== "boolean");
}

/** Throws for a value that would not arrive as it is. `name` is the query's. */
export function stringifyJson(name: string, variables: unknown): string {
  const { rawJSON } = JSON as { rawJSON?: (text: string) => unknown };
  return JSON.stringify(variables, function (this: Record<string, unknown>, key, value) {
    if (isLostInJson(this[key], value, Array.isArray(this)))
      throw new SquealError({ code: "INVALID_VARIABLES", message: `${name}: JSON cannot hold "${key}"` }, 400);
    return rawJSON && Object.is(value, -0) ? rawJSON("-0") : value;
  });
}
