import { diagnosticsOf } from "../../../base/diagnostics.ts";
import { type MergedColumn, mergeColumns } from "../../../model/result-columns.ts";
import { type ColumnEntry, type Entry, expectsRow } from "../../../model/whitelist/entry.ts";
import { findSurprise } from "../../../shapes/compare.ts";
import { jsonKind } from "../dialect/type-names.ts";
import type { Catalog } from "./catalog.ts";
import { findUnfilledColumns } from "./null-writes.ts";
import { describeResult } from "./query-analysis.ts";
import type { AnalysisSession } from "./session.ts";
import type { AnalysedStatement } from "./statements.ts";
import { analyseEntry } from "./stored-entry.ts";

function compareColumn(
  promised: ColumnEntry,
  column: MergedColumn | undefined,
): string | undefined {
  if (!column) return `it no longer returns the column "${promised.name}"`;
  const actual = column.entry;
  const listJsonKinds = ({ type, count }: ColumnEntry): string[] =>
    type.split(" | ").map((name) => (count && name === "int8" ? "number" : jsonKind(name)));
  if (!listJsonKinds(actual).every((kind) => listJsonKinds(promised).includes(kind)))
    return `its column "${promised.name}" was ${promised.type}, and is now ${actual.type}`;
  if (actual.nullable && !promised.nullable) return `its column "${promised.name}" can now be NULL`;
  const surprise = promised.schema && findSurprise(promised.schema, column.shape);
  return surprise && `its column "${promised.name}" can now hold ${surprise}`;
}

function compareColumns(
  catalog: Catalog,
  promised: ColumnEntry[],
  analysed: AnalysedStatement[][],
): string[] {
  if (promised.length === 0) return [];
  const results = analysed
    .filter((statements) => statements.length > 0)
    .map((statements) => describeResult(catalog, statements));
  const merged = mergeColumns(results.map((result) => result.describeColumns()));
  const actual = new Map(merged.map((column) => [column.entry.name, column]));
  // Earlier versions took the end of a stored name like "wow!" for a marker, and cut it off.
  const find = (name: string): MergedColumn | undefined =>
    actual.get(name) ?? actual.get(`${name}!`) ?? actual.get(`${name}?`);
  return promised.flatMap((column) => compareColumn(column, find(column.name)) ?? []);
}

function checkCertainRow(
  catalog: Catalog,
  entry: Entry,
  analysed: AnalysedStatement[][],
): string[] {
  if (!entry.certainRow || expectsRow(entry)) return [];
  const hasRow = analysed.every(
    (statements) => statements.length > 0 && describeResult(catalog, statements).alwaysHasRow,
  );
  return hasRow ? [] : ["it can now give no row"];
}

/**
 * How a stored entry no longer fits a schema. Empty if it fits, or if it was written by hand and
 * promises nothing.
 */
export async function verifyEntry(session: AnalysisSession, entry: Entry): Promise<string[]> {
  const { catalog } = session;
  if (!entry.columns) return [];
  try {
    const analysed = await analyseEntry(session, entry);
    const trees = analysed.flat().flatMap((statement) => statement.queries);
    const changed = compareColumns(catalog, entry.columns, analysed);
    const unfilled = findUnfilledColumns(catalog, trees).map(
      (column) => `it gives no value for ${column}, which needs one`,
    );
    return [...new Set([...changed, ...checkCertainRow(catalog, entry, analysed), ...unfilled])];
  } catch (error) {
    return diagnosticsOf(error).map(({ message }) => message.replace(/\.$/, ""));
  }
}
