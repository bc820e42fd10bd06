import { fail } from "../../../base/diagnostics.ts";
import type { SourceFile } from "../../../base/source-file.ts";
import type { Config } from "../../../config/config.ts";
import { foldCase, isSignificant, keyword, type Token } from "../../../language/tokens.ts";
import type { Value } from "../../../relational/value.ts";
import { type Annotation, readAnnotations } from "../../../schema/annotations.ts";
import { resolveShape } from "../../../shapes/declared.ts";
import { narrow } from "../../../shapes/narrow.ts";
import { compact, type Shape, withNullable } from "../../../shapes/shape.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { splitScript } from "../schema/script.ts";
import { naturalType, SHAPES, type TypeName } from "../values/types.ts";
import { readArgument, type SqliteCatalog } from "./catalog.ts";
import { resolveType } from "./types.ts";

/** An annotation, with the folded names that its table and column have by now. */
interface Placed {
  annotation: Annotation;
  table: string;
  column: string;
}

const nameOf = (token: Token | undefined): string => foldCase(readArgument(token));

/** Follows a RENAME or a DROP COLUMN. `tokens` are those after ALTER TABLE. */
function alter(placed: Placed[], tokens: Token[]): Placed[] {
  const [name, verb, ...others] = keyword(tokens[1]) === "." ? tokens.slice(2) : tokens;
  const rest = keyword(others[0]) === "column" ? others.slice(1) : others;
  const isOwn = ({ table }: Placed): boolean => table === nameOf(name);
  const isNamed = (one: Placed): boolean => isOwn(one) && one.column === nameOf(rest[0]);
  if (keyword(verb) === "drop") return placed.filter((one) => !isNamed(one));
  if (keyword(verb) !== "rename") return placed;
  if (keyword(rest[0]) === "to")
    return placed.map((one) => (isOwn(one) ? { ...one, table: nameOf(rest[1]) } : one));
  return placed.map((one) => (isNamed(one) ? { ...one, column: nameOf(rest[2]) } : one));
}

/** Reads the files' text, since a live database has none of their comments for certain. */
function placeAnnotations(schema: SourceFile[]): Placed[] {
  let placed: Placed[] = [];
  for (const statement of schema.flatMap(splitScript)) {
    const tokens = statement.tokens.filter(
      (token) => isSignificant(token) && keyword(token) !== ";",
    );
    if (statement.opening.startsWith("alter table")) placed = alter(placed, tokens.slice(2));
    // A table that is rebuilt keeps its `@file` marks, or `files prune` would delete those files.
    if (statement.opening.startsWith("drop table"))
      placed = placed.filter(
        ({ table, annotation }) => table !== nameOf(tokens.at(-1)) || !annotation.type,
      );
    for (const annotation of readAnnotations(statement)) {
      const table = nameOf(tokenizeSql(annotation.table).at(-1));
      placed.push({ annotation, table, column: foldCase(annotation.column) });
    }
  }
  return placed;
}

/**
 * The types that an annotation may give a column, beside its own. A STRICT table can declare only
 * INTEGER, REAL, TEXT, BLOB and ANY, so this is how it gets the others.
 */
const STORED_ALIKE: Record<string, string[]> = {
  integer: ["boolean", "bigint"],
  text: ["json", "uuid", "date", "time", "timestamp", "timestamptz", "decimal", "bigint"],
  timestamp: ["timestamptz", "integer", "text"],
  date: ["text"],
  decimal: ["integer", "real"],
  blob: ["json"],
};

/** Undefined if the annotation does not suit the column. */
function annotate(stored: Value, written: Shape, isWhole: boolean): Value | undefined {
  const shape = withNullable(written, false);
  const natural = naturalType(shape).replace(/.*\[\]$/, "json");
  const own: Shape = SHAPES[stored.type as TypeName];
  const isSameKind = own.type === shape.type || (own.type === "number" && shape.type === "integer");
  const converts = stored.type === "any" || STORED_ALIKE[stored.type]?.includes(natural);
  const narrowed = isSameKind && !converts ? narrow(shape, own) : undefined;
  if (natural === "json" || (stored.type === "json" && isWhole)) {
    const suits = stored.type === "json" || converts;
    return suits
      ? { ...stored, type: "json", literals: undefined, json: { ...written, json: true } }
      : undefined;
  }
  if (!narrowed && !converts) return undefined;
  const type = narrowed ? stored.type : natural;
  if (shape.enum) return { ...stored, type, literals: shape.enum };
  // Text that stands for a number is a string inside JSON.
  const embedding = stored.type !== type && /^(decimal|bigint)$/.test(type) ? "unknown" : undefined;
  const declared = compact({ ...(narrowed ?? shape), orNumber: undefined });
  return { ...stored, type, literals: narrowed && stored.literals, declared, embedding };
}

/** Gives the catalog's columns the types and marks of the schema files' annotations. */
export async function applyAnnotations(
  catalog: SqliteCatalog,
  config: Config,
  schema: SourceFile[],
): Promise<void> {
  if (!schema.some(({ text }) => /--\s*@/.test(text))) return;
  for (const { annotation, ...names } of placeAnnotations(schema)) {
    const table =
      catalog.findRow(names.table)?.type === "view" ? undefined : catalog.findTable(names.table);
    const column = table?.columns.find(({ name }) => foldCase(name) === names.column);
    if (!table || !column) continue;
    if (!annotation.type) {
      catalog.fileColumns.add(`${table.name}.${column.name}`);
      continue;
    }
    const lookUp = async (name: string): Promise<Shape | undefined> => resolveType(name)?.shape;
    const shape = await resolveShape(annotation.type, config.namedTypes, lookUp);
    const value = annotate(column.value, shape, annotation.isWhole);
    if (!value) {
      const message = `This does not suit "${column.name}", which is ${column.value.type}.`;
      const hint =
        "TEXT can hold JSON, dates and labels. INTEGER can hold booleans, bigints and labels that are numbers.";
      fail(annotation.type.span, "bad-annotation", message, hint);
    }
    column.value = value;
  }
}
