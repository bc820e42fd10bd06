import { beforeAll, describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { fixture, Project } from "../support/project.ts";

const filesIn = (project, folder) =>
  Object.fromEntries(
    [...new Bun.Glob(`${folder}/**`).scanSync(project.directory)].map((name) => [
      name,
      readFileSync(project.path(name), "utf8"),
    ]),
  );

async function runImport(project, ...args) {
  const { code, stdout } = await project.run(["import", ...args, "--format", "json"]);
  return { code, ...JSON.parse(stdout) };
}

const places = (diagnostics, severity) =>
  diagnostics.flatMap((one) =>
    one.severity === severity ? [`${one.file}:${one.line} ${one.code}`] : [],
  );

/** Serves imported queries as their owner would, by taking `:server` off them. */
async function expose(project, folder) {
  for (const [name, text] of Object.entries(filesIn(project, folder)))
    project.write({ [name]: text.replaceAll(" :server", "") });
  return (await project.generate()).serve();
}

describe("a project with every dialect", () => {
  const project = Project.copyOf("import");
  const sources = filesIn(project, "source");
  let result: unknown;
  let written: unknown;
  let whitelist: unknown;
  let checked: unknown;
  let server: unknown;
  const names = async (query, variables) =>
    (await server.data(query, variables)).map(({ name }) => name);

  beforeAll(async () => {
    result = await runImport(project, "source", "--out", "queries");
    written = filesIn(project, "queries");
    whitelist = (await project.generate()).whitelist();
    checked = await project.diagnostics();
    server = await expose(project, "queries");
  });

  test("imports every query, passes check, exposes nothing and changes no source", () => {
    expect(places(result.diagnostics, "error")).toEqual([]);
    expect(result).toMatchObject({ code: 0, status: "ok", found: 40, imported: 40 });
    expect(result.files.filter(({ source, dialect }) => source.split("/")[1] !== dialect)).toEqual(
      [],
    );
    expect(checked).toEqual([]);
    expect(whitelist).toEqual([]);
    expect(filesIn(project, "source")).toEqual(sources);
  });

  test("keeps names and comments", () => {
    expect(written["queries/sqlc/animals.squeal"]).toStartWith(`-- Queries on the animals.

-- Finds one animal.
-- name: GetAnimal :one :server
-- It's found by its key.
#id
SELECT id, name FROM animal WHERE id = {id}; -- by key
`);
    expect(written["queries/pgtyped/pg.squeal"]).toContain(
      "-- name: allBut :server\n-- Leaves some out.\n#ids\n",
    );
    expect(written["queries/sqg/sqg.squeal"]).toContain(
      "-- Only the name.\n#id // For example: 1\n",
    );
    expect(written["queries/stratus/stratus.squeal"]).toContain(
      "-- Both tables, side by side.\n#keeper number\n",
    );
    expect(written["queries/snapsql/keeper_tree.squeal"]).toContain(
      "-- A keeper with their animals.\n#id int\n",
    );
  });

  test("warns of what it leaves behind, and of what callers will notice", () => {
    expect(places(result.diagnostics, "warning")).toEqual(
      expect.arrayContaining([
        "source/sqg/sqg.sql:1 import-skipped",
        "source/sqg/sqg.sql:4 import-skipped",
        "source/snapsql/keeper_tree.snap.md:22 import-skipped",
        "source/sqlc/animals.sql:35 import-changed",
        "source/sqlc/animals.sql:61 import-changed",
        "source/tren/tren.sql:8 import-changed",
      ]),
    );
  });

  test("sqlc: positional parameters are named after their columns", async () => {
    const page = {
      name: "o",
      born_from: "2019-01-01",
      born_to: "2023-01-01",
      id: [1, 2],
      limit: 5,
      offset: 1,
    };
    expect(await names("PageAnimals", page)).toEqual(["Okapi"]);
    expect(await server.data("AddAnimal", { name: " Ibis ", diet: "fish", born: null })).toEqual({
      name: "Ibis",
      born: null,
    });
    expect(await server.outcome("AddAnimal", { name: null, diet: "fish" })).toBe(
      "400 INVALID_VARIABLES",
    );
    expect(await server.data("RenameAnimal", { name: "Ibis", name_2: "Stork" })).toEqual({
      rowsAffected: 1,
    });
    expect(await server.outcome("AddKeeper", { id: 200, name: "Zed" })).toBe("200 OK");
    expect(await names("NotThisKeeper", { id: 1 })).toEqual(["Bo"]);
  });

  test("sqlc: named parameters, slices and sqlcx's @param", async () => {
    const filter = { tags: ["wet"], first: 1, name: "Otter", limit: 5 };
    expect(await names("FilterAnimals", filter)).toEqual(["Heron"]);
    expect(await names("FilterAnimals", { ...filter, diet: "plants" })).toEqual([]);
    expect(await names("AnimalsByIds", { ids: [3, 1] })).toEqual(["Otter", "Heron"]);
    expect(await names("AnimalsOfUser", { userId_arg: 1 })).toEqual(["Otter", "Okapi"]);
    expect(await names("SearchKeepers", { query: "b", most: 1 })).toEqual(["Bo"]);
  });

  test("sqlc: :one still takes the first of several rows", async () => {
    expect(await server.data("NewestAnimal")).toEqual({ name: "Okapi" });
  });

  test("sqlc: embeds are objects, and repeated columns get aliases", async () => {
    expect(await server.data("AnimalsWithKeepers")).toMatchObject([
      { animal: { id: 1, name: "Otter" }, k: { id: 1, name: "Ada" }, one: 1 },
      { animal: { id: 3, name: "Heron" }, k: null, one: 1 },
    ]);
    expect(await server.data("BothStars", { id: 2 })).toMatchObject([
      { id: 2, name: "Okapi", k_id: 1, k_name: "Ada" },
    ]);
    expect(await server.data("OneStar", { id: 2 })).toMatchObject([
      { id: 1, name: "Ada", animal_name: "Okapi" },
    ]);
    expect(await server.data("TwoCounts")).toMatchObject({ count_2: 2 });
  });

  test("sqlc: strings, comments and quoted names stay text", async () => {
    expect(await server.data("OnlyText", { slice_4: 2, label: "x" })).toEqual({
      plain: "$2 @x {y}",
      dollars: "\n-- name: Inside :one\n$3",
      "slice $4": ["furry"],
      label: "<x>",
    });
  });

  test("sqlc: :copyfrom takes rows, and a batch one item", async () => {
    const rows = [
      { animal_id: 1, grams: 20, diet: "plants", note: "greens" },
      { animal_id: 1, grams: 10, diet: "fish" },
    ];
    expect(await server.data("AddMeals", { rows })).toEqual({ rowsAffected: 2 });
    expect(await server.data("MealsOf", { animal_id: 1 })).toEqual([
      { grams: 10, diet: "fish", note: null },
      { grams: 20, diet: "plants", note: "greens" },
    ]);
    await server.data("DropMeals", { animal_id: 1 });
    expect(await server.data("MealsOf", { animal_id: 1 })).toEqual([]);
    expect(await server.data("KeeperOf", { id: 2 })).toEqual({ name: "Bo" });
  });

  test("PgTyped", async () => {
    expect(await server.data("keptBy", { keeper: 1, diet: "fish" })).toEqual([
      { name: "Otter", tags: ["wet"], key: "1" },
    ]);
    expect(await names("keptBy", { keeper: 1 })).toEqual(["Otter", "Okapi"]);
    expect(await server.outcome("keptBy", {})).toBe("400 INVALID_VARIABLES");
    expect(await names("allBut", { ids: [1, 3] })).toEqual(["Okapi"]);
    expect(await server.data("hireKeeper", { name: "Cy" })).toEqual([{ name: "Cy", email: null }]);
    const keepers = [
      { fullName: "Di" },
      { fullName: "Twin", email: "ada@zoo.test" },
      { fullName: "Ed" },
    ];
    expect(await names("hireKeepers", { keepers })).toEqual(["Di", "Ed"]);
    const pairs = [1, 2].map((id) => ({ id, diet: "plants" }));
    expect(await names("byPairs", { pairs })).toEqual(["Okapi"]);
    expect(await names("labelled", { labels: [{ id: 3, label: "grey" }] })).toEqual(["grey Heron"]);
  });

  test("SQG", async () => {
    expect(await server.data("keeper_name", { id: 2 })).toBe("Bo");
    expect(await server.outcome("keeper_name", {})).toBe("400 INVALID_VARIABLES");
    expect(await server.data("count_keepers", { below: 3, echo: 4 })).toEqual({
      total: 2,
      echo: 4,
    });
    expect(await server.data("set_email", { id: 2, email: null })).toEqual({ rowsAffected: 1 });
    await server.data("refill", { id: 3 });
    await server.data("refill", { id: 3 });
    expect(await server.data("MealsOf", { animal_id: 3 })).toMatchObject([
      { grams: 1 },
      { grams: 2 },
    ]);
  });

  test("Stratus", async () => {
    expect(await server.data("GetKeeper", { id: 1 })).toEqual({ name: "Ada" });
    expect(await server.data("Herd", { keeper: 1, pattern: "Ok%" })).toEqual([
      { name: "Ada", animal_name: "Okapi" },
    ]);
  });

  test("sql-render and Tren", async () => {
    const search = {
      diet: "fish",
      start: "x",
      part: "tt",
      year: "2020",
      before: "2020-02-25",
      order: "desc",
      limit: 1,
    };
    expect(await server.data("findAnimals", { ...search, days: 7 })).toEqual([
      { name: "Otter", grid: [[1, 2]] },
    ]);
    expect(await server.data("findAnimals", { ...search, days: "1" })).toEqual([]);
    expect(await server.data("greet", { name: "O'Neil" })).toEqual([
      { greeting: "Hi, O'Neil!", doubled: 4, price: "it's $2" },
    ]);
    expect(await server.data("find_keeper", { name: "Bo" })).toEqual([{ id: 2 }]);
    expect(await names("find_keeper_2", { id: 2, email: "ada@zoo.test" })).toEqual(["Ada", "Bo"]);
  });

  test("SnapSQL", async () => {
    const search = { ids: [1, 2, 3], above: 1, page_size: 0 };
    expect(await server.data("searchAnimals", { ...search, name: "" })).toEqual([
      { name: "Okapi" },
      { name: "Heron" },
    ]);
    expect(await names("searchAnimals", { ...search, page_size: 1 })).toEqual(["Okapi"]);
    expect(
      await server.data("searchAnimals", { ...search, name: "Heron", with_diet: true }),
    ).toEqual([{ name: "Heron", diet: "fish" }]);
    expect(await server.data("keeper_tree", { id: 1 })).toMatchObject([
      { name: "Ada", animals: [{ id: 1 }, { id: 2 }] },
    ]);
    expect(await server.data("feed", { animal_ids: [2, 2], grams: 5 })).toEqual([
      { animal_id: 2, grams: 5 },
      { animal_id: 2, grams: 5 },
    ]);
  });
});

test("lists what it cannot convert, imports the rest, and never overwrites a file", async () => {
  const project = Project.copyOf("import").write({
    "more/kept.sql": "SELECT 1",
    "out/kept.squeal": "SELECT 'mine';",
  });
  const { code, found, files, diagnostics } = await runImport(
    project,
    "refused",
    "more",
    "gone.sql",
    "--out",
    "out",
  );
  expect({ code, found }).toEqual({ code: 1, found: 17 });
  expect(files).toMatchObject([{ output: "out/mixed.squeal", queries: ["Fine", "AlsoFine"] }]);
  expect(places(diagnostics, "error")).toEqual([
    "gone.sql:1 missing-file",
    "out/kept.squeal:1 import-exists",
    "refused/mixed.sql:3 import-unsupported",
    "refused/mixed.sql:5 import-unsupported",
    "refused/mixed.sql:9 unknown-column",
    "refused/mixed.sql:12 unclosed",
    "refused/mixed.sql:15 session-statement",
    "refused/mixed.sql:18 import-unsupported",
    "refused/mixed.sql:22 import-unsupported",
    ...[2, 5, 8, 11, 14, 17].map((line) => `refused/pasted.sql:${line} import-unsupported`),
    "refused/sized.snap.sql:2 import-unsupported",
  ]);
  expect(project.read("out/kept.squeal")).toBe("SELECT 'mine';");
});

test("with no project, converts what the text allows, from files in any encoding", async () => {
  const text = `-- name: Greet :one\r\nSELECT concat('é', $1) AS greeting, sqlc.embed(k), a.name, k.name\r\nFROM keeper k, animal a WHERE k.id = $2 ORDER BY a.id;\r\n`;
  const project = new Project({
    "wide.sql": Buffer.from(`\uFEFF${text}`, "utf16le"),
    "page.md":
      "\uFEFF---\r\nfunction_name: byName\r\n---\r\n## SQL\r\n```sql\r\nSELECT id FROM keeper WHERE name = /*= name */ 'x'\r\n```\r\n",
    "bulk.sql":
      "-- name: Bulk :copyfrom\nINSERT INTO meal (grams) VALUES ($1);\n-- name: Bad :many\nSELEC 1;",
  });
  const { code, stdout, stderr } = await project.run([
    "import",
    "wide.sql",
    "page.md",
    "bulk.sql",
    "--out",
    "out",
  ]);
  expect(code).toBe(1);
  expect(stdout).toEndWith(
    "page.md → out/page.squeal (snapsql, 1 query)\nImported 2 of 4 queries.\n",
  );
  expect(stderr).toMatch(/bulk.sql:2:\d+: error.*take their types from the schema/);
  expect(stderr).toContain("bulk.sql:4:1: error [sql-syntax]");
  expect(stderr).toContain("wide.sql:1:1: warning [import-unchecked]");

  const server = await expose(project.write({ "schema.sql": fixture("import/schema.sql") }), "out");
  expect(await server.data("Greet", { greeting: "!", id: 2 })).toEqual({
    greeting: "é!",
    k: { id: 2, name: "Bo", email: null },
    name: "Otter",
    k_name: "Bo",
  });
  expect(await server.data("byName", { name: "Ada" })).toEqual([{ id: 1 }]);
});

test.each([
  [
    "sqlc's config",
    {
      "sqlc.yaml": "sql:\n  - schema: db\n    queries: q\n",
      "db/1.sql": "CREATE TABLE t (a int);",
    },
  ],
  ["the files themselves", { "q/tables.sql": "CREATE TABLE t (a int) -- no semicolon" }],
])("a project with no schema borrows the one in %s", async (_, files) => {
  const project = new Project({
    ...files,
    "q/t.sql": "-- name: Put :exec\nINSERT INTO t VALUES ($1);",
  });
  const { code, diagnostics } = await runImport(project, "q", "--out", "out");
  expect([code, diagnostics.filter((one) => one.code === "import-schema").length]).toEqual([0, 1]);
  expect(project.read("out/t.squeal")).toBe(
    "-- name: Put :exec :server\n#a?\nINSERT INTO t VALUES ({a});\n",
  );
});

describeWith(POSTGRES)("with --database", () => {
  test("a live database gives what the schema files give", async () => {
    const { url } = await newDatabase(fixture("import/schema.sql"));
    const project = Project.copyOf("import");
    await runImport(project, "source", "--out", "out");
    const fromFiles = filesIn(project, "out");
    for (const name of ["schema.sql", "out"]) project.remove(name);
    expect(await runImport(project, "source", "--out", "out", "--database", url)).toMatchObject({
      code: 0,
    });
    expect(filesIn(project, "out")).toEqual(fromFiles);
  });
});

test("wrong usage exits with 2, and finding no query with 1", async () => {
  const project = new Project({ "a.sql": "SELECT 1", "README.md": "# Notes" });
  const codeOf = async (line) => (await project.run(["import", ...line.split(" ")])).code;
  const lines = [
    "a.sql",
    "--out o",
    "a.sql --out a.sql",
    "a.sql --out o --from jooq",
    "README.md --out o",
  ];
  expect(await Promise.all(lines.map(codeOf))).toEqual([2, 2, 2, 2, 1]);
  expect(project.has("o")).toBe(false);
});
