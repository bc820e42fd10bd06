import { describe, expect, test } from "bun:test";
import { guessedUndoes, splitScript } from "../../src/engines/postgres/schema/script.ts";
import { planFolder } from "../../src/schema/folder.ts";
import { textOfStatement } from "../../src/schema/scripts.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

function plan(names, texts = {}) {
  const all = [...names, ...Object.keys(texts).filter((name) => !names.includes(name))].map(
    (name) => `/m/${name}`,
  );
  const { files, doubtful, notSql } = planFolder({
    base: "/m",
    nameInFiles: /^postgres$/,
    paths: all.filter((path) => path.endsWith(".sql")),
    others: all.filter((path) => !path.endsWith(".sql")),
    read: (path) => texts[path.slice(3)],
  });
  const short = (paths) => [...paths].map((path) => path.slice(3));
  return {
    run: short(files.map(({ path }) => path)),
    warned: short(doubtful.keys()).sort(),
    notSql: short(notSql),
  };
}

const MARKED = "-- +goose Up\nSELECT 1;";

describe("a folder runs as its own tool would run it", () => {
  test.each([
    [
      "golang-migrate",
      ["2_b.up.sql", "10_c.up.sql", "11_d.sql"],
      ["2_b.down.sql"],
      ["old/1_a.sql", "schema.sql"],
    ],
    [
      "Prisma",
      ["0_init/migration.sql", "20240101000000_rollback_a/migration.sql"],
      [],
      ["0_init/notes.sql"],
    ],
    [
      "Diesel",
      [
        "00000000000000_setup/up.sql",
        "20160304101500_kite/up.sql",
        "2018-05-06-111500_span/up.sql",
        "2019_by_squeal.sql",
      ],
      ["20160304101500_kite/down.sql"],
      ["99_wipe.sql", "data.sql"],
    ],
    [
      "dates",
      [
        "0001_a.sql",
        "1451606400_b.sql",
        "2016_02_03_040506_c.sql",
        "20160203040507_d.sql",
        "2016-2-4_1_e.sql",
        "20160204_2_f.sql",
        "20160204_10_g.sql",
        "2016.02.04T09.30_h.sql",
        "1483228800000_i.sql",
        "20170102_j.sql",
      ],
      [],
      [],
    ],
    [
      "Flyway",
      [
        "V1__a.sql",
        "V1_1__b.sql",
        "sub/V1.2__c.sql",
        "V1.10__d.sql",
        "V2__shut_down.sql",
        "R__revert_views.sql",
      ],
      ["U2__undo.sql", "afterMigrate.sql"],
      ["init.sql"],
    ],
    ["Flyway with a baseline", ["B2__all.sql", "V3__c.sql"], ["V1__a.sql", "V2__b.sql"], []],
    ["Postgrator", ["001.do.kite.sql", "002.do.sql"], ["001.undo.kite.sql", "002.undo.sql"], []],
    [
      "db-migrate",
      ["sqls/1-a-up.sql", "sqls/2-scale-down-up.sql"],
      ["sqls/1-a-down.sql", "sqls/2-scale-down-down.sql", "1-a.js"],
      [],
    ],
    [
      "other pairs",
      ["1_a.next.sql", "2_b.sql", "3_c.install.sql", "reverse_geocode.sql"],
      ["1_a.prev.sql", "2_bDown.sql", "3_c.uninstall.sql"],
      ["_archive/0_a.sql"],
    ],
    ["yoyo", ["0001.a.sql"], ["0001.a.rollback.sql"], []],
    [
      "Pop",
      ["1_a.postgres.up.sql", "2_b.up.sql"],
      ["1_a.up.sql", "1_a.mysql.up.sql", "2_b.sqlite3.up.sql"],
      [],
    ],
    [
      "folders of each direction",
      ["up/1_a.sql"],
      ["down/1_a.sql", "rollback/1_a.sql", "up/undo/1_a.sql"],
      [],
    ],
    [
      "plain files",
      ["1_a.sql", "2_b.sql", "3_revert_a.sql", "4_scale_down.sql", "5_countdown.sql", "views.sql"],
      ["1_a_rollback.sql", "rollback_2_b.sql", "2_b.revert.sql"],
      ["1_undo_it.sql", "rollback_all.sql"],
    ],
  ])("%s", (_, run, passedOver, warned) => {
    expect(plan([...warned, ...passedOver, ...run.toReversed()])).toEqual({
      run,
      warned,
      notSql: [],
    });
  });

  test("goose, with migrations in Go", () => {
    const texts = {
      "1_a.sql": MARKED,
      "1_revert_b.sql": MARKED,
      "2_c.go": "",
      "2_c_test.go": "",
      "dump.sql": "",
    };
    expect(plan([], texts)).toEqual({
      run: ["1_a.sql", "1_revert_b.sql"],
      warned: ["dump.sql"],
      notSql: ["2_c.go"],
    });
  });

  test("by what the files say", () => {
    const yoyo = {
      "1.a.sql": "-- depends: 2.b\nSELECT 1;",
      "2.b.sql": "SELECT 2;",
      "3.c.pgsql": "",
    };
    expect(plan([], yoyo)).toEqual({
      run: ["2.b.sql", "1.a.sql"],
      warned: [],
      notSql: ["3.c.pgsql"],
    });
    const twins = { "1_a.one.sql": "CREATE TABLE a ();", "1_a.two.sql": "DROP TABLE a;" };
    expect(plan([], twins)).toMatchObject({ run: ["1_a.one.sql"], warned: ["1_a.two.sql"] });
    const flyway = plan(["V1__a.sql", "V2__b.sql"], { "V2__b.sql.conf": "shouldExecute=false" });
    expect(flyway).toEqual({ run: ["V1__a.sql"], warned: ["V2__b.sql"], notSql: [] });
  });

  test("Sqitch, with a reworked change", () => {
    const run = ["deploy/z@v1.sql", "deploy/a.sql", "deploy/z.sql"];
    const texts = {
      "sqitch.plan": "%project=p\n\nz 2020 # first\na [z] 2020\n@v1 2020\nz [z@v1] 2021\n",
    };
    expect(plan([...run, "revert/a.sql", "verify/a.sql"], texts)).toEqual({
      run,
      warned: [],
      notSql: [],
    });
  });

  test("Liquibase, through its changelogs", () => {
    const texts = {
      "master.xml": `<databaseChangeLog><include file="db/z.sql"/><!-- <include file="old.sql"/> -->
        <include file="v2/more.yaml" relativeToChangelogFile="true"/><includeAll path="classpath:m/all"/>
        <changeSet><createTable/><rollback><sqlFile path="wipe.sql"/></rollback></changeSet></databaseChangeLog>`,
      "v2/more.yaml":
        "databaseChangeLog:\n  - changeSet:\n      changes:\n        - sqlFile:\n            path: b.sql\n",
    };
    const run = ["db/z.sql", "v2/b.sql", "all/1.sql", "all/2.sql"];
    expect(plan([...run, "old.sql", "wipe.sql"], texts)).toEqual({
      run,
      warned: ["old.sql", "wipe.sql"],
      notSql: ["master.xml"],
    });
  });
});

