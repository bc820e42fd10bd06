import type { Literal } from "../language/reader.ts";
import type { Column, Table } from "./catalog.ts";

// A statement, in terms that no engine owns. An engine builds it from its parser's tree. `resolve`
// then replaces each `Name` with what it means, and fills in the members that say "Resolved".

export interface Constant {
  kind: "constant";
  type: string;
  /** Undefined if it is no JSON literal, as bytes are not. */
  value: Literal | null | undefined;
}

export interface Parameter {
  kind: "parameter";
  /** The first is 0. */
  index: number;
}

/** A column as it is written. A resolved tree has none. */
export interface Name {
  kind: "name";
  table?: string;
  name: string;
  /** What it means if no column has that name, as with `true`. */
  fallback?: Constant;
}

export interface ColumnReference {
  kind: "column";
  range: Range;
  /** Its place in `range.columns`. */
  index: number;
}

export interface Window {
  /** The expressions of PARTITION BY, ORDER BY and the frame. */
  keys: Expression[];
  /** Every row's frame has that row in it. */
  hasCurrentRow: boolean;
}

/**
 * A function or an operator. These names mean the same for every engine:
 *
 * - `and`, `or`, `not`, `=`, `is null`, `between` and `coalesce`
 * - `is`, which is IS NOT DISTINCT FROM
 * - `in`, with the operand and then the items, or a subquery
 * - `case`, with each condition and its result, and then the ELSE
 * - `row`, as in `(a, b)`
 */
export interface Call {
  kind: "call";
  name: string;
  args: Expression[];
  /** The type of a cast, as it is written. */
  typeName?: string;
  isDistinct?: boolean;
  filter?: Expression;
  orderBy?: Expression[];
  window?: Window;
  /** Resolved: the SELECT whose rows an aggregate or a window function reads. */
  over?: Select;
  /** Resolved: this `coalesce` is a USING column of that FULL JOIN. */
  merges?: Join;
}

export interface Subquery {
  kind: "subquery";
  /** `(SELECT …)`, `EXISTS (SELECT …)` or `IN (SELECT …)`. */
  use: "value" | "exists" | "list";
  query: Query;
  /** In `SET (a, b) = (SELECT …)`: which of its columns is meant. */
  column?: number;
}

export type Expression = Constant | Parameter | Name | ColumnReference | Call | Subquery;

/** One table, view, CTE, subquery or function in a FROM. */
export interface Range {
  kind: "range";
  /** Absent for a subquery. */
  name?: string;
  /** Its name has a schema before it, or it is written to, and so it is no CTE. */
  isStored?: boolean;
  alias?: string;
  args: Expression[];
  /** A subquery. Resolved: also the query of a CTE or a view. */
  query?: Query;
  /** It has the rows that a write stores: those that it returns, or an upsert's `excluded`. */
  written?: { rows: "returned" | "proposed"; by: Write };
  /** Resolved. Absent for a subquery and a CTE. */
  table?: Table;
  /** Resolved. */
  cte?: Cte;
  /** Resolved: its columns' names. Those of a table are in the order of `table.columns`. */
  columns: string[];
  /** Resolved. */
  parent?: Join | Select;
}

export interface Join {
  kind: "join";
  /** A cross join is an inner one with no condition. */
  type: "inner" | "left" | "right" | "full";
  left: Source;
  right: Source;
  /** Resolved: it also has the equalities that USING or NATURAL stands for. */
  on?: Expression;
  using?: string[] | "natural";
  /** Resolved. */
  parent?: Join | Select;
}

export type Source = Range | Join;

export interface Cte {
  name: string;
  columns?: string[];
  query: Query;
  /** Resolved: its query refers to it. */
  isRecursive?: boolean;
}

export interface Output {
  expression: Expression;
  alias?: string;
  /** Resolved: its alias, or the name of the column that it is. */
  name?: string;
}

export interface Star {
  star: true;
  table?: string;
}

interface QueryClauses {
  ctes: Cte[];
  /** Resolved: empty for a set operation, which can only sort by its columns. */
  orderBy: Expression[];
  limit?: Expression;
  offset?: Expression;
}

export interface Select extends QueryClauses {
  kind: "select";
  isDistinct?: boolean;
  items: (Output | Star)[];
  from?: Source;
  where?: Expression;
  groupBy: Expression[];
  having?: Expression;
  /** Resolved: `items`, with each star written out. */
  outputs: Output[];
  /** Resolved: it has a GROUP BY, or an aggregate reads its rows. */
  isAggregate?: boolean;
  /** Resolved. */
  hasWindows?: boolean;
}

export interface Values extends QueryClauses {
  kind: "values";
  rows: Expression[][];
}

export interface SetOperation extends QueryClauses {
  kind: "set";
  operator: "union" | "union all" | "intersect" | "except";
  left: Query;
  right: Query;
}

