import type { TableOutline } from "../model/schema.ts";
import type { Link } from "./lender.ts";

// An engine's part in the console's table browser. Every value is in the database's own text form,
// so that what is shown can be written back unchanged.

export const FILTER_OPERATORS = [
  "=",
  "<>",
  "<",
  "<=",
  ">",
  ">=",
  "contains",
  "is null",
  "is not null",
] as const;

export interface RowFilter {
  column: string;
  operator: (typeof FILTER_OPERATORS)[number];
  value: string;
}

export interface PageRequest {
  filters: RowFilter[];
  sort?: { column: string; descending: boolean };
  offset: number;
  limit: number;
  /** Longer cells are cut to this many characters. */
  cellLength: number;
}

export type TextCell = string | null;

export interface BrowsedRow {
  /** Finds the row again. It is empty for a row that cannot be edited, such as a view's. */
  key: string[];
  /** In the order of the table's columns. */
  cells: TextCell[];
}

export interface CellChange {
  column: string;
  from: TextCell;
  to: TextCell;
}

/**
 * Reads and edits any table. Each column that a request names must be one of the table's.
 *
 * @example
 * const [row] = await browser.readPage(link, table, { filters: [], offset: 0, limit: 50, cellLength: 200 });
 * await browser.update(link, table, row.key, [{ column: "name", from: "Ann", to: "Anne" }]);
 */
export interface TableBrowser {
  readPage(link: Link, table: TableOutline, request: PageRequest): Promise<BrowsedRow[]>;
  /** About how many rows the table has. It is quick, however large that is. */
  estimateRows(link: Link, table: TableOutline): Promise<number | undefined>;
  /** All of one row's cells, uncut. */
  readRow(link: Link, table: TableOutline, key: string[]): Promise<TextCell[] | undefined>;
  /** Columns that are left out get their defaults. */
  insert(link: Link, table: TableOutline, values: [column: string, TextCell][]): Promise<void>;
  /** These two return how many rows they met. An update meets none if a cell is not as it was. */
  update(link: Link, table: TableOutline, key: string[], changes: CellChange[]): Promise<number>;
  remove(link: Link, table: TableOutline, key: string[]): Promise<number>;
}
