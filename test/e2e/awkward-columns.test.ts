import { expect, test } from "bun:test";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const project = await Project.generated({
  "schema.sql": `
    CREATE TABLE survey (id int PRIMARY KEY, "wow!" text);
    CREATE TABLE reply (id int PRIMARY KEY, survey int NOT NULL, body text);
    INSERT INTO survey VALUES (1, 'yes'), (2, NULL);
    INSERT INTO reply VALUES (1, 1, 'hi');`,
  "q.squeal": `
-- name: surveys
SELECT * FROM survey ORDER BY id;

-- name: replies :nested
SELECT s.id, r.id AS "all[]__id", r.body AS "all[]__body!", r.id AS last__id, r.body AS "last__body!"
FROM survey s LEFT JOIN reply r ON r.survey = s.id ORDER BY s.id;

-- name: erase :nested
WITH r AS (UPDATE reply SET body = NULL RETURNING *)
SELECT s.id, r.id AS "all[]__id", r.body AS "all[]__body!" FROM survey s LEFT JOIN r ON r.survey = s.id;`,
});

test("a column named with ! keeps its name, and an older entry keeps the name that it cut", async () => {
  const entry = project.whitelist().find(({ name }) => name === "surveys");
  const columns = [entry.columns[0], { name: "wow", type: "text", nullable: true }];
  project.write({ "releases/v1.whitelist": [{ ...entry, hash: "older", columns }] });
  expect((await project.diagnostics()).filter(({ severity }) => severity === "error")).toEqual([]);

  const server = await project.serve();
  expect(await server.data("surveys")).toEqual([
    { id: 1, "wow!": "yes" },
    { id: 2, "wow!": null },
  ]);
  expect((await server.post("/q/older", { variables: {} })).data[0]).toEqual({ id: 1, wow: "yes" });
  await server.stop();
});

test("! in a nested group holds where the group exists, and rolls back where it does not hold", async () => {
  const server = await project.serve();
  expect(await server.outcome("erase")).toBe("500 INTERNAL");
  const reply = { id: 1, body: "hi" };
  expect(await server.data("replies")).toEqual([
    { id: 1, all: [reply], last: reply },
    { id: 2, all: [], last: null },
  ]);
  expect(project.read("q.squeal.ts")).not.toContain("body: string | null");
  await server.stop();
});

test("a fault in one query's analysis names that query, and the others are still checked", async () => {
  const deep = new Project({
    "a.squeal": `-- name: tooDeep\nSELECT 1${" + 1".repeat(20_000)} AS n;`,
    "b.squeal": "SELECT missing;",
  });
  expect(await deep.diagnostics()).toMatchObject([
    { file: "a.squeal", code: "analysis-fault", message: expect.stringContaining('"tooDeep"') },
    { file: "b.squeal", code: "unknown-column" },
  ]);
});

describeWith(POSTGRES)("serve --verify", () => {
  test("takes annotations from the schema files", async () => {
    const schema =
      "CREATE TABLE post (\n-- @type(string[])\ntags text[]); INSERT INTO post VALUES ('{a}');";
    const typed = await Project.generated({
      "schema.sql": schema,
      "tags.squeal": "SELECT unnest(tags) AS tag FROM post;",
    });
    const server = await typed.serveOn((await newDatabase(schema)).url, {}, { args: ["--verify"] });
    expect(await server.data("tags")).toEqual([{ tag: "a" }]);
  });
});
