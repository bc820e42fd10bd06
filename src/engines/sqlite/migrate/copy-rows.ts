import type { DatabaseSync } from "node:sqlite";
import { foldCase } from "../../../language/tokens.ts";
import { quoteName } from "../dialect/names.ts";
import { raiseCounters, readCounters } from "../schema/counters.ts";
import { listColumns, listObjects, type SchemaObject, type StoredColumn } from "./objects.ts";
import { isOwnTable } from "./records.ts";

// Moves the rows of a database that is attached as `source` into the main one, whose schema may
// differ. It runs inside a transaction, with foreign keys off.

const findByName = <Named extends { name: string }>(
  list: Named[],
  name: string,
): Named | undefined => list.find((one) => foldCase(one.name) === foldCase(name));

const count = (database: DatabaseSync, query: string): number =>
  Number(database.prepare(`SELECT count(*) AS count FROM (${query})`).get()?.count);

/** A full-text index of another table's rows, from which it can be made again. */
const isExternalIndex = ({ type, sql }: SchemaObject): boolean =>
  type === "virtual" && /\busing\s+fts\d\s*\(.*\bcontent\s*=\s*(?!''|""|\s)/is.test(sql);

/** A full-text index that keeps no text, and so cannot be read back. */
const isContentless = ({ type, sql }: SchemaObject): boolean =>
  type === "virtual" && /\bcontent\s*=\s*(''|"")/i.test(sql);

/** Other tables may refer to a row by its rowid, so it is kept unless a column sets it. */
function needsRowid(
  old: SchemaObject,
  current: SchemaObject,
  columns: StoredColumn[],
  kept: StoredColumn[],
): boolean {
  const [key, ...otherKeys] = columns.filter(({ isInKey }) => isInKey);
  const isSetByKey =
    key && otherKeys.length === 0 && /^integer$/i.test(key.type) && findByName(kept, key.name);
  const isSetByModule = /\busing\s+(rtree|geopoly)/i.test(current.sql);
  return Boolean(old.hasRowid && current.hasRowid && !isSetByKey && !isSetByModule);
}

/** A column's type converts what is stored in it, as an INTEGER does '007'. */
function hasChangedValues(database: DatabaseSync, table: string, column: string): boolean {
  const isAnyMissing = (value: string): boolean =>
    count(
      database,
      `SELECT ${value} FROM source.${table} EXCEPT SELECT ${value} FROM main.${table}`,
    ) > 0;
  return (
    isAnyMissing(`+${column} COLLATE BINARY`) &&
    isAnyMissing(`CAST(${column} AS TEXT) COLLATE BINARY`)
  );
}

/** Copies the columns that both versions of a table have, and says what that leaves behind. */
function copyTable(database: DatabaseSync, old: SchemaObject, current: SchemaObject): string[] {
  const table = quoteName(old.name);
  const oldColumns = listColumns(database, old.name, "source");
  const writable = listColumns(database, old.name).filter(({ isGenerated }) => !isGenerated);
  const kept = oldColumns.filter(({ name }) => findByName(writable, name));
  const rowid = needsRowid(old, current, writable, kept) ? ["_rowid_"] : [];
  const list = [...rowid, ...kept.map(({ name }) => quoteName(name))].join();
  // The rows that the schema files insert are already among the old ones, or were deleted on
  // purpose. OR ABORT overrides a constraint's own ON CONFLICT, which would drop rows in silence.
  database.exec(`DELETE FROM main.${table}`);
  if (kept.length > 0)
    database.exec(
      `INSERT OR ABORT INTO main.${table} (${list}) SELECT ${list} FROM source.${table}`,
    );
  return oldColumns.flatMap(({ name, type, isGenerated }) => {
    const [column, shown] = [quoteName(name), `${old.name}.${name}`];
    if (findByName(writable, name)) {
      const isChanged = old.sql !== current.sql && hasChangedValues(database, table, column);
      return isChanged
        ? `the exact values of ${shown}, whose type has changed from ${type || "none"}`
        : [];
    }
    const values = isGenerated
      ? 0
      : count(database, `SELECT 1 FROM source.${table} WHERE ${column} IS NOT NULL`);
    return values > 0 ? `the column ${shown}, with ${values} values` : [];
  });
}

/** A virtual table that is defined as before is copied exactly, through its shadow tables. */
function copyShadows(
  database: DatabaseSync,
  table: SchemaObject,
  oldObjects: SchemaObject[],
): void {
  for (const shadow of oldObjects) {
    const owner = shadow.name.replace(/_[^_]+$/, "");
    if (shadow.type === "shadow" && owner === table.name) copyTable(database, shadow, shadow);
  }
}

function moveTable(
  database: DatabaseSync,
  old: SchemaObject,
  current: SchemaObject | undefined,
  oldObjects: SchemaObject[],
): string[] {
  const isVirtual = old.type === "virtual";
  if (isVirtual && old.sql === current?.sql) {
    copyShadows(database, old, oldObjects);
    return [];
  }
  // The other virtual tables hold no rows of their own.
  if (
    isVirtual &&
    (isExternalIndex(old) || /\busing\s+(fts5vocab|fts4aux|fts3tokenize|dbstat)/i.test(old.sql))
  )
    return [];
  if (current && !isContentless(old) && !isContentless(current) && !isExternalIndex(current))
    return copyTable(database, old, current);
  const rows = count(database, `SELECT 1 FROM source.${quoteName(old.name)}`);
  return rows > 0 ? [`the table ${old.name}, with ${rows} rows`] : [];
}

/** Returns what was lost on the way, in words. */
export function copyRows(
  database: DatabaseSync,
  { withHistory }: { withHistory: boolean },
): string[] {
  const holdsRows = ({ type, name }: SchemaObject): boolean =>
    (type === "table" || type === "virtual") && (withHistory || !isOwnTable(name));
  const oldObjects = listObjects(database, "source");
  const objects = listObjects(database);
  const tables = objects.filter(holdsRows);
  // Triggers have had their effect once already.
  const triggers = objects.filter(({ type }) => type === "trigger");
  for (const { name } of triggers) database.exec(`DROP TRIGGER main.${quoteName(name)}`);
  const losses = oldObjects
    .filter(holdsRows)
    .flatMap((old) => moveTable(database, old, findByName(tables, old.name), oldObjects));
  for (const { name, sql } of tables.filter(isExternalIndex)) {
    if (findByName(oldObjects, name)?.sql !== sql)
      database.exec(`INSERT INTO main.${quoteName(name)} (${quoteName(name)}) VALUES ('rebuild')`);
  }
  for (const { sql } of triggers) database.exec(sql);
  raiseCounters(database, readCounters(database, "source"));
  return losses;
}
