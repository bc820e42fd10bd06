import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { Project } from "../support/project.ts";
import { openSqliteCompiler, printType } from "../support/sqlite-compiler.ts";

const SCHEMA = `
CREATE TABLE person (id INTEGER PRIMARY KEY, name TEXT NOT NULL CONSTRAINT name_taken UNIQUE, note TEXT,
  -- @file
  photo TEXT);
CREATE TABLE pet (id INTEGER PRIMARY KEY, owner INTEGER NOT NULL REFERENCES person ON DELETE CASCADE,
  price DECIMAL NOT NULL DEFAULT 0 CONSTRAINT not_free CHECK (price >= 0), born DATETIME, "wow!" TEXT);
CREATE TABLE log (line TEXT, at INTEGER);
CREATE TABLE quiet (id INTEGER PRIMARY KEY ON CONFLICT IGNORE);
CREATE TRIGGER mourn AFTER DELETE ON pet BEGIN INSERT INTO log (line) VALUES (old.id); END;
CREATE VIEW owners AS SELECT name FROM person JOIN pet USING (id);
CREATE VIRTUAL TABLE names USING fts5 (name, content = 'person', content_rowid = id);
INSERT INTO person (id, name) VALUES (1, 'a'), (2, 'b'), (3, 'c');
INSERT INTO pet (owner, price) VALUES (1, 10), (2, 2);`;

const { analyser, compile, tryCompile, run } = await openSqliteCompiler(SCHEMA);
const named = (text) => (text.startsWith("-- name") ? text : `-- name: q\n${text}`);
const entryOf = async (text) => (await compile(named(text))).entry;
const listProblems = async (text) => (await tryCompile(named(text))).diagnostics;

test.each([
  ["SELECT name FROM OWNERS", { reads: ["person", "pet"] }],
  ["WITH w AS (SELECT 1) SELECT count(*) FROM w, pet", { reads: ["pet"] }],
  ["SELECT p.name FROM (person p JOIN pet USING (id)) AS joined", { reads: ["person", "pet"] }],
  ["SELECT rank FROM names('a')", { reads: ["names", "person"] }],
  ["DELETE FROM person", { writes: ["log", "person", "pet"] }],
  ["REPLACE INTO person (name) VALUES ('a')", { writes: ["log", "person", "pet"] }],
  ["INSERT INTO log (line) VALUES ('a')", { writes: ["log"], sharesCommit: true }],
])("the tables behind %s", async (sql, expected) => {
  expect(await entryOf(sql)).toMatchObject(expected);
});

test("a write lists the constraints that an error can name", async () => {
  expect((await compile(named("DELETE FROM person"))).constraints).toEqual([
    "name_taken",
    "not_free",
  ]);
});

test("a statement that the resolver cannot follow is loosely typed", async () => {
  const { columns } = await entryOf("SELECT (SELECT max(person.id)) AS n FROM person");
  expect(columns).toEqual([{ name: "n", type: "any", nullable: true }]);
});

test("a table's own column keeps the ! in its name", async () => {
  const { columns } = await entryOf(`SELECT "wow!", born AS "born!" FROM pet`);
  expect(columns.map(({ name, nullable }) => [name, nullable])).toEqual([
    ["wow!", true],
    ["born", false],
  ]);
});

test.each([
  ["SELECT count(*) FROM pet", true],
  ["SELECT count(*) FROM pet GROUP BY owner", undefined],
  ["SELECT 1 LIMIT 0", undefined],
  ["INSERT INTO person (name) VALUES ('a') ON CONFLICT DO UPDATE SET note = '' RETURNING id", true],
  ["INSERT INTO person (name) VALUES ('a') ON CONFLICT DO NOTHING RETURNING id", undefined],
  ["INSERT OR IGNORE INTO person (name) VALUES ('a') RETURNING id", undefined],
  ["INSERT INTO quiet VALUES (1) RETURNING id", undefined],
])("whether %s is sure of a row", async (sql, expected) => {
  expect((await entryOf(`-- name: q :one\n${sql}`)).certainRow).toBe(expected);
});

