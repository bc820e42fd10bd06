import { afterEach, beforeAll, expect, test } from "bun:test";
import { QueryClient } from "@tanstack/react-query";
import { SignJWT } from "jose";
import { scope } from "../support/databases.ts";
import { connect, newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const SECRET = "a secret of at least thirty-two bytes";
const files = {
  "squeal.config.json": {
    scopes: { token: ["@squeal/jwt"], named: ["./named.js"] },
    providedVariables: { user: "string" },
    jwt: { secret: SECRET, provide: { user: "sub" } },
  },
  "schema.sql":
    "CREATE TABLE counter (n int NOT NULL); INSERT INTO counter VALUES (0); CREATE TABLE locked ();",
  "named.js": scope(
    `beforeExecute({ variables }, ctx) { variables.user = ctx.get("x-user") || ctx.cookies.get("user"); }`,
  ),
  "q.squeal": `
    -- name: byToken :one :pluck
    @live
    @token
    SELECT {user} || ' ' || n FROM counter;
    -- name: byName :one :pluck
    @live
    @named
    SELECT {user} || ' ' || n FROM counter;
    -- name: set :exec
    #n int
    UPDATE counter SET n = {n};
    -- name: cached :one :pluck
    @cache 60
    SELECT 1;
    -- name: blocked :one :pluck
    SELECT count(*) FROM locked;`,
};

const now = () => Math.floor(Date.now() / 1000);
async function bearer(sub, exp = now() + 3600) {
  const token = new SignJWT({ sub, exp, jti: crypto.randomUUID() }).setProtectedHeader({
    alg: "HS256",
  });
  return { authorization: `Bearer ${await token.sign(new TextEncoder().encode(SECRET))}` };
}

describeWith(POSTGRES)("the client", () => {
  let server: unknown;
  let database: unknown;
  let q: unknown;
  let squeal: unknown;
  const stops = [];
  const clientWith = (options) => squeal.createClient({ url: server.url, ...options });
  const set = (n) => server.data("set", { n });

  function watch(name, client) {
    const seen = [];
    stops.push(
      q[`${name}Live`]({}, (data) => seen.push(data), {
        client,
        onError: ({ code }) => seen.push(code),
      }),
    );
    return (count) => until(() => seen.length >= count && seen, `${count} results of ${name}`);
  }

  beforeAll(async () => {
    const project = await Project.generated(files);
    database = await newDatabase(files["schema.sql"]);
    server = await project.serveOn(database.url, { limits: { statementMs: 100_000 } });
    [q, squeal] = [await project.import("q.squeal.ts"), await project.import("squeal.client.ts")];
  });
  afterEach(async () => {
    for (const stop of stops.splice(0)) stop();
    await set(0);
  });

  test("a live query outlives its token if headers() has a fresh one, and ends if not", async () => {
    const exp = now() + 4;
    const expiring = await bearer("ann", exp);
    let headers = expiring;
    const renewed = watch("byToken", clientWith({ headers: () => headers }));
    const expired = watch("byToken", clientWith({ headers: () => expiring }));
    await Promise.all([renewed(1), expired(1), until(() => now() > exp)]);
    headers = await bearer("ann");
    await set(1);
    expect(await renewed(2)).toEqual(["ann 0", "ann 1"]);
    expect(await expired(2)).toEqual(["ann 0", "UNAUTHENTICATED"]);
  });

  test("a token that is new at each call gives results if it is good, and one retry if it is not", async () => {
    let calls = 0;
    const good = watch("byToken", clientWith({ headers: () => bearer("ann") }));
    const bad = watch("byToken", clientWith({ headers: () => bearer("ann", ++calls) }));
    await good(1);
    await set(1);
    expect([await good(2), await bad(1)]).toEqual([["ann 0", "ann 1"], ["UNAUTHENTICATED"]]);
    expect(calls).toBeLessThan(6);
  });

  const changes = [
    ["token", "byToken", bearer, () => bearer("bob"), "bob"],
    ["token that is dropped", "byToken", bearer, () => ({}), undefined],
    [
      "cookie",
      "byName",
      (user) => ({ cookie: `user=${user}` }),
      () => ({ cookie: "user=bob" }),
      "bob",
    ],
    ["header", "byName", (user) => ({ "x-user": user }), () => ({ "x-user": "bob" }), "bob"],
  ];
  for (const [what, name, first, second, user] of changes) {
    test.each(["push", "subscription"])(
      `after a change of a ${what}, the next %s is not the old user's`,
      async (next) => {
        let headers = await first("ann");
        const client = clientWith({ headers: () => headers });
        const open = watch(name, client);
        await open(1);
        headers = await second();
        if (next === "push") await set(1);
        const seen = next === "push" ? (await open(2)).slice(1) : await watch(name, client)(1);
        expect(seen).toEqual([user ? `${user} ${next === "push" ? 1 : 0}` : "UNAUTHENTICATED"]);
      },
    );
  }

  test("a socket that cannot open is an error once, and results follow when it can", async () => {
    let attempts = 0;
    class Failing extends WebSocket {
      constructor(url, options) {
        super(++attempts <= 5 ? `${url}-not` : url, options);
      }
    }
    const seen = watch("byName", clientWith({ WebSocket: Failing, headers: { "x-user": "ann" } }));
    expect(await seen(2)).toEqual(["NETWORK", "ann 0"]);
  });

  test("resetSqueal empties a query client that it was never given, and passes the browser's cache", async () => {
    const modes = [];
    const client = clientWith({ fetch: (url, init) => modes.push(init.cache) && fetch(url, init) });
    const [queryClient, options] = [new QueryClient(), q.cachedQueryOptions({}, { client })];
    await queryClient.fetchQuery(options);
    squeal.resetSqueal({ client });
    expect(queryClient.getQueryData(options.queryKey)).toBeUndefined();
    await queryClient.fetchQuery(options);
    expect(modes).toEqual([undefined, "no-cache"]);
  });

  test("a batch of reads stops in Postgres when its last call is aborted, and not before", async () => {
    const waiting = async () =>
      (await database.sql`SELECT FROM pg_locks WHERE NOT granted AND relation = 'locked'::regclass`)
        .length;
    const signals = [];
    const client = clientWith({
      batch: true,
      fetch: (url, init) => signals.push(init.signal) && fetch(url, init),
    });
    const blocker = await connect(database.url).reserve();
    await blocker.unsafe("BEGIN; LOCK locked");
    try {
      const [first, second] = [new AbortController(), new AbortController()];
      const calls = Promise.allSettled(
        [first, second].map(({ signal }) => q.blockedQuery({}, { client, signal })),
      );
      await until(waiting);
      first.abort("first");
      expect(signals.map(({ aborted }) => aborted)).toEqual([false]);
      second.abort("second");
      expect((await calls).map(({ reason }) => reason)).toEqual(["first", "second"]);
      await until(async () => (await waiting()) === 0);
    } finally {
      await blocker.unsafe("ROLLBACK");
      blocker.release();
    }
  });
});
