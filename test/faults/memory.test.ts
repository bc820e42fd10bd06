import { afterEach, beforeAll, expect, test } from "bun:test";
import { connect } from "node:net";
import { CAP_MB, capMemory } from "../support/memory-cap.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const FILES = {
  "schema.sql": `
    CREATE TABLE note (id serial PRIMARY KEY, body text NOT NULL);
    CREATE TABLE parent (id int PRIMARY KEY);
    CREATE TABLE a (id int PRIMARY KEY, parent int NOT NULL);
    CREATE TABLE b (id int PRIMARY KEY, parent int NOT NULL);
    INSERT INTO parent VALUES (1);
    INSERT INTO a SELECT n, 1 FROM generate_series(1, 1000) n;
    INSERT INTO b SELECT n, 1 FROM generate_series(1, 1000) n;`,
  "q.squeal": `
    -- name: rows\n#count int\n#width int
    SELECT n, repeat('x', {width}) AS text FROM generate_series(1, {count}) n;
    -- name: liveRows\n#count int\n@live
    SELECT n, repeat('x', 1000) AS text FROM generate_series(1, {count}) n;
    -- name: streamRows :stream
    SELECT generate_series(1, 100000000) AS n, repeat('x', 1000) AS text;
    -- name: siblings :nested
    SELECT p.id, a.id AS "a[]__id", b.id AS "b[]__id"
    FROM parent p LEFT JOIN a ON a.parent = p.id LEFT JOIN b ON b.parent = p.id;
    -- name: addWhenFree :one
    INSERT INTO note (body) SELECT 'kept' FROM pg_advisory_xact_lock(1) RETURNING body;
    -- name: addAndFlood
    WITH added AS (INSERT INTO note (body) VALUES ('lost')) SELECT generate_series(1, 100000000) AS n;
    -- name: notes :one :pluck\n#body string
    SELECT count(*)::int FROM note WHERE body = {body};
    -- name: echoSize :one :pluck\n#doc json\n#seconds number = 0
    SELECT length({doc}::text) FROM pg_sleep({seconds});
    -- name: slowLive\n#n int\n@live
    SELECT {n} AS n FROM pg_sleep(300);`,
};

const times = (count, work) =>
  Promise.all(Array.from({ length: count }, (_, index) => work(index)));

