import type { DatabaseSync } from "node:sqlite";
import { quoteName } from "../dialect/names.ts";

/** A table, index, view or trigger that some statement has made. */
export interface SchemaObject {
  /** A `shadow` is a table in which a `virtual` one keeps its data. */
  type: "table" | "virtual" | "shadow" | "index" | "view" | "trigger";
  name: string;
  /** The table that an index or a trigger is on. */
  table: string;
  sql: string;
  hasRowid: number;
}

export interface StoredColumn {
  name: string;
  type: string;
  isGenerated: number;
  isInKey: number;
}

/** In the order of creation. `schema` is `main`, or an attached database. */
export function listObjects(database: DatabaseSync, schema = "main"): SchemaObject[] {
  const sql = `
    SELECT coalesce(list.type, object.type) AS type, object.name, tbl_name AS "table", sql,
      NOT list.wr AS hasRowid
    FROM ${schema}.sqlite_schema object LEFT JOIN pragma_table_list list
      ON object.type = 'table' AND list.schema = ? AND list.name = object.name
    WHERE sql IS NOT NULL AND object.name NOT LIKE 'sqlite\\_%' ESCAPE '\\'
    ORDER BY object.rowid`;
  return database.prepare(sql).all(schema) as unknown as SchemaObject[];
}

/** Leaves out the hidden columns by which a virtual table takes arguments. */
export function listColumns(
  database: DatabaseSync,
  table: string,
  schema = "main",
): StoredColumn[] {
  const sql = `SELECT name, type, hidden > 1 AS isGenerated, pk > 0 AS isInKey
    FROM pragma_table_xinfo(?, ?) WHERE hidden <> 1`;
  return database.prepare(sql).all(table, schema) as unknown as StoredColumn[];
}

/** Foreign keys must be off. Indexes, triggers and shadow tables go with their tables. */
export function dropEverything(database: DatabaseSync): void {
  for (const { type, name } of listObjects(database)) {
    const kind = type === "virtual" ? "table" : type;
    if (kind === "table" || kind === "view") database.exec(`DROP ${kind} main.${quoteName(name)}`);
  }
  database.exec("PRAGMA main.user_version = 0; PRAGMA main.application_id = 0");
}
