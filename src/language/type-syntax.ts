import type { Span } from "../base/source-file.ts";
import type { Dialect } from "./dialect.ts";
import { type FileRules, printFileType, readFileRules } from "./file-type.ts";
import { type Literal, Reader } from "./reader.ts";
import { foldCase, matchAt } from "./tokens.ts";

export interface FieldSyntax {
  name: string;
  type: TypeSyntax;
}

export interface Choice {
  /** What the caller sends. */
  value: string;
  /** What goes into the SQL. */
  sql: string;
}

/** A column in `identifier(…)`, perhaps after its table: `posts."createdAt"`. */
export type ColumnPath = { name: string; isQuoted: boolean }[];

/** A type as written in a header, before any name in it is looked up. */
export type TypeSyntax = { span: Span; optional?: true } & (
  | { kind: "named"; name: string; min?: string; max?: string }
  | { kind: "array"; element: TypeSyntax; min?: string; max?: string }
  | { kind: "enum"; values: Literal[] }
  | { kind: "json"; content?: TypeSyntax }
  | { kind: "object"; fields: FieldSyntax[] }
  | { kind: "rows"; fields: FieldSyntax[]; min?: string; max?: string }
  | { kind: "identifier"; columns: ColumnPath[] }
  | { kind: "direction" }
  | { kind: "file"; rules: FileRules }
);

export const TYPE_HINT =
  "Types look like: int, string(1..80)?, uuid[], enum('a', 'b'), json({ size: number }).";

const QUOTED_NAME = /"(?:[^"\n]|"")+"/y;
/** As in `file(..80)`, which may be a type of the project's own that is called `file`. */
const PLAIN_BOUNDS = /\s*\([\s\d.eE+-]*\.\.[\s\d.eE+-]*\)/y;
const MAX_ARRAY_DIMENSIONS = 6;
const DIRECTIONS: Choice[] = [
  { value: "asc", sql: "ASC" },
  { value: "desc", sql: "DESC" },
];

/** How a header spells names, whatever the dialect. */
const HEADER_NAMES = {
  foldName: foldCase,
  quoteName: (name: string): string => `"${name.replaceAll('"', '""')}"`,
};

function readBounds(reader: Reader): { min?: string; max?: string } {
  const start = reader.offset;
  if (!reader.take("(")) return {};
  const bounds = reader.bracketed(")", () => {
    const min = reader.number();
    reader.expect("..");
    return { min, max: reader.number() };
  });
  if (Number(bounds.min) > Number(bounds.max)) {
    reader.fail(start, "The lower bound is above the upper bound.", "Write bounds as (min..max).");
  }
  return bounds;
}

function readFields(reader: Reader, closer: string): FieldSyntax[] {
  const seen = new Set<string>();
  return reader.list(closer, () => {
    reader.skipSpace();
    const start = reader.offset;
    const name = reader.string() ?? reader.name() ?? reader.unexpected("a field name");
    if (seen.has(name) || name === "__proto__")
      reader.fail(start, `"${name}" cannot be a field here.`, "Rename it.");
    seen.add(name);
    const optional = reader.take("?");
    reader.take(":");
    const type = readType(reader);
    return { name, type: optional ? { ...type, optional } : type };
  });
}

function readColumnPath(reader: Reader): ColumnPath {
  const path: ColumnPath = [];
  do {
    const quoted = reader.match(QUOTED_NAME)?.slice(1, -1).replaceAll('""', '"');
    const name = quoted ?? reader.name() ?? reader.unexpected("a column name");
    path.push({ name, isQuoted: quoted !== undefined });
  } while (reader.take("."));
  return path;
}

/** What a caller sends to pick a column. */
export const valueOfPath = (path: ColumnPath): string => path.map(({ name }) => name).join(".");

/** A path in SQL. It is always quoted, so that a column called `order` is not read as a keyword. */
function quotePath(path: ColumnPath, rules: Pick<Dialect, "foldName" | "quoteName">): string {
  const names = path.map(({ name, isQuoted }) => (isQuoted ? name : rules.foldName(name)));
  return names.map((name) => rules.quoteName(name)).join(".");
}

/** The closed list of an `identifier(…)` or a `direction`. Other types have none. */
export function listChoices(type: TypeSyntax, dialect: Dialect): Choice[] | undefined {
  if (type.kind === "direction") return DIRECTIONS;
  if (type.kind !== "identifier") return undefined;
  return type.columns.map((path) => ({ value: valueOfPath(path), sql: quotePath(path, dialect) }));
}

