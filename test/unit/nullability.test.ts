import { beforeAll, describe, expect, test } from "bun:test";
import { openCompiler } from "../support/compiler.ts";
import { newDatabase } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { fixture } from "../support/project.ts";

const schema = fixture("nullability/schema.sql") + fixture("nullability/seed.sql");
const shared = JSON.parse(fixture("nullability/cases.json"));
const more = fixture("nullability/more.sql")
  .split("\n")
  .filter((line) => line && !line.startsWith("--"))
  .map((line) => {
    const [sql, since = 0] = line.split(" -- since ");
    return { id: sql, sql, since: Number(since) };
  });

async function compare(compiler, cases) {
  const mistakes = [];
  for (const { id, sql, columns } of cases) {
    for (const { name, nullable } of (await compiler.compile(sql)).entry.columns) {
      const expected = columns?.[name] ?? name.startsWith("maybe");
      if (nullable !== expected)
        mistakes.push(`${name} is wrongly ${nullable ? "nullable" : "NOT NULL"} in ${id}`);
    }
  }
  return mistakes;
}

describe("on embedded Postgres", () => {
  let compiler: unknown;
  beforeAll(async () => {
    compiler = await openCompiler(schema);
  });

  test("every column of cases.json is exact", async () =>
    expect(await compare(compiler, shared)).toEqual([]));

  test("every column of more.sql is exact", async () =>
    expect(await compare(compiler, more)).toEqual([]));

  test("the labels in more.sql are what the queries really give", async () => {
    const mislabelled = [];
    for (const { sql } of more) {
      await compiler.database.run("BEGIN");
      const { columns, rows } = await compiler.database
        .run(sql)
        .finally(() => compiler.database.run("ROLLBACK"));
      const wrong = columns.filter(
        ({ name }, index) => name.startsWith("maybe") !== rows.some((row) => row[index] === null),
      );
      if (wrong.length > 0 || rows.length === 0)
        mislabelled.push([wrong.map(({ name }) => name), sql]);
    }
    expect(mislabelled).toEqual([]);
  });

  test.each([
    ["#age int\nSELECT age AS a FROM members WHERE {age} IS NULL OR age = {age}", false],
    ["#age int?\nSELECT age AS a FROM members WHERE {age} IS NULL OR age = {age}", true],
    ["#age int = 3\nSELECT {age} + id AS a FROM members", false],
    ["#age int?\nSELECT {age} + count(*) AS a FROM members WHERE age = {age}", true],
    ["#age int?\nSELECT /*# if age */ {age} /*# else */ 0 /*# end */ AS a", false],
    ["#ids int[]\nSELECT a FROM unnest({ids}) a", false],
    ["#ids int?[]\nSELECT a FROM unnest({ids}) a", true],
    ["#lines rows(a int, b string?)\nSELECT a FROM {lines}", false],
    ["#lines rows(b int, a string?)\nSELECT a FROM {lines}", true],
    ['SELECT age AS "a!" FROM members', false],
    ['SELECT id AS "a?" FROM members', true],
  ])("%j gives nullable: %p", async (text, nullable) => {
    expect((await compiler.compile(text)).entry.columns).toMatchObject([{ name: "a", nullable }]);
  });

  test.each([
    [
      "CREATE TABLE t (a int NOT NULL); CREATE TABLE u (a int); ALTER TABLE u ADD CONSTRAINT n NOT NULL a NOT VALID",
      "SELECT a FROM u",
      true,
    ],
    ["CREATE TABLE t (a int CHECK (a IS NOT NULL))", "SELECT a FROM t", false],
    ["CREATE TABLE t (a int CHECK (a > 0))", "SELECT a FROM t", true],
    [
      "CREATE TABLE t (a int); ALTER TABLE t ADD CHECK (a IS NOT NULL) NOT VALID",
      "SELECT a FROM t",
      true,
    ],
    [
      "CREATE TABLE t (a int, NOT NULL a NO INHERIT); CREATE TABLE u () INHERITS (t)",
      "SELECT a FROM t",
      true,
    ],
    [
      "CREATE TABLE t (a int, NOT NULL a NO INHERIT); CREATE TABLE u () INHERITS (t)",
      "SELECT a FROM ONLY t",
      false,
    ],
    [
      "CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w; CREATE FOREIGN TABLE t (a int NOT NULL) SERVER s",
      "SELECT a FROM t",
      true,
    ],
    [
      `CREATE TABLE t (a int); CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.a = NULL; RETURN NEW; END';
       CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION f()`,
      "INSERT INTO t VALUES (1) RETURNING a",
      true,
    ],
    [
      `CREATE VIEW t AS SELECT 1 AS a; CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.a = NULL; RETURN NEW; END';
       CREATE TRIGGER g INSTEAD OF INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION f()`,
      "UPDATE t SET a = 1 RETURNING a",
      true,
    ],
  ])("after %s, %s gives nullable: %p", async (setup, sql, nullable) => {
    await compiler.database.run(`BEGIN; ${setup}`);
    const { entry } = await compiler.compile(sql).finally(() => compiler.database.run("ROLLBACK"));
    expect(entry.columns).toMatchObject([{ nullable }]);
  });
});

for (const [version, name] of [
  [14, "postgres14"],
  [18, "postgres"],
]) {
  describeWith(name)(`with --database on ${name}`, () => {
    test("a role with no privileges gets the same answers", async () => {
      const { url, sql } = await newDatabase(schema, name);
      const [{ major }] =
        await sql`SELECT current_setting('server_version_num')::int / 10000 AS major`;
      await sql.unsafe(
        `CREATE ROLE describer_${version} LOGIN; GRANT USAGE ON SCHEMA billing TO describer_${version}`,
      );
      const compiler = await openCompiler("", {
        url: url.replace("postgres@", `describer_${version}@`),
      });
      expect(
        await compare(compiler, [...shared, ...more.filter(({ since }) => since <= major)]),
      ).toEqual([]);
    });
  });
}
