import { beforeAll, expect, test } from "bun:test";
import { chmodSync } from "node:fs";
import { freePort } from "../../scripts/free-port.ts";
import { Clients, giveFile, REFUSED } from "../support/libpq.ts";
import { connect, ownServer, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const PASSWORD = "p@ss:w/rd+ #?'\\";

describeWith(POSTGRES)("a connection string", () => {
  let clients: unknown;
  let one: unknown;
  let values: unknown;
  /** Fills in the `<names>` of ports and folders. */
  const fill = (text) => text.replace(/<(\w+)>/g, (_, name) => values[name]);

  beforeAll(async () => {
    clients = await Clients.create();
    const sockets = new Project().directory;
    chmodSync(sockets, 0o777);
    const start = (cluster_name, settings) => {
      const server = ownServer({ cluster_name, unix_socket_directories: sockets, ...settings });
      giveFile(
        server,
        "pg_hba.conf",
        "host all guarded all scram-sha-256\nhost all all all trust\nlocal all all trust",
      );
      return server.start();
    };
    one = start("one", { listen_addresses: "127.0.0.1,::1" });
    const fenced = start("fenced", { default_transaction_read_only: "on" });
    const two = start("two");
    const sql = connect(one.url);
    await sql.unsafe(
      `CREATE ROLE guarded LOGIN SUPERUSER PASSWORD '${PASSWORD.replace("'", "''")}'`,
    );
    await sql.unsafe('CREATE ROLE "a b%41" LOGIN SUPERUSER');
    for (const name of ["guarded", "d/b +%41", "shared"])
      await sql.unsafe(`CREATE DATABASE "${name}"`);
    values = {
      one: one.port,
      two: two.port,
      fenced: fenced.port,
      closed: freePort(),
      sockets,
      encodedSockets: encodeURIComponent(sockets),
      password: encodeURIComponent(PASSWORD),
    };
    const line = `127.0.0.1:${two.port}:*:*:wrong\n*:${one.port}:*:guarded:${PASSWORD.replace(/[:\\]/g, "\\$&")}\n`;
    clients.project.write({
      passwords: line,
      "open-passwords": line,
      ".pg_service.conf": fill(
        "[other]\nport=<closed>\n# Note\n[app]\nhost=127.0.0.1\nport=<two>\nuser=postgres\n",
      ),
    });
    chmodSync(clients.project.path("passwords"), 0o600);
    chmodSync(clients.project.path("open-passwords"), 0o644);
  });

  const AT_ONE = "postgres://postgres@127.0.0.1:<one>/postgres";
  const GUARDED = "postgres://guarded@127.0.0.1:<one>";

  test.each([
    ["postgres://postgres@localhost:<two>/postgres?host=<sockets>", {}, "two|socket"],
    ["postgres://postgres@<encodedSockets>:<two>/postgres?sslmode=verify-full", {}, "two|socket"],
    ["postgresql://postgres@:<two>", { PGHOST: "<sockets>", PGPORT: "<one>" }, "two|socket"],
    [
      "postgres://x@127.0.0.1:<one>/y?port=<two>&user=postgres&dbname=postgres",
      {},
      "two|127.0.0.1|postgres|postgres",
    ],
    ["postgres://postgres@[::1]:<one>/postgres", {}, "one|"],
    [
      "postgres://",
      { PGHOST: "127.0.0.1", PGPORT: "<two>", PGUSER: "postgres", PGUSERNAME: "x" },
      "two|127",
    ],
    [
      AT_ONE,
      { PGPORT: "<two>", PGDATABASE: "guarded", PGUSER: "x", PGMAX: "0" },
      "one|127.0.0.1|postgres|postgres",
    ],
    ["postgres://a%20b%2541@127.0.0.1:<one>/d%2Fb%20+%2541", {}, "|a b%41|d/b +%41|"],
    ["host = 127.0.0.1 port=<one> user='a b%41' dbname=d/b\\ +%41", {}, "|a b%41|d/b +%41|"],
    ["host=127.0.0.1 port=<one> user=postgres work_mem=5MB", {}, REFUSED],
    ["host=localhost hostaddr=127.0.0.1 port=<one> user=postgres", {}, "one|127.0.0.1"],
    ["postgres://guarded:<password>@127.0.0.1:<one>", { PGPASSWORD: "wrong" }, "|guarded|guarded|"],
    [GUARDED, { PGPASSWORD: PASSWORD }, "|guarded|guarded|"],
    [GUARDED, { PGPASSFILE: "passwords" }, "|guarded|guarded|"],
    [`${GUARDED}?passfile=open-passwords`, { PGPASSFILE: "passwords" }, REFUSED],
    ["service=app", { PGPORT: "<one>" }, "two|"],
    ["postgres://:<one>", { PGSERVICE: "app" }, "one|127.0.0.1|postgres"],
    [`${AT_ONE}?service=missing`, {}, REFUSED],
    [AT_ONE, { PGOPTIONS: "-c work_mem=5MB --search-path=public,\\ b" }, "|5MB|public, b|"],
    [`${AT_ONE}?options=-csearch_path%3Dpublic`, { PGOPTIONS: "-c work_mem=5MB" }, "|4MB|public|"],
    ["postgres://postgres@127.0.0.1:<closed>,127.0.0.1:<two>,127.0.0.1:<one>/postgres", {}, "two|"],
    [
      "host=127.0.0.1,<sockets> port=<fenced>,<two> user=postgres target_session_attrs=read-write",
      {},
      "two|socket",
    ],
    ["host=127.0.0.1 port=<fenced> user=postgres", { PGTARGETSESSIONATTRS: "read-write" }, REFUSED],
    ["host=127.0.0.1 port=<one> user=postgres target_session_attrs=standby", {}, REFUSED],
    [
      "host=127.0.0.1,127.0.0.1 port=<two>,<one> user=postgres target_session_attrs=prefer-standby",
      {},
      "two|",
    ],
    ["host=127.0.0.1,127.0.0.1 port=<two>,<one> user=postgres dbname=guarded", {}, REFUSED],
    ["host=127.0.0.1 port=<two>,<one> user=postgres", {}, REFUSED],
    [`${AT_ONE}?sslmod=require`, {}, REFUSED],
    [`${AT_ONE}?ssl=true`, {}, REFUSED],
    [`${AT_ONE}?channel_binding=require`, {}, REFUSED],
  ])("%s with %j leads where psql goes", async (text, variables, expected) => {
    const env = Object.fromEntries(
      Object.entries(variables).map(([name, value]) => [name, fill(value)]),
    );
    const { psql, ...squeal } = await clients.all(fill(text), env);
    // A machine may have no IPv6.
    if (!text.includes("::1")) expect(psql).toContain(expected);
    expect(squeal).toEqual({ serve: psql, migrate: psql });
  });

  test.each([
    [
      "schema=My%20App&connection_limit=5&pool_timeout=2&socket_timeout=3&statement_cache_size=0",
      '|4MB|"My App"|',
    ],
    ["pgbouncer=true&schema=public&options=-c%20work_mem%3D6MB", '|6MB|"public"|'],
    ["work_mem=7MB&search_path=public&idle_timeout=20", "|7MB|public|"],
    ["options=-c+work_mem%3D8MB", "|8MB|"],
  ])("may have ?%s, as other drivers' do", async (query, expected) => {
    const { serve, migrate } = await clients.all(fill(`${AT_ONE}?${query}`));
    expect(serve).toContain(expected);
    expect(migrate).toBe(serve);
  });

  test("with ?schema=, is read alike by every command, and reset keeps to that schema", async () => {
    const sql = connect(one.url.replace(/postgres$/, "shared"));
    await sql.unsafe(
      "CREATE SCHEMA neighbour; CREATE TABLE neighbour.kept (); CREATE TABLE public.kept ()",
    );
    const project = new Project({
      "migrations/1.sql": "CREATE TABLE item AS SELECT 41 + 1 AS id; CREATE SCHEMA Extra;",
      "q.squeal": "-- name: item :one :pluck\nSELECT id FROM item;",
    });
    const url = fill("postgres://postgres@localhost:<one>/shared?host=<sockets>&schema=app");
    const run = async (...args) => {
      const { code, output } = await project.run([...args, "--database", url], {
        env: { PATH: program(POSTGRES) },
      });
      expect([code, output]).toEqual([0, expect.any(String)]);
      return output;
    };
    await run("migrate");
    await run("migrate", "reset");
    await run("generate");
    expect(await run("query", "item")).toContain("42");
    await run("migrate", "pull", "--out", "dump.sql");
    for (const table of ["app.item", "neighbour.kept", "public.kept"]) {
      expect(project.read("dump.sql")).toContain(`CREATE TABLE ${table}`);
    }
  });
});
