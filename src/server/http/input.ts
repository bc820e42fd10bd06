import type { Limits } from "../../config/settings.ts";
import { RequestError } from "../../model/request-error.ts";
import { parseExact } from "../../shapes/exact-json.ts";
import { badRequest } from "../errors.ts";

const [QUOTE, BACKSLASH, OPEN_SQUARE, CLOSE_SQUARE, OPEN_CURLY, CLOSE_CURLY] = [...'"\\[]{}'].map(
  (one) => one.charCodeAt(0),
);

export const tooLarge = ({ bodyBytes }: Limits): RequestError =>
  new RequestError("TOO_LARGE", { shown: `The body is larger than ${bodyBytes} bytes.` });

/** The depth is checked on the text, so that nothing recursive ever sees a deep value. */
function isTooDeep(text: string, maxDepth: number): boolean {
  if (text.length <= 2 * maxDepth) return false;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++)
        if (text.charCodeAt(at) === BACKSLASH) at++;
    } else if (code === OPEN_SQUARE || code === OPEN_CURLY) {
      if (++depth > maxDepth) return true;
    } else if (code === CLOSE_SQUARE || code === CLOSE_CURLY) depth--;
  }
  return false;
}

export function parseJson(text: string, { jsonDepth }: Limits): unknown {
  if (isTooDeep(text, jsonDepth))
    throw badRequest(`The JSON is nested more than ${jsonDepth} deep.`);
  try {
    return parseExact(text);
  } catch {
    throw badRequest("This is not valid JSON.");
  }
}

function hasOnlyKeys(value: unknown, keys: readonly string[]): boolean {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return false;
  for (const key in value) if (!keys.includes(key)) return false;
  return true;
}

/** Throws a 400 unless `value` is an object with no keys but the given ones. */
export function objectWith<Key extends string>(
  value: unknown,
  keys: readonly Key[],
  what: string,
): Partial<Record<Key, unknown>> {
  if (!hasOnlyKeys(value, keys))
    throw badRequest(`${what} must be a JSON object with no keys but ${keys.join(", ")}.`);
  return value as Partial<Record<Key, unknown>>;
}

const BODY_KEYS = ["variables"] as const;

export function variablesInBody(text: string, limits: Limits): unknown {
  const { variables = {} } =
    text === "" ? {} : objectWith(parseJson(text, limits), BODY_KEYS, "The body");
  return variables;
}

export function variablesInUrl(search: string, limits: Limits): unknown {
  const [pair, second] = search.split("&").filter((one) => one.startsWith("variables="));
  if (pair === undefined) return {};
  if (second !== undefined) throw badRequest("The URL gives variables twice.");
  if (pair.length > 3 * limits.bodyBytes) throw tooLarge(limits);
  let text: string;
  try {
    // URLSearchParams would turn bytes that are not UTF-8 into other text, in silence.
    text = decodeURIComponent(pair.slice("variables=".length).replaceAll("+", " "));
  } catch {
    throw badRequest("The URL is not percent-encoded UTF-8.");
  }
  return parseJson(text, limits);
}
