import { describe, expect, test } from "bun:test";
import { loadSchema } from "../../src/engines/sqlite/schema/load.ts";
import { scripts } from "../../src/engines/sqlite/schema/script.ts";
import { planFolder } from "../../src/schema/folder.ts";
import { textOfStatement } from "../../src/schema/scripts.ts";

const split = (text) => scripts.split({ path: "", text }).map(textOfStatement);
const load = (...texts) => loadSchema(texts.map((text, index) => ({ path: `${index}.sql`, text })));
const rows = (database, sql) => database.prepare(sql).all().map(Object.values);

/** The first error, with the text from its place to the end of the line. */
function errorOf(...texts) {
  try {
    load(...texts);
  } catch ({ diagnostics: [{ message, hint, span }] }) {
    return { message, hint, at: span.source.text.slice(span.start).split("\n")[0] };
  }
}

describe("a file is split as the sqlite3 shell splits it", () => {
  const trigger = `CREATE TEMP TRIGGER t AFTER INSERT ON a BEGIN
    SELECT CASE WHEN new."end" THEN RAISE(ABORT, 'no; END;') END;
    -- rollback
    DELETE FROM b; /* last */ end`;
  test.each([
    [`${trigger}; SELECT 1`, [trigger, "SELECT 1"]],
    [
      "CREATE TABLE trigger_log (trigger, begin); SELECT [a;b], `c;`",
      ["CREATE TABLE trigger_log (trigger, begin)", "SELECT [a;b], `c;`"],
    ],
    [".headers on\n# it's a comment\nSELECT\n.5;\n.quit\nSELECT 2;", ["SELECT\n.5"]],
    ["-- +goose Up\nSELECT 1;\n-- +goose Down\nDROP TABLE a;", ["SELECT 1"]],
    ["-- migrate:up\nSELECT 1\n-- migrate:down\nit's", ["SELECT 1"]],
    ["SELECT 1--> statement-breakpoint\nSELECT 2", ["SELECT 1", "SELECT 2"]],
    ["SELECT 1; BEGIN; DROP TABLE a; ROLLBACK TRANSACTION;", ["SELECT 1"]],
    [
      "--changeset a:1 dbms:sqlite\nSELECT 1;\n--changeset a:2 dbms:postgresql\nSELECT 2;",
      ["SELECT 1"],
    ],
  ])("%#", (text, statements) => expect(split(text)).toEqual(statements));
});

test("a folder for several databases gives SQLite its own files", () => {
  const names = [
    "1_a.up.sql",
    "1_a.sqlite3.up.sql",
    "2_b.up.sql",
    "2_b.postgres.up.sql",
    "3_c.mysql.up.sql",
  ];
  const paths = names.map((name) => `/m/${name}`);
  const { files } = planFolder({
    base: "/m",
    paths,
    others: [],
    read: () => "",
    nameInFiles: scripts.nameInFiles,
  });
  expect(files.map(({ path }) => path)).toEqual(["/m/1_a.sqlite3.up.sql", "/m/2_b.up.sql"]);
});

test("variables are filled in, and pasted spaces are mended", () => {
  const text = `CREATE\u00a0TABLE \${TABLE} (a DEFAULT :'WORD'); INSERT INTO :"TABLE" DEFAULT VALUES`;
  const file = scripts.prepare({ path: "", text }, { TABLE: "t", WORD: "it's" }, undefined);
  expect(rows(loadSchema([file]), "SELECT a FROM t")).toEqual([["it's"]]);
});

test.each([
  ["CREATE TABLE a (x, y,, z, w)", ", z, w)", /dialect/],
  ["CREATE TABLE a (x, y, X)", "X)", /order/],
  ["CREATE TABLE a (x);\nCREATE INDEX i ON a (x, nope)", "nope)", /order/],
  ["CREATE VIRTUAL TABLE v USING vec0(a)", "vec0(a)", /no extensions/],
  ["CREATE TABLE :NAME (a)", ":NAME (a)", /schemaVariables/],
  ["SELECT 1;\n.read other.sql", ".read other.sql", /list the other file/],
  ["ATTACH ':memory:' AS other", "ATTACH ':memory:' AS other", /one database file/],
  ["VACUUM main INTO ':memory:'", "VACUUM main INTO ':memory:'", /one database file/],
])("%s is an error at its place", (text, at, hint) => {
  expect(errorOf(text)).toMatchObject({ at, hint: expect.stringMatching(hint) });
});

