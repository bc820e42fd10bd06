import { diagnosticsOf } from "../../../base/diagnostics.ts";
import { type MergedColumn, mergeColumns } from "../../../model/result-columns.ts";
import { type ColumnEntry, type Entry, expectsRow } from "../../../model/whitelist/entry.ts";
import { findSurprise } from "../../../shapes/compare.ts";
import { jsonKind } from "../dialect/type-names.ts";
import type { Catalog } from "./catalog.ts";
import { describeResult } from "./query-analysis.ts";
import type { AnalysisSession } from "./session.ts";
import type { AnalysedStatement } from "./statements.ts";
import { analyseEntry } from "./stored-entry.ts";
import { COMMAND, collect, type TreeNode } from "./tree/node.ts";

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
  return promised.flatMap((column) => compareColumn(column, actual.get(column.name)) ?? []);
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
 * The required columns that an INSERT leaves out. Postgres accepts such a statement when it is
 * described, and refuses it only when it runs.
 */
function findUnfilledColumns(catalog: Catalog, queries: TreeNode[]): string[] {
  const isInsert = (node: TreeNode): boolean =>
    node.tag === "QUERY" && node.int("commandType") === COMMAND.insert;
  return collect(queries, isInsert).flatMap((insert) => {
    const relation = catalog.findTarget(insert);
    // A BEFORE trigger may fill in any column.
    if (!relation || relation.rewritesRows) return [];
    const filled = insert.list("targetList").map((target) => target.int("resno"));
    return relation.columns
      .filter(
        ({ notNull, hasDefault, number }) => notNull && !hasDefault && !filled.includes(number),
      )
      .map(({ name }) => `it gives no value for ${relation.name}.${name}, which needs one`);
  });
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
    return [
      ...new Set([
        ...changed,
        ...checkCertainRow(catalog, entry, analysed),
        ...findUnfilledColumns(catalog, trees),
      ]),
    ];
  } catch (error) {
    return diagnosticsOf(error).map(({ message }) => message.replace(/\.$/, ""));
  }
}
