import { expect, test } from "bun:test";
import { runs, seededRandom } from "../support/random.ts";
import { HEADER, RandomSqlite, SCHEMA } from "../support/random-sqlite.ts";
import { findBreaches, openSqliteCompiler } from "../support/sqlite-compiler.ts";

const QUERIES = runs(400);
const CALLS_OF_EACH = 6;
/** What SQLite or the binding raises for some values. Anything else is a fault. */
const RUN_ERRORS =
  /malformed JSON|JSON cannot hold BLOB|integer overflow|too big|Expected a timestamp/;

test("no row of a random query breaks its type", async () => {
  const { tryCompile, run, database } = await openSqliteCompiler(SCHEMA);
  const random = new RandomSqlite(seededRandom());
  const counts = { queries: 0, refused: 0, rows: 0, columns: 0, notNull: 0, typed: 0 };
  const failures = [];
  while (counts.queries < QUERIES) {
    const sql = random.statement();
    // `:one` records whether a row is certain.
    const { query, diagnostics } = await tryCompile(`-- name: q :one\n${HEADER}${sql}`);
    if (!query) {
      counts.refused++;
      if (!/^(sql-error|unknown-column|variable-type)$/.test(diagnostics.at(-1).code))
        failures.push(`${diagnostics.at(-1).message}\n${sql}`);
      continue;
    }
    const { entry } = query;
    counts.queries++;
    counts.columns += entry.columns.length;
    counts.notNull += entry.columns.filter(({ nullable }) => !nullable).length;
    counts.typed += entry.columns.filter(({ type }) => type !== "any").length;
    for (let call = 0; call < CALLS_OF_EACH; call++) {
      random.fillTables(database);
      let rows = [];
      try {
        rows = run(query, random.variables());
      } catch (error) {
        if (!RUN_ERRORS.test(error.message)) failures.push(`${error.message}\n${sql}`);
        break;
      }
      counts.rows += rows.length;
      const [breach] = findBreaches(query, rows);
      if (!breach) continue;
      failures.push(`${breach}\n${sql}`);
      break;
    }
  }
  if (process.env.RUNS) console.log(counts, `${failures.length} failures`);
  expect(failures.sort((left, right) => left.length - right.length).slice(0, 20)).toEqual([]);
  // Calling everything nullable JSON would break no type either.
  expect(counts.notNull).toBeGreaterThan(counts.columns * 0.4);
  expect(counts.typed).toBeGreaterThan(counts.columns * 0.85);
  expect(counts.rows).toBeGreaterThan(QUERIES);
  expect(counts.refused).toBeLessThan(QUERIES * 0.3);
}, 3_600_000);
