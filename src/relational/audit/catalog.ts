import type { Content, Relation, Unfolded } from "../../database/audit/model.ts";
import type { Catalog, Column, Table } from "../catalog.ts";
import type { Query, Range, Write, WriteClause } from "../tree.ts";

/** A unique index, of whatever kind. */
export interface UniqueKey {
  /** An expression is "". */
  columns: string[];
  /** The table's own definition says that a row which is in the way is deleted. */
  replaces: boolean;
}

/** What an INSTEAD OF trigger does for each row of a view that is written. */
export interface ViewTrigger {
  /** The ranges that `old.name` and `new.name` refer to. */
  oldRow: Range;
  newRow: Range;
  /** Absent if one of its writes cannot be read. */
  writes: Write[] | undefined;
}

/** A search index whose rows are those of another table. */
export interface Mirror {
  table: Table;
  /** The table's column behind each of the index's. */
  columns: (Column | undefined)[];
}

/** What an engine tells the audit, beyond what it tells inference. */
export interface AuditCatalog extends Pick<Catalog, "findFunction" | "foldName"> {
  tables: Unfolded["tables"];
  /** `LIMIT -1` is no limit. */
  takesNegativeLimit: boolean;
  /** Gives the same object whenever it is asked about one table. */
  describe(table: Table): Relation;
  findTable(name: string): Table | undefined;
  classifyType(type: string): Content;
  listUniqueKeys(table: Table): UniqueKey[];
  /** Whether an INSERT that leaves a column out stores NULL, or a value that no other row has. */
  startsUnique(table: Table, column: Column): boolean;
  /** `SELECT expression FROM table`, for a generated column. Undefined if it cannot be read. */
  findGenerator(table: Table, column: Column): Query | undefined;
  findMirror(table: Table): Mirror | undefined;
  /** The triggers that run in place of a write to a view. `columns` are those that it sets. */
  listViewTriggers(view: Table, verb: WriteClause["verb"], columns: Column[]): ViewTrigger[];
}
