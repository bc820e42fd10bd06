import { beforeAll, expect, test } from "bun:test";
import { chmodSync } from "node:fs";
import { freePort } from "../../scripts/free-port.ts";
import { UNPRIVILEGED } from "../../scripts/postgres-server.ts";
import { atEnd } from "../support/cleanup.ts";
import { countPaths, withMetrics } from "../support/paths.ts";
import { connect, ownServer, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, Running, until } from "../support/project.ts";

const files = {
  "schema.sql": "CREATE TABLE entry (id serial PRIMARY KEY); SELECT pg_sleep(0.2);",
  "q.squeal": `
    -- name: add :exec
    INSERT INTO entry DEFAULT VALUES;
    -- name: addOne :one :pluck
    INSERT INTO entry DEFAULT VALUES RETURNING id;
    -- name: nap :one :pluck
    #seconds number
    SELECT current_setting('TimeZone') FROM pg_sleep({seconds});
    -- name: total :one :pluck
    @live
    SELECT count(*) FROM entry;`,
};

describeWith(POSTGRES, "pgbouncer")("behind PgBouncer", () => {
  const port = freePort();
  let postgres: unknown;
  const through = (pool, query = "") => `postgres://postgres@127.0.0.1:${port}/${pool}?${query}`;

  beforeAll(async () => {
    postgres = ownServer().start();
    const target = `host=127.0.0.1 port=${postgres.port} dbname=postgres`;
    const folder = new Project({
      "users.txt": '"postgres" ""',
      "pgbouncer.ini": `[databases]
transaction = ${target} pool_mode=transaction pool_size=3
single = ${target} pool_mode=transaction pool_size=1
jobs = host=127.0.0.1 port=${postgres.port} pool_mode=transaction pool_size=2
session = ${target} pool_mode=session
[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users.txt\n`,
    });
    chmodSync(folder.directory, 0o755);
    const options = { cwd: folder.directory, ...UNPRIVILEGED };
    await new Running([program("pgbouncer"), "pgbouncer.ini"], options).waitFor(/process up/);
    await connect(postgres.url).unsafe(files["schema.sql"]);
  });

  test.each([
    ["transaction", "", true],
    ["single", "pgbouncer=true", true],
    ["session", "", false],
  ])("live queries push through the pool %s with ?%s, and warn: %p", async (pool, query, warns) => {
    const project = await Project.generated(files);
    const [server, other] = [
      await project.serveOn(through(pool, query)),
      await project.serveOn(postgres.url),
    ];
    const { totalLive } = await project.import("q.squeal.ts");
    const { createClient } = await project.import("squeal.client.ts");
    const totals = [];
    atEnd(
      totalLive({}, (total) => totals.push(total), { client: createClient({ url: server.url }) }),
    );
    await until(() => totals.length === 1);
    for (const writer of [server, other, server]) {
      const next = totals.at(-1) + 1;
      await writer.data("add");
      await until(() => totals.at(-1) === next);
    }
    expect(server.output.match(/listenConnectionString/g)?.length ?? 0).toBe(warns ? 1 : 0);
  });

  test("jobs and pool work through it, in the connection string's schema", async () => {
    await connect(postgres.url).unsafe("CREATE DATABASE jobs");
    const project = await Project.generated({
      "schema.sql": "CREATE TABLE entry (id serial PRIMARY KEY, at timestamptz DEFAULT now())",
      "add.squeal": "@enqueue look\nINSERT INTO entry DEFAULT VALUES RETURNING id",
      "look.ts": `import { pool } from "@squeal/server";
        export default async ({ id }) => {
          const client = await pool.connect();
          await client.query("BEGIN");
          await client.query("UPDATE entry SET at = 'epoch' WHERE id = $1", [id]);
          await client.query("COMMIT");
          const refusal = await client.query("SET ROLE postgres").catch(({ message }) => message);
          client.release();
          console.log((await pool.query("SELECT at FROM entry")).rows[0].at.toJSON(), refusal);
        };`,
      "squeal.config.json": { jobs: { look: "./look.ts" } },
    });
    const url = through("jobs", "schema=app");
    expect(await project.run(["migrate", "--database", url])).toMatchObject({ code: 0 });
    const server = await project.serveOn(url);
    await server.data("add");
    await server.waitFor(/"outcome":"done"/);
    expect(server.output).toContain("1970-01-01T00:00:00.000Z Behind a pooler");
    expect(await server.stop()).toBe(0);
    expect(server.output).not.toContain('"level":"error"');
  });

  test("quick queries share round trips, and leave no time limit in the pooler's session", async () => {
    const project = await Project.generated(files);
    const server = await project.serveOn(
      through("single"),
      withMetrics({ poolSize: 1, quickAfter: 0 }),
    );
    await server.data("addOne");
    const before = await server.data("total");
    const many = (call) => Promise.all(Array.from({ length: 30 }, (_, index) => call(index)));
    const [ids, zones] = await Promise.all([
      many(() => server.data("addOne")),
      many((index) => server.data("nap", { seconds: index === 25 ? 0.1 : 0 })),
    ]);
    expect([new Set(ids).size, [...new Set(zones)]]).toEqual([30, ["UTC"]]);
    expect(await server.data("total")).toBe(before + 30);
    const paths = await countPaths(server);
    expect(paths.shared_read + paths.shared_commit).toBePositive();
    const [row] = await connect(through("single")).unsafe("SHOW statement_timeout");
    expect(row.statement_timeout).toBe("0");
  });

  test.each([
    ["single", "schema=first"],
    ["transaction", "schema=second&pgbouncer=true"],
    ["single", "options=-c%20search_path%3Dthird"],
  ])(
    "the tools and the server use %s with ?%s, and leave nothing in its sessions",
    async (pool, query) => {
      const direct = connect(postgres.url);
      await direct.unsafe(
        "DROP SCHEMA IF EXISTS squeal CASCADE; CREATE SCHEMA IF NOT EXISTS third",
      );
      await direct.unsafe(
        "CREATE SCHEMA squeal; CREATE TABLE squeal.migrations (position serial, name text UNIQUE, checksum text, applied_at timestamptz)",
      );
      const project = new Project(files);
      const url = through(pool, query);
      const runs = await Promise.all([1, 2].map(() => project.run(["migrate", "--database", url])));
      expect(runs).toMatchObject([{ code: 0 }, { code: 0 }]);
      await project.generate("--database", url);
      const server = await project.serveOn(url, {}, { args: ["--verify"] });
      await server.data("add");
      expect(await server.data("total")).toBe(1);
      expect(
        await direct.unsafe(`SELECT FROM ${/first|second|third/.exec(query)[0]}.entry`),
      ).toHaveLength(1);

      expect(await direct`SELECT FROM pg_locks WHERE locktype = 'advisory'`).toHaveLength(0);
      const changed = await connect(through(pool)).unsafe(
        "SELECT name FROM pg_settings WHERE source = 'session' AND name ~ 'search_path|read_only|debug|messages'",
      );
      expect([...changed]).toEqual([]);
    },
  );
});
