import { expect, test } from "bun:test";
import { FUNCTIONS, semantics } from "../../src/engines/sqlite/analysis/functions.ts";
import { toJson } from "../../src/engines/sqlite/values/read.ts";
import { Inference } from "../../src/relational/inference.ts";
import { seededRandom } from "../support/random.ts";
import { openSqliteCompiler } from "../support/sqlite-compiler.ts";

// Calls each function that has a rule with awkward values, and checks the rule against the results.

const { catalog, database } = await openSqliteCompiler("");
const VALUES = [
  "NULL",
  "0",
  "1",
  "-2",
  "0.5",
  "''",
  "'x'",
  "'%d'",
  "'now'",
  "'$.a'",
  `'{"a":1}'`,
  "x''",
  "x'41'",
];
const CALLS_OF_EACH = 40;
const listed = database
  .prepare("SELECT DISTINCT name, narg, type FROM pragma_function_list WHERE name GLOB '[a-z]*'")
  .all();

/** A negative count says that the number of arguments varies. */
const listCounts = ({ narg }) => (narg >= 0 ? [narg] : [0, 1, 2, 3]);

test("each of SQLite's aggregates has a rule, since one makes its SELECT a group", () => {
  const unknown = listed
    .filter(({ type }) => type !== "s")
    .filter((one) =>
      listCounts(one).some((count) => !semantics.findFunction(one.name, count)?.kind),
    );
  expect(unknown).toEqual([]);
});

test("no result breaks its function's rule", () => {
  const { pick } = seededRandom();
  const faults = new Set();
  const called = new Set();
  for (const one of listed) {
    for (const count of listCounts(one)) {
      const rule = semantics.findFunction(one.name, count);
      for (let call = 0; rule && call < (count === 0 ? 1 : CALLS_OF_EACH); call++) {
        const args = Array.from({ length: count }, () => pick(VALUES));
        const list = one.name.startsWith("current_") ? "" : `(${args})`;
        const sql = `SELECT ${one.name}${list} ${rule.kind === "window" ? "OVER ()" : ""} FROM (SELECT 1) GROUP BY 0.5`;
        let result = null;
        try {
          [result] = database.prepare(sql, { readBigInts: true, returnArrays: true }).get();
        } catch {
          continue;
        }
        called.add(one.name);
        const [{ type, nullable }] = new Inference(catalog, []).inferColumns(
          catalog.resolveTree(sql),
        );
        if (result === null ? !nullable : toJson(type, result) === undefined)
          faults.add(`${sql} is ${type}, and gave ${result}`);
        if (rule.isStrict && args.includes("NULL") && result !== null)
          faults.add(`${sql} is not NULL`);
      }
    }
  }
  expect([...faults]).toEqual([]);
  expect(called.size).toBeGreaterThan(FUNCTIONS.size * 0.6);
});
