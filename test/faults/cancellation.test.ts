import { beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { countPaths, withMetrics } from "../support/paths.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";
import { runs, seededRandom } from "../support/random.ts";

// Every sleep here outlasts the test's own limit, so a cancel that does not arrive is a failure,
// not a slow pass.
const files = {
  "schema.sql": `
    CREATE ROLE cancel_0; CREATE ROLE cancel_1; CREATE ROLE cancel_2;
    CREATE TABLE counter (n int NOT NULL); INSERT INTO counter VALUES (0);
    CREATE TABLE signature ("user" int NOT NULL, role text NOT NULL, setting text NOT NULL);
    GRANT ALL ON signature TO PUBLIC;
    CREATE FUNCTION endless(n int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN endless(n + 1); END';
    CREATE FUNCTION stubborn() RETURNS void LANGUAGE plpgsql STABLE AS $$
      BEGIN LOOP BEGIN PERFORM pg_sleep(600); EXCEPTION WHEN query_canceled THEN END; END LOOP; END $$;`,
  "squeal.config.json": {
    scopes: { abort: ["./abort.js"], as: ["./as.js"] },
    providedVariables: { user: "int" },
  },
  "abort.js": scope(
    "async duringExecute({ executor, scopes }) { await Bun.sleep(100); if (scopes.abort) throw new Error('no'); executor.abort(); }",
  ),
  "as.js": scope(`beforeExecute(event, ctx) {
    const user = event.variables.user = Number(ctx.get("x-user"));
    if (user % 4 < 3) { event.role = "cancel_" + (user % 4); event.settings["app.user"] = user; }
  }`),
  "q.squeal": `
    -- name: timed
    @timeout 200
    SELECT pg_sleep(600);
    -- name: timedWrite
    @timeout 200
    UPDATE counter SET n = n + 100 WHERE pg_sleep(600) IS NOT NULL;
    -- name: stubborn
    @timeout 200
    SELECT stubborn();
    -- name: aborted
    @abort
    SELECT pg_sleep(600);
    -- name: thrown
    @abort throw
    SELECT pg_sleep(600);
    -- name: sleep
    SELECT pg_sleep(600);
    -- name: count :one :pluck
    SELECT n FROM counter;
    -- name: bump :exec
    #seconds number = 0
    UPDATE counter SET n = n + 1 WHERE pg_sleep({seconds}) IS NOT NULL;
    -- name: bumpSerially :transaction :exec
    @isolation serializable
    -- step: seen
    SELECT n FROM counter;
    UPDATE counter SET n = {seen.n} + 1;
    -- name: endless
    UPDATE counter SET n = endless(n);
    -- name: identity :fragment
    #seconds number
    @as
    SELECT {user} AS "user", current_user AS role, coalesce(current_setting('app.user', true), '') AS setting FROM pg_sleep({seconds})
    -- name: who :one
    {> identity};
    -- name: sign :one
    #seconds number
    @as
    INSERT INTO signature SELECT {user}, current_user, coalesce(current_setting('app.user', true), '')
    FROM pg_sleep({seconds}) RETURNING "user", role, setting;
    -- name: whoInTime :one
    @timeout 20
    {> identity};`,
};

describeWith(POSTGRES)("cancellation on real Postgres", () => {
  let server: unknown;
  let sql: unknown;
  const sleeping = async () =>
    (
      await sql`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`
    ).length;
  const untilSleeping = (count) =>
    until(async () => (await sleeping()) === count, `${count} sleeping statements`, 10_000);
  beforeAll(async () => {
    const database = await newDatabase(files["schema.sql"]);
    sql = database.sql;
    server = await (await Project.generated(files)).serveOn(
      database.url,
      withMetrics({ quickAfter: 0 }),
    );
  });

  test.each([
    ["timed", "504 TIMEOUT"],
    ["timedWrite", "504 TIMEOUT"],
    ["stubborn", "504 TIMEOUT"],
    ["aborted", "403 SCOPE_REJECTED"],
    ["thrown", "403 SCOPE_REJECTED"],
  ])("%s stops in Postgres", async (name, outcome) => {
    expect(await server.outcome(name)).toBe(outcome);
    await untilSleeping(0);
    expect(await server.data("count")).toBe(0);
  });

  test.each([5, 200])("%d callers hang up on a read", async (callers) => {
    const hangUp = new AbortController();
    const calls = Array.from({ length: callers }, () =>
      server.call("sleep", {}, { signal: hangUp.signal }).catch(() => "hung up"),
    );
    await untilSleeping(Math.min(callers, 10));
    if (callers < 10)
      for (let round = 0; round < 50; round++) expect(await server.data("count")).toBe(0);
    hangUp.abort();
    expect(new Set(await Promise.all(calls))).toEqual(new Set(["hung up"]));
    await untilSleeping(0);
    expect(await server.data("count")).toBe(0);
    expect(await sleeping()).toBe(0);
  });

  test("a write goes on when its caller hangs up", async () => {
    const hangUp = new AbortController();
    server.call("bump", { seconds: 0.5 }, { signal: hangUp.signal }).catch(() => undefined);
    await untilSleeping(1);
    hangUp.abort();
    await until(async () => (await server.data("count")) === 1);
  });

  test("@isolation serializable retries conflicts, and loses no update", async () => {
    const before = await server.data("count");
    expect(
      new Set(await Promise.all(Array.from({ length: 8 }, () => server.outcome("bumpSerially")))),
    ).toEqual(new Set(["200 OK"]));
    expect(await server.data("count")).toBe(before + 8);
  });

  test("among timeouts and hang-ups, nobody gets another's rows, role, settings or cancel", async () => {
    const { below, chance } = seededRandom();
    const seen = {};
    const wrong = [];
    let sent = 0;
    let signed = 0;
    const caller = async () => {
      while (sent++ < runs(4000)) {
        const user = below(1000);
        const kind = chance(0.96) ? "plain" : chance(0.5) ? "timeout" : "hang-up";
        const init = {
          headers: { "x-user": String(user) },
          signal: kind === "hang-up" ? AbortSignal.timeout(below(30)) : undefined,
        };
        const seconds = kind === "plain" ? 0 : below(40) / 1000;
        const plain = kind === "plain" && chance(0.3) ? "sign" : "who";
        signed += Number(plain === "sign");
        const { status = "gone", data } = await server
          .call(kind === "timeout" ? "whoInTime" : plain, { seconds }, init)
          .catch(() => ({}));
        const expected =
          user % 4 < 3
            ? { user, role: `cancel_${user % 4}`, setting: String(user) }
            : { user, role: "postgres", setting: "" };
        if (
          status === 200
            ? !Bun.deepEquals(data, expected)
            : status !== { timeout: 504, "hang-up": "gone" }[kind]
        )
          wrong.push({ kind, status, data, expected });
        seen[status] = (seen[status] ?? 0) + 1;
      }
    };
    await Promise.all(Array.from({ length: 24 }, caller));
    const paths = await countPaths(server);
    console.log(seen, paths);
    expect(Math.min(paths.shared_read, paths.shared_commit, paths.one_trip_write)).toBePositive();
    expect((await sql`SELECT FROM signature`).length).toBe(signed);
    expect(wrong).toEqual([]);
    expect(Object.keys(seen).sort()).toEqual(["200", "504", "gone"]);
  }, 600_000);
});

test("on embedded Postgres a timeout answers, HTTP goes on, and the data comes through whole", async () => {
  const server = await (await Project.generated(files)).serve();
  await server.data("bump");
  for (const name of ["timed", "timedWrite"]) {
    expect(await server.outcome(name)).toBe("504 TIMEOUT");
    expect((await server.send("/healthz")).status).toBe(200);
    expect(await server.data("count")).toBe(1);
  }
  // This overflows the WebAssembly stack, which PGlite alone would report as a success.
  expect((await server.call("endless")).status).toBeGreaterThanOrEqual(500);
  expect(await server.data("count")).toBe(1);
});
