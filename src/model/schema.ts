import type { Shape } from "../shapes/shape.ts";

/** What a database holds, as plain JSON. */
export interface Schema {
  /** Those in the default schema come first, and then all are sorted by schema and name. */
  tables: Table[];
  /** The project's enums and domains, as a header writes them. */
  typeNames: string[];
}

export type Action = "read" | "insert" | "update" | "delete";

/** A row-level policy that lets every row through. */
export interface OpenPolicy {
  action: Action | "all";
  roles: string[];
}

export interface ColumnOutline {
  name: string;
  /** The name as a query must write it. */
  written: string;
  /** The type as a table's definition writes it. */
  type: string;
  nullable: boolean;
  default: string | null;
  comment: string | null;
  /** Its value is computed from the rest of the row. */
  isGenerated: boolean;
  /** The values of an enum type. */
  labels?: string[] | null;
}

export interface Column extends ColumnOutline {
  isInForeignKey: boolean;
}

export interface ForeignKey {
  columns: string[];
  /** The other table's name, as a query must write it. */
  parent: string;
  parentColumns: string[];
}

/** The part of a table or view that the dev console shows. */
export interface TableOutline {
  schema: string;
  name: string;
  /** The name as a query must write it. */
  written: string;
  kind: "table" | "view" | "materialized view" | "foreign table";
  comment: string | null;
  /** Row-level security is on. */
  secured: boolean;
  columns: ColumnOutline[];
  /** Empty if it has none. */
  primaryKey: string[];
  foreignKeys: ForeignKey[];
  /** The definitions of its constraints, and of its other indexes. */
  constraints: string[];
}

/** A table or a view. */
export interface Table extends TableOutline {
  /**
   * Its name in a whitelist's `reads` and `writes`: with its schema, unless that is the default.
   */
  label: string;
  /** Its schema and its name, each quoted if SQL needs that. */
  qualified: string;
  /** Its name alone, quoted if SQL needs that. */
  unqualified: string;
  /** A query finds it by its name alone. */
  isVisible: boolean;
  /** Who made it. A temporary table belongs to the session. */
  owner: "project" | "extension" | "squeal" | "session";
  /** Its rows are all in its partitions. */
  isPartitioned: boolean;
  isPartition: boolean;
  /** False for a materialized view that has never been filled. */
  isPopulated: boolean;
  columns: Column[];
  openPolicies: OpenPolicy[];
}

/** For `client.tables`: a table's row, as SELECT gives it and as INSERT takes it. */
export interface CompiledTable {
  name: string;
  comment: string | null;
  select: Shape;
  insert: Shape;
  /** Each column of its foreign keys, and the column that it refers to, as `table.column`. */
  references?: { from: string; to: string }[];
}

/** A column that is marked `-- @file`. Its names are as a query must write them. */
export interface FileColumn {
  table: string;
  column: string;
}

/** Where to search for keys: a column, or with none, all of a table. */
export type KeyPlace = Pick<FileColumn, "table"> & Partial<FileColumn>;

export interface EnumType {
  /** With its schema, unless that is the default. */
  name: string;
  labels: string[];
}

/** Whether a table is one for the project's queries to use, and not Squeal's or a temporary one. */
export const isQueryable = ({ owner }: Table): boolean =>
  owner === "project" || owner === "extension";

/** The tables and views that a project's queries can use, as people look them up. */
export function outlineTables({ tables }: Schema): TableOutline[] {
  return tables.filter(isQueryable).map((table) => {
    const { schema, name, written, secured, kind, comment } = table;
    const { primaryKey, foreignKeys, constraints } = table;
    const columns = table.columns.map(({ isInForeignKey: _, ...column }) => column);
    const outline = { schema, name, written, secured, kind, comment };
    return { ...outline, columns, primaryKey, foreignKeys, constraints };
  });
}
