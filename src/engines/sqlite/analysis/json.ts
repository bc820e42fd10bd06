import type { Literal } from "../../../language/reader.ts";
import type { Value } from "../../../relational/value.ts";
import {
  compact,
  objectOf,
  propertyOf,
  type Shape,
  unionOf,
  withNullable,
} from "../../../shapes/shape.ts";

// SQLite's JSON is text. A JSON function marks its result, and a builder embeds only marked text as
// JSON. A table, a subquery or a sort may drop the mark, and the text is then a string.

const SCALARS: Record<string, Shape> = {
  boolean: { type: "integer", enum: [0, 1] },
  integer: { type: "integer" },
  bigint: { type: "integer" },
  real: { type: "number" },
  decimal: { type: "number" },
  uuid: { type: "string", format: "uuid" },
  // Dates and times are embedded as they are stored, which is not ISO 8601.
  ...Object.fromEntries(
    ["text", "date", "time", "timestamp", "timestamptz"].map((type) => [type, { type: "string" }]),
  ),
};

/** How a value looks once a builder has embedded it. */
function embed(value: Value | undefined): Shape {
  if (!value) return {};
  if (value.onlyNull) return { type: "null" };
  const { type, literals, embedding, json = {}, nullable, copies } = value;
  if (type === "json" && embedding === "json")
    return withNullable(json, nullable || json.nullable === true);
  const scalar = embedding === "unknown" ? undefined : SCALARS[type];
  if (!scalar) return {};
  const isUnchanged = /^(text|integer|uuid)$/.test(type);
  const shape = isUnchanged ? { ...scalar, enum: literals, copies } : scalar;
  return withNullable(compact(shape), nullable);
}

export const marked = (json?: Shape): Value => ({
  type: "json",
  json,
  embedding: "json",
  nullable: false,
});

function describeJson(value: unknown): Shape {
  if (value === null) return { type: "null" };
  if (Array.isArray(value)) {
    const items = unionOf(value.map(describeJson));
    return value.length > 0 ? { type: "array", items } : { type: "array", items: {}, maxItems: 0 };
  }
  if (typeof value !== "object") return { type: typeof value as "string" | "number" | "boolean" };
  return {
    ...objectOf(Object.entries(value).map(([key, one]) => [key, describeJson(one)])),
    literal: true,
  };
}

/** The shape of these texts. Undefined unless each is JSON. */
export function readJsonLiteral(texts: Literal[]): Shape | undefined {
  try {
    return unionOf(texts.map((text) => describeJson(JSON.parse(String(text)))));
  } catch {
    return undefined;
  }
}

/** `json(x)` reads text as JSON, whether or not it has the mark. */
export function parseJson([text]: Value[]): Value {
  return marked(
    text?.type === "text" && text.literals ? readJsonLiteral(text.literals) : text?.json,
  );
}

export const quoteJson = ([value]: Value[]): Value => marked(embed(value));

export function buildObject(args: Value[]): Value {
  const members = args.flatMap((key, index) => {
    const [name, other] = key.literals ?? [];
    const isFixed = typeof name === "string" && other === undefined && !key.nullable;
    return index % 2 ? [] : { name: isFixed ? name : undefined, shape: embed(args[index + 1]) };
  });
  const fields = members.flatMap(({ name, shape }): [string, Shape][] =>
    name === undefined ? [] : [[name, shape]],
  );
  if (new Set(fields.map(([name]) => name)).size === members.length)
    return marked({ ...objectOf(fields), built: true });
  return marked({
    type: "object",
    additionalProperties: unionOf(members.map(({ shape }) => shape)),
  });
}

export function buildArray(args: Value[]): Value {
  if (args.length === 0) return marked(describeJson([]));
  return marked({ type: "array", prefixItems: args.map(embed) });
}

export const gatherArray = ([item]: Value[]): Value =>
  marked({ type: "array", items: embed(item) });

export const gatherObject = ([, member]: Value[]): Value =>
  marked({ type: "object", additionalProperties: embed(member) });

/** What a path of plain keys, such as `$.a.b` or `a`, finds in JSON of a known shape. */
function findMember([document, path, secondPath]: Value[]): Shape | undefined {
  const [text, other] = path?.literals ?? [];
  if (typeof text !== "string" || other !== undefined || secondPath) return undefined;
  if (!/^(\$(\.[a-z_]\w*)+|[a-z_]\w*)$/i.test(text)) return undefined;
  const keys = text.replace(/^\$\./, "").split(".");
  return keys.reduce((shape, key) => shape && propertyOf(shape, key), document?.json);
}

/** `->` gives a member as JSON. */
export const extractJson = (args: Value[]): Value => marked(findMember(args));

const MEMBER_TYPES: Record<string, string> = {
  string: "text",
  integer: "integer",
  number: "real",
  boolean: "boolean",
};

/** `->>` and `json_extract` give a scalar as an SQL value, and anything else as JSON text. */
export function extractValue(args: Value[]): Value {
  const member = findMember(args);
  // An exact number may be stored as a string or as a number.
  const type = member?.orNumber ? undefined : MEMBER_TYPES[member?.type ?? ""];
  if (type) return { type, nullable: true, literals: member?.enum };
  const isJson = member?.type === "object" || member?.type === "array";
  return isJson ? { type: "json", json: member, nullable: true } : { type: "any", nullable: true };
}
