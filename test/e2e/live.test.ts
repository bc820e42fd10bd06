import { afterEach, beforeAll, expect, test } from "bun:test";
import { connect } from "node:net";
import { scope } from "../support/databases.ts";
import { connect as connectSql, newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";
import { runs, seededRandom } from "../support/random.ts";

const files = {
  "squeal.config.json": {
    scopes: { default: ["./user.js"], asUser: ["./setting.js"] },
    providedVariables: { user: "string" },
  },
  "user.js": scope(`beforeExecute({ variables }, ctx) {
    const [user, expires] = (ctx.get("x-user") || ctx.get("authorization")).split(" ");
    ctx.assert(user && !(Date.now() > expires), 401);
    variables.user = user;
  }`),
  "setting.js": scope(
    "beforeExecute(event) { event.settings['app.user'] = event.variables.user; }",
  ),
  "migrations/1.sql":
    "CREATE TABLE score (owner text PRIMARY KEY, points int NOT NULL); CREATE TABLE other (n int); CREATE TABLE locked ();",
  "q.squeal": `
    -- name: mine :one :pluck
    @live
    @rateLimit 500/1h
    SELECT points FROM score WHERE owner = {user};
    -- name: viaSetting :one :pluck
    @live
    @asUser
    SELECT points FROM score WHERE owner = current_setting('app.user');
    -- name: stamped :one
    @live
    SELECT sum(points)::int AS total, gen_random_uuid() AS execution FROM score;
    -- name: large :one :pluck
    @live
    SELECT repeat(max(points)::text, 500000) FROM score WHERE owner = {user};
    -- name: others :one :pluck
    @live
    SELECT count(*) FROM locked;
    -- name: notLive
    SELECT 1;
    -- name: set :exec
    #points int
    INSERT INTO score VALUES ({user}, {points}) ON CONFLICT (owner) DO UPDATE SET points = excluded.points;`,
};

const as = (user) => ({ headers: { authorization: user } });

describeWith(POSTGRES)("live queries, with two servers on one Postgres", () => {
  let first: unknown;
  let second: unknown;
  let sql: unknown;
  let url: unknown;
  let q: unknown;
  let createClient: unknown;
  const stops = [];

  function watch(
    name,
    user,
    { server = second, client = createClient({ url: server.url, ...as(user) }) } = {},
  ) {
    const seen = {
      values: [],
      errors: [],
      until: (value) =>
        until(() => Bun.deepEquals(seen.values.at(-1), value), `${name} to be ${value}`),
    };
    seen.stop = q[`${name}Live`]({}, (data) => seen.values.push(data), {
      client,
      onError: (error) => seen.errors.push(error.code),
    });
    stops.push(seen.stop);
    return seen;
  }

  /** Sends messages on a bare socket, and returns the first answer. */
  async function answerTo(...messages) {
    const socket = new WebSocket(`${second.url.replace("http", "ws")}/live`);
    socket.onopen = () => messages.map((message) => socket.send(JSON.stringify(message)));
    return new Promise((resolve) => {
      socket.onmessage = ({ data }) => resolve(JSON.parse(data));
      socket.onclose = ({ code }) => resolve({ closed: code });
    }).finally(() => socket.close());
  }

  beforeAll(async () => {
    const database = await newDatabase();
    const project = await Project.generated(files);
    project.configure({
      server: { connectionString: database.url, limits: { subscriptionsPerSocket: 100 } },
    });
    expect((await project.run(["migrate"])).code).toBe(0);
    [sql, first, second] = [database.sql, await project.serve(), await project.serve()];
    url = database.url;
    q = await project.import("q.squeal.ts");
    ({ createClient } = await project.import("squeal.client.ts"));
  });
  afterEach(() => stops.splice(0).map((stop) => stop()));

  test("many subscribers that wait on one blocked query hold up no other", async () => {
    const blocker = await connectSql(url).reserve();
    await blocker.unsafe("BEGIN; LOCK locked");
    const blocked = Array.from({ length: 40 }, () => watch("others", "patient"));
    try {
      await until(
        async () =>
          (await sql`SELECT FROM pg_locks WHERE NOT granted AND relation = 'locked'::regclass`)
            .length,
      );
      const quick = watch("mine", "hurried");
      await first.data("set", { points: 5 }, as("hurried"));
      await quick.until(5);
      expect(blocked.flatMap(({ values, errors }) => [...values, ...errors])).toEqual([]);
    } finally {
      await blocker.unsafe("ROLLBACK");
      blocker.release();
    }
    for (const one of blocked) await one.until(0);
  });

  test.each(["mine", "viaSetting"])(
    "%s: a write through one reaches the other's subscriber, and no other user",
    async (name) => {
      const [writer, bystander] = [watch(name, `writer-${name}`), watch(name, "bystander")];
      await Promise.all([writer.until(null), bystander.until(null)]);
      for (const points of [1, 1, 2]) {
        await first.data("set", { points }, as(`writer-${name}`));
        await writer.until(points);
      }
      expect([writer.values, bystander.values]).toEqual([[null, 1, 2], [null]]);
    },
  );

  test("with the triggers from migrate new --live, so does a write from anywhere", async () => {
    const { project } = first;
    expect((await project.run(["migrate", "new", "--live"])).code).toBe(0);
    expect(project.read("migrations/2_live_triggers.sql")).not.toContain("other");
    expect([(await project.run(["migrate"])).code, await project.diagnostics()]).toEqual([0, []]);
    const seen = watch("mine", "outsider");
    await seen.until(null);
    await sql`INSERT INTO score VALUES ('outsider', 5)`;
    await seen.until(5);
    await sql`TRUNCATE score`;
    await seen.until(null);
  });

  test("subscribers with equal work share one execution", async () => {
    const all = Array.from({ length: 200 }, (_, index) => watch("stamped", `user${index}`));
    await until(() => all.every(({ values }) => values.length > 0));
    await first.data("set", { points: 77 }, as("sharer"));
    await until(() => all.every(({ values }) => values.at(-1).total === 77));
    expect(new Set(all.map(({ values }) => values.at(-1).execution)).size).toBe(1);
  });

  test("lost access ends the subscription at the next change", async () => {
    const expires = Date.now() + 1000;
    const seen = watch("mine", `expiring ${expires}`);
    await seen.until(null);
    await until(() => Date.now() > expires);
    await first.data("set", { points: 1 }, as("expiring"));
    await until(() => seen.errors.length);
    expect([seen.values, seen.errors]).toEqual([[null], ["UNAUTHENTICATED"]]);
  });

  test("a socket is held to the same rules as a request", async () => {
    const subscribe = (name, more) => ({
      id: 1,
      hash: second.hashOf(name),
      ...as("user"),
      ...more,
    });
    const codes = await Promise.all(
      [
        subscribe("notLive"),
        subscribe("set"),
        subscribe("mine", { hash: "0" }),
        subscribe("mine", { variables: { user: "x" } }),
        subscribe("mine", { headers: { "x-user": "forged" } }),
      ].map(async (message) => (await answerTo(message)).error.code),
    );
    expect(codes).toEqual([
      "METHOD_NOT_ALLOWED",
      "METHOD_NOT_ALLOWED",
      "UNKNOWN_QUERY",
      "INVALID_VARIABLES",
      "UNAUTHENTICATED",
    ]);
    expect(await answerTo("rubbish")).toEqual({ closed: 1008 });
    expect(
      (await second.send("/live", { headers: { origin: "https://evil.example.test" } })).status,
    ).toBe(403);

    const client = createClient({ url: second.url, ...as("greedy") });
    const all = Array.from({ length: 101 }, () => watch("viaSetting", "", { client }));
    await until(() => all.every(({ values, errors }) => values.length + errors.length));
    expect(all.flatMap(({ errors }) => errors)).toEqual(["RATE_LIMITED"]);
  });

  test("a reader that stalls builds no backlog, and then gets the latest result", async () => {
    await first.data("set", { points: 1 }, as("slow"));
    const socket = connect(Number(new URL(second.url).port), "127.0.0.1");
    const message = Buffer.from(
      JSON.stringify({ id: 1, hash: second.hashOf("large"), ...as("slow") }),
    );
    socket.write(
      "GET /live HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
    );
    await new Promise((upgraded) => socket.once("data", () => upgraded(socket.pause())));
    socket.write(Buffer.concat([Buffer.from([0x81, 0x80 | message.length, 0, 0, 0, 0]), message]));
    const prompt = watch("mine", "slow");
    for (let points = 100; points < 160; points++) {
      await first.data("set", { points }, as("slow"));
      await prompt.until(points);
    }
    let received = "";
    socket
      .on("data", (bytes) => {
        received += bytes.toString("latin1");
      })
      .resume();
    await until(() => received.includes("159159159159"));
    socket.destroy();
    expect(received.split('"data"').length).toBeLessThan(30);
  });

  test("any mix of writes, subscribes and broken connections ends on the true result", async () => {
    const { below, pick, chance } = seededRandom();
    const sockets = [];
    const Tracked = class extends WebSocket {
      constructor(...args) {
        super(...args);
        sockets.push(this);
      }
    };
    const users = ["p", "q", "r"];
    const watching = [];
    for (let round = 0; round < runs(12); round++) {
      const pending = [];
      for (let step = 0; step < 12; step++) {
        const [user, server] = [pick(users), pick([first, second])];
        const write = () => pending.push(server.call("set", { points: below(1000) }, as(user)));
        pick([
          write,
          write,
          () =>
            pending.push(sql`UPDATE score SET points = points + 1 WHERE owner = ${user}`.execute()),
          () =>
            watching.push([
              user,
              watch("viaSetting", user, {
                client: createClient({ url: server.url, WebSocket: Tracked, ...as(user) }),
              }),
            ]),
          () => pick(sockets)?.close(),
          () => chance(0.3) && watching.shift()?.[1].stop(),
          () =>
            chance(0.2) &&
            pending.push(
              sql`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query ILIKE 'listen%'`.execute(),
            ),
        ])();
        if (chance(0.5)) await Bun.sleep(below(5));
      }
      await Promise.all(pending);
      const truth = new Map(await sql`SELECT owner, points FROM score`.values());
      await Promise.all(watching.map(([user, seen]) => seen.until(truth.get(user) ?? null)));
    }
    expect([watching.length > 3, watching.flatMap(([, seen]) => seen.errors)]).toEqual([true, []]);
  });
});
