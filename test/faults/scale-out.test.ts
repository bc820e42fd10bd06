import { expect, test } from "bun:test";
import { chmodSync } from "node:fs";
import { freePort } from "../../scripts/free-port.ts";
import { UNPRIVILEGED } from "../../scripts/postgres-server.ts";
import { connect, ownServer, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, Running, until } from "../support/project.ts";

const files = {
  "schema.sql":
    "CREATE TABLE entry (id int PRIMARY KEY, at timestamptz NOT NULL DEFAULT '2024-01-01 00:00:00.5Z');",
  "q.squeal": `
    -- name: add :exec
    #id int
    INSERT INTO entry VALUES ({id});
    -- name: find :one
    #id int
    SELECT (SELECT at FROM entry WHERE id = {id}), 0.1::float8 + 0.2 AS sum, pg_is_in_recovery() AS replica;
    -- name: total :one :pluck
    @live
    SELECT count(*) FROM entry;
    -- name: slow
    @timeout 200
    UPDATE entry SET id = id WHERE pg_sleep(600) IS NULL;
    -- name: limited
    @rateLimit 5/1h
    SELECT 1;`,
};

describeWith(
  POSTGRES,
  "pgbouncer",
  "haproxy",
  "valkey",
)("HAProxy, two servers, PgBouncer, a replica and Valkey", () => {
  test("fail no read and lose no write through a rolling restart and the loss of the replica", async () => {
    const primary = ownServer({ timezone: "Asia/Tokyo", extra_float_digits: "0" }).start();
    const sql = connect(primary.url);
    await sql.unsafe(files["schema.sql"]);
    const replica = ownServer({ recovery_min_apply_delay: "400ms" }, POSTGRES, primary).start();
    const [front, bouncer, valkey, ...ports] = Array.from({ length: 5 }, () => freePort());
    const project = (await Project.generated(files)).write({
      "users.txt": '"postgres" ""',
      "pgbouncer.ini": `[databases]\npostgres = host=127.0.0.1 port=${primary.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${bouncer}
unix_socket_dir =\nauth_type = trust\nauth_file = users.txt\npool_mode = transaction\ndefault_pool_size = 3\n`,
      "haproxy.cfg": `defaults\n mode http\n timeout connect 5s\n timeout client 60s\n timeout server 60s\nlisten squeal\n bind 127.0.0.1:${front}
 balance roundrobin\n option httpchk GET /readyz\n${ports.map((port) => ` server s${port} 127.0.0.1:${port} check inter 100ms fall 1 rise 1\n`).join("")}`,
    });
    chmodSync(project.directory, 0o755);
    const start = (...command) => new Running(command, { cwd: project.directory, ...UNPRIVILEGED });
    const store = start(
      program("valkey"),
      "--port",
      String(valkey),
      "--bind",
      "127.0.0.1",
      "--save",
      "",
    );
    await Promise.all([
      store.waitFor(/Ready to accept/),
      start(program("pgbouncer"), "pgbouncer.ini").waitFor(/process up/),
    ]);
    project.configure({
      server: {
        connectionString: `postgres://postgres@127.0.0.1:${bouncer}/postgres`,
        listenConnectionString: primary.url,
        replicas: [replica.url],
        shutdownDelayMs: 600,
      },
      rateLimit: { store: `redis://127.0.0.1:${valkey}` },
    });
    const servers = await Promise.all(ports.map((port) => project.serve({ port })));
    const balancer = start(program("haproxy"), "-db", "-f", "haproxy.cfg");
    const url = `http://127.0.0.1:${front}`;
    await until(async () => (await fetch(`${url}/readyz`).catch(() => undefined))?.ok);

    const q = await project.import("q.squeal.ts");
    const { createClient } = await project.import("squeal.client.ts");
    const seen = { writes: 0, replica: 0, total: 0, running: true, failures: [] };
    const loop = async (step) => {
      const options = { client: createClient({ url }) };
      while (seen.running)
        await step(options).then(
          () => Bun.sleep(5),
          (error) => seen.failures.push(`${error.code} ${error.message}`),
        );
    };
    const writeThenRead = async (options) => {
      const id = ++seen.writes;
      await q.addQuery({ id }, options);
      expect(await q.findQuery({ id }, options)).toMatchObject({
        at: "2024-01-01T00:00:00.5Z",
        sum: 0.1 + 0.2,
      });
    };
    const onlyRead = async (options) => {
      if ((await q.findQuery({ id: 0 }, options)).replica) seen.replica++;
    };
    const unsubscribe = q.totalLive({}, (total) => Object.assign(seen, { total }), {
      client: createClient({ url }),
    });
    const load = [writeThenRead, writeThenRead, writeThenRead, onlyRead, onlyRead].map(loop);
    const keepGoing = (goal = seen.writes + 100) => until(() => seen.writes > goal);

    await until(() => seen.replica > 50);
    for (const [index, port] of ports.entries()) {
      expect(await servers[index].stop()).toBe(0);
      servers[index] = await project.serve({ port });
      await balancer.waitFor(new RegExp(`s${port} is DOWN[\\s\\S]*s${port} is UP`));
      await keepGoing();
    }
    replica.stop("immediate");
    await keepGoing();
    seen.running = false;
    await Promise.all(load);
    expect(seen.failures).toEqual([]);
    expect(await sql`SELECT FROM entry`).toHaveLength(seen.writes);
    await until(() => seen.total === seen.writes);
    unsubscribe();

    expect(await servers[0].outcome("slow")).toBe("504 TIMEOUT");
    await until(
      async () =>
        (await sql`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'`).length === 0,
    );

    const statuses = [];
    for (let call = 0; call < 8; call++)
      statuses.push((await servers[call % 2].call("limited")).status);
    expect(statuses).toEqual([200, 200, 200, 200, 200, 429, 429, 429]);
    await store.stop("SIGKILL");
    expect([await servers[0].outcome("limited"), await servers[0].outcome("limited")]).toEqual([
      "200 OK",
      "429 RATE_LIMITED",
    ]);
  });
});
