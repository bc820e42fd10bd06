import { describe, expect, test } from "bun:test";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { fixture, Project } from "../support/project.ts";

const columnsOf = (project) =>
  project
    .whitelist()[0]
    .columns.map(({ name, type, nullable }) => `${name} ${type}${nullable ? "?" : ""}`);

describe("each migration tool's folder", () => {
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
  expect(columnsOf(project)).toEqual([
    "name citext",
    "embedding vector",
    "state state",
    "distance float8",
    "h json",
  ]);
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
    "q.squeal":
      "SELECT *, JSON_ARRAY(SELECT id FROM t) AS empty_before_19 FROM t ORDER BY tablespace",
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
    const { url } =
      await newDatabase(`${fixture("nullability/schema.sql")} ${fixture("nullability/seed.sql")}
      CREATE ROLE "dump owner"; CREATE ROLE dump_reader;
      ALTER TABLE teams OWNER TO "dump owner"; GRANT SELECT ON members TO dump_reader;
      CREATE POLICY everyone ON members TO dump_reader USING (true);
      UPDATE teams SET motto = E'It''s; a\\ttab \\\\. $$' WHERE id = 1;`);
    const project = new Project({
      "q.squeal":
        "SELECT t.motto, i.amount FROM teams t JOIN billing.invoices i ON i.id = t.id WHERE t.id = 1",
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
    expect(await (await project.serve()).data("q")).toEqual([
      { motto: "It's; a\ttab \\. $$", amount: "120.00" },
    ]);
  });
});

const summary = (diagnostics) =>
  diagnostics.map(({ severity, code, line }) => `${severity} ${code} ${line}`);
const generating = async (files) =>
  JSON.parse((await new Project(files).run(["generate", "--format", "json"])).stdout).diagnostics;

test("what a migration's own tool or session would have given it is there", async () => {
  const project = await Project.generated({
    "migrations/1_a.up.sql": `CREATE SCHEMA public; CREATE SCHEMA app; GRANT SELECT ON schema_migrations TO reader;
      UPDATE schema_migrations SET dirty = false; ALTER DATABASE shop SET search_path TO app, public;`,
    "migrations/2_b.up.sql": `CREATE TABLE kite (name text NOT NULL); ALTER TABLE kite OWNER TO flyer; GRANT USAGE ON SCHEMA app TO flyer;
      SET ROLE flyer;\nCOPY kite FROM stdin;\nbox\n\\.\nRESET ROLE;
      BEGIN; SET LOCAL ROLE reader; COMMIT; CREATE TABLE span (id int);
      SET standard_conforming_strings = off; INSERT INTO kite VALUES ('it\\'s; fine');`,
    "q.squeal":
      "-- name: q :pluck\nSELECT name FROM app.kite WHERE NOT EXISTS (SELECT FROM span) ORDER BY 1",
  });
  expect(await (await project.serve()).data("q")).toEqual(["box", "it's; fine"]);
});

test("another tool's files may expect an administrator's set-up, and plain files may not", async () => {
  const sql = "CREATE TABLE app.kite (tags hstore);";
  const diagnostics = await generating({
    "migrations/1_a.up.sql": sql,
    "q.squeal": "SELECT tags FROM app.kite",
  });
  expect(
    diagnostics.map(({ severity, message }) => `${severity} ${/CREATE.*/.exec(message)}`).sort(),
  ).toEqual(['warning CREATE EXTENSION "hstore".', 'warning CREATE SCHEMA "app".']);
  expect(summary(await generating({ "schema.sql": sql }))).toEqual(["error schema-error 1"]);
});

test("a failed LOCK names the table that is missing, and the migrations that were not run", async () => {
  const diagnostics = await generating({
    "migrations/1_a.sql": "CREATE TABLE kite ();",
    "migrations/2_span.go": "package migrations",
    "migrations/3_c.sql": "LOCK TABLE kite;\nLOCK TABLE span;",
  });
  expect(diagnostics.map(({ message }) => message)).toEqual([
    "Migrations that are not SQL were not run: 2_span.go.",
    'relation "span" does not exist',
  ]);
});

describe("schema variables", () => {
  const schema = `CREATE TABLE kite (a text DEFAULT ':READER \${READER} :READERS', b text DEFAULT :'NOTE', c int[] DEFAULT '{1}'::int[]);
    GRANT SELECT ON kite TO :READER; INSERT INTO kite DEFAULT VALUES; SELECT c[1:1] FROM kite;`;
  const schemaVariables = { READER: "app", NOTE: "it's $& secret", int: "text" };

  test("are replaced where they are declared, in strings too", async () => {
    const project = await Project.generated({
      "squeal.config.json": { schemaVariables },
      "schema.sql": schema,
      "q.squeal": "SELECT * FROM kite",
    });
    expect(await (await project.serve()).data("q")).toEqual([
      { a: "app app :READERS", b: "it's $& secret", c: [1] },
    ]);
  });

  test("leave an error where it is in the file, and are not shown in it", async () => {
    const project = new Project({
      "squeal.config.json": { schemaVariables },
      "schema.sql": "SELECT :'NOTE', nope;",
    });
    const { stderr } = await project.run(["generate"]);
    expect(stderr).toContain("schema.sql:1:17");
    expect(stderr).not.toContain("secret");
  });

  test("that are not declared are named only if Postgres rejects the statement", async () => {
    const diagnostics = await generating({
      "schema.sql": `CREATE TABLE kite (a text DEFAULT '\${FREE}');\nGRANT ALL ON kite TO \${READER};`,
    });
    expect(diagnostics).toMatchObject([
      { line: 2, hint: expect.stringContaining(`\${READER} is a variable`) },
    ]);
  });

  test("may come from psql, and choose among tern's templates", async () => {
    const project = await Project.generated({
      "squeal.config.json": { schemaVariables: { wide: "yes" } },
      "migrations/1_a.sql": `\\set name kite\nCREATE TABLE :name (id int);
        {{ if eq .wide "yes" }}\n{{ template "parts/wide.sql" }}\n{{ else }}\nALTER TABLE :name ADD narrow int;\n{{ end }}
        {{ if .samples }}\nDROP TABLE kite;\n{{ end }}\n---- create above / drop below ----\nDROP TABLE kite;`,
      "migrations/parts/wide.sql": "ALTER TABLE kite ADD wide int;",
      "q.squeal": "SELECT * FROM kite",
    });
    expect(columnsOf(project)).toEqual(["id int4?", "wide int4?"]);
  });
});

test("pasted text: no-break spaces are spaces outside quotes, and curly quotes are named", async () => {
  const project = await Project.generated({
    "schema.SQL": `CREATE TABLE kite (~~id~int, "a~b" text DEFAULT 'c~d');
      CREATE FUNCTION f() RETURNS text LANGUAGE plpgsql AS $$~BEGIN~RETURN~'e~f';~END $$;\nCOPY kite (id) FROM stdin;\n1\n\\.`.replaceAll(
      "~",
      "\u00A0",
    ),
    "q.squeal": "SELECT\u00A0*, f() FROM kite",
  });
  expect(await (await project.serve()).data("q")).toEqual([
    { id: 1, "a\u00A0b": "c\u00A0d", f: "e\u00A0f" },
  ]);
  const diagnostics = await generating({
    "schema.sql": "CREATE TABLE “kite” ();",
    "q.squeal": "SELECT 1 AS “kiteId”",
  });
  expect(summary(diagnostics)).toEqual(["error pasted-character 1", "warning pasted-character 1"]);
});
