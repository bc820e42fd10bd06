import { expect, test } from "bun:test";
import { connect as connectSocket, createServer } from "node:net";
import { atEnd } from "../support/cleanup.ts";
import { connect, ownServer, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const files = {
  "schema.sql": "CREATE TABLE entry (id serial PRIMARY KEY);",
  "q.squeal": `
    -- name: add :exec
    INSERT INTO entry DEFAULT VALUES;
    -- name: onStandby :one :pluck
    SELECT pg_is_in_recovery() FROM pg_sleep(0.05);
    -- name: strict :one :pluck
    @isolation serializable
    SELECT pg_is_in_recovery();
    -- name: total :one :pluck
    @live
    SELECT count(*) FROM entry;`,
};

async function startPair() {
  const primary = ownServer().start();
  await connect(primary.url).unsafe(files["schema.sql"]);
  return { primary, standby: ownServer({}, POSTGRES, primary).start() };
}

const urlOf = (servers, query = "") =>
  `postgres://postgres@${servers.map(({ port }) => `127.0.0.1:${port}`).join(",")}/postgres?${query}`;

/**
 * One address that can be pointed at another server, as a DNS name can. Open connections stay where
 * they are.
 */
async function movableAddress(server) {
  const address = { server };
  const relay = createServer((client) => {
    const upstream = connectSocket(address.server.port, "127.0.0.1");
    client.on("error", () => upstream.destroy()).pipe(upstream);
    upstream.on("error", () => client.destroy()).pipe(client);
  });
  await new Promise((listening) => relay.listen(0, "127.0.0.1", listening));
  atEnd(() => relay.close());
  return Object.assign(address, { port: relay.address().port });
}

const fillPool = (server) => Promise.all(Array.from({ length: 6 }, () => server.data("onStandby")));

describeWith(POSTGRES)("a primary and a standby", () => {
  test("connections that were made to the standby do not make writes fail", async () => {
    const { primary, standby } = await startPair();
    const project = await Project.generated(files);

    const address = await movableAddress(standby);
    const moved = await project.serveOn(urlOf([address]));
    expect(await fillPool(moved)).not.toContain(false);
    expect([await moved.outcome("add"), await moved.data("onStandby")]).toEqual([
      "503 UNAVAILABLE",
      true,
    ]);
    await fillPool(moved);
    address.server = primary;
    expect(await moved.outcome("add")).toBe("200 OK");
    expect(await fillPool(moved)).not.toContain(true);

    for (const needsPrimary of ["add", "strict"]) {
      const listed = await project.serveOn(urlOf([standby, primary]));
      expect(await fillPool(listed)).not.toContain(false);
      expect(await listed.outcome(needsPrimary)).toBe("200 OK");
    }
    expect(await connect(primary.url)`SELECT FROM entry`).toHaveLength(2);

    for (const [wanted, order, onStandby] of [
      ["standby", [primary, standby], true],
      ["read-only", [primary, standby], true],
      ["prefer-standby", [primary, standby], true],
      ["primary", [standby, primary], false],
    ]) {
      const server = await project.serveOn(urlOf(order, `target_session_attrs=${wanted}`));
      expect([wanted, await server.data("onStandby")]).toEqual([wanted, onStandby]);
    }

    const replicated = await project.serveOn(
      primary.url,
      { replicas: [urlOf([primary, standby])] },
      { env: { PGTARGETSESSIONATTRS: "read-write" } },
    );
    await until(() => replicated.data("onStandby"));
  });

  test.each(["target_session_attrs=read-write", ""])(
    "writes and live queries follow a failover with ?%s",
    async (query) => {
      const { primary, standby } = await startPair();
      const project = await Project.generated(files);
      const server = await project.serveOn(urlOf([primary, standby], query));
      const { totalLive } = await project.import("q.squeal.ts");
      const { createClient } = await project.import("squeal.client.ts");
      const seen = {};
      atEnd(
        totalLive({}, (total) => Object.assign(seen, { total }), {
          client: createClient({ url: server.url }),
        }),
      );
      await server.data("add");
      const onStandby = connect(standby.url);
      await until(
        async () => seen.total === 1 && (await onStandby`SELECT FROM entry`).length === 1,
      );

      primary.stop("fast");
      expect(await server.outcome("add")).toBe("503 UNAVAILABLE");
      await onStandby`SELECT pg_promote()`;
      // The old primary comes back as a standby, and is still the first host.
      await Bun.write(`${primary.directory}/standby.signal`, "");
      primary.start();
      await until(async () => (await server.outcome("add")) === "200 OK");
      await Promise.all(Array.from({ length: 8 }, () => server.data("add")));
      await until(() => seen.total === 10);
    },
  );
});
