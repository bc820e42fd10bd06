import type { DatabaseSync } from "node:sqlite";

/** The highest id that a table with AUTOINCREMENT has ever had. */
export interface Counter {
  table: string;
  value: bigint;
}

const hasCounters = (database: DatabaseSync, schema: string): boolean =>
  database.prepare(`SELECT 1 FROM ${schema}.sqlite_schema WHERE name = 'sqlite_sequence'`).get() !==
  undefined;

export function readCounters(database: DatabaseSync, schema = "main"): Counter[] {
  if (!hasCounters(database, schema)) return [];
  const statement = database.prepare(
    `SELECT name AS "table", seq AS value FROM ${schema}.sqlite_sequence`,
  );
  statement.setReadBigInts(true);
  return statement.all() as unknown as Counter[];
}

/** Makes each table that still has AUTOINCREMENT count on from at least these values. */
export function raiseCounters(database: DatabaseSync, counters: Counter[]): void {
  if (counters.length === 0 || !hasCounters(database, "main")) return;
  const raise = database.prepare(
    "UPDATE main.sqlite_sequence SET seq = max(seq, ?2) WHERE name = ?1 COLLATE NOCASE",
  );
  const add = database.prepare(
    `INSERT INTO main.sqlite_sequence SELECT name, ?2 FROM main.sqlite_schema
     WHERE type = 'table' AND name = ?1 COLLATE NOCASE AND sql LIKE '%autoincrement%'`,
  );
  for (const { table, value } of counters)
    if (raise.run(table, value).changes === 0) add.run(table, value);
}
