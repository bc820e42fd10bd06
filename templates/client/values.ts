import type * as T from "@sinclair/typebox";
import { type Fault, findFaults, ownValue, pathTo } from "./check.ts";
import { parseDate, printDate } from "./dates.ts";
import { type ErrorCode, SquealError } from "./errors.ts";
import { LongNumber, longNumberHolders, stringifyJson } from "./json.ts";
import type { Client, Definition } from "./settings.ts";

// Converts values between JSON and TypeScript, and checks them.

/** Converts a value that has no parts, or none that its schema describes. */
type Leaf = (schema: T.TSchema, value: unknown, path: string) => unknown;

/** The schema of a key that its object's schema does not list. */
const UNLISTED = {} as T.TSchema;

export const isPlain = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" &&
  value !== null &&
  !(value instanceof Date || value instanceof Uint8Array || value instanceof LongNumber);

/** The member of a union that a value belongs to. */
function chooseMember(all: T.TSchema[], value: unknown, leaf: Leaf): T.TSchema | undefined {
  const members = all.filter((member) => member["type"] !== "null" && !("const" in member));
  if (members.length < 2) return all.find((member) => member["const"] === value) ?? members[0];
  // Text such as "NaN" stays text wherever the union allows that, so the first try converts nothing.
  for (const converts of [false, true]) {
    let best: T.TSchema | undefined;
    let fewestUnlisted = Number.POSITIVE_INFINITY;
    for (const member of all) {
      // A result may have more keys than its schema, so several objects can fit. The closest one wins.
      let unlisted = 0;
      const countingLeaf: Leaf = (schema, part, path) => {
        if (schema === UNLISTED) unlisted++;
        return converts ? leaf(schema, part, path) : part;
      };
      const fits = findFaults(member, convert(member, value, countingLeaf)).length === 0;
      if (fits && unlisted < fewestUnlisted) [best, fewestUnlisted] = [member, unlisted];
    }
    if (best) return best;
  }
  return undefined;
}

/** A copy of `value`, as deep as its schema goes. */
export function convert(listed: T.TSchema | undefined, value: unknown, leaf: Leaf, path = ""): unknown {
  const schema = listed ?? UNLISTED;
  const { anyOf, items, properties, additionalProperties, renames } = schema;
  if (anyOf) return convert(chooseMember(anyOf, value, leaf), value, leaf, path);
  if (!isPlain(value) || !(items || properties || longNumberHolders.has(value))) return leaf(schema, value, path);
  if (Array.isArray(value))
    return value.map((item, index) => convert(items?.[index] ?? items, item, leaf, pathTo(path, index)));
  const entries = Object.entries(value).map(([key, member]) => {
    const newKey = ownValue<string>(renames, key) ?? key;
    const own = ownValue<T.TSchema>(properties, newKey) ?? ownValue(properties, key);
    return [newKey, convert(own ?? (additionalProperties || undefined), member, leaf, pathTo(path, newKey))];
  });
  const copy = Object.fromEntries(entries);
  // An optional key such as `constructor` must read as undefined when it is left out.
  for (const key in properties) if (key in copy && !Object.hasOwn(copy, key)) Object.setPrototypeOf(copy, null);
  return copy;
}

export function toWire({ type, dayOnly }: T.TSchema, value: unknown): unknown {
  if (type === "Uint8Array" && value instanceof Uint8Array)
    return btoa(Array.from(value, (byte) => String.fromCharCode(byte)).join(""));
  if (type === "Date" && value instanceof Date) return printDate(value, dayOnly) ?? value;
  const isText = typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value));
  return type && isText ? String(value) : value;
}

/** Undefined if the value cannot be held whole. */
function fromWire({ type, fromString }: T.TSchema, value: unknown, roundsFractions: boolean | undefined): unknown {
  if (value instanceof LongNumber)
    return roundsFractions && value.digits.includes(".") ? Number(value.digits) : undefined;
  const isText = typeof value === "string";
  if (type === "integer" && (isText ? fromString : Number.isInteger(value))) {
    const number = Number(value);
    return Number.isSafeInteger(number) || String(BigInt(number)) === String(value) ? number : undefined;
  }
  if (!isText) return value;
  if (type === "Uint8Array") return Uint8Array.from(atob(value), (character) => character.charCodeAt(0));
  if (type === "bigint") return BigInt(value);
  if (type === "Date") return parseDate(value);
  return type === "number" && (fromString || /^(NaN|-?Infinity)$/.test(value)) ? Number(value) : value;
}

export function refuseFaults(name: string, code: ErrorCode, details: Fault[]): void {
  const [first] = details;
  const status = code === "INVALID_RESULT" ? 200 : 400;
  if (first) throw new SquealError({ code, message: `${name}${first.path}: ${first.message}`, details }, status);
}

/** The variables as JSON, once they have passed their schema. */
export function encodeVariables({ name, variables: schema }: Definition<never>, variables: unknown): string {
  if (schema) refuseFaults(name, "INVALID_VARIABLES", findFaults(schema, variables));
  return stringifyJson(name, convert(schema, variables, toWire));
}

/** Takes data from `parseJson`. A value that cannot be held whole is refused even if results are not validated. */
export function decodeResult<Result>(query: Definition<never, Result>, data: unknown, { options }: Client): Result {
  const { name, result: schema } = query;
  if (schema?.["type"] === "void") return undefined as Result;
  const leaf: Leaf = (own, value, path) => {
    const converted = fromWire(own, value, query.roundsFractions);
    if (converted !== undefined || value === undefined) return converted;
    const shown = value instanceof LongNumber ? value.digits : value;
    const message = `${shown} does not fit in a ${own["type"] === "Date" ? "Date" : "number"}. Cast it to text.`;
    return refuseFaults(name, "INVALID_RESULT", [{ path, message }]);
  };
  const result = convert(schema, data, leaf);
  if (schema && options.validateResults !== false) refuseFaults(name, "INVALID_RESULT", findFaults(schema, result));
  return result as Result;
}
