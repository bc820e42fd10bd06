// A kept query is never weaker than today's: it refuses the value, or is a hole and is not served.
import { beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { Project } from "../support/project.ts";

const HOLE = "hole";
const limit = (header) => `#${header}\nSELECT id FROM note LIMIT {${header.split(" ")[0]}}`;
const echo = (header) => `#${header}\nSELECT {${header.split(" ")[0]}} AS value`;
const rows = (field) => `#v rows(${field})\nSELECT 1 AS one FROM {v} v`;
const where = (filter, from = "note") => `SELECT note.id FROM ${from} WHERE ${filter}`;
const TENANT = "note.tenant = {tenantId}";

/**
 * The kept query, today's, and then HOLE, or variables that are taken followed by some that are
 * refused.
 */
const CASES = [
  [limit("n int(1..100) = 100"), limit("n int(1..1) = 1"), { n: 1 }, {}, { n: 2 }],
  [limit("n int(1..100) = 5"), limit("n int(1..10) = 1"), {}, { n: 11 }],
  [limit("n int?"), limit("n int(1..1)"), { n: 1 }, {}, { n: null }],
  [limit("n int?"), limit("n int = 5"), { n: 1 }, {}, { n: null }],
  [limit("n int?"), limit("n int(1..1)?"), {}, { n: 2 }],
  [echo("v string"), echo("v email"), { v: "a@example.com" }, { v: "x" }],
  [echo("v string[]"), echo("v s3Path[]"), { v: [] }, { v: [""] }],
  [echo("v number"), echo("v int"), { v: 1 }, { v: 1.5 }],
  [echo("v int"), echo("v bigint(1..10)"), { v: 1 }, { v: -5 }],
  [echo("v enum('a', 'b')"), echo("v enum('a', 'c')"), { v: "a" }, { v: "b" }, { v: "c" }],
  [echo("v json"), echo("v json({ n: int(1..10) })"), { v: { n: 1 } }, { v: { n: 11 } }, { v: 3 }],
  [
    rows("n int?"),
    rows("n int, added string"),
    { v: [{ n: 1 }] },
    { v: [{}] },
    { v: [{ n: null }] },
  ],
  [limit("amount int"), limit("cost int(1..10)"), HOLE],
  [limit("amount int?"), limit("cost int"), HOLE],
  [limit("amount int(2..5)"), limit("cost int(1..10)"), { amount: 2 }, { amount: 1 }],
  [rows("amount int"), rows("cost int(1..10)"), HOLE],
  [echo("v string"), echo("v int(1..10)"), HOLE],
  [echo("v bigint"), echo("v int(1..10)"), HOLE],
  [echo("v int"), echo("v uuid"), { v: 1 }],
  [where("true"), limit("n int(1..10)"), {}],
  [where("{tenantId}::int > 0"), where(TENANT), HOLE],
  [
    where(`(id = 1 AND ${TENANT}) OR (shared AND {tenantId}::int > 0)`),
    where(`${TENANT} AND (id = 1 OR shared)`),
    HOLE,
  ],
  [`SELECT ${TENANT} AS ours FROM note`, where(TENANT), HOLE],
  [`#all boolean\n${where(`true /*# if !all */ AND ${TENANT} /*# end */`)}`, where(TENANT), HOLE],
  [
    where(TENANT, "note, note b"),
    where(`${TENANT} AND b.tenant = {tenantId}`, "note, note b"),
    HOLE,
  ],
  [
    where(`${TENANT} AND (id = 1 OR shared)`),
    where(`(${TENANT} AND id = 1) OR (${TENANT} AND shared)`),
    {},
  ],
  [where(TENANT), where(TENANT, "note JOIN note b ON b.tenant = {tenantId}"), {}],
  [where(TENANT), `SELECT id, ${TENANT} AS ours FROM note WHERE tenant IN ({tenantId})`, {}],
].map(([before, after, ...variables], number) => ({
  before,
  after,
  variables,
  name: `q${number}`,
}));

/** The time limit gives each case hashes of its own. */
const side = (key) =>
  Object.fromEntries(
    CASES.map((one, number) => [`${one.name}.squeal`, `@timeout ${20_000 + number}\n${one[key]}`]),
  );
let kept: unknown;
let holes: string[];
let server: unknown;

beforeAll(async () => {
  const project = await Project.generated({
    ...side("before"),
    "schema.sql": "CREATE TABLE note (id int, tenant int, shared boolean);",
    "scope.ts": scope("beforeExecute({ variables }) { variables.tenantId = 1; }"),
    "squeal.config.json": {
      scopes: { default: ["./scope.ts"] },
      providedVariables: { tenantId: "int" },
    },
  });
  await project.run(["release", "v1"]);
  kept = Object.fromEntries(project.whitelist().map(({ name, hash }) => [name, `/q/${hash}`]));
  const diagnostics = await (await project.write(side("after")).generate()).diagnostics();
  holes = diagnostics.flatMap(({ code, message }) =>
    code === "release-hole" ? /"(\w+)"/.exec(message)[1] : [],
  );
  server = await project.serve();
});

test.each(CASES)("$before, which is now $after", async ({ name, variables }) => {
  const isHole = variables[0] === HOLE;
  const statuses = [];
  for (const sent of isHole ? [{}] : variables)
    statuses.push((await server.post(kept[name], { variables: sent })).status);
  const expected = isHole ? [404] : variables.map((_, index) => (index === 0 ? 200 : 400));
  expect([holes.includes(name), statuses]).toEqual([isHole, expected]);
});
