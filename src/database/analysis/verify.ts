import { diagnosticsOf, startOf } from "../../base/diagnostics.ts";
import { type MergedColumn, mergeColumns } from "../../model/result-columns.ts";
import type { Variable } from "../../model/variable.ts";
import {
  type ColumnEntry,
  type Entry,
  expectsRow,
  isFileField,
  isStepReference,
} from "../../model/whitelist/entry.ts";
import { findSurprise } from "../../shapes/compare.ts";
import type { VariantResult } from "../analyser.ts";

/** What a type looks like to a client. Types of one kind can stand in for each other. */
type JsonKind = (typeName: string, isCount: boolean) => string;

/** What a stored entry's SQL does on today's schema. */
interface Reanalysis {
  /** Undefined for a variant with no statement. */
  results: (VariantResult | undefined)[];
  /** The required columns that its inserts leave out. */
  unfilled: string[];
}

/**
 * The variables as the entry has fixed them. Nothing is inferred again: the server sends exactly
 * these types.
 */
export function readVariables(entry: Entry): Map<string, Variable> {
  const own = Object.entries(entry.parameters ?? {}).filter(
    ([name]) => !isStepReference(name) || isFileField(entry, name),
  );
  const span = startOf("");
  return new Map(
    own.map(([name, parameter]) => {
      const { schema, type, useTypes, fields, choices, provided = false } = parameter;
      const value = parameter.default;
      const fallback = value === undefined ? undefined : { value, text: "", span };
      return [
        name,
        {
          name,
          span,
          provided,
          optional: schema.nullable === true,
          declared: schema,
          namedType: type,
          isStored: true,
          useTypes,
          fields,
          choices,
          default: fallback,
        },
      ];
    }),
  );
}

function compareColumn(
  promised: ColumnEntry,
  column: MergedColumn | undefined,
  jsonKind: JsonKind,
): string | undefined {
  if (!column) return `it no longer returns the column "${promised.name}"`;
  const actual = column.entry;
  const listJsonKinds = ({ type, count }: ColumnEntry): string[] =>
    type.split(" | ").map((name) => jsonKind(name, count === true));
  if (!listJsonKinds(actual).every((kind) => listJsonKinds(promised).includes(kind)))
    return `its column "${promised.name}" was ${promised.type}, and is now ${actual.type}`;
  if (actual.nullable && !promised.nullable) return `its column "${promised.name}" can now be NULL`;
  const surprise = promised.schema && findSurprise(promised.schema, column.shape);
  return surprise && `its column "${promised.name}" can now hold ${surprise}`;
}

function compareColumns(
  promised: ColumnEntry[],
  { results }: Reanalysis,
  jsonKind: JsonKind,
): string[] {
  if (promised.length === 0) return [];
  const merged = mergeColumns(
    results.flatMap((result) => (result ? [result.describeColumns()] : [])),
  );
  const actual = new Map(merged.map((column) => [column.entry.name, column]));
  // Earlier versions took the end of a stored name like "wow!" for a marker, and cut it off.
  const find = (name: string): MergedColumn | undefined =>
    actual.get(name) ?? actual.get(`${name}!`) ?? actual.get(`${name}?`);
  return promised.flatMap((column) => compareColumn(column, find(column.name), jsonKind) ?? []);
}

function checkCertainRow(entry: Entry, { results }: Reanalysis): string[] {
  if (!entry.certainRow || expectsRow(entry)) return [];
  return results.every((result) => result?.alwaysHasRow) ? [] : ["it can now give no row"];
}

/**
 * How a stored entry no longer fits a schema. Empty if it fits, or if it was written by hand and
 * promises nothing.
 */
export async function verifyEntry(
  entry: Entry,
  jsonKind: JsonKind,
  analyse: () => Promise<Reanalysis>,
): Promise<string[]> {
  if (!entry.columns) return [];
  try {
    const found = await analyse();
    const changed = compareColumns(entry.columns, found, jsonKind);
    const unfilled = found.unfilled.map(
      (column) => `it gives no value for ${column}, which needs one`,
    );
    return [...new Set([...changed, ...checkCertainRow(entry, found), ...unfilled])];
  } catch (error) {
    return diagnosticsOf(error).map(({ message }) => message.replace(/\.$/, ""));
  }
}
