import type { DatabaseSync } from "node:sqlite";
import { isNativeError } from "./native-error.ts";

/** The rows of one table that refer to missing rows of another. */
export interface Orphans {
  table: string;
  parent: string;
  count: number;
}

export function countOrphans(database: DatabaseSync): Orphans[] {
  const tables = database
    .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND sql LIKE '%references%'")
    .all();
  const check = database.prepare(
    `SELECT "table", parent, count(*) AS count FROM pragma_foreign_key_check(?, 'main') GROUP BY 1, 2`,
  );
  return tables.flatMap(({ name }) => {
    try {
      return check.all(String(name)) as unknown as Orphans[];
    } catch (error) {
      // A key that refers to no unique columns cannot be checked. SQLite refuses writes that use it.
      if (isNativeError(error) && error.message.startsWith("foreign key mismatch")) return [];
      throw error;
    }
  });
}

/**
 * Orphans that a change has made. Those that a database had already, from a program that never
 * turned foreign keys on, must not stop its migrations.
 */
export function findNewOrphans(before: Orphans[], after: Orphans[]): Orphans | undefined {
  const findSame = (list: Orphans[], { table, parent }: Orphans): Orphans | undefined =>
    list.find(
      (other) =>
        `${other.table}\0${other.parent}`.toLowerCase() === `${table}\0${parent}`.toLowerCase(),
    );
  // Orphans that are gone under one name may be back under another, after a rename.
  const gone = before.filter((orphans) => !findSame(after, orphans));
  return after.find((orphans) => {
    const earlier = findSame(before, orphans) ?? gone.find(({ count }) => count === orphans.count);
    return orphans.count > (earlier?.count ?? 0);
  });
}
