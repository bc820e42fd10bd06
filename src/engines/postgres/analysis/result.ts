import { fail } from "../../../base/diagnostics.ts";
import type { Span } from "../../../base/source-file.ts";
import type { ColumnName } from "../../../language/result-list.ts";
import type { Statement } from "../../../language/statements.ts";
import type { ColumnEntry } from "../../../model/whitelist/entry.ts";
import { hasStructure, withoutDescriptions } from "../../../shapes/compare.ts";
import { compact, type Shape, unionOf } from "../../../shapes/shape.ts";
import { nameColumns } from "../dialect/column-names.ts";
import { baseOf } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { columnShape } from "./column-shape.ts";
import { Inference, TOP } from "./inference/inference.ts";
import { converted, unknownValue, type Value } from "./inference/value.ts";
import type { DescribedStatement } from "./parameters.ts";

export interface ResultColumn {
  key: string;
  fromText: boolean;
  /** The type's name, as Postgres reports it to a client. */
  typeName: string;
  value: Value;
  at: Span;
}

/**
 * The columns of one statement. Given some keys, it answers for rows in which those columns are not
 * NULL.
 */
export type ResultColumns = (present?: string[]) => ResultColumn[];

function keyOf({ key, at }: ColumnName, earlier: (string | undefined)[], fallback: Span): string {
  if (key === undefined)
    return fail(
      at ?? fallback,
      "unnamed-column",
      "A column here has no name.",
      "Give it an alias with AS.",
    );
  if (earlier.includes(key)) {
    const hint = `Give one of them an alias, as in: … AS other_${key.replace(/\W+/g, "_")}. List the columns in place of *.`;
    fail(at ?? fallback, "duplicate-column", `Two columns are named "${key}".`, hint);
  }
  if (key === "__proto__")
    fail(
      at ?? fallback,
      "unnamed-column",
      "A column cannot be named __proto__.",
      "Give it an alias.",
    );
  return key;
}

export function resultColumns(
  catalog: Catalog,
  statement: Statement,
  described: DescribedStatement,
  parameters: Value[],
): ResultColumns {
  const names = nameColumns(
    statement.tokens,
    described.columns.map((column) => column.name),
  );
  const keys = names.map((name, index) =>
    keyOf(
      name,
      names.slice(0, index).map((one) => one.key),
      statement.tokens[0],
    ),
  );
  const query = described.queries.find((one) => one.flag("canSetTag") && !one.has("utilityStmt"));
  const inference = new Inference(catalog, parameters);
  return (present = []) => {
    const inferred = query
      ? inference.outputs(
          query,
          TOP,
          present.map((key) => keys.indexOf(key)).filter((index) => index >= 0),
        )
      : [];
    return described.columns.map(({ type }, index): ResultColumn => {
      const found = (inferred.length === keys.length && inferred[index]) || unknownValue();
      // Postgres reports a domain as the type beneath it.
      const value =
        baseOf(catalog.types.get(found.type)).oid === type ? found : converted(found, type);
      const { forcedNullable, fromText = false, at } = names[index] ?? {};
      const literals =
        fromText && typeof value.literals?.[0] === "number" && value.literals.length === 1
          ? undefined
          : value.literals;
      return {
        key: keys[index] ?? "",
        fromText,
        typeName: catalog.types.get(type).name,
        value: { ...value, literals, nullable: forcedNullable ?? value.nullable },
        at: at ?? statement.tokens[0],
      };
    });
  };
}

export interface MergedColumn {
  entry: ColumnEntry;
  shape: Shape;
  /** The column in each variant that has it. */
  variants: [ResultColumn, ...ResultColumn[]];
}

/** One description of each column that covers all variants of a query. */
export function mergeColumns(catalog: Catalog, variants: ResultColumn[][]): MergedColumn[] {
  return [...Map.groupBy(variants.flat(), (column) => column.key)].map(([name, columns]) => {
    const big = columns.filter((column) => column.typeName === "int8");
    const count =
      big.length > 0 &&
      big.every(({ value }) => value.small) &&
      big.some(({ value }) => value.small === "counted");
    const shapes = columns.map(({ typeName, value }): Shape => {
      return count && typeName === "int8"
        ? compact({ type: "integer", nullable: value.nullable || undefined })
        : columnShape(catalog, value);
    });
    const shape = unionOf(shapes);
    const entry: ColumnEntry = {
      name,
      type: [...new Set(columns.map((column) => column.typeName))].join(" | "),
      nullable: columns.some(({ value }) => value.nullable),
      count: count || undefined,
      optional: columns.length < variants.length || undefined,
      schema: hasStructure(shape) ? withoutDescriptions(shape) : undefined,
    };
    const description = columns[0]?.value.origin?.column.comment ?? undefined;
    return {
      entry: compact(entry),
      shape: compact({ ...shape, description }),
      variants: columns as MergedColumn["variants"],
    };
  });
}
