import { describe, expect, test } from "bun:test";
import { orderMigrations } from "../../src/database/schema/order.ts";
import { splitScript } from "../../src/database/schema/script.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { fixture, Project } from "../support/project.ts";

const columnsOf = (project) =>
  project.whitelist()[0].columns.map(({ name, type, nullable }) => `${name} ${type}${nullable ? "?" : ""}`);

describe("each migration tool's folder", () => {
  test.each([
    ["golang-migrate", ["2_b.up.sql", "10_c.up.sql"], ["2_b.down.sql"]],
    ["Prisma", ["0_init/migration.sql", "20240101000000_a/migration.sql"], []],
    ["Diesel", ["2024-01-01_a/up.sql"], ["2024-01-01_a/down.sql"]],
    [
      "Flyway",
      ["V1__a.sql", "V1_1__b.sql", "sub/V1.2__c.sql", "V1.10__d.sql", "V2__shut_down.sql", "R__views.sql"],
      ["U2__undo.sql", "afterMigrate.sql"],
    ],
    ["Flyway with a baseline", ["B2__all.sql", "V3__c.sql"], ["V1__a.sql", "V2__b.sql"]],
  ])("of %s runs in that tool's order", (_, expected, leftOut) => {
    expect(orderMigrations([...leftOut, ...expected.toReversed()], () => undefined)).toEqual(expected);
  });

  test.each([
    ["dbmate", "-- migrate:up transaction:false\nSELECT 1;\n-- migrate:down\nSELECT 2;", ["SELECT 1"]],
    [
      "goose",
      "-- +goose Up\n-- +goose StatementBegin\nDO $$ a; b $$\n-- +goose StatementEnd\n-- +goose Down\nSELECT 2;",
      ["DO $$ a; b $$"],
    ],
    [
      "a block that rolls back",
      "SELECT 1; BEGIN; SELECT 2; ROLLBACK; ROLLBACK TO s; SELECT 3",
      ["SELECT 1", "ROLLBACK TO s", "SELECT 3"],
    ],
    ["Drizzle", "SELECT 1;--> statement-breakpoint\nSELECT 2;", ["SELECT 1", "SELECT 2"]],
    [
      "a function body",
      "CREATE FUNCTION f() BEGIN ATOMIC SELECT CASE WHEN a THEN 1 END; END; SELECT 2",
      ["CREATE FUNCTION f() BEGIN ATOMIC SELECT CASE WHEN a THEN 1 END; END", "SELECT 2"],
    ],
  ])("with %s gives only its up half", (_, text, expected) => {
    expect(splitScript({ path: "", text }).map(({ span }) => text.slice(span.start, span.end))).toEqual(expected);
  });

  test("of Drizzle follows its journal", async () => {
    const project = await Project.generated({
      "squeal.config.json": { schema: ["drizzle"] },
      "drizzle/meta/_journal.json": { entries: [{ tag: "b" }, { tag: "a" }] },
      "drizzle/b.sql": "CREATE TABLE t (id int NOT NULL);",
      "drizzle/a.sql": "ALTER TABLE t ADD name text;",
      "drizzle/abandoned.sql": "DROP TABLE t;",
      "q.squeal": "SELECT * FROM t",
    });
    expect(columnsOf(project)).toEqual(["id int4", "name text?"]);
  });

  test("of Supabase finds what Supabase provides", async () => {
    const project = await Project.generated({
      "squeal.config.json": { schema: ["supabase/migrations/*.sql"] },
      "supabase/migrations/20240101_a.sql": `
        create table profiles (id uuid primary key default uuid_generate_v4(), user_id uuid not null references auth.users);
        alter table profiles enable row level security;
        create policy own on profiles to authenticated using (auth.uid() = user_id);
        alter publication supabase_realtime add table profiles;
        insert into storage.buckets (id, name) values ('a', 'a');`,
      "q.squeal": "SELECT * FROM profiles",
    });
    expect(columnsOf(project)).toEqual(["id uuid", "user_id uuid"]);
    expect(await (await project.serve()).data("q")).toEqual([]);
  });
});

