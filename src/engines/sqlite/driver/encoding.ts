import { isUtf8 } from "node:buffer";
import type { DatabaseSync } from "node:sqlite";
import type { Parameters } from "../../../database/connection.ts";
import type { SqlValue } from "../values/read.ts";
import { CODES, SqliteError } from "./errors.ts";
import { type Prepared, prepareExact } from "./prepared.ts";

// SQLite stores any bytes as text, and `node:sqlite` reads those that are not UTF-8 as U+FFFD. Text
// may also hold that character itself, so only the bytes can tell.

export const mayBeGarbled = (value: SqlValue | undefined): boolean =>
  typeof value === "string" && value.includes("\ufffd");

/** Runs a read again for the bytes of its text, and throws if some are not UTF-8. */
export function requireUtf8(
  database: DatabaseSync,
  { sql, columns }: Prepared,
  parameters: Parameters,
): void {
  // In a database of UTF-16, a cast gives other bytes.
  if (database.prepare("SELECT hex('a') AS a").get()?.a !== "61") return;
  const names = columns.map((_, index) => `c${index}`);
  const casts = names.map((name) => `iif(typeof(${name}) = 'text', CAST(${name} AS BLOB), NULL)`);
  let rows: Iterable<unknown>;
  try {
    const again = `WITH squeal_rows (${names}) AS (${sql}\n) SELECT ${casts} FROM squeal_rows`;
    rows = prepareExact(database, again).iterate(...parameters);
  } catch {
    // A write cannot be run again, and is no subquery.
    return;
  }
  for (const row of rows as Iterable<(Uint8Array | null)[]>) {
    const index = row.findIndex((bytes) => bytes !== null && !isUtf8(bytes));
    if (index === -1) continue;
    const message = `The column "${columns[index]?.name}" holds text that is not UTF-8.`;
    throw new SqliteError({ message, code: CODES.error });
  }
}
