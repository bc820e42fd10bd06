import { Database } from "bun:sqlite";
import { beforeAll, describe, expect, test } from "bun:test";
import { readFileSync, utimesSync } from "node:fs";
import { createFileKey } from "../../src/model/file-key.ts";
import { Editor } from "../support/editor.ts";
import { Project, type Server } from "../support/project.ts";

async function succeed(project: Project, args: string[], options = {}): Promise<string> {
  const { code, output } = await project.run(args, options);
  if (code !== 0) throw new Error(output);
  return output;
}

test("init gives a project that passes its test, and whose build keeps its rows", async () => {
  const project = new Project();
  await succeed(project, ["init", "--engine", "sqlite"]);
  expect(await succeed(project, ["test"])).toContain("1 passed, 0 failed");
  expect(
    await succeed(project, ["query", "listNotes", "--provide", `visitorId=${crypto.randomUUID()}`]),
  ).toContain("Welcome to Squeal.");

  project.configure({ server: { connectionString: "sqlite:data/app.db" } });
  expect(await succeed(project, ["build", "--out", "deploy"])).toContain("database-in-build");
  await succeed(project, ["migrate"], { cwd: "deploy" });
  const server = await project.serve({
    args: ["--verify", "--config", "deploy/squeal.config.json"],
  });
  await server.data("addNote", { body: "Kept" });
  await succeed(project, ["build", "--out", "deploy"]);
  await succeed(project, ["migrate", "backup", "../copy.db"], { cwd: "deploy" });
  await server.stop();
  using copy = new Database(project.path("copy.db"));
  expect(copy.prepare("SELECT body FROM notes WHERE id = 2").values()).toEqual([["Kept"]]);

  project
    .write({ "dist/index.html": "" })
    .configure({ server: { connectionString: "sqlite:dist/app.db", static: "dist" } });
  expect((await project.run(["build"])).output).toContain("would publish the database");
  const app = await new Project().run(["init", "--engine", "sqlite", "--template", "react"]);
  expect(app.output).toContain("does not run on SQLite");
});

const SCHEMA = `CREATE TABLE "Pet" (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  fullName TEXT NOT NULL,
  tame INTEGER NOT NULL DEFAULT 0, -- @type(boolean)
  born TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP,
  -- @file
  photo TEXT,
  doc JSON,
  friend INTEGER REFERENCES "Pet" DEFERRABLE INITIALLY DEFERRED
);
CREATE INDEX by_day ON "Pet" (date(born));
CREATE TRIGGER no_wolves BEFORE INSERT ON "Pet" WHEN new.fullName = 'Wolf' BEGIN SELECT RAISE(ROLLBACK, 'No wolves'); END;
CREATE TABLE twin (word TEXT);
CREATE TABLE odd (k, "a ""b" BIGINT, bytes BLOB, r REAL, PRIMARY KEY (k)) WITHOUT ROWID;`;
const FILES = {
  "squeal.config.json": { engine: "sqlite" },
  "schema.sql": SCHEMA,
  "seed.sql": `INSERT INTO twin VALUES ('same'), ('same'), ('other');
    INSERT INTO odd VALUES (1, 9007199254740993, x'00ff', 0.1 + 0.2), ('1', NULL, NULL, NULL), (x'31', NULL, NULL, NULL);`,
  "pets.squeal": `-- name: addPet :one
#name string
INSERT INTO Pet (fullName) VALUES ({name}) RETURNING id, born, datetime('now', '+7 days') AS due;
-- name: names :pluck
SELECT fullName FROM Pet ORDER BY id;`,
};