describeWith(POSTGRES)(`under a cap of ${CAP_MB} MB`, () => {
  let project: unknown;
  let database: unknown;
  let server: unknown;
  let peak: unknown;
  const sockets = [];
  beforeAll(async () => {
    [project, database] = await Promise.all([
      Project.generated(FILES),
      newDatabase(FILES["schema.sql"]),
    ]);
  });
  async function serve(limits = {}) {
    server = await project.serveOn(database.url, { limits });
    peak = capMemory(server);
  }
  afterEach(async () => {
    const megabytes = peak();
    for (const socket of sockets.splice(0)) socket.destroy();
    console.log(`The peak was ${Math.round(megabytes)} MB.`);
    expect(megabytes).toBeWithin(1, CAP_MB);
    expect(await server.data("notes", { body: "lost" })).toBe(0);
    await server.stop("SIGKILL");
  });

  /** Sends bytes on a socket of its own, and reads nothing. */
  function sendRaw(...pieces) {
    const socket = connect(Number(new URL(server.url).port), "127.0.0.1").pause();
    sockets.push(socket.on("error", () => undefined));
    for (const piece of pieces.slice(0, -1)) socket.write(piece);
    return new Promise((sent) => socket.write(pieces.at(-1), () => sent(socket)));
  }
  const head = (name, length) =>
    `POST /q/${server.hashOf(name)} HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\n${length}\r\n\r\n`;
  function stall(name, variables) {
    const body = JSON.stringify({ variables });
    return sendRaw(head(name, `Content-Length: ${body.length}`), body);
  }
  const answered = (name) => server.output.split(`"query":"${name}"`).length - 1;
  const bytesUntilClosed = (socket) =>
    new Promise((closed) => {
      let bytes = 0;
      socket.on("data", (piece) => (bytes += piece.length)).on("close", () => closed(bytes));
      socket.resume();
    });
  const countWaiting = async (event) =>
    (
      await database.sql`SELECT FROM pg_stat_activity WHERE wait_event = ${event} AND datname = current_database()`
    ).length;
  async function size(name, variables) {
    const response = await fetch(
      `${server.url}/q/${server.hashOf(name)}?variables=${JSON.stringify(variables)}`,
      {
        headers: { "accept-encoding": "identity" },
      },
    );
    return response.ok ? (await response.bytes()).length : response.status;
  }

  test.each(["Content-Length: 1000000", "Transfer-Encoding: chunked"])(
    "600 unfinished bodies with %s keep nobody out",
    async (length) => {
      await serve();
      const body = Buffer.from(
        `${length.includes("chunked") ? "f4240\r\n" : ""}${"x".repeat(999_000)}`,
      );
      await times(600, () => sendRaw(head("echoSize", length), body));
      expect(await server.data("notes", { body: "none" })).toBe(0);
      // While the flood still arrives, any large upload may be the oldest.
      await until(
        async () => (await server.call("echoSize", { doc: "x".repeat(900_000) })).data === 900_002,
      );
    },
  );

  test("bodies that parse into many objects are counted as such", async () => {
    await serve();
    const body = `{"variables":{"seconds":0.5,"doc":[${Array(330_000).fill("{}")}]}}`;
    const answers = await times(40, () => server.post(`/q/${server.hashOf("echoSize")}`, body));
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200, 503]));
  });

  test("readers that stall give way to those that read", async () => {
    await serve();
    await times(30, () => stall("rows", { count: 25_000, width: 1000 }));
    await until(() => answered("rows") >= 12);
    expect(await size("rows", { count: 10_000, width: 1000 })).toBeGreaterThan(10_000_000);
    await until(() => answered("rows") === 31);
  });

  test("a stalled reader is cut off after statementMs, whichever way it reads", async () => {
    await serve({ statementMs: 2000 });
    const message = Buffer.from(
      JSON.stringify({ id: 1, hash: server.hashOf("liveRows"), variables: { count: 25_000 } }),
    );
    const live = await sendRaw(
      `GET /live HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n`,
      `Sec-WebSocket-Key: ${btoa("sixteen bytes...")}\r\n\r\n`,
    );
    await Bun.sleep(200);
    live.write(Buffer.concat([Buffer.from([0x81, 0x80 + message.length, 0, 0, 0, 0]), message]));
    const readers = [
      live,
      await stall("rows", { count: 25_000, width: 1000 }),
      await stall("streamRows", {}),
    ];
    await until(() => answered("rows") + answered("streamRows") === 2);
    await Bun.sleep(3000);
    for (const bytes of await Promise.all(readers.map(bytesUntilClosed))) {
      expect(bytes).toBeWithin(10_000, 20_000_000);
    }
  });

  test("sibling lists take the memory of their answer, alone or in a batch", async () => {
    await serve();
    const queries = [{ hash: server.hashOf("siblings") }];
    const batch = await server.post("/batch", { queries, atomic: true });
    await server.stop();
    await serve();
    for (const [parent] of [
      batch.results[0].data,
      ...(await times(3, () => server.data("siblings"))),
    ]) {
      expect([parent.a.length, parent.b.length]).toEqual([1000, 1000]);
    }
  });

  test("others' large reads do not roll a small mutation back", async () => {
    await serve({ connectionWaitMs: 60_000, statementMs: 100_000 });
    await database.sql`SELECT pg_advisory_lock(1)`;
    const mutation = server.call("addWhenFree");
    await until(() => countWaiting("advisory"));
    const shapes = [
      { count: 25_000, width: 1000 },
      { count: 200_000, width: 40 },
      { count: 1, width: 25_000_000 },
    ];
    for (const variables of shapes) {
      const sizes = await times(8, () => size("rows", variables));
      expect(Math.min(...sizes)).toBeGreaterThan(10_000_000);
    }
    expect(await size("rows", { count: 1, width: 600_000_000 })).toBe(413);
    expect(await server.outcome("addAndFlood")).toBe("413 TOO_LARGE");
    await database.sql`SELECT pg_advisory_unlock(1)`;
    expect((await mutation).data).toEqual({ body: "kept" });
  });

  test("batches that wait for their last item are counted", async () => {
    await serve();
    const queries = [
      ...Array(10).fill({ hash: server.hashOf("rows"), variables: { count: 2500, width: 1000 } }),
      { hash: server.hashOf("echoSize"), variables: { doc: 1, seconds: 1 } },
    ];
    const init = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ queries }),
    };
    const bodies = await times(24, async () => (await fetch(`${server.url}/batch`, init)).blob());
    const statuses = new Set();
    for (const body of bodies)
      for (const { status = 200 } of (await body.json()).results) statuses.add(status);
    expect([statuses.has(200), [...statuses.difference(new Set([200, 503]))]]).toEqual([true, []]);
  });

  test("slow live reads leave room in the pool, and stop when their socket closes", async () => {
    await serve({ statementMs: 600_000 });
    const socket = new WebSocket(`${server.url.replace("http", "ws")}/live`);
    await new Promise((opened) => socket.addEventListener("open", opened));
    for (let id = 0; id < 200; id++) {
      socket.send(JSON.stringify({ id, hash: server.hashOf("slowLive"), variables: { n: id } }));
    }
    await until(async () => (await countWaiting("PgSleep")) > 1);
    expect(await server.data("notes", { body: "none" })).toBe(0);
    socket.close();
    await until(async () => (await countWaiting("PgSleep")) === 0);
  });
});
