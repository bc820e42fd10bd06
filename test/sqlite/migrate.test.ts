import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { Project } from "../support/project.ts";

const CONFIG = { engine: "sqlite", server: { connectionString: "sqlite:app.db" } };

function start(files) {
  const project = new Project(files).configure(CONFIG);
  const open = (name = "app.db") => {
    const database = new Database(project.path(name));
    database.run("PRAGMA busy_timeout = 10000");
    return database;
  };
  const read = (sql, name) => {
    using database = open(name);
    return database.prepare(sql).values().flat();
  };
  const migrate = async (...args) => {
    const { code, output } = await project.run(["migrate", ...args]);
    return `${code} ${output}`;
  };
  return { project, open, read, migrate };
}

test("a database's life: status, a failed file, repair, pull and reset", async () => {
  const { project, read, migrate } = start({
    "migrations/1_a.sql":
      "CREATE TABLE a (\n  -- @file\n  x TEXT);\nCREATE VIRTUAL TABLE f USING fts5(t);",
    "migrations/2_b.sql":
      "-- squeal:no-transaction\nBEGIN; CREATE TABLE b (y); COMMIT;\nINSERT INTO a (nope) VALUES (1);",
  });
  expect(await migrate("status")).toContain("2 files pending");
  expect(project.has("app.db")).toBe(false);
  expect(await migrate()).toMatch(
    /^1 .*2_b.sql:3:16: error \[migration-failed\]: table a has no column named nope/s,
  );
  expect(read("SELECT name FROM sqlite_schema WHERE name IN ('a', 'b')")).toEqual(["a"]);

  project.remove("migrations/2_b.sql");
  project.write({ "migrations/1_a.sql": `-- Reworded.\n${project.read("migrations/1_a.sql")}` });
  expect(await migrate()).toContain("migration-edited");
  expect(await migrate("repair", "--yes")).toContain("Repaired 1 record");
  expect(await migrate("new", "view")).toContain("2_view.sql");
  project.write({
    "migrations/2_view.sql": "INSERT INTO a VALUES ('x'); CREATE VIEW v AS SELECT * FROM a",
  });
  expect(await migrate()).toContain("Applied migrations/2_view.sql");

  expect(await migrate("pull", "--out", "pulled.sql")).toStartWith("0 ");
  expect(project.read("pulled.sql").split("\n\n").slice(1)).toEqual([
    "CREATE TABLE a (\n  -- @file\n  x TEXT);",
    "CREATE VIRTUAL TABLE f USING fts5(t);",
    "CREATE VIEW v AS SELECT * FROM a;\n",
  ]);
  read("INSERT INTO a VALUES ('later') RETURNING x");
  expect(await migrate("reset")).toStartWith("0 ");
  expect(read("SELECT x FROM v")).toEqual(["x"]);
});

test("runs that start together apply each file once, beside a writer", async () => {
  const files = [1, 2, 3, 4, 5].map((n) => [
    `migrations/${n}.sql`,
    `INSERT INTO log VALUES (${n})`,
  ]);
  const { project, open, read, migrate } = start({ "migrations/0.sql": "CREATE TABLE log (n)" });
  await migrate();
  project.write(Object.fromEntries(files));
  using writer = open();
  writer.run("BEGIN; INSERT INTO log VALUES (0)");
  const runs = [1, 2, 3].map(() => project.start(["migrate"]));
  await Promise.any(runs.map((run) => run.waitFor(/Waiting for another/)));
  writer.run("COMMIT");
  expect(await Promise.all(runs.map((run) => run.process.exited))).toEqual([0, 0, 0]);
  expect(read("SELECT n FROM log")).toEqual([0, 1, 2, 3, 4, 5]);
});

