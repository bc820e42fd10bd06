import { beforeAll, expect, test } from "bun:test";
import { chownSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { UNPRIVILEGED } from "../../scripts/postgres-server.ts";
import { connect, newDatabase, ownServer, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const files = {
  "schema.sql":
    "CREATE TYPE pair AS (a int); CREATE TABLE t (id int NOT NULL, name varchar(9), pair pair); INSERT INTO t VALUES (1, 'a', '(1)');",
  "q.squeal": `
    -- name: all :one
    #id int = 1
    SELECT * FROM t WHERE id = {id};
    -- name: touch :one
    #id int = 1
    UPDATE t SET id = id WHERE id = {id} RETURNING *;
    -- name: slow :one :pluck
    UPDATE t SET name = 'slow' WHERE pg_sleep(1) IS NOT NULL RETURNING name;
    -- name: encrypted :one :pluck
    SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid();`,
};

describeWith(POSTGRES)("the server", () => {
  let project: unknown;
  beforeAll(async () => {
    project = await Project.generated(files);
  });

  test("starts while Postgres is down, and recovers by itself each time it returns", async () => {
    const postgres = ownServer().start();
    await connect(postgres.url).unsafe(files["schema.sql"]);
    postgres.stop("fast");
    const server = await project.serveOn(postgres.url.replace("postgres@", "postgres:sesame@"));
    for (const mode of ["fast", "immediate"]) {
      expect([
        (await server.send("/healthz")).status,
        (await server.send("/readyz")).status,
        await server.outcome("touch"),
      ]).toEqual([200, 503, "503 UNAVAILABLE"]);
      postgres.start();
      await until(async () => (await server.send("/readyz")).status === 200);
      expect(await server.outcome("touch")).toBe("200 OK");
      postgres.stop(mode);
    }
    expect(server.output).not.toContain("sesame");
  });

  test("follows changed tables, without showing new columns or sending a wrong type", async () => {
    const { url, sql } = await newDatabase(files["schema.sql"]);
    const server = await project.serveOn(url, { poolSize: 1 });
    const row = { id: 1, name: "a", pair: { a: 1 } };
    for (const change of [
      "SELECT 1",
      "ALTER TABLE t ADD secret text DEFAULT 'x'",
      "ALTER TABLE t ALTER id TYPE bigint, ALTER name TYPE text",
    ]) {
      await sql.unsafe(change);
      expect([await server.data("all"), await server.data("touch")]).toEqual([row, row]);
    }
    await sql.unsafe("ALTER TYPE pair ADD ATTRIBUTE b int");
    await until(async () => (await server.call("all")).data?.pair.b === null);
    await sql.unsafe("ALTER TABLE t ALTER name TYPE int USING 1");
    expect(await server.outcome("all")).toBe("500 INTERNAL");
  });

  test("finishes running requests on SIGTERM", async () => {
    const { url, sql } = await newDatabase(files["schema.sql"]);
    const server = await project.serveOn(url);
    const answer = server.data("slow");
    await until(
      async () => (await sql`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'`).length,
    );
    expect([await server.stop("SIGTERM"), await answer]).toEqual([0, "slow"]);
  });
});

describeWith(POSTGRES, "openssl")("sslmode", () => {
  let project: unknown;
  const servers = {};
  beforeAll(async () => {
    project = await Project.generated(files);
    for (const name of ["server", "other"]) {
      const subject = ["-subj", `/CN=${name}`, "-addext", "subjectAltName=DNS:localhost"];
      await project.exec([
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-keyout",
        `${name}.key`,
        "-out",
        `${name}.crt`,
        ...subject,
      ]);
    }
    servers.plain = ownServer().start();
    for (const [name, rule] of [
      ["either", "host"],
      ["tlsOnly", "hostssl"],
    ]) {
      const server = ownServer({ ssl: "on" });
      for (const file of ["server.key", "server.crt"]) {
        writeFileSync(join(server.directory, file), project.read(file), { mode: 0o600 });
        if (UNPRIVILEGED)
          chownSync(join(server.directory, file), UNPRIVILEGED.uid, UNPRIVILEGED.gid);
      }
      writeFileSync(join(server.directory, "pg_hba.conf"), `${rule} all all 127.0.0.1/32 trust\n`);
      servers[name] = server.start();
    }
  });

  test.each([
    ["either", "127.0.0.1", "", true],
    ["plain", "127.0.0.1", "", false],
    ["either", "127.0.0.1", "sslmode=disable", false],
    ["either", "127.0.0.1", "sslmode=allow", false],
    ["tlsOnly", "127.0.0.1", "sslmode=allow", true],
    ["tlsOnly", "127.0.0.1", "sslmode=disable", "refused"],
    ["either", "127.0.0.1", "sslmode=prefer&sslrootcert=other.crt", true],
    ["plain", "127.0.0.1", "sslmode=require", "refused"],
    ["either", "127.0.0.1", "sslmode=require", true],
    ["either", "127.0.0.1", "sslmode=require&sslrootcert=other.crt", "refused"],
    ["either", "127.0.0.1", "sslmode=require&sslrootcert=server.crt", true],
    ["either", "127.0.0.1", "sslmode=verify-ca&sslrootcert=server.crt", true],
    ["either", "127.0.0.1", "sslmode=verify-ca&sslrootcert=other.crt", "refused"],
    ["either", "127.0.0.1", "sslmode=verify-full&sslrootcert=server.crt", "refused"],
    ["either", "localhost", "sslmode=verify-full&sslrootcert=server.crt", true],
    ["either", "localhost", "sslmode=verify-full", "refused"],
  ])("%s server at %s with %j: encrypted is %p", async (kind, host, parameters, expected) => {
    const url = `postgres://postgres@${host}:${servers[kind].port}/postgres?${parameters}`;
    const server = await project.serveOn(url);
    const { status, data } = await server.call("encrypted");
    expect(status === 503 ? "refused" : data).toBe(expected);
    await server.stop();
    const tools = await new Project().run([
      "generate",
      "--database",
      url.replace("sslrootcert=", `sslrootcert=${project.directory}/`),
    ]);
    expect(tools.code).toBe(expected === "refused" ? 1 : 0);
  });
});
