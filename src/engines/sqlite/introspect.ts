import type { DatabaseSync } from "node:sqlite";
import { depthChange, isSignificant, keyword, textOf } from "../../language/tokens.ts";
import type { Schema, Table } from "../../model/schema.ts";
import {
  type IndexRow,
  listColumns,
  listForeignKeys,
  listIndexes,
  listPrimaryKey,
  listTables,
  type SchemaRow,
} from "./analysis/pragmas.ts";
import { tokenizeSql } from "./dialect/lexer.ts";
import { quoteName } from "./dialect/names.ts";
import { isOwnTable } from "./migrate/records.ts";

/** The keywords that SQLite does not take for a name everywhere. */
const RESERVED = new Set(
  `add all alter and as autoincrement between case cast check collate commit constraint create cross
  current_date current_time current_timestamp default deferrable delete distinct drop else escape
  except exists foreign from full group having in index inner insert intersect into is isnull join
  left limit natural not nothing notnull null on or order outer primary raise references returning
  right select set table then to transaction union unique update using values when where`.split(
    /\s+/,
  ),
);

/** A name as a query must write it. */
export const writeName = (name: string): string =>
  /^[a-z_]\w*$/i.test(name) && !RESERVED.has(name.toLowerCase()) ? name : quoteName(name);

export const findOwner = ({ name }: SchemaRow): Table["owner"] =>
  isOwnTable(name) ? "squeal" : "project";

/** SQLite's own tables, and those in which a virtual table keeps its data. */
const isInternal = ({ name, type }: SchemaRow): boolean =>
  type === "shadow" || name.startsWith("sqlite_");

function listChecks(sql: string | null): string[] {
  const tokens = tokenizeSql(sql ?? "").filter(({ kind }) => kind !== "comment");
  return tokens.flatMap((token, start) => {
    if (keyword(token) !== "check") return [];
    let depth = 0;
    const length = tokens.slice(start + 1).findIndex((one) => {
      depth += depthChange(one);
      return depth === 0 && isSignificant(one);
    });
    return textOf(tokens.slice(start, start + length + 2)).replace(/\s*\n\s*/g, " ");
  });
}

const listNames = (names: (string | null)[]): string =>
  `(${names.map((name) => writeName(name ?? "")).join(", ")})`;

const printIndex = ({ origin, sql, columns }: IndexRow): string[] =>
  origin === "pk" ? [] : [sql ?? `UNIQUE ${listNames(columns)}`];

function describeTable(database: DatabaseSync, row: SchemaRow): Table {
  const { name, type, sql } = row;
  const columns = listColumns(database, name).filter(({ hidden }) => hidden !== 1);
  const primaryKey = listPrimaryKey(columns);
  const keys = listForeignKeys(database, name);
  const indexes = listIndexes(database, name);
  const hasRowIdKey = primaryKey.length === 1 && indexes.every(({ origin }) => origin !== "pk");
  const written = writeName(name);
  return {
    schema: "main",
    name,
    written,
    label: name,
    qualified: `main.${written}`,
    unqualified: written,
    kind: type === "view" ? "view" : type === "virtual" ? "foreign table" : "table",
    comment: null,
    secured: false,
    isVisible: true,
    owner: findOwner(row),
    isPartitioned: false,
    isPartition: false,
    isPopulated: true,
    openPolicies: [],
    columns: columns.map((column) => ({
      name: column.name,
      written: writeName(column.name),
      type: column.type,
      nullable: !column.notnull && !(hasRowIdKey && column.pk === 1),
      default: column.dflt_value,
      comment: null,
      isGenerated: column.hidden > 1,
      isInForeignKey: keys.some((key) => key.columns.includes(column.name)),
    })),
    primaryKey,
    foreignKeys: keys.map((key) => ({ ...key, parent: writeName(key.parent) })),
    constraints: [
      ...(primaryKey.length > 0 ? [`PRIMARY KEY ${listNames(primaryKey)}`] : []),
      ...keys.map(
        (key) =>
          `FOREIGN KEY ${listNames(key.columns)} REFERENCES ${writeName(key.parent)}${listNames(key.parentColumns)}`,
      ),
      ...(type === "table" ? listChecks(sql) : []),
      ...indexes.flatMap(printIndex),
    ],
  };
}

export function introspect(database: DatabaseSync): Schema {
  const rows = listTables(database).filter((row) => !isInternal(row));
  return { tables: rows.map((row) => describeTable(database, row)), typeNames: [] };
}
