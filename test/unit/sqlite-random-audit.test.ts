import { expect, test } from "bun:test";
import { analyseEntry } from "../../src/engines/sqlite/analysis/analyser.ts";
import { runs, seededRandom } from "../support/random.ts";
import { HEADER, RandomSqlite, SCHEMA } from "../support/random-sqlite.ts";
import { openSqliteCompiler } from "../support/sqlite-compiler.ts";

const QUERIES = runs(200);

test("the audit sees each table that SQLite says a random query uses", async () => {
  const { tryCompile, analyser, catalog } = await openSqliteCompiler(SCHEMA);
  const random = new RandomSqlite(seededRandom());
  const failures = [];
  let [queries, unread] = [0, 0];
  while (queries < QUERIES) {
    const sql = random.statement();
    const { query } = await tryCompile(`-- name: q\n${HEADER}${sql}`);
    if (!query) continue;
    queries++;
    const { uses, opaque, fault } = await analyser.findAuditFacts(query.entry, new Set(["p"]));
    if (opaque.some(({ unreadAt }) => unreadAt !== undefined)) {
      unread++;
      continue;
    }
    const [[{ effects }]] = analyseEntry(catalog, query.entry);
    const isTable = (name) => catalog.findRow(name)?.type === "table";
    const seen = uses.map(({ table }) => table);
    const written = uses.flatMap(({ table, action }) => (action === "read" ? [] : table));
    const missed = [
      ...[...effects.reads].filter((name) => isTable(name) && !seen.includes(name)),
      ...[...effects.writes].filter((name) => !written.includes(name)),
    ];
    if (fault !== undefined || missed.length > 0) failures.push(`${fault ?? missed}\n${sql}`);
  }
  if (process.env.RUNS) console.log({ queries, unread, failures: failures.length });
  expect(failures.sort((left, right) => left.length - right.length).slice(0, 5)).toEqual([]);
  expect(unread).toBeLessThan(QUERIES * 0.05);
}, 3_600_000);
