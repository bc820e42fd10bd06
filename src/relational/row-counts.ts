import {
  type Expression,
  listNodes,
  type Query,
  type Source,
  type Statement,
  type Write,
} from "./tree.ts";

function sourceHasRow(source: Source): boolean {
  if (source.kind === "range") {
    // A recursive CTE has the rows of its first arm, which is asked before any that refers to it.
    const { query, cte } = source;
    if (!query || !cte?.isRecursive) return query !== undefined && queryHasRow(query);
    let first = query;
    while (first.kind === "set" && keepsFirstRow(first)) first = first.left;
    return first.kind !== "set" && queryHasRow(first);
  }
  const [left, right] = [sourceHasRow(source.left), sourceHasRow(source.right)];
  if (source.type === "inner") return left && right && !source.on;
  return (left && source.type !== "right") || (right && source.type !== "left");
}

function keepsFirstRow({ limit, offset }: Query): boolean {
  const isPositive = limit?.kind === "constant" && Number(limit.value) >= 1;
  return !offset && (!limit || isPositive);
}

function queryHasRow(query: Query): boolean {
  if (!keepsFirstRow(query)) return false;
  if (query.kind === "values") return true;
  if (query.kind === "set")
    return (
      query.operator.startsWith("union") && (queryHasRow(query.left) || queryHasRow(query.right))
    );
  if (query.having) return false;
  if (query.isAggregate && query.groupBy.length === 0) return true;
  return !query.where && (!query.from || sourceHasRow(query.from));
}

function writeHasRow({ table, clauses: [first, ...upserts], onConflict }: Write): boolean {
  if (table?.kind !== "table" || table.skipsRows || onConflict === "skip") return false;
  const mayDecline = upserts.some(({ query }) => query.kind === "select" && query.where);
  return first?.verb === "insert" && !mayDecline && queryHasRow(first.query);
}

/** Whether a resolved statement gives at least one row or fails, whatever the tables hold. */
export function alwaysHasRow(statement: Statement): boolean {
  if (statement.kind !== "write") return queryHasRow(statement);
  return statement.returning !== undefined && writeHasRow(statement);
}

/** The places of the columns that a condition on one table holds to one value each. */
function listPinned(condition: Expression | undefined): number[] {
  if (condition?.kind !== "call") return [];
  if (condition.name === "and") return condition.args.flatMap(listPinned);
  if (condition.name !== "=") return [];
  const column = condition.args.find((side) => side.kind === "column");
  const count = listNodes(condition).filter(({ kind }) => kind === "column").length;
  return column && count === 1 ? [column.index] : [];
}

/** True for a plain aggregate, and for one table that is searched by a unique key. */
export function givesAtMostOneRow(query: Query): boolean {
  if (query.kind !== "select") return false;
  const { from, where, isAggregate, groupBy } = query;
  if (!from || (isAggregate && groupBy.length === 0)) return true;
  if (from.kind !== "range") return false;
  const pinned = listPinned(where).map((index) => from.columns[index]);
  return (from.table?.keys ?? []).some((key) => key.every((name) => pinned.includes(name)));
}