test("extensions, CONCURRENTLY and new enum values load, for types and for serving", async () => {
  const project = await Project.generated({
    "migrations/1.sql": `
      CREATE EXTENSION IF NOT EXISTS "uuid-ossp"; CREATE EXTENSION vector; create extension citext; CREATE EXTENSION pg_trgm;
      CREATE EXTENSION earthdistance CASCADE; CREATE EXTENSION hstore; CREATE EXTENSION moddatetime; CREATE EXTENSION pgcrypto;
      CREATE TYPE state AS ENUM ('a');
      BEGIN; CREATE TABLE t (name citext NOT NULL, embedding vector(2) NOT NULL); COMMIT;
      CREATE INDEX CONCURRENTLY ON t USING gin ((name::text) gin_trgm_ops);`,
    "migrations/2.sql":
      "ALTER TYPE state ADD VALUE 'b'; ALTER TABLE t ADD state state NOT NULL DEFAULT 'b'; INSERT INTO t VALUES ('Ada', '[3,4]');",
    "q.squeal":
      "#name email?\n#near string\nSELECT name, embedding, state, embedding <-> {near} AS distance, to_json('a=>1'::hstore) AS h FROM t WHERE name = {name} OR name = 'ADA'",
  });
  expect(columnsOf(project)).toEqual(["name citext", "embedding vector", "state state", "distance float8", "h json"]);
  expect(await (await project.serve()).data("q", { near: "[0,0]" })).toEqual([
    { name: "Ada", embedding: "[3,4]", state: "b", distance: 5, h: { a: "1" } },
  ]);
});

test("what only a real server has is passed over: tablespaces, database grants and locales", async () => {
  const project = await Project.generated({
    "schema.sql": `SET default_tablespace = fast; SET escape_string_warning = off;
      GRANT CONNECT, TEMPORARY ON DATABASE app TO reader;
      CREATE TABLE t (id int PRIMARY KEY USING INDEX TABLESPACE fast, tablespace text COLLATE pg_catalog."de-x-icu") TABLESPACE "Fast"
      --> statement-breakpoint
      CREATE INDEX i ON t (tablespace COLLATE "sv_SE.utf8") TABLESPACE fast; ALTER INDEX i SET TABLESPACE slow;
      CREATE POLICY p ON realtime.messages USING (realtime.topic() = 'a');`,
    "q.squeal": "SELECT *, JSON_ARRAY(SELECT id FROM t) AS empty_before_19 FROM t ORDER BY tablespace",
  });
  expect(columnsOf(project)).toEqual(["id int4", "tablespace text?", "empty_before_19 json?"]);
  expect(await (await project.serve()).data("q")).toEqual([]);
});

test("a project's own realtime schema is not taken for Supabase's", async () => {
  const project = await Project.generated({
    "schema.sql": "CREATE SCHEMA realtime; CREATE TABLE realtime.messages (body text NOT NULL);",
    "q.squeal": "SELECT * FROM realtime.messages",
  });
  expect(columnsOf(project)).toEqual(["body text"]);
});

describeWith(POSTGRES)("pg_dump output", () => {
  test("loads unchanged, with owners, grants, policies and data", async () => {
    const { url } = await newDatabase(`${fixture("nullability/schema.sql")} ${fixture("nullability/seed.sql")}
      CREATE ROLE "dump owner"; CREATE ROLE dump_reader;
      ALTER TABLE teams OWNER TO "dump owner"; GRANT SELECT ON members TO dump_reader;
      CREATE POLICY everyone ON members TO dump_reader USING (true);
      UPDATE teams SET motto = E'It''s; a\\ttab \\\\. $$' WHERE id = 1;`);
    const project = new Project({
      "q.squeal": "SELECT t.motto, i.amount FROM teams t JOIN billing.invoices i ON i.id = t.id WHERE t.id = 1",
    });
    expect(
      (
        await project.exec([
          `${program(POSTGRES)}/pg_dump`,
          "--create",
          "--clean",
          "--if-exists",
          "-f",
          "schema.sql",
          url,
        ])
      ).code,
    ).toBe(0);
    expect(columnsOf(await project.generate())).toEqual(["motto text?", "amount numeric"]);
    expect(await (await project.serve()).data("q")).toEqual([{ motto: "It's; a\ttab \\. $$", amount: "120.00" }]);
  });
});