describe("variables", () => {
  test.each([
    ["SELECT id FROM pet WHERE born BETWEEN {v} AND CURRENT_TIMESTAMP", "timestamp"],
    ["SELECT id FROM pet LIMIT {v}", "integer"],
    ["SELECT id FROM person WHERE name LIKE '%' || {v}", "text"],
    ["SELECT id FROM pet WHERE (owner, price) > (1, {v})", "decimal"],
    ["SELECT id FROM pet WHERE owner IN (SELECT value FROM json_each({v}))", "integer[]"],
    ["UPDATE pet SET born = coalesce({v}, born)", "timestamp"],
    ["INSERT INTO log (at) SELECT * FROM (VALUES ({v}))", "integer"],
    ["SELECT {v}", "any"],
  ])("%s", async (sql, type) => {
    expect((await entryOf(`#v\n${sql}`)).parameters.v.type).toBe(type);
  });

  test("a decimal compares as a number with a sum", async () => {
    const query = await compile(
      named("#least decimal\nSELECT owner FROM pet GROUP BY owner HAVING sum(price) > {least}"),
    );
    expect(run(query, { least: "2.5" })).toEqual([[1n]]);
    const { server } = await compile(`-- name: q :server\n#least decimal\n${query.entry.Query}`);
    expect(Object.values(server.variants)[0][0].slots).toEqual([
      { variable: "least", type: "real" },
    ]);
  });
});

test.each([
  ["SELECT name FROM person WHERE id IN (SELECT 1) UNION SELECT ^name FROM log", "unknown-column"],
  ["SELECT '😀' FROM person p JOIN pet ON owner = p.id WHERE ^id = 1", "sql-error"],
  ["SELECT (1), (2 + ^), (3)", "sql-syntax"],
  ['SELECT id FROM person WHERE name = ^"otter"', "unknown-column"],
  ["#since DateTime\nSELECT line FROM log WHERE at > ^{since}", "variable-type"],
  ["#sort string\nSELECT id FROM pet ORDER BY ^{sort}", "constant-key"],
  ["#name string?\nUPDATE person SET name = ^{name}", "null-write"],
  ["^INSERT INTO person (note) VALUES ('')", "null-write"],
  ["#f file(..1MB)\nUPDATE person SET note = ^{f.key}", "unmarked-file-column"],
  ["#f file(..1MB)\nUPDATE person SET photo = upper(^{f.key})", "unmarked-file-column"],
  ["^INSERT INTO log (line) SELECT p FROM (SELECT photo AS p FROM person)", "unmarked-file-column"],
  ["#key string\nUPDATE person SET photo = coalesce(^{key}, photo)", "chosen-file-key"],
  ["-- name: q :file\n^SELECT note AS key FROM person", "unmarked-file-column"],
])("the problem in %s", async (marked, code) => {
  const problems = await listProblems(marked.replace("^", ""));
  expect(problems.map((one) => [one.code, one.span.start])).toEqual([
    [code, named(marked).indexOf("^")],
  ]);
});

test("a key that is stored in a marked column is no fault", async () => {
  const text =
    "#f file(..1MB)\nINSERT INTO person (name, photo) VALUES ({f.name}, {f.key}) ON CONFLICT DO UPDATE SET photo = excluded.photo";
  expect(await listProblems(text)).toEqual([]);
  expect(await analyser.listFileColumns()).toEqual([{ table: "person", column: "photo" }]);
});

test.each([
  ["id = 1 OR id = 2", "SELECT id FROM person WHERE {> part} AND id > 1", [2]],
  ["1 + 1", "SELECT {> part} * 2", [4]],
  ["SELECT 1 UNION SELECT 2", "SELECT id FROM person EXCEPT {> part}", [3]],
  ["SELECT id FROM person ORDER BY id DESC LIMIT 1", "{> part} UNION ALL SELECT 7", [3, 7]],
  ["SELECT 5", "SELECT * FROM ({> part} UNION {> part})", [5]],
  ["SELECT 5", "INSERT INTO log (at) {> part} RETURNING at", [5]],
  ["SELECT 5", "INSERT INTO quiet {> part} RETURNING id", [5]],
  ["SELECT n FROM w", "WITH w (n) AS (VALUES (6)) {> part}", [6]],
  ["SELECT id FROM pet", "SELECT id FROM person WHERE id NOT IN {> part}", [3]],
])("the fragment %s keeps its meaning", async (fragment, sql, expected) => {
  const query = await compile(`-- name: part :fragment\n${fragment}\n-- name: q\n${sql}`);
  expect(run(query).flat().map(Number)).toEqual(expected);
});

test("a fragment gets no parentheses that do not matter", async () => {
  const { Query } = await entryOf(
    "-- name: part :fragment\nid = 1\n-- name: q\nSELECT id FROM pet WHERE {> part} AND 1",
  );
  expect(Query).not.toContain("(");
});

