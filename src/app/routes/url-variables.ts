import type { Limits } from "../../config/settings.ts";
import { has } from "../../model/compiled-query.ts";
import { invalidVariables } from "../../model/request-error.ts";
import { badRequest } from "../../server/errors.ts";
import { parseJson } from "../../server/http/input.ts";
import type { ServedQuery } from "../../server/served-query.ts";
import { copyExact, stringifyExact } from "../../shapes/exact-json.ts";
import { isAnyJson, type Shape } from "../../shapes/shape.ts";

// Gathers a `@route`'s variables from its path, its query string and its body. Text that cannot be
// converted stays text, and validation then says what was expected.

const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

const SMALL_INTEGER = /^(?:0|[1-9]\d{0,14})$/;

const takesText = (shape: Shape, text: string): boolean =>
  shape.anyOf?.some((member) => takesText(member, text)) ??
  (shape.type === "string" && (shape.enum?.includes(text) ?? true));

const isComposite = (shape: Shape): boolean =>
  shape.type === "object" || shape.type === "array" || shape.anyOf?.some(isComposite) === true;

/** The JSON for one value in a URL. */
function toJson(shape: Shape, text: string, name: string, limits: Limits): string {
  if (takesText(shape, text)) return JSON.stringify(text);
  if (text === "true" || text === "false" || JSON_NUMBER.test(text)) return text;
  if (!isAnyJson(shape) && !isComposite(shape)) return JSON.stringify(text);
  try {
    // Parsed alone, so that it cannot add items to the list that it is then put in.
    parseJson(text, limits);
    return text;
  } catch {
    throw invalidVariables([{ path: `/${name}`, message: "Expected JSON" }]);
  }
}

/** A list that holds just the variable's value, since a number's digits are kept by its holder. */
function convert(shape: Shape, texts: string[], name: string, limits: Limits): unknown[] {
  const [first = "", second] = texts;
  if (shape.type === "string" && second === undefined) return [first];
  if (shape.type === "integer" && second === undefined && SMALL_INTEGER.test(first))
    return [Number(first)];
  const isList = shape.type === "array" && !shape.json;
  if (!isList && second !== undefined) throw badRequest(`The URL gives "${name}" twice.`);
  const items = texts.map((text) =>
    toJson(isList ? (shape.items ?? {}) : shape, text, name, limits),
  );
  return parseJson(isList ? `[[${items.join()}]]` : `[${items[0]}]`, limits) as unknown[];
}

function decode(text: string): string {
  try {
    // URLSearchParams would turn bytes that are not UTF-8 into other text, in silence.
    return /[%+]/.test(text) ? decodeURIComponent(text.replaceAll("+", " ")) : text;
  } catch {
    throw badRequest("The URL is not percent-encoded UTF-8.");
  }
}

function parseSearch(search: string): Map<string, string[]> {
  const texts = new Map<string, string[]>();
  for (const pair of search.split("&")) {
    if (pair === "") continue;
    const equals = pair.includes("=") ? pair.indexOf("=") : pair.length;
    // Some clients mark a list's items as `tag[]=a`.
    const name = decode(pair.slice(0, equals)).replace(/\[\]$/, "");
    texts.getOrInsert(name, []).push(decode(pair.slice(equals + 1)));
  }
  return texts;
}

function add(
  sent: object,
  name: string,
  texts: string[],
  query: ServedQuery,
  limits: Limits,
): void {
  const parameter = query.parameters.get(name);
  // A mistyped filter that was passed over would widen the query.
  if (!parameter || parameter.provided)
    throw invalidVariables([{ path: `/${name}`, message: "Unexpected property" }]);
  const holder = convert(parameter.schema, texts, name, limits);
  if (!Object.hasOwn(sent, name)) copyExact(sent, name, holder, "0");
  // A PUT often repeats in its body the id that is in its path.
  else if (stringifyExact(sent, name) !== stringifyExact(holder, 0))
    throw badRequest(`The request gives two different values for "${name}".`);
}

/** Adds the URL's variables to those of the body, which is parsed JSON. */
export function addUrlVariables(
  body: unknown,
  { params, search }: { params: Record<string, string>; search: string },
  query: ServedQuery,
  limits: Limits,
): object {
  if (typeof body !== "object" || body === null || Array.isArray(body))
    throw badRequest("The body must be a JSON object of variables.");
  for (const name in params) add(body, name, [params[name] as string], query, limits);
  for (const [name, texts] of search === "" ? [] : parseSearch(search)) {
    // `v` makes a browser fetch a file again.
    const isVersion = name === "v" && has(query.entry, "file") && !query.parameters.has(name);
    if (!isVersion) add(body, name, texts, query, limits);
  }
  return body;
}