export type Query = Select | Values | SetOperation;

/**
 * One part of a write, as the query that gives the values to store. That of
 * `UPDATE t SET a = b + 1 WHERE c` is `SELECT b + 1 FROM t WHERE c`. That of a DELETE has no
 * columns.
 */
export interface WriteClause {
  /** An upsert has an `insert`, and then an `update` for each DO UPDATE. */
  verb: "insert" | "update" | "delete";
  query: Query;
  /** The rows that it changes or deletes, which are in its query's FROM. */
  target?: Range;
  /** Absent for an INSERT with no list of columns. */
  names?: string[];
  /** For a DO UPDATE: its one of the write's `conflictKeys`. */
  conflictKey?: string[];
  /** Resolved: the column in which each of the query's columns is stored. */
  columns: Column[];
}

export interface Write {
  kind: "write";
  name: string;
  ctes: Cte[];
  clauses: WriteClause[];
  /** What becomes of a row that conflicts with another, apart from DO UPDATE. */
  onConflict?: "skip" | "replace";
  /** The columns that each ON CONFLICT names. An expression is "". With none, it takes any key. */
  conflictKeys?: string[][];
  /** Whether it deletes a row that is in its way. Absent if it leaves that to the table. */
  replaces?: boolean;
  returning?: Select;
  /** Resolved. */
  table?: Table;
}

export type Statement = Query | Write;

/** The statement has something that the tree cannot hold, or a name that cannot be found. */
export class NotUnderstood extends Error {}

export const NULL: Constant = { kind: "constant", type: "any", value: null };

export const callOf = (name: string, ...args: Expression[]): Call => ({ kind: "call", name, args });

export function rangeOf(parts: Partial<Range>): Range {
  return { kind: "range", args: [], columns: [], ...parts };
}

export function selectOf(parts: Partial<Select>): Select {
  return { kind: "select", ctes: [], items: [], groupBy: [], orderBy: [], outputs: [], ...parts };
}

export const isCall = (expression: Expression | undefined, name: string): expression is Call =>
  expression?.kind === "call" && expression.name === name;

/** The ranges and joins of a FROM, each before its parts. */
export function listSources(source: Source | undefined): Source[] {
  if (source?.kind !== "join") return source ? [source] : [];
  return [source, ...listSources(source.left), ...listSources(source.right)];
}

export const listRanges = (source: Source | undefined): Range[] =>
  listSources(source).filter((one) => one.kind === "range");

/** The SELECT whose FROM has a range. */
export function findSelect({ parent }: Source): Select | undefined {
  return parent?.kind === "join" ? findSelect(parent) : parent;
}

/** With no GROUP BY, an aggregate gives a row even for no input. Its bare columns are then NULL. */
export const mayLackInput = ({ isAggregate, groupBy }: Select): boolean =>
  isAggregate === true && groupBy.length === 0;

/** The queries that a set operation is made of, from left to right. */
export function listArms(query: Query): (Select | Values)[] {
  return query.kind === "set" ? [...listArms(query.left), ...listArms(query.right)] : [query];
}

/** The expressions of each row that a resolved query may give. */
export function listRows(query: Query): Expression[][] {
  return listArms(query).flatMap((arm) =>
    arm.kind === "values" ? arm.rows : [arm.outputs.map(({ expression }) => expression)],
  );
}

/** The conditions of a `case`, and its results with the ELSE last. */
export function splitCase({ args }: Call): { conditions: Expression[]; results: Expression[] } {
  const isCondition = (index: number): boolean => index % 2 === 0 && index < args.length - 1;
  return {
    conditions: args.filter((_, index) => isCondition(index)),
    results: args.filter((_, index) => !isCondition(index)),
  };
}

export type Node = Expression | Source | Statement;

function listChildren(node: Node): (Node | undefined)[] {
  switch (node.kind) {
    case "call":
      return [...node.args, node.filter, ...(node.orderBy ?? []), ...(node.window?.keys ?? [])];
    case "subquery":
      return [node.query];
    case "range":
      return [...node.args, node.query];
    case "join":
      return [node.left, node.right, node.on];
    case "select": {
      const { from, where, groupBy, having, orderBy, limit, offset } = node;
      return [...listRows(node).flat(), from, where, ...groupBy, having, ...orderBy, limit, offset];
    }
    case "values":
      return [...node.rows.flat(), node.limit, node.offset];
    case "set":
      return [node.left, node.right, node.limit, node.offset];
    case "write":
      return [...node.clauses.map(({ query }) => query), node.returning];
    default:
      return [];
  }
}

/** Every node of a resolved tree once, with those of the CTEs and views that it uses. */
export function listNodes(root: Node): Node[] {
  const nodes = new Set([root]);
  for (const node of nodes) for (const child of listChildren(node)) if (child) nodes.add(child);
  return [...nodes];
}