const split = (text) => splitScript({ path: "", text }).map(textOfStatement);

describe("only the up half of a file is run", () => {
  test.each([
    ["-- migrate:up transaction:false", "-- migrate:down"],
    ["-- +goose Up", "-- +goose Down"],
    ["-- +migrate Up", "--+ Migrate Down"],
    ["", "---- create above / drop below ----"],
    ["-- Up Migration", "-- Down Migration"],
    ["---- up migration: kites", "--- DOWN MIGRATION: no kites"],
    ["-- // create kite", "-- //@UNDO"],
    ["-- !Ups", "-- !Downs"],
    ["-- ==== UP ====", "-- ==== DOWN ===="],
    ["-- 1 up", "-- 1 down"],
    ["/* up */", "/* down */"],
    ["-- @UP", "-- @DOWN"],
    ["-- mig:up", "-- mig:down"],
    ["-- rambler up", "-- rambler down"],
  ])("%s … %s", (up, down) => {
    const text = `${up}\nSELECT 1;\n${down}\nDROP TABLE 'never closed;`;
    expect([split(text), guessedUndoes({ path: "", text })]).toEqual([["SELECT 1"], []]);
    if (up.length > 0 && !up.includes("//"))
      expect(split(`${down}\nSELECT 2;\n${up}\nSELECT 1;`)).toEqual(["SELECT 1"]);
  });

  test.each([
    "-- Down",
    "-- ROLLBACK:",
    "-- To revert:",
    "-- Down Migration",
    "-- undo\n-- by hand only",
  ])("%s alone is an undo, with a warning", (down) => {
    const text = `SELECT 1;\n${down}\nDROP TABLE kite;`;
    expect([split(text), guessedUndoes({ path: "", text }).length]).toEqual([["SELECT 1"], 1]);
  });

  test.each([
    "SELECT 1;\n-- Down the line, this goes.\nDROP TABLE old;",
    "SELECT 1;\n-- Rollback:\n-- DROP TABLE kite;\nCREATE TABLE kite ();",
    "-- Rollback:\n-- DROP TABLE kite;\n\nDROP TABLE IF EXISTS kite; SELECT 1;",
    "-- Down migration: none\nSELECT 1; SELECT 2;",
    "CREATE TABLE vote (\n-- up\na int,\n-- down\nb int); SELECT 1;",
    "SELECT '\n-- migrate:down\n'; SELECT 2;",
    "-- +goose Up\nSELECT 1;\n-- revert\nDROP TABLE old;\n-- +goose Down\nSELECT 3;",
  ])("a comment is no marker in %j", (text) => {
    expect(split(text)).toHaveLength(2);
  });
});