test("annotations follow renames, and a rebuilt table keeps its @file", async () => {
  const other = await openSqliteCompiler([
    "CREATE TABLE a (\n-- @type(boolean)\nx INTEGER NOT NULL,\n-- @type(isoTimestamp)\nat TEXT) STRICT; CREATE TABLE b (\n-- @file\nk TEXT);",
    "ALTER TABLE a RENAME TO c; ALTER TABLE c RENAME COLUMN x TO done; CREATE TABLE n (k TEXT); DROP TABLE b; ALTER TABLE n RENAME TO b;",
  ]);
  const { entry } = await other.compile(named("SELECT * FROM c"));
  expect(entry.columns.map(({ type }) => type)).toEqual(["boolean", "timestamptz"]);
  expect(await other.analyser.listFileColumns()).toEqual([{ table: "b", column: "k" }]);
});

test("verify says how an entry no longer fits", async () => {
  const read = await entryOf("SELECT id, name FROM person");
  const write = await entryOf("#name string\nINSERT INTO person (name) VALUES ({name})");
  expect([await analyser.verify(read), await analyser.verify(write)]).toEqual([[], []]);
  const later = (await openSqliteCompiler("CREATE TABLE person (id TEXT NOT NULL, name TEXT)"))
    .analyser;
  expect(await later.verify(read)).toEqual([
    'its column "id" was integer, and is now text',
    'its column "name" can now be NULL',
  ]);
  expect(await later.verify(write)).toEqual(["it gives no value for person.id, which needs one"]);
  expect(await later.verify(await entryOf("SELECT id FROM pet"))).toEqual(["no such table: pet"]);
});

test("the schema's tables are listed without SQLite's own", async () => {
  const { tables } = await analyser.introspect();
  expect(tables.map(({ name }) => name)).toEqual([
    "log",
    "names",
    "owners",
    "person",
    "pet",
    "quiet",
  ]);
  expect(tables[4].foreignKeys).toEqual([
    { columns: ["owner"], parent: "person", parentColumns: ["id"] },
  ]);
  const person = (await analyser.describeTables()).find(({ name }) => name === "person");
  expect(person.insert.required).toEqual(["name"]);
  expect(printType(person.select)).toBe(
    "{ id: number; name: string; note: string | null; photo: string | null; }",
  );
});

test("a live file gives types, and is neither changed nor created", async () => {
  const path = join(new Project({}).directory, "app.db");
  const open = () => openSqliteCompiler("", { connectionString: `sqlite:${path}` });
  await expect(open()).rejects.toThrow("There is no database at");
  {
    using database = new DatabaseSync(path);
    database.exec(SCHEMA);
  }
  const before = readFileSync(path);
  const live = await open();
  const { entry } = await live.compile(named("DELETE FROM person RETURNING name"));
  await live.analyser.close();
  expect(entry).toMatchObject({
    writes: ["log", "person", "pet"],
    columns: [{ type: "text", nullable: false }],
  });
  expect(readFileSync(path)).toEqual(before);
});

test.each([
  ["#f number\nUPDATE log SET at = at * {f} WHERE line = 'a'", true],
  ["UPDATE log SET at = at + 0.5 WHERE line = 'a'", true],
  ["#f number\nUPDATE log SET at = round(at * {f}) + 1 WHERE line = 'a'", false],
  ["#n number\nUPDATE log SET at = at - {n} WHERE line = 'a'", false],
  ["UPDATE log SET at = at / 2 WHERE line = 'a'", false],
  ["SELECT price / 2 AS half FROM pet", true],
  ["#pct int\nUPDATE pet SET price = price * (100 - {pct}) / 100 WHERE id = 1", true],
  ["SELECT price / 2.0 AS half, price * 1.0 / id AS share FROM pet", false],
])("whether %j is warned of as inexact", async (sql, isWarned) => {
  const codes = (await listProblems(sql)).map(({ code }) => code);
  expect(codes).toEqual(isWarned ? ["inexact-number"] : []);
});

test("a number that is added to an integer column must be whole", async () => {
  const { parameters } = await entryOf(
    "#n number\nUPDATE log SET at = at + 1 - {n} WHERE line = 'a'",
  );
  expect(parameters.n.schema.type).toBe("integer");
});

test.each([
  ["terms", `SELECT ${"id + ".repeat(900)}1 AS n FROM person`],
  ["unions", `SELECT id AS n FROM person${" UNION ALL SELECT 1".repeat(400)}`],
])("very many %s leave the parser working", async (_, sql) => {
  const exact = [{ name: "n", type: "integer", nullable: false }];
  expect((await entryOf(sql)).columns).toEqual(exact);
  expect((await entryOf("SELECT id AS n FROM pet")).columns).toEqual(exact);
});
