import type { Column, Semantics, Table } from "./catalog.ts";
import {
  type Call,
  type Expression,
  listRows,
  type Query,
  type Statement,
  splitCase,
  type WriteClause,
} from "./tree.ts";

// Follows values through a resolved statement: where each comes from, and where it is stored.

/** What one part of a write stores in one column. */
export interface Assignment {
  table: Table;
  column: Column;
  clause: WriteClause;
  /** Which of the columns of the clause's query it stores. */
  index: number;
  /** One for each row of VALUES, or each arm of a set operation. */
  values: Expression[];
}

const listColumn = (query: Query, index: number): Expression[] =>
  listRows(query).flatMap((row) => row[index] ?? []);

export function listAssignments(statement: Statement | undefined): Assignment[] {
  if (statement?.kind !== "write" || !statement.table) return [];
  const { table, clauses } = statement;
  return clauses.flatMap((clause) =>
    clause.columns.map((column, index) => {
      return { table, column, clause, index, values: listColumn(clause.query, index) };
    }),
  );
}

/** The table column that an expression reads, with no subquery or view between them. */
export function findStoredColumn(
  expression: Expression,
): { table: Table; column: Column } | undefined {
  if (expression.kind !== "column" || expression.range.query) return undefined;
  const { table, written } = expression.range;
  const column = table?.columns[expression.index];
  const isStored = table?.kind !== "function" && written?.rows !== "proposed";
  return table && column && isStored ? { table, column } : undefined;
}

/** The expressions behind a subquery, or behind a column of a subquery, a CTE or a view. */
function listOrigins(expression: Expression): Expression[] {
  if (expression.kind === "subquery")
    return expression.use === "exists" ? [] : listColumn(expression.query, expression.column ?? 0);
  if (expression.kind !== "column") return [];
  const { range, index } = expression;
  if (range.written?.rows !== "proposed") return range.query ? listColumn(range.query, index) : [];
  return listAssignments(range.written.by)
    .filter(
      ({ clause, column }) => clause.verb === "insert" && column === range.table?.columns[index],
    )
    .flatMap(({ values }) => values);
}

function follow(starts: Expression[], listNext: (one: Expression) => Expression[]): Expression[] {
  const seen = new Set(starts);
  for (const one of seen)
    for (const next of [...listOrigins(one), ...listNext(one)]) seen.add(next);
  return [...seen];
}

/** The arguments of which a call's result is one. */
export function listPassed(semantics: Semantics, call: Call): Expression[] {
  if (call.name === "case") return splitCase(call).results;
  const passes = semantics.findFunction(call.name, call.args.length)?.passes;
  return passes ? call.args.slice(0, passes === "first" ? 1 : undefined) : [];
}

/** Every expression whose value may become that of one of these, unchanged. */
export function listSameValues(semantics: Semantics, values: Expression[]): Expression[] {
  return follow(values, (one) => (one.kind === "call" ? listPassed(semantics, one) : []));
}

/** The list that an expression is an item of, as `ids` is for `value` in `json_each(ids)`. */
export function findList(expression: Expression): Expression | undefined {
  if (expression.kind !== "column") return undefined;
  const { table, args } = expression.range;
  return table?.itemColumn && table.itemColumn === table.columns[expression.index]
    ? args[0]
    : undefined;
}

/** Whether a call only tests its arguments, and so passes none of them on. */
export const isTest = (semantics: Semantics, { name, args }: Call): boolean =>
  semantics.findFunction(name, args.length)?.returns === "boolean";

/** Every expression that these values may be made from. */
export function listIngredients(semantics: Semantics, values: Expression[]): Expression[] {
  return follow(values, (one) => {
    if (one.kind === "column") return one.range.args;
    if (one.kind !== "call" || isTest(semantics, one)) return [];
    return one.name === "case" ? splitCase(one).results : one.args;
  });
}