test("the output of .dump loads, with its full-text tables and counters", () => {
  const database = load(`PRAGMA foreign_keys=OFF;
    BEGIN TRANSACTION;
    CREATE TABLE a(id integer primary key autoincrement, t text DEFAULT "none" CHECK (t <> "bad"));
    PRAGMA writable_schema=ON;
    INSERT INTO sqlite_schema(type,name,tbl_name,rootpage,sql)VALUES('table','f','f',0,'CREATE VIRTUAL TABLE f using fts5(t)');
    CREATE TABLE IF NOT EXISTS 'f_data'(id INTEGER PRIMARY KEY, block BLOB);
    INSERT INTO f_data VALUES(1,X'0101');
    INSERT INTO f_data VALUES(10,X'000000000101010001010101');
    INSERT INTO f_data VALUES(137438953473,X'0000000a02307801020204');
    CREATE TABLE IF NOT EXISTS 'f_idx'(segid, term, pgno, PRIMARY KEY(segid, term)) WITHOUT ROWID;
    INSERT INTO f_idx VALUES(1,X'',2);
    CREATE TABLE IF NOT EXISTS 'f_content'(id INTEGER PRIMARY KEY, c0);
    INSERT INTO f_content VALUES(1,'x');
    CREATE TABLE IF NOT EXISTS 'f_docsize'(id INTEGER PRIMARY KEY, sz BLOB);
    INSERT INTO f_docsize VALUES(1,X'01');
    CREATE TABLE IF NOT EXISTS 'f_config'(k PRIMARY KEY, v) WITHOUT ROWID;
    INSERT INTO f_config VALUES('version',4);
    DELETE FROM sqlite_sequence;
    INSERT INTO sqlite_sequence VALUES('a',41);
    PRAGMA writable_schema=OFF;
    COMMIT;`);
  expect(rows(database, "SELECT t FROM f('x')")).toEqual([["x"]]);
  expect(rows(database, "INSERT INTO a DEFAULT VALUES RETURNING *")).toEqual([[42, "none"]]);
  expect(() => database.prepare('SELECT "typo" FROM a')).toThrow("no such column");
});

test("the output of .schema loads, as does a file that writes to its tool's own table", () => {
  const database =
    load(`CREATE TABLE sqlite_sequence(name,seq); CREATE TABLE sqlite_stat1(tbl,idx,stat);
    CREATE VIRTUAL TABLE f USING fts5(t); CREATE TABLE 'f_data'(id INTEGER PRIMARY KEY, block BLOB);
    INSERT INTO goose_db_version (version_id, is_applied) VALUES (7, 1);
    PRAGMA journal_mode = WAL; VACUUM; PRAGMA user_version = 7`);
  expect(
    rows(
      database,
      "SELECT id, version_id, user_version FROM goose_db_version, pragma_user_version",
    ),
  ).toEqual([[1, 7, 7]]);
});

describe("a table is rebuilt safely", () => {
  const BEFORE = `
    CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT);
    CREATE TABLE child (parent_id REFERENCES parent ON DELETE CASCADE);
    CREATE VIEW named AS SELECT name FROM parent;
    CREATE VIEW named_too AS SELECT name FROM named;
    CREATE TRIGGER rename INSTEAD OF UPDATE ON named BEGIN UPDATE parent SET name = new.name; END;
    CREATE TRIGGER touch AFTER INSERT ON child BEGIN UPDATE parent SET name = 'touched'; END;
    INSERT INTO parent (id) VALUES (1), (9); DELETE FROM parent WHERE id = 9; INSERT INTO child VALUES (1)`;
  const COPY = "CREATE TABLE copy (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL);";
  const SWAP = "DROP TABLE parent; ALTER TABLE copy RENAME TO parent;";
  const REBUILD = `${COPY} INSERT INTO copy SELECT * FROM parent; ${SWAP}`;

  test.each([
    REBUILD,
    `PRAGMA foreign_keys = ON; ${REBUILD}`,
    `PRAGMA foreign_keys=OFF; BEGIN; ${REBUILD} PRAGMA foreign_key_check; COMMIT; PRAGMA foreign_keys=ON;`,
  ])("rows, views, triggers and the counter of ids are kept %#", (text) => {
    const database = load(BEFORE, text);
    expect(rows(database, "SELECT * FROM child, named_too")).toEqual([[1, "touched"]]);
    expect(
      rows(database, "SELECT name FROM sqlite_schema WHERE type = 'trigger' ORDER BY 1").flat(),
    ).toEqual(["rename", "touch"]);
    expect(rows(database, "INSERT INTO parent (name) VALUES ('') RETURNING id")).toEqual([[10]]);
  });

  test.each([
    `${COPY} ${SWAP}`,
    "DELETE FROM parent",
    "ALTER TABLE child ADD other REFERENCES parent DEFAULT 5",
    `ALTER TABLE parent RENAME TO old; ${COPY} INSERT INTO copy SELECT * FROM old; DROP TABLE old`,
    "PRAGMA foreign_keys = ON; INSERT INTO child VALUES (5)",
  ])("a file that leaves a row without its parent fails %#", (text) => {
    expect(errorOf(BEFORE, text).message).toMatch(/1 row of "child" would refer to no row/);
  });

  test("a file that turns foreign keys on has its deletes cascade", () => {
    const database = load(BEFORE, "PRAGMA foreign_keys = ON; DELETE FROM parent");
    expect(rows(database, "SELECT * FROM child")).toEqual([]);
  });
});

test("a file inherits no setting or temporary table from the one before", () => {
  const first =
    "CREATE TABLE a (x CHECK (x > 0)); CREATE TEMP TABLE a (x); PRAGMA ignore_check_constraints = 1";
  expect(errorOf(first, "INSERT INTO a VALUES (0)").message).toMatch("CHECK constraint failed");
});