function readBase(reader: Reader, start: number): TypeSyntax {
  const span = (): Span => reader.spanFrom(start);
  const filled = <T>(items: T[]): T[] =>
    items.length > 0 ? items : reader.fail(start, "This list is empty.");
  const namePart = (): string =>
    reader.match(QUOTED_NAME) ?? reader.name() ?? reader.unexpected("a type");

  if (reader.take("{")) return { kind: "object", fields: readFields(reader, "}"), span: span() };
  const first = namePart();
  const word = first.toLowerCase();
  if (word === "direction") return { kind: "direction", span: span() };
  if (word === "json") {
    const content = reader.take("(") ? reader.bracketed(")", () => readType(reader)) : undefined;
    return { kind: "json", content, span: span() };
  }
  if (word === "enum" && reader.take("(")) {
    return {
      kind: "enum",
      values: [...new Set(filled(reader.list(")", () => reader.literal())))],
      span: span(),
    };
  }
  if (word === "identifier" && reader.take("(")) {
    return {
      kind: "identifier",
      columns: filled(reader.list(")", () => readColumnPath(reader))),
      span: span(),
    };
  }
  if (word === "rows" && reader.take("(")) {
    return {
      kind: "rows",
      fields: filled(readFields(reader, ")")),
      ...readBounds(reader),
      span: span(),
    };
  }
  const hasPlainBounds = matchAt(PLAIN_BOUNDS, reader.source.text, reader.offset) !== undefined;
  if (word === "file" && !hasPlainBounds && reader.take("("))
    return { kind: "file", rules: readFileRules(reader), span: span() };
  const name = reader.take(".") ? `${first}.${namePart()}` : first;
  return { kind: "named", name, ...readBounds(reader), span: span() };
}

/** Whether it is a file's type, unless the project has a type of its own that is called `file`. */
export const mayBeFile = (type: TypeSyntax | undefined): boolean =>
  type?.kind === "file" || (type?.kind === "named" && type.name.toLowerCase() === "file");

export function readType(reader: Reader): TypeSyntax {
  reader.skipSpace();
  const start = reader.offset;
  let type = readBase(reader, start);
  for (let dimensions = 0; ; dimensions++) {
    if (reader.take("?")) type = { ...type, optional: true };
    if (!reader.take("[")) return type;
    if (dimensions === MAX_ARRAY_DIMENSIONS)
      reader.fail(start, `Arrays nest at most ${MAX_ARRAY_DIMENSIONS} deep.`);
    reader.expect("]");
    type = { kind: "array", element: type, ...readBounds(reader), span: reader.spanFrom(start) };
  }
}

/** A default value: a literal, or JSON-like arrays and objects of them. */
export function readValue(reader: Reader): unknown {
  if (reader.take("[")) return reader.list("]", () => readValue(reader));
  if (!reader.take("{")) return reader.literal();
  const entries = reader.list("}", () => {
    const key = reader.string() ?? reader.name() ?? reader.unexpected("a key");
    reader.expect(":");
    return [key, readValue(reader)];
  });
  return Object.fromEntries(entries);
}

/** Parses a type that stands alone, as in the config or a whitelist entry. */
export function parseType(text: string, path: string): TypeSyntax {
  const reader = new Reader({ path, text }, 0, "bad-type", TYPE_HINT);
  const type = readType(reader);
  reader.skipSpace();
  return reader.offset < text.length ? reader.unexpected("the end of the type") : type;
}

const printLiteral = (value: Literal): string =>
  typeof value === "string" ? `'${value.replaceAll("'", "''")}'` : String(value);

const printName = (name: string): string =>
  /^[A-Za-z_]\w*$/.test(name) ? name : JSON.stringify(name);

/** A path is printed with quotes only if they change its meaning. */
function printPath(path: ColumnPath): string {
  const plain = valueOfPath(path);
  const quoted = quotePath(path, HEADER_NAMES);
  return quoted === `"${foldCase(plain).replaceAll(".", '"."')}"` ? plain : quoted;
}

function printBase(type: TypeSyntax): string {
  switch (type.kind) {
    case "named":
      return type.name;
    case "array":
      return `${printType(type.element)}[]`;
    case "enum":
      return `enum(${type.values.map(printLiteral).join(", ")})`;
    case "json":
      return type.content ? `json(${printType(type.content)})` : "json";
    case "object":
      return `{ ${type.fields.map((field) => `${printName(field.name)}: ${printType(field.type)}`).join(", ")} }`;
    case "rows":
      return `rows(${type.fields.map((field) => `${printName(field.name)} ${printType(field.type)}`).join(", ")})`;
    case "identifier":
      return `identifier(${type.columns.map(printPath).join(", ")})`;
    case "direction":
      return "direction";
    case "file":
      return printFileType(type.rules);
  }
}

/** The type in its usual spacing, whatever the author's was. */
export function printType(type: TypeSyntax): string {
  const { min, max } = type as { min?: string; max?: string };
  const bounds = min === undefined && max === undefined ? "" : `(${min ?? ""}..${max ?? ""})`;
  return `${printBase(type)}${bounds}${type.optional ? "?" : ""}`;
}
