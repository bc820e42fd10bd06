import { expect, test } from "bun:test";
import { freePort } from "../../scripts/free-port.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

async function outcome(project, command, ...args) {
  const { stdout } = await project.run([command, "--format", "json", ...args]);
  return JSON.parse(stdout).diagnostics.map(
    ({ severity, code, file }) => `${severity} ${code} ${file}`,
  );
}

test("a Supabase project loads without the extensions that no query needs", async () => {
  const project = new Project({
    "squeal.config.json": { schema: "supabase/migrations" },
    "supabase/migrations/1_a.sql": `
      create extension if not exists http with schema extensions; create extension pg_net; create extension pg_cron;
      create extension if not exists "pg_graphql" with schema "graphql"; create extension supabase_vault with schema vault;
      create table kite (id int primary key);
      select cron.schedule('purge', '0 3 * * *', 'delete from kite'); grant usage on schema net to anon;
      create function ping() returns bigint language sql as $$ select net.http_get('x') $$;
      create view secrets as select * from vault.decrypted_secrets;
      create policy own on storage.objects using (path_tokens[1] = auth.uid()::text);`,
    "q.squeal": "SELECT id FROM kite",
  });
  expect(await outcome(project, "generate")).toEqual([]);
  project.write({ "a.squeal": "SELECT * FROM cron.job", "b.squeal": "SELECT * FROM secrets" });
  expect(await outcome(project, "generate")).toEqual([
    "error missing-extension a.squeal",
    "error missing-extension b.squeal",
  ]);
});

test("a column of a missing extension's type gets no guessed type, and no stored stand-in", async () => {
  const project = new Project({
    "schema.sql": `CREATE EXTENSION postgis; CREATE EXTENSION timescaledb;
      CREATE TABLE place (id int NOT NULL, at geometry(Point, 4326)); CREATE INDEX ON place USING gist (at);
      SELECT create_hypertable('place', 'id');`,
    "q.squeal": "SELECT id FROM place",
  });
  const warnings = ["warning missing-extension schema.sql", "warning missing-extension schema.sql"];
  expect(await outcome(project, "generate")).toEqual(warnings);
  expect(await project.run(["migrate"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"postgis"'),
  });
  project.write({
    "a.squeal": "SELECT * FROM place",
    "b.squeal": "SELECT st_x(at) AS x FROM place",
  });
  expect(await outcome(project, "generate")).toEqual([
    "error missing-extension a.squeal",
    "error missing-extension b.squeal",
    ...warnings,
  ]);
});

describeWith(POSTGRES)("squeal.lock", () => {
  const SCHEMA = "CREATE EXTENSION dblink; CREATE TABLE kite (id int NOT NULL);";
  const QUERY = "SELECT id, dblink_get_connections() AS links FROM kite";
  const UNSET = { server: { connectionString: "$".concat("{DATABASE_URL}") } };
  const USED = ["warning lock-used squeal.lock"];

  test("lets check and an unchanged generate do without the database, on any machine", async () => {
    const { url, sql } = await newDatabase(SCHEMA);
    const project = await Project.generated({
      "squeal.config.json": { server: { connectionString: url } },
      "schema.sql": SCHEMA,
      "q.squeal": QUERY,
    });
    expect(project.read("squeal.lock")).not.toContain(project.directory);
    expect(await outcome(project, "check")).toEqual([]);

    const names = ["schema.sql", "q.squeal", "q.squeal.ts", "squeal.lock", "squeal.whitelist"];
    const clone = new Project(
      Object.fromEntries(names.map((name) => [name, project.read(name).replaceAll("\n", "\r\n")])),
    );
    clone.configure(UNSET);
    expect([await outcome(clone, "generate"), await outcome(clone, "check")]).toEqual([USED, USED]);
    expect(clone.whitelist()).toEqual(project.whitelist());
    expect((await clone.run(["audit"])).output).not.toContain("not audited");
    clone.write({ "q.squeal": `${QUERY} LIMIT 1` });
    expect(await outcome(clone, "check")).toContain("error missing-extension q.squeal");

    await sql`ALTER TABLE kite ALTER id DROP NOT NULL`;
    expect(await outcome(project, "check")).toContain("error stale-output q.squeal.ts");
  });

  test("keeps a warning that the database was behind the files", async () => {
    const { url } = await newDatabase();
    const project = new Project({ "migrations/1.sql": SCHEMA, "q.squeal": QUERY });
    await project.run(["migrate", "--database", url]);
    project.write({ "migrations/2.sql": "ALTER TABLE kite DROP id;" });
    const behind = "warning database-behind squeal.config.json";
    expect(await outcome(project, "generate", "--database", url)).toEqual([behind]);
    expect(await outcome(project, "check")).toEqual([behind, ...USED]);
  });

  test("with no schema files, never answers for a query that has changed, or when it is damaged", async () => {
    const { url } = await newDatabase(SCHEMA);
    const project = await new Project({ "squeal.config.json": UNSET, "q.squeal": QUERY }).generate(
      "--database",
      url,
    );
    expect(await outcome(project, "check")).toEqual(USED);
    expect(
      await outcome(project, "check", "--database", `postgres://127.0.0.1:${freePort()}/down`),
    ).toEqual(USED);
    project.write({ "q.squeal": "SELECT 1 AS n" });
    expect(await outcome(project, "check")).toEqual(["error lock-stale q.squeal", ...USED]);
    project.write({ "squeal.lock": `<<<<<<< ours\n${project.read("squeal.lock")}` });
    expect(await project.run(["check"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("damaged"),
    });
    expect(await outcome(project, "generate", "--database", url)).toEqual([]);
  });
});
