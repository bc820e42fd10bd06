import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { createEmbeddedDatabase, pushEmbedded } from "../../src/engines/sqlite/migrate/embedded.ts";
import { Project } from "../support/project.ts";

const toFiles = (texts, stem = "") =>
  texts.map((text, index) => ({ path: `/${stem}${index}.sql`, name: `${stem}${index}.sql`, text }));

/** An embedded database, and a connection that stays open all through, as a server's does. */
async function start(schema, rows) {
  const project = new Project();
  const embedded = createEmbeddedDatabase(project.directory);
  const seeds = toFiles([rows], "seed");
  const save = (...texts) => embedded.upgrade({ schema: toFiles(texts), seeds, push: true });
  expect(await save(schema)).toEqual({
    notices: ["Applied 0.sql.", "Seeded from seed0.sql."],
    diagnostics: [],
  });
  const open = new Database(project.path(embedded.location), { safeIntegers: true });
  return { project, save, open, read: (sql) => open.prepare(sql).values() };
}

const SCHEMA = `
  CREATE TABLE a (id INTEGER PRIMARY KEY AUTOINCREMENT, v, twice AS (id * 2));
  CREATE TABLE b (a_id REFERENCES a ON DELETE CASCADE, body TEXT);
  CREATE TABLE c (k TEXT PRIMARY KEY) WITHOUT ROWID;
  CREATE TRIGGER logged AFTER INSERT ON a BEGIN INSERT INTO c VALUES (new.id); END;
  CREATE VIRTUAL TABLE own USING fts5(body);
  CREATE VIRTUAL TABLE bare USING fts5(body, content='');
  CREATE VIRTUAL TABLE of_b USING fts5(body, content=b);
  CREATE VIRTUAL TABLE box USING rtree(id, low, high);
  INSERT INTO c VALUES ('from the schema'); PRAGMA user_version = 3;`;
const ROWS = `
  INSERT INTO a VALUES (1, 9007199254740993), (2, x'00ff'), (3, 1.0), (4, '007'), (50, NULL);
  DELETE FROM a WHERE id = 50;
  INSERT INTO b (rowid, a_id, body) VALUES (7, 1, 'running');
  INSERT INTO own (rowid, body) VALUES (8, 'running'); INSERT INTO bare (rowid, body) VALUES (9, 'running');
  INSERT INTO of_b (of_b) VALUES ('rebuild'); INSERT INTO box VALUES (5, 1, 2);`;

test.each([
  ["a new column", SCHEMA.replace("body TEXT", "body TEXT, added DEFAULT 1"), "running"],
  [
    "changed virtual tables",
    SCHEMA.replace(/fts5\(body(?!, content='')/g, "$&, tokenize=porter").replace(
      "high",
      "high, +label",
    ),
    "run",
  ],
])("a push keeps every value, id and index through %s", async (_, edited, word) => {
  const { project, save, read } = await start(SCHEMA, ROWS);
  const snapshot = () =>
    [
      "id, quote(v), twice FROM a",
      "rowid, a_id, body FROM b",
      "* FROM c",
      "id, low FROM box",
      "* FROM sqlite_sequence",
      "* FROM pragma_user_version",
    ].map((sql) => read(`SELECT ${sql}`));
  const before = snapshot();
  expect((await save(edited)).notices).toEqual(["Moved the rows to the edited schema."]);
  expect(snapshot()).toEqual(before);
  expect(
    read(
      `SELECT of_b.rowid, own.rowid, bare.rowid FROM of_b('${word}'), own('${word}'), bare('running')`,
    ),
  ).toEqual([[7n, 8n, 9n]]);
  expect(read("SELECT * FROM pragma_integrity_check")).toEqual([["ok"]]);
  expect(read("SELECT name FROM sqlite_schema WHERE type = 'trigger'")).toEqual([["logged"]]);
  expect((await save(edited)).notices).toEqual([]);
  expect(
    readdirSync(project.path(".squeal")).filter((name) => /next|old|unfinished/.test(name)),
  ).toEqual([]);
});

test("a push that would lose or change a value changes nothing, until the loss is accepted", async () => {
  const { project, save, read } = await start(
    "CREATE TABLE t (k TEXT, n INTEGER)",
    "INSERT INTO t VALUES ('007', 1), ('8', 1)",
  );
  for (const [edited, message] of [
    ["CREATE TABLE u (k, n)", "the table t, with 2 rows"],
    ["CREATE TABLE t (k TEXT)", "the column t.n, with 2 values"],
    ["CREATE TABLE t (k INTEGER, n INTEGER)", "the exact values of t.k"],
    ["CREATE TABLE t (k TEXT, n UNIQUE ON CONFLICT REPLACE)", "do not fit the new schema: UNIQUE"],
    ["CREATE TABLE t (k TEXT, n, m NOT NULL)", "do not fit the new schema: NOT NULL"],
    [
      "CREATE TABLE p (id PRIMARY KEY); CREATE TABLE t (k TEXT, n REFERENCES p)",
      "would refer to no row of p",
    ],
    ["CREATE TABLE t (k TEXT,, n)", "syntax error"],
  ]) {
    await expect(save(edited)).rejects.toThrow(message);
    expect(read("SELECT * FROM t")).toEqual([
      ["007", 1n],
      ["8", 1n],
    ]);
  }
  await save("CREATE TABLE T (K TEXT, n REAL)", "UPDATE t SET n = n + 1");
  expect(read("SELECT n FROM t")).toEqual([[2], [2]]);
  const kept = await pushEmbedded(
    project.directory,
    toFiles(["CREATE TABLE t (k TEXT)"]),
    async () => true,
  );
  expect(read("SELECT * FROM t")).toEqual([["007"], ["8"]]);
  expect(new Database(project.path(kept)).prepare("SELECT n FROM t").values()).toEqual([[2], [2]]);
});

test("an upgrade waits for a write that is under way, and keeps it", async () => {
  const { save, open, read } = await start("CREATE TABLE t (a)", "INSERT INTO t VALUES (1)");
  open.run("BEGIN; INSERT INTO t VALUES (2)");
  const saving = save("CREATE TABLE t (a, b)");
  await Bun.sleep(20);
  open.run("COMMIT");
  await saving;
  expect(read("SELECT a, b FROM t")).toEqual([
    [1n, null],
    [2n, null],
  ]);
});

test("no file is run on a database that something else has put there", async () => {
  const { save, open, read } = await start("CREATE TABLE t (a)", "INSERT INTO t VALUES (1)");
  open.run("DROP TABLE squeal_migrations");
  await expect(save("DROP TABLE IF EXISTS t")).rejects.toThrow("no record of a migration");
  expect(read("SELECT a FROM t")).toEqual([[1n]]);
});