test.each([
  [
    "goose",
    {
      "migrations/1_a.sql": "-- +goose Up\nDROP TABLE a;",
      "migrations/2_b.sql": "-- +goose Up\nCREATE TABLE b (x);",
    },
    `CREATE TABLE goose_db_version (id INTEGER PRIMARY KEY, version_id INTEGER, is_applied INTEGER);
     INSERT INTO goose_db_version VALUES (1, 0, 1), (2, 1, 1), (3, 2, 1), (4, 2, 0)`,
  ],
  [
    "Drizzle",
    {
      "migrations/0000_a.sql": "DROP TABLE a;",
      "migrations/0001_b.sql": "CREATE TABLE b (x);",
      "migrations/meta/_journal.json": {
        entries: [
          { tag: "0000_a", when: 1700000000000 },
          { tag: "0001_b", when: 1700000000001 },
        ],
      },
    },
    `CREATE TABLE __drizzle_migrations (id SERIAL PRIMARY KEY, hash text, created_at numeric);
     INSERT INTO __drizzle_migrations VALUES (NULL, '', 1700000000000.0)`,
  ],
  [
    "Liquibase",
    {
      "migrations/1.sql":
        "--changeset me:1 dbms:sqlite\nDROP TABLE a;\n--changeset me:2 dbms:postgresql\nSELECT 1;",
      "migrations/2.sql": "--changeset me:3\nCREATE TABLE b (x);",
    },
    "CREATE TABLE DATABASECHANGELOG (ID, AUTHOR, FILENAME); INSERT INTO DATABASECHANGELOG VALUES ('1', 'me', '1.sql')",
  ],
])(
  "a database of %s's is refused, and then taken over, with its old orphans",
  async (tool, files, history) => {
    const { open, read, migrate } = start(files);
    open().run(
      `CREATE TABLE a (id PRIMARY KEY, parent REFERENCES a); INSERT INTO a VALUES (1, 404); ${history}`,
    );
    expect(await migrate()).toContain("database-in-use");
    expect(await migrate("baseline")).toMatch(new RegExp(`\\(${tool}\\).*Marked 1 file`, "s"));
    expect(await migrate()).toStartWith("0 ");
    expect(read("SELECT (SELECT count(*) FROM a), count(*) FROM b")).toEqual([1, 0]);
  },
);

test("a backup is one whole file, as of one moment, and overwrites nothing", async () => {
  const { project, open, read, migrate } = start({
    "migrations/1.sql":
      "CREATE TABLE account (balance, filler); INSERT INTO account VALUES (0, zeroblob(9e6)), (0, '')",
  });
  expect(await migrate("backup", "a.db")).toContain("There is no database at");
  await migrate();
  using writer = open();
  writer.run("PRAGMA wal_autocheckpoint = 0; CREATE TABLE paid (n); CREATE TABLE received (n)");
  const transfer = () =>
    writer.run("BEGIN; INSERT INTO paid VALUES (1); INSERT INTO received VALUES (1); COMMIT");
  transfer();
  const timer = setInterval(transfer, 2);
  const outcome = await migrate("backup", "backups/a.db").finally(() => clearInterval(timer));
  expect(outcome).toStartWith("0 ");
  const checks =
    "SELECT count(*) > 0, count(*) - (SELECT count(*) FROM received), (SELECT * FROM pragma_integrity_check) FROM paid";
  expect(read(checks, "backups/a.db")).toEqual([1, 0, "ok"]);
  expect(readdirSync(project.path("backups"))).toEqual(["a.db"]);
  for (const name of ["backups/a.db", "app.db"])
    expect(await migrate("backup", name)).toMatch(/^1 .*never overwrites/s);
  project.configure({ engine: "postgres", server: {} });
  expect(await migrate("backup", "b.db")).toMatch(/^1 .*Back Postgres up with its own tools/s);
});

test("a file that is no database is named, and left as it is", async () => {
  const text = "These are notes, and not a database. ".repeat(9);
  const { project, migrate } = start({ "app.db": text, "migrations/1.sql": "CREATE TABLE a (x)" });
  expect(await migrate("reset")).toMatch(/^1 .*Cannot open .*app.db: file is not a database/s);
  expect(project.read("app.db")).toBe(text);
});