describe("a statement ends", () => {
  test.each([
    [
      "at goose's marker",
      "-- +goose StatementBegin\nDO $$ a; b $$\n-- +goose StatementEnd\nSELECT 2",
      ["DO $$ a; b $$", "SELECT 2"],
    ],
    [
      "and is left out as psql would leave it out",
      "\\if false\nSELECT 0;\n\\if `never`\n\\endif\n\\elif on\nSELECT 1;\n\\else\nSELECT 2;\n\\endif\n\\q\nSELECT 3;",
      ["SELECT 1"],
    ],
    [
      "at Drizzle's marker",
      "SELECT 1--> statement-breakpoint\nSELECT 2;",
      ["SELECT 1", "SELECT 2"],
    ],
    [
      "at Liquibase's next changeset or delimiter",
      "--liquibase formatted sql\n--changeset a:1\nSELECT 1\n--rollback DROP TABLE t\n--changeset a:2 dbms:mysql\nSELECT 2;\n--changeset a:5 ignore:true\nSELECT 5;\n--changeset a:3 endDelimiter:/\nSELECT 3 /\n1\n/\nSELECT 4",
      ["SELECT 1", "SELECT 3 /\n1", "SELECT 4"],
    ],
    [
      "and is dropped if it is rolled back",
      "SELECT 1; BEGIN; SELECT 2; ROLLBACK; ROLLBACK TO s; SELECT 3",
      ["SELECT 1", "ROLLBACK TO s", "SELECT 3"],
    ],
  ])("%s", (_, text, expected) => {
    expect(split(text)).toEqual(expected);
  });

  describeWith(POSTGRES)("where Postgres ends it", () => {
    test("in every order of some awkward statements", async () => {
      const { sql } = await newDatabase('CREATE TABLE t ("end" int, begin int, stdin int)');
      const statements = [
        "CREATE OR REPLACE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT t.end AS case FROM t; SELECT CASE WHEN true THEN 1 END AS end; END",
        "CREATE OR REPLACE PROCEDURE p() BEGIN ATOMIC END",
        "SELECT begin atomic FROM t",
        "CREATE OR REPLACE RULE r AS ON UPDATE TO t DO ALSO (SELECT 1; SELECT 2)",
        "SELECT E'a' -- one; two\n '\\'; b'",
        'SELECT \'a\\\', $x$ $$; $x$, 1 AS a$$b, U&"d;" FROM (SELECT 1 AS "d;") s',
        "SELECT 1 /* /* ; */ ; */ +-- ;\n 2",
      ];
      for (const first of statements) {
        await sql.unsafe(first);
        for (const second of statements)
          expect(split(`${first};${second};`)).toEqual([first, second]);
      }
    });
  });
});

test.each([
  ["20200101000000_a/up.sql", /migrations\/\d{14}_next\/up\.sql/],
  ["2020-01-01-000000_a/migration.sql", /migrations\/\d{14}_next\/migration\.sql/],
  ["007_a.up.sql", /008_next\.up\.sql/],
  ["007.do.sql", /008\.do\.next\.sql/],
  ["V7.1__a.sql", /V8__next\.sql/],
])(
  "after %s, migrate new writes a file that runs, once it has SQL in it",
  async (first, expected) => {
    const project = new Project({ [`migrations/${first}`]: "CREATE TABLE kite ();" });
    const { stdout } = await project.run(["migrate", "new", "next"]);
    expect(stdout).toMatch(expected);
    const [path] = /migrations\S+/.exec(stdout);
    expect((await project.run(["migrate"])).stdout).not.toContain(path);
    project.write({ [path]: "ALTER TABLE kite ADD id int;" });
    expect((await project.run(["migrate"])).stdout).toContain(`Applied ${path}`);
  },
);
