import { readFileSync } from "node:fs";
import { join } from "node:path";
import { BINARY, Project } from "../support/project.ts";
import { newSqliteFile } from "../support/sqlite.ts";
import { compareInRounds, drive, printComparison } from "./load.ts";
import { CONTENDERS, launch } from "./stage.ts";

const SECONDS = Number(process.env.SECONDS_EACH ?? 2);
const CALLERS = Number(process.env.CALLERS ?? 32);

const SCHEMA = `
  CREATE TABLE person (id INTEGER PRIMARY KEY, name TEXT NOT NULL, email TEXT NOT NULL,
    age INTEGER NOT NULL, active BOOLEAN NOT NULL, created_at TIMESTAMPTZ NOT NULL);
  CREATE TABLE visit (id INTEGER PRIMARY KEY, page TEXT NOT NULL);`;
const ROWS = `
  WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < 10000)
  INSERT INTO person SELECT n, 'Person ' || n, 'person' || n || '@example.test', 18 + n % 60, n % 3 > 0,
    datetime('2024-01-01', (n * 8 * 3607) || ' seconds') FROM up;`;

const PERSON = "SELECT id, name, email, age, active, created_at FROM person";
const QUERIES = `
-- name: one
#id int
${PERSON} WHERE id = {id} AND {userId} > 0;

-- name: many
#count int
${PERSON} WHERE id <= {count} AND {userId} > 0 ORDER BY id;

-- name: filtered
#count int
${PERSON} WHERE id <= {count} AND age > 70 ORDER BY name;

-- name: insert
#page string
INSERT INTO visit (page) VALUES ({page}) RETURNING page;`;

/** The third is not proved small, and so goes to a reading process. */
const WORK = {
  "1 row": ["one", { id: 7 }],
  "100 rows": ["many", { count: 100 }],
  "14 rows, filtered and sorted": ["filtered", { count: 120 }],
  "durable insert": ["insert", { page: "home" }],
};

export default async function sqlite() {
  const project = new Project({
    "schema.sql": SCHEMA,
    "queries.squeal": QUERIES,
    "user.js": readFileSync(join(CONTENDERS, "user.js"), "utf8"),
  }).configure({
    engine: "sqlite",
    scopes: { default: ["./user.js"] },
    providedVariables: { userId: "int" },
  });
  await project.generate();
  const table = [];
  for (const [work, [name, variables]] of Object.entries(WORK)) {
    if (process.env.WORK && !process.env.WORK.split(";").includes(work)) continue;
    project.configure({ server: { connectionString: newSqliteFile(SCHEMA + ROWS) } });
    const squeal = await launch([BINARY, "serve"], { cwd: project.directory });
    const env = { DATABASE_FILE: newSqliteFile(SCHEMA + ROWS).slice("sqlite:".length) };
    const bun = await launch([process.execPath, "bun-sqlite.js"], { cwd: CONTENDERS, env });
    const { hash } = project.whitelist().find((entry) => entry.name === name);
    const body = JSON.stringify({ variables });
    const common = { body, directory: project.directory, seconds: SECONDS, connections: CALLERS };
    const requests = [
      ["Squeal", { ...common, ...squeal, url: `${squeal.url}/q/${hash}` }],
      ["Bun", { ...common, ...bun, url: `${bun.url}/${name}` }],
    ];

    const answers = new Set();
    for (const [, request] of requests) {
      const headers = { "content-type": "application/json" };
      answers.add(await (await fetch(request.url, { method: "POST", headers, body })).text());
      await drive({ ...request, seconds: 1 });
    }
    if (answers.size > 1) throw new Error(`The answers for ${work} differ: ${[...answers]}`);
    table.push(...(await compareInRounds(work, requests)));
    await Promise.all([squeal.stop(), bun.stop()]);
  }
  printComparison("Squeal", table);
  console.log("MB and CPU µs leave out Squeal's database processes.");
}
