import type { Span } from "../base/source-file.ts";
import { hasStructure, withoutNotes } from "../shapes/compare.ts";
import { compact, type Shape, unionOf } from "../shapes/shape.ts";
import type { ColumnEntry } from "./whitelist/entry.ts";

/** The table column that a result column is a plain copy of. */
export interface ColumnSource {
  table: string;
  column: string;
  notNull: boolean;
  comment: string | null;
  /** The columns of each of the table's unique keys. */
  uniqueKeys: string[][];
  /** How many columns the table has. */
  tableWidth: number;
  /** Its type is an enum. Any other column has its labels from a CHECK or an annotation. */
  isEnum: boolean;
  /** Its shape in the table, which no query has narrowed. */
  describeStored(): Shape;
}

/** One column of one variant's result. */
export interface ResultColumn {
  key: string;
  /** The key is the column's source text, as in `SELECT 1 + 1`, or a stored name like `"wow!"`. */
  fromText: boolean;
  /** Its alias ends in `!`. */
  isForced: boolean;
  /** The type's name, as the database reports it to a client. */
  typeName: string;
  nullable: boolean;
  shape: Shape;
  /**
   * Present for a 64-bit integer. One that is `counted`, as by `count(*)`, or `widened` from a
   * smaller integer, fits in a JSON number.
   */
  bigInteger?: "counted" | "widened" | "any";
  source?: ColumnSource;
  /** It may be NULL for want of a row, as on the far side of an outer join. */
  unmatched: boolean;
  at: Span;
}

/** One column of a query, across its variants. */
export interface MergedColumn {
  entry: ColumnEntry;
  shape: Shape;
  /** The column in each variant that has it. */
  variants: [ResultColumn, ...ResultColumn[]];
}

/** A 64-bit integer travels as a string, unless it is a count and is small in every variant. */
function isCount(columns: ResultColumn[]): boolean {
  const sizes = columns.map(({ bigInteger }) => bigInteger);
  return sizes.includes("counted") && !sizes.includes("any");
}

/** One description of each column that covers all variants of a query. */
export function mergeColumns(variants: ResultColumn[][]): MergedColumn[] {
  return [...Map.groupBy(variants.flat(), (column) => column.key)].map(([name, columns]) => {
    const count = isCount(columns);
    const shapes = columns.map(
      ({ bigInteger, nullable, shape }): Shape =>
        count && bigInteger ? compact({ type: "integer", nullable: nullable || undefined }) : shape,
    );
    const shape = unionOf(shapes);
    const entry: ColumnEntry = {
      name,
      type: [...new Set(columns.map((column) => column.typeName))].join(" | "),
      nullable: columns.some((column) => column.nullable),
      count: count || undefined,
      optional: columns.length < variants.length || undefined,
      schema: hasStructure(shape) ? withoutNotes(shape) : undefined,
    };
    const description = columns[0]?.source?.comment ?? undefined;
    return {
      entry: compact(entry),
      shape: compact({ ...shape, description }),
      variants: columns as MergedColumn["variants"],
    };
  });
}
