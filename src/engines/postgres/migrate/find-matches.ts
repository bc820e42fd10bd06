import type { SqlRunner } from "../../../database/connection.ts";
import { TableUnreadable } from "../../../database/migrator.ts";
import type { KeyPlace } from "../../../model/schema.ts";
import { PostgresError } from "../errors.ts";
import { quoteLiteral } from "../sql.ts";

const ROWS_AT_ONCE = 10_000;

/** With `row_security` off, a policy that could hide a row is an error, and no filter. */
const BEGIN = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
  SET LOCAL row_security = off; SET LOCAL statement_timeout = 0`;

/** As text, an array, a composite or a JSON document shows all that is inside it. */
export async function* findMatches(
  database: SqlRunner,
  places: KeyPlace[],
  pattern: string,
): AsyncGenerator<string> {
  await database.run(BEGIN);
  try {
    for (const { table, column } of places) {
      const value = column === undefined ? "ROW(t.*)" : `t.${column}`;
      try {
        await database.run(`DECLARE matches NO SCROLL CURSOR FOR
          SELECT pg_catalog.lower(found[1]) FROM ${table} t,
            pg_catalog.regexp_matches(${value}::text COLLATE "C", ${quoteLiteral(pattern)}, 'gi') found`);
        for (let count = ROWS_AT_ONCE; count === ROWS_AT_ONCE; ) {
          const { rows } = await database.run(`FETCH ${ROWS_AT_ONCE} FROM matches`);
          for (const [found] of rows) yield String(found);
          count = rows.length;
        }
        await database.run("CLOSE matches");
      } catch (error) {
        if (!(error instanceof PostgresError)) throw error;
        const place = column === undefined ? table : `${table}.${column}`;
        throw new TableUnreadable(
          `Cannot read every row of ${place}: ${error.message}. Use a login that row-level security does not filter.`,
        );
      }
    }
  } finally {
    await database.run("ROLLBACK").catch(() => undefined);
  }
}
