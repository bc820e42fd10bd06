import { fail } from "../base/diagnostics.ts";
import { Reader } from "../language/reader.ts";
import {
  depthChange,
  identifierOf,
  isSignificant,
  keyword,
  type Token,
} from "../language/tokens.ts";
import { readType, TYPE_HINT, type TypeSyntax } from "../language/type-syntax.ts";
import type { SchemaStatement } from "./scripts.ts";

/** `-- @enum(…)`, `-- @json(…)`, `-- @type(…)` or `-- @file` above a column. */
export interface Annotation {
  /** As written, perhaps with a schema. */
  table: string;
  column: string;
  /** Absent for `@file`, which says that the column holds the keys of stored files. */
  type?: TypeSyntax;
  /** It is a `@type`, which describes the whole value. */
  isWhole: boolean;
}

const MARKER = /^--\s*@(?=(?:enum|json|type)\s*\()/i;
const TYPE_MARKER = /^--\s*@type\s*\(/i;
const FILE_MARKER = /^--\s*@file(?![\w(-])/i;
const BEFORE_TABLE = new Set(["if", "not", "exists", "only"]);
const BEFORE_COLUMN = new Set(["add", "alter", "column", "if", "not", "exists"]);
const NOT_COLUMNS = new Set([
  "constraint",
  "primary",
  "unique",
  "check",
  "foreign",
  "exclude",
  "like",
]);

/** Reads the type, which may run on over the comment lines that follow. */
function readAnnotationType(tokens: Token[], index: number, marker: Token): TypeSyntax {
  const { source } = marker;
  const end = tokens.slice(index).find(isSignificant)?.start ?? source.text.length;
  const uncommented = source.text.slice(marker.start, end).replace(/^(\s*)--/gm, "$1  ");
  const text = source.text.slice(0, marker.start) + uncommented + source.text.slice(end);
  const opening = TYPE_MARKER.exec(marker.text)?.[0];
  const start = marker.start + (opening?.length ?? marker.text.indexOf("@") + 1);
  const reader = new Reader({ path: source.path, text }, start, "bad-annotation", TYPE_HINT);
  const type = readType(reader);
  if (opening) reader.expect(")");
  return { ...type, span: { ...type.span, source } };
}

/**
 * The table that a CREATE TABLE or ALTER TABLE statement names, and the first token after the name.
 */
function readTableName(statement: SchemaStatement): { table: string; rest: Token[] } | undefined {
  if (!/^(create( \w+){0,2}|alter( foreign)?) table /.test(statement.opening)) return undefined;
  const significant = statement.tokens.filter(isSignificant);
  let start = significant.findIndex((token) => keyword(token) === "table") + 1;
  while (BEFORE_TABLE.has(keyword(significant[start]))) start++;
  let end = start + 1;
  while (keyword(significant[end]) === ".") end += 2;
  return {
    table: significant
      .slice(start, end)
      .map((token) => token.text)
      .join(""),
    rest: significant.slice(end),
  };
}

/**
 * The column whose definition starts right after the marker, or, for a marker at the end of a line,
 * on that line.
 */
function findAnnotatedColumn(marker: Token, rest: Token[], creating: boolean): Token | undefined {
  const starts: Token[] = [];
  let depth = 0;
  rest.forEach((token, index) => {
    const opensItem = creating
      ? depth === 1 && /^[(,]$/.test(keyword(rest[index - 1]))
      : depth === 0 && (index === 0 || keyword(rest[index - 1]) === ",");
    if (opensItem) starts.push(token);
    depth += depthChange(token);
  });
  const lineStart = marker.source.text.lastIndexOf("\n", marker.start) + 1;
  const start =
    starts.findLast((token) => token.start >= lineStart && token.start < marker.start) ??
    starts.find((token) => token.start > marker.start);
  if (!start || (!creating && !BEFORE_COLUMN.has(keyword(start)))) return undefined;
  const name = creating
    ? start
    : rest.slice(rest.indexOf(start)).find((token) => !BEFORE_COLUMN.has(keyword(token)));
  return NOT_COLUMNS.has(keyword(name)) ? undefined : name;
}

/** Away from a column, `@file` is an ordinary comment: some tools start each file with one. */
function readFileMarker(statement: SchemaStatement, marker: Token): Annotation[] {
  const target = readTableName(statement);
  const opening = statement.tokens.find(isSignificant);
  if (!target || !opening) return [];
  const creating = statement.opening.startsWith("create");
  if (creating && marker.start < opening.start) return [];
  const column = findAnnotatedColumn(marker, target.rest, creating);
  return column ? [{ table: target.table, column: identifierOf(column), isWhole: false }] : [];
}

export function readAnnotations(statement: SchemaStatement): Annotation[] {
  return statement.tokens.flatMap((marker, index): Annotation[] => {
    if (marker.kind !== "comment") return [];
    if (FILE_MARKER.test(marker.text)) return readFileMarker(statement, marker);
    if (!MARKER.test(marker.text)) return [];
    const target = readTableName(statement);
    const column =
      target && findAnnotatedColumn(marker, target.rest, statement.opening.startsWith("create"));
    if (!target || !column) {
      const hint =
        "Put it on the line above a column, in CREATE TABLE or ALTER TABLE … ADD COLUMN.";
      return fail(marker, "bad-annotation", "This annotation is not above a column.", hint);
    }
    return [
      {
        table: target.table,
        column: identifierOf(column),
        type: readAnnotationType(statement.tokens, index, marker),
        isWhole: TYPE_MARKER.test(marker.text),
      },
    ];
  });
}
