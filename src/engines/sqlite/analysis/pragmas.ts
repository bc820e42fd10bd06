import type { DatabaseSync } from "node:sqlite";

// What SQLite's catalog says, as it says it.

export interface SchemaRow {
  name: string;
  type: "table" | "view" | "virtual" | "shadow";
  withoutRowId: number;
  sql: string | null;
}

export interface ColumnRow {
  name: string;
  type: string;
  notnull: number;
  dflt_value: string | null;
  /** Its place in the primary key, from 1. */
  pk: number;
  /** 1 for a virtual table's hidden column, and 2 or 3 for a generated one. */
  hidden: number;
}

export interface IndexRow {
  name: string;
  unique: number;
  /** `pk`, `u` for a UNIQUE constraint, or `c` for CREATE INDEX. */
  origin: string;
  partial: number;
  sql: string | null;
  /** An expression is null. */
  columns: (string | null)[];
}

export interface ForeignKeyRow {
  parent: string;
  columns: string[];
  parentColumns: string[];
}

function select<Row>(database: DatabaseSync, sql: string, ...values: string[]): Row[] {
  return database.prepare(sql).all(...values) as Row[];
}

export const listTables = (database: DatabaseSync): SchemaRow[] =>
  select(
    database,
    `SELECT t.name, t.type, t.wr AS withoutRowId, s.sql
     FROM pragma_table_list t LEFT JOIN sqlite_schema s ON s.name = t.name AND s.type <> 'trigger'
     WHERE t.schema = 'main' ORDER BY t.name`,
  );

/** Empty for a view that no longer compiles, or a virtual table whose module is missing. */
export function listColumns(database: DatabaseSync, table: string): ColumnRow[] {
  try {
    return select(database, "SELECT * FROM pragma_table_xinfo(?)", table);
  } catch {
    return [];
  }
}

export function listIndexes(database: DatabaseSync, table: string): IndexRow[] {
  const sql = `SELECT i.*, s.sql FROM pragma_index_list(?) i
    LEFT JOIN sqlite_schema s ON s.name = i.name AND s.type = 'index' ORDER BY i.name`;
  return select<IndexRow>(database, sql, table).map((index) => {
    const parts = select<{ name: string | null }>(
      database,
      "SELECT name FROM pragma_index_info(?) ORDER BY seqno",
      index.name,
    );
    return { ...index, columns: parts.map(({ name }) => name) };
  });
}

export const listPrimaryKey = (columns: ColumnRow[]): string[] =>
  columns
    .filter(({ pk }) => pk > 0)
    .sort((left, right) => left.pk - right.pk)
    .map(({ name }) => name);

/** Each name is spelt as its table or column spells it, and not as REFERENCES does. */
export function listForeignKeys(database: DatabaseSync, table: string): ForeignKeyRow[] {
  const sql = `SELECT k.id, coalesce(s.name, k."table") AS parent, k."from" AS own, k."to" AS other
    FROM pragma_foreign_key_list(?) k
    LEFT JOIN sqlite_schema s ON s.name = k."table" COLLATE NOCASE AND s.type = 'table'
    ORDER BY k.id DESC, k.seq`;
  const rows = select<{ id: number; parent: string; own: string; other: string | null }>(
    database,
    sql,
    table,
  );
  return [...Map.groupBy(rows, ({ id }) => id).values()].map((parts) => {
    const parent = parts[0]?.parent ?? "";
    const theirs = listColumns(database, parent);
    const spell = (name: string): string =>
      theirs.find((one) => one.name.toLowerCase() === name.toLowerCase())?.name ?? name;
    const named = parts.flatMap(({ other }) => (other === null ? [] : spell(other)));
    return {
      parent,
      columns: parts.map(({ own }) => own),
      parentColumns: named.length > 0 ? named : listPrimaryKey(theirs),
    };
  });
}

export const listTriggers = (database: DatabaseSync, table: string): string[] =>
  select<{ sql: string }>(
    database,
    "SELECT sql FROM sqlite_schema WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE",
    table,
  ).map(({ sql }) => sql);

/** The table of each b-tree, by its first page. */
export function mapRootPages(database: DatabaseSync): Map<number, string> {
  const rows = select<{ page: number; name: string }>(
    database,
    "SELECT rootpage AS page, tbl_name AS name FROM sqlite_schema WHERE rootpage > 0",
  );
  return new Map(rows.map(({ page, name }) => [page, name]));
}