describe("squeal dev", () => {
  let dev: Server;
  beforeAll(async () => {
    dev = await new Project(FILES).serve({ command: "dev" });
    await dev.waitFor(/ready\./);
  });
  async function act(name, body) {
    const { status, text } = await dev.post(`/console/${name}`, body);
    return status === 200 ? JSON.parse(text) : `${status} ${text}`;
  }
  const rowsOf = async (table, more) =>
    (await act("rows", { table, filters: [], offset: 0, ...more })).rows;

  test("an edited schema keeps its rows, and one that would lose them is refused", async () => {
    await dev.data("addPet", { name: "Otter" });
    expect(
      await dev.save({ "schema.sql": SCHEMA.replace("doc JSON,", "doc JSON, age INTEGER,") }),
    ).toContain("Moved the rows");
    expect(await dev.save({ "schema.sql": SCHEMA.replace("word TEXT", "other TEXT") })).toContain(
      "twin.word, with 3 values",
    );
    await dev.save({ "schema.sql": SCHEMA });
    await dev.data("addPet", { name: "Heron" });
    expect(await succeed(dev.project, ["query", "addPet", "--var", "name=Tried"])).toContain("3");
    expect(await succeed(dev.project, ["query", "names", "--explain"])).toContain("SCAN Pet");
    expect(await dev.data("names")).toEqual(["Otter", "Heron"]);
  });

  test("the browser tells storage classes apart, and writes values back unchanged", async () => {
    const rows = await rowsOf("odd");
    expect(rows.map(({ cells }) => cells[0])).toEqual(["1", "1", "x'31'"]);
    const [{ key, cells }] = rows;
    expect(cells).toEqual(["1", "9007199254740993", "x'00ff'", "0.30000000000000004"]);
    const changes = ["k", 'a "b', "bytes", "r"].map((column, at) => ({
      column,
      from: cells[at],
      to: cells[at],
    }));
    expect(await act("updateRow", { table: "odd", key, changes })).toBeNull();
    expect(await act("deleteRow", { table: "odd", key: rows[1].key })).toBeNull();
    expect(await rowsOf("odd")).toEqual([rows[0], rows[2]]);
    const filters = [
      { column: "r", operator: ">", value: "0.3" },
      { column: "bytes", operator: "contains", value: "FF" },
    ];
    expect(await rowsOf("odd", { filters, sort: { column: "r", descending: true } })).toEqual([
      rows[0],
    ]);
  });

  test("a row with no key is changed once, and its successor is not mistaken for it", async () => {
    const [first, , last] = await rowsOf("twin");
    const edit = {
      table: "twin",
      key: first.key,
      changes: [{ column: "word", from: "same", to: "'; --" }],
    };
    expect(await act("updateRow", edit)).toBeNull();
    expect(await act("updateRow", edit)).toStartWith("409 ");
    expect(await act("deleteRow", { table: "twin", key: last.key })).toBeNull();
    expect(await act("insertRow", { table: "twin", values: [["word", "new"]] })).toBeNull();
    expect(await act("deleteRow", { table: "twin", key: last.key })).toStartWith("409 ");
    expect((await rowsOf("twin")).flatMap(({ cells }) => cells)).toEqual(["'; --", "same", "new"]);
  });

  test("files prune keeps what a row names, even inside JSONB", async () => {
    const { project } = dev;
    const [marked, inJson, unnamed] = [1, 2, 3].map(() => createFileKey());
    for (const key of [marked, inJson, unnamed])
      utimesSync(
        project.write({ [`.squeal/files/${key}`]: "x" }).path(`.squeal/files/${key}`),
        1,
        1,
      );
    using database = new Database(project.path(".squeal/data.sqlite"));
    database.run("PRAGMA busy_timeout = 10000");
    database.run("INSERT INTO Pet (fullName, photo, doc) VALUES ('', ?, jsonb_array(?))", [
      marked,
      inJson,
    ]);
    expect(
      (await project.run(["files", "prune", "--database", "sqlite:typo.db"])).output,
    ).toContain("No file was removed");
    await succeed(project, ["files", "prune", "--yes"]);
    expect([marked, inJson, unnamed].map((key) => project.has(`.squeal/files/${key}`))).toEqual([
      true,
      true,
      false,
    ]);
  });
});

