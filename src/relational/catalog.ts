import type { Call, Query } from "./tree.ts";
import type { Value } from "./value.ts";

// What an engine tells the resolver and inference: its tables, its functions and its types.

export interface Column {
  name: string;
  /** What it holds, by its declaration, its constraints and its annotation. */
  value: Value;
  /** `*` leaves it out. */
  isHidden: boolean;
  isGenerated: boolean;
  /** What an INSERT that leaves it out stores. Absent if it has no default. */
  default?: "value" | "unknown";
  /** Names that mean this column unless another column has them, such as `rowid`. */
  fallbackNames?: string[];
}

/** A table, a view, or a function that stands in FROM. */
export interface Table {
  name: string;
  kind: "table" | "view" | "virtual" | "function";
  columns: Column[];
  /** The columns of each unique key. */
  keys: string[][];
  /** A view's resolved query. Absent if that could not be read. */
  query?: Query;
  /** For a function: the column that has the items of its first argument. */
  itemColumn?: Column;
  /** A trigger or a cascade may change a row while a statement writes it. */
  changesItself?: boolean;
  /** A trigger or a constraint may drop a row from a write with no error. */
  skipsRows?: boolean;
}

/** What is known of a function or an operator. */
export interface FunctionRule {
  /** An aggregate may also be called over a window. */
  kind?: "aggregate" | "window";
  /** Its result's type, or all that is known of the result apart from NULL. */
  returns: string | ((args: Value[], call: Call) => Value);
  /** When its result can be NULL. An aggregate with `fromNull` also gives NULL for no rows. */
  givesNull: "never" | "fromNull" | "sometimes" | ((args: Value[]) => boolean);
  /** It gives NULL whenever an argument is NULL. */
  isStrict?: boolean;
  /** Two calls with the same arguments may differ. */
  isVolatile?: boolean;
  /** The type that a variable takes as each argument. The last stands for the rest. */
  takes?: (string | undefined)[];
  /** Its arguments have one type, so that a variable takes the type of the others. */
  relates?: "equality" | "order" | "arithmetic" | "choice";
  /** The arguments of which its result is one, unchanged. */
  passes?: "first" | "all";
  /** Its result has the text of its arguments in it. */
  keepsText?: boolean;
}

/** The rules of one engine's expressions. */
export interface Semantics {
  /** Undefined for a function of which nothing is known. */
  findFunction(name: string, argumentCount: number): FunctionRule | undefined;
  /** Two values as they are in the one type that can hold both. */
  unify(left: Value, right: Value): [Value, Value];
}

export interface Catalog extends Semantics {
  /** The form in which names are compared. */
  foldName(name: string): string;
  findTable(name: string): Table | undefined;
}
