import type { Shape } from "../../../shapes/shape.ts";

// SQLite's columns have only a declared name for a type. These are the types that Squeal reads such
// names as, and the ones that a whitelist's columns and bindings have. A list's type ends in `[]`.

export const SHAPES = {
  /** A value past 2^53 is an error. */
  integer: { type: "integer" },
  bigint: { type: "string", format: "int8" },
  real: { type: "number", format: "float8" },
  decimal: { type: "string", format: "numeric" },
  /** Stored as 0 or 1. */
  boolean: { type: "boolean" },
  text: { type: "string" },
  uuid: { type: "string", format: "uuid" },
  blob: { type: "string", format: "bytes" },
  /** These four are stored as text in the form of SQLite's own functions, `2024-01-31 09:30:00`. */
  date: { type: "string", format: "date" },
  time: { type: "string", format: "time" },
  timestamp: { type: "string", format: "timestamp" },
  timestamptz: { type: "string", format: "timestamptz" },
  /** Stored as text. */
  json: { json: true },
  /** Whatever is stored: a number or text. */
  any: {},
} as const satisfies Record<string, Shape>;

export type TypeName = keyof typeof SHAPES;

/** The first that matches decides. The last four are SQLite's own rules of affinity. */
const BY_DECLARED_NAME: [RegExp, TypeName][] = [
  [/\bbool(ean)?\b/, "boolean"],
  [/\b(bigint|big int|int8|int64|bigserial)\b/, "bigint"],
  [/^(decimal|numeric)\b/, "decimal"],
  [/^jsonb?\b/, "json"],
  [/^uuid\b/, "uuid"],
  [/^(timestamptz|timestamp\b.* with time zone)\b/, "timestamptz"],
  [/^(timestamp|datetime)\b/, "timestamp"],
  [/^date\b/, "date"],
  [/^time\b/, "time"],
  [/int/, "integer"],
  [/char|clob|text/, "text"],
  [/blob/, "blob"],
  [/real|floa|doub/, "real"],
];

/** The type of a column that is declared as `declared`, such as `VARCHAR(20)`. */
export function readDeclaredType(declared: string | null | undefined): TypeName {
  const name = (declared ?? "").toLowerCase().replace(/\s+/g, " ").trim();
  return BY_DECLARED_NAME.find(([pattern]) => pattern.test(name))?.[1] ?? "any";
}

const BY_FORMAT: Record<string, TypeName> = {
  int8: "bigint",
  numeric: "decimal",
  uuid: "uuid",
  bytes: "blob",
  date: "date",
  time: "time",
  timestamp: "timestamp",
  timestamptz: "timestamptz",
};

/** The type to bind for a shape, where its place in the SQL does not decide. */
export function naturalType(shape: Shape): string {
  if (shape.json || !shape.type || shape.type === "object") return "json";
  if (shape.type === "array")
    return `${naturalType(shape.items ?? {}).replace(/.*\[\]$/, "json")}[]`;
  if (shape.type === "boolean" || shape.type === "integer") return shape.type;
  return shape.type === "number" ? "real" : (BY_FORMAT[shape.format ?? ""] ?? "text");
}

export const TYPE_NAMES = Object.keys(SHAPES) as TypeName[];
