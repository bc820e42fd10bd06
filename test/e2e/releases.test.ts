import { expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const SCHEMA =
  "CREATE TABLE t (id int NOT NULL, name text NOT NULL, size int NOT NULL, owner int); INSERT INTO t VALUES (1, 'a', 2, 1);";

const FIRST = {
  "squeal.config.json": {
    scopes: { default: ["./user.js"], guard: ["./guard.js"] },
    providedVariables: { userId: "int" },
  },
  "user.js": scope("beforeExecute({ variables }) { variables.userId = 1; }"),
  "guard.js": scope(""),
  "migrations/1.sql": SCHEMA,
  "list.squeal": "#sort identifier(id, name) = id\nSELECT id, name FROM t ORDER BY {sort};",
  "sizes.squeal": "SELECT id, size FROM t;",
  "add.squeal": "#id int\nINSERT INTO t (id, name, size) VALUES ({id}, 'b', 1);",
};

async function released() {
  const project = await Project.generated(FIRST);
  expect((await project.run(["release", "v1"])).code).toBe(0);
  return project;
}

const messagesOf = async (project) =>
  (await project.diagnostics()).map(({ code, message }) => `${code}: ${message}`);

test("check says which release a migration breaks, and how", async () => {
  const project = await released();
  project.write({
    "migrations/2.sql": "ALTER TABLE t DROP name, ALTER id DROP NOT NULL, ALTER size TYPE text;",
    "list.squeal": "SELECT id FROM t;",
    "add.squeal": "INSERT INTO t (size) VALUES (1);",
  });
  expect(await messagesOf(await project.generate())).toEqual([
    expect.stringMatching(
      /^release-broken: .*"add" of release v1: column "name" of relation "t" does not exist/,
    ),
    'release-broken: The schema breaks "list" of release v1: column "name" does not exist.',
    'release-broken: The schema breaks "sizes" of release v1: its column "id" can now be NULL; its column "size" was int4, and is now text.',
  ]);
  expect((await project.run(["release", "v1"])).stderr).toContain("exists already");

  project.write({
    ...FIRST,
    "migrations/2.sql":
      "ALTER TABLE t ADD needed int NOT NULL DEFAULT 0; ALTER TABLE t ALTER needed DROP DEFAULT;",
  });
  project.write({ "add.squeal": "INSERT INTO t VALUES (1, 'b', 1, 1, 1);" });
  expect(await messagesOf(await project.generate())).toEqual([
    expect.stringContaining("no value for t.needed"),
  ]);
  await project.run(["release", "--revoke", "v1"]);
  expect(await messagesOf(project)).toEqual([]);
});

describeWith(POSTGRES)("a running server", () => {
  test("serves an old client, but no old entry that reopens a hole, and swaps whitelists on SIGHUP", async () => {
    const project = await released();
    const old = Object.fromEntries(
      project.whitelist().map(({ name, hash }) => [name, `/q/${hash}`]),
    );
    const { listQuery } = await project.import("list.squeal.ts");
    const { createClient } = await project.import("squeal.client.ts");
    const server = await project.serveOn((await newDatabase(SCHEMA)).url);
    const reload = async (expected = /Reloaded/g) => {
      const before = server.output.match(expected)?.length ?? 0;
      server.process.kill("SIGHUP");
      await until(() => server.output.match(expected)?.length > before);
    };
    const statuses = () =>
      Promise.all(
        ["sizes", "add"].map(
          async (name) =>
            (await server.post(old[name], { variables: name === "add" ? { id: 2 } : {} })).status,
        ),
      );
    let reading = true;
    const reads = (async () => {
      while (reading)
        expect((await listQuery({}, { client: createClient({ url: server.url }) }))[0]).toEqual({
          id: 1,
          name: "a",
        });
    })();

    project
      .write({
        "list.squeal": "SELECT id, owner FROM t;",
        "sizes.squeal": "@guard\nSELECT size FROM t WHERE owner = {userId};",
      })
      .remove("add.squeal");
    expect(await messagesOf(await project.generate())).toEqual([
      expect.stringMatching(/^release-hole: .*"add", but the query is gone/),
      expect.stringMatching(
        /^release-hole: .*"sizes", but it has gained @guard, and it has gained the provided variable userId/,
      ),
    ]);
    await reload();
    expect([await statuses(), await server.outcome("sizes")]).toEqual([[404, 404], "200 OK"]);

    await project.run(["release", "v1", "--keep", "sizes"]);
    await project.run(["release", "--revoke", "add"]);
    await reload();
    expect([await statuses(), await messagesOf(project)]).toEqual([[200, 404], []]);

    project.write({
      "sizes.squeal": "@guard\n@guard harder\nSELECT size FROM t WHERE owner = {userId};",
    });
    expect(await messagesOf(await project.generate())).toEqual([
      expect.stringContaining("but it has gained @guard harder."),
    ]);
    project.write({ "squeal.whitelist": "[" });
    await reload(/Kept the old/g);
    expect(await statuses()).toEqual([200, 404]);
    reading = false;
    await reads;
  });

  test("with --verify starts only on a database that matches", async () => {
    const { url, sql } = await newDatabase(SCHEMA);
    const project = await Project.generated(FIRST);
    expect(await (await project.serveOn(url, {}, { args: ["--verify"] })).data("sizes")).toEqual([
      { id: 1, size: 2 },
    ]);
    await sql`ALTER TABLE t ALTER size DROP NOT NULL`;
    expect(await project.run(["serve", "--verify", "--port", "0"])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/"sizes".*"size" can now be NULL/),
    });
  });
});