describe("squeal test", () => {
  const CASES = `fixtures:
  Pet: [{ id: 7, fullName: Otter, tame: true, born: "2024-01-31T10:30:00+01:00", doc: { a: [1] } }]
  odd: [{ k: 1, 'a "b': "9007199254740993", bytes: AP8= }]
cases:
${["first", "after a rollback"]
  .map(
    (name) => `  - name: adds, ${name}
    query: addPet
    variables: { name: Heron }
    expect:
      data: { id: 8, born: $recent, due: $any }
      tables:
        Pet: [{ tame: true, born: "2024-01-31T09:30:00Z", doc: { a: [1] } }, { tame: false }]
        odd: [{ 'a "b': "9007199254740993", bytes: AP8= }]
  - { name: "refuses, ${name}", query: addPet, variables: { name: Wolf }, expect: { error: RAISED } }`,
  )
  .join("\n")}`;

  test("cases run on the schema or on a copy of a database, with a clock that stands still", async () => {
    const project = await Project.generated({ ...FILES, "pets.squeal.test.yaml": CASES });
    expect(await succeed(project, ["test", "--mock"])).toContain("4 passed");
    expect(project.read("squeal.mock.ts")).toContain("2000-01-08");

    const database = ["--database", "sqlite:app.db"];
    await succeed(project, ["migrate", ...database]);
    const before = readFileSync(project.path("app.db"));
    expect(await succeed(project, ["test", ...database])).toContain("4 passed");
    expect(readFileSync(project.path("app.db")).equals(before)).toBe(true);
  });

  test("a fixture that is wrong fails its own case alone", async () => {
    const fixtures = [
      "{ Pet: [{ fullName: A, tame: maybe }] }",
      "{ Pet: [{ fullName: B, friend: 404 }] }",
      "{ Pet: [{ fullName: Wolf }] }",
      "{ Pet: [{ fullName: C }] }",
    ];
    const cases = fixtures.map(
      (one, at) =>
        `  - { name: case ${at}, query: names, fixtures: ${one}, expect: { data: [C] } }`,
    );
    const project = new Project({
      ...FILES,
      "pets.squeal.test.yaml": `cases:\n${cases.join("\n")}`,
    });
    const { output } = await project.run(["test"]);
    for (const text of [
      'the column "tame"',
      "FOREIGN KEY constraint failed",
      "No wolves",
      "1 passed, 3 failed",
    ])
      expect(output).toContain(text);
  });
});

test("a kept release is served, and check says when the schema outgrows it", async () => {
  const project = await Project.generated(FILES);
  const kept = project.whitelist().find(({ name }) => name === "names").hash;
  await succeed(project, ["release", "v1"]);
  await project.write({ "pets.squeal": "-- name: names :pluck\nSELECT id FROM Pet" }).generate();
  const server = await project.serve({ args: ["--verify"] });
  expect(await server.send(`/q/${kept}`)).toMatchObject({ status: 200, data: [] });
  await server.stop();
  await project
    .write({ "schema.sql": 'CREATE TABLE "Pet" (id INTEGER PRIMARY KEY)' })
    .run(["generate"]);
  expect(await project.run(["check"])).toMatchObject({
    code: 1,
    output: expect.stringContaining("fullName"),
  });
});

test("the editor finds names in any case", async () => {
  const editor = await Editor.start(new Project(FILES));
  const [problem] = await editor.type("q.squeal", "SELECT p.nope FROM pet p");
  expect(problem.code).toBe("unknown-column");
  const completion = await editor.ask("completion", "q.squeal", "SELECT P.‸ FROM pet p");
  expect((completion.items ?? completion).map(({ label }) => label)).toContain("fullName");
  await editor.type("q.squeal", "SELECT fullName FROM [PET]");
  const hover = JSON.stringify(
    await editor.ask("hover", "q.squeal", "SELECT full‸Name FROM [PET]"),
  );
  expect(hover).toContain("fullName TEXT NOT NULL");
  expect(hover).toContain("fullName: string");
  const definition = await editor.ask("definition", "q.squeal", "SELECT FULL‸NAME FROM pet");
  expect([definition].flat()[0].range.start).toEqual({ line: 2, character: 2 });
});
