import type { CompiledQuery } from "../model/compiled-query.ts";
import type { ColumnSource, MergedColumn } from "../model/result-columns.ts";
import { withoutNotes } from "../shapes/compare.ts";
import { compact } from "../shapes/shape.ts";
import type { QueryResult } from "./result.ts";

// Finds the parts of a result that have a name in the schema, so that targets can give them one.

/** The table column that a result column gives in every variant, under its own name and type. */
function findUnchangedSource({ entry, shape, variants }: MergedColumn): ColumnSource | undefined {
  const { source } = variants[0];
  const isCopy = variants.every(
    (one) => one.source?.table === source?.table && one.source?.column === entry.name,
  );
  if (!source || !isCopy || entry.optional) return undefined;
  const isSame = Bun.deepEquals(withoutNotes(shape), withoutNotes(source.describeStored()));
  return isSame ? source : undefined;
}

function findWholeTable({ columns, modifiers }: QueryResult): string | undefined {
  const first = columns[0]?.variants[0].source;
  const isFlat = !modifiers.includes("nested") && !modifiers.includes("pluck");
  if (!isFlat || first?.tableWidth !== columns.length) return undefined;
  const isWhole = columns.every((column) => findUnchangedSource(column)?.table === first.table);
  return isWhole ? first.table : undefined;
}

function findLabels({ columns }: QueryResult): CompiledQuery["labels"] {
  const found = columns.flatMap(({ shape, variants: [{ source }] }) => {
    if (!shape.enum || !source || source.isEnum) return [];
    const labels = source.describeStored().enum;
    const isText = labels?.every((label) => typeof label === "string");
    return isText ? [[`${source.table}.${source.column}`, labels]] : [];
  });
  return found.length > 0 ? Object.fromEntries(found) : undefined;
}

export const findStoredTypes = (result: QueryResult): Pick<CompiledQuery, "table" | "labels"> =>
  compact({ table: findWholeTable(result), labels: findLabels(result) });
