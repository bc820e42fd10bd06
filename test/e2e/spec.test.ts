import { beforeAll, expect, test } from "bun:test";
import { onBothDatabases, scope } from "../support/databases.ts";

// One query or scope for each feature of the original design.
const files = {
  "schema.sql": `
    CREATE TABLE person (name text NOT NULL, age int NOT NULL);
    INSERT INTO person VALUES ('Ada', 36), ('Bo', 9);
    CREATE TABLE users (passwords text NOT NULL);
    INSERT INTO users VALUES ('hunter2');
    CREATE TABLE event ("user" text NOT NULL, time timestamp NOT NULL);
    INSERT INTO event VALUES ('Ada', '2024-05-02 10:00');
    CREATE SEQUENCE runs;
    CREATE FUNCTION rename_both() RETURNS bigint LANGUAGE sql AS $$ UPDATE event SET "user" = "user"; SELECT count(*) FROM person $$;`,
  "squeal.config.json": {
    scopes: {
      default: ["./scopes/time.js", "./scopes/user.ts"],
      ...Object.fromEntries(
        [
          "requireAdmin",
          "multiPurpose",
          "counterLogger",
          "perRequest",
          "cookieChecker",
          "rewrite",
          "first",
          "second",
          "inspect",
          "failAt",
          "twice",
          "copy",
        ].map((name) => [name, [`./scopes/${name}.js`]]),
      ),
    },
    providedVariables: { timestamp: "number", userName: "string" },
  },
  "basic.squeal": "SELECT 1;",
  "variables.squeal":
    "// file: variables.squeal\n#age number\nSELECT name, age FROM person WHERE age > {age};",
  "Scopes.squeal": "@requireAdmin\n@timeout 5000\nSELECT passwords FROM users;",
  "week.squeal": `#start DateTime\n#end DateTime\nSELECT "user" FROM event WHERE time > {start} AND time < {end} AND {end} - {start} <= interval '7 days';`,
  "more.squeal": `
    -- name: inFunction :pluck
    SELECT rename_both();
    -- name: stamped :one :pluck
    SELECT {timestamp};
    -- name: mine :one :pluck
    #tag string?
    SELECT age FROM person WHERE name = {userName} AND nextval('runs') > 0 AND {tag} IS NULL;
    -- name: runs :one :pluck
    SELECT CASE WHEN is_called THEN last_value ELSE 0 END::int FROM runs;
    -- name: masked
    @multiPurpose passwords
    SELECT passwords, '{"n": 1.10, "id": 12345678901234567890}'::jsonb AS exact FROM users;
    -- name: counted
    @counterLogger
    @perRequest
    SELECT 2;
    -- name: withCookie
    @cookieChecker
    SELECT 3;
    -- name: rewritten :pluck
    #age int
    @rewrite
    SELECT name FROM person WHERE age > {age}
    -- name: ordered :pluck
    #divisor int
    @second b
    @first a
    SELECT 1 / (SELECT count(*) WHERE 0 <> {divisor})::int;
    -- name: inspected
    @inspect
    SELECT 4;
    -- name: twice
    @twice deny
    @twice allow
    SELECT 5;
    -- name: copied
    @copy
    SELECT '9007199254740993'::jsonb AS big, '1.10'::jsonb AS exact;
    -- name: slow
    @timeout 100
    SELECT pg_sleep(0.4);
    -- name: add :exec
    #hook string
    @failAt
    INSERT INTO person VALUES ({hook}, 1000);`,
  "scopes/time.js": scope(
    "async beforeExecute({ variables }) { variables.timestamp = Date.now(); }",
  ),
  "scopes/user.ts": `import { nameIn } from "./neighbour.ts"; import shout from "shout";
    ${scope("beforeExecute({ variables }: { variables: Record<string, unknown> }, ctx) { variables.userName = nameIn(ctx); ctx.set('x-shout', shout('hi')); }", "@singleton")}`,
  "scopes/neighbour.ts":
    "export const nameIn = (ctx): string | undefined => (ctx.get('x-user') === 'number' ? 5 : ctx.get('x-user') || undefined);",
  "node_modules/shout/package.json": { name: "shout", exports: "./lib/shout.js", type: "module" },
  "node_modules/shout/lib/shout.js": "export default (text) => text.toUpperCase();",
  "bunfig.toml": 'preload = ["./must-not-load.js"]',
  "scopes/requireAdmin.js": scope(
    "beforeExecute(_, ctx) { ctx.assert(ctx.get('x-admin'), 401, 'Admins only.'); }",
  ),
  "scopes/multiPurpose.js": `const name = "multiPurpose"; ${scope(`static name = name;
    async beforeExecute({ query }) { console.log("Logging", query); }
    async duringExecute({ executor }) {
      const late = Symbol();
      if (late === await Promise.race([new Promise((done) => setTimeout(done, 5000, late)), executor.query])) throw new Error("Late.");
    }
    async afterExecute({ scopes, results }) { for (const row of results) row[scopes[name]] = "******"; }`)}`,
  "scopes/counterLogger.js": scope(
    "counter = 0; beforeExecute(_, ctx) { ctx.set('x-shared', ++this.counter); }",
    "@singleton",
  ),
  "scopes/perRequest.js": scope(
    "counter = 0; beforeExecute() { this.counter++; } afterExecute(_, ctx) { ctx.set('x-own', this.counter); }",
  ),
  "scopes/cookieChecker.js": scope(
    "async beforeExecute(_, ctx) { if (!ctx.cookies.get('token')) throw new Error('No token cookie.'); }",
  ),
  "scopes/twice.js": scope(
    "async duringExecute(event) { await Bun.sleep(5); if (event.scopes.twice === 'deny') throw new Error('no'); }",
  ),
  "scopes/copy.js": scope(
    "afterExecute(event) { event.results = event.results.map((row) => ({ ...row })); }",
  ),
  "scopes/rewrite.js": scope(
    "beforeExecute(event) { event.query += ' AND name <> {userName} ORDER BY 1'; }",
  ),
  ...Object.fromEntries(
    ["first", "second"].map((name) => [
      `scopes/${name}.js`,
      scope(
        ["beforeExecute", "duringExecute", "afterExecute", "afterError"]
          .map(
            (hook) => `${hook}({ scopes, error }, ctx) {
      ctx.set("x-trace", (ctx.state.trace = [ctx.state.trace, "${hook} " + scopes.${name}, error?.code].filter(Boolean).join(" ")));
    }`,
          )
          .join("\n"),
      ),
    ]),
  ),
  "scopes/inspect.js": scope(`afterExecute({ results, query }, ctx) {
    const { method, path, ip, headers, request } = ctx;
    Object.assign(results[0], { query, method, path, ip, search: ctx.query, custom: headers["x-custom"], viaRequest: request.get("X-Custom") });
    ctx.cookies.set("seen", "a b", { maxAge: 60000 });
  }`),
  "scopes/failAt.js": scope(`
    beforeExecute({ variables }) { if (variables.hook === "before") throw new Error("no"); }
    async duringExecute({ variables, executor }) {
      if (variables.hook === "abort") executor.abort();
      if (variables.hook === "during") { await executor.query; await Bun.sleep(20); if (executor.completed) throw new Error("no"); }
    }
    afterExecute({ variables }, ctx) { if (variables.hook === "after") ctx.throw(418, "No tea."); }`),
};

const asAda = { headers: { "x-user": "Ada" } };

onBothDatabases("the design's queries and scopes", files, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve();
  });

  test("a query with no variables", async () => {
    expect((await server.call("basic")).text).toBe('{"data":[{"1":1}]}');
    expect(server.project.whitelist().find(({ name }) => name === "basic")).toMatchObject({
      Query: "SELECT 1;",
      Scope: "default",
      variables: {},
    });
  });

  test("variables, by POST and by GET", async () => {
    expect(await server.data("variables", { age: 30 })).toEqual([{ name: "Ada", age: 36 }]);
    expect(
      (
        await server.send(
          `/q/${server.hashOf("variables")}?variables=${encodeURIComponent('{"age":36}')}`,
        )
      ).data,
    ).toEqual([]);
  });

  test.each([[1.5], [2 ** 31], ["30"], [null], [undefined]])(
    "a number bound to an integer refuses %p",
    async (age) => {
      expect((await server.call("variables", { age })).error).toMatchObject({
        code: "INVALID_VARIABLES",
        details: [{ path: "/age" }],
      });
    },
  );

  test("a limit written in SQL", async () => {
    expect(
      await server.data("week", { start: "2024-05-01T00:00:00Z", end: "2024-05-08T00:00:00Z" }),
    ).toEqual([{ user: "Ada" }]);
    expect(
      await server.data("week", { start: "2024-05-01T00:00:00Z", end: "2024-05-09T00:00:00Z" }),
    ).toEqual([]);
  });

  test("several statements in a function", async () =>
    expect(await server.data("inFunction")).toEqual(["2"]));

  test("provided variables", async () => {
    const before = Date.now();
    expect(await server.data("stamped")).toBeGreaterThanOrEqual(before);
    expect(await server.call("mine", {}, asAda)).toMatchObject({ data: 36 });
    expect((await server.call("mine", {}, asAda)).headers.get("x-shout")).toBe("HI");
  });

  test("a refused request runs no SQL", async () => {
    const before = await server.data("runs");
    const path = `/q/${server.hashOf("mine")}`;
    const refusals = [
      await server.call("mine", { userName: "Bo" }, asAda),
      await server.call("mine", { extra: 1 }, asAda),
      await server.call("mine"),
      await server.call("mine", {}, { headers: { "x-user": "number" } }),
      await server.post(path, { variables: {}, query: "SELECT nextval('runs')" }, asAda),
      await server.post("/q/0123456789abcdef", { variables: {} }),
      await server.post(`/q/${encodeURIComponent("SELECT nextval('runs')")}`, {}),
      await server.send(path, asAda),
    ];
    expect(refusals.map(({ status, error }) => `${status} ${error.code}`)).toEqual([
      ...[
        "400 INVALID_VARIABLES",
        "400 INVALID_VARIABLES",
        "403 SCOPE_REJECTED",
        "403 SCOPE_REJECTED",
      ],
      ...["400 BAD_REQUEST", "404 UNKNOWN_QUERY", "404 UNKNOWN_QUERY", "405 METHOD_NOT_ALLOWED"],
    ]);
    expect(await server.data("runs")).toBe(before);
    await server.data("mine", {}, asAda);
    expect(await server.data("runs")).toBe(before + 1);
  });

  test("a guard, whose ctx.assert chooses the status and the message", async () => {
    expect(await server.call("Scopes")).toMatchObject({
      status: 401,
      error: { code: "UNAUTHENTICATED", message: "Admins only." },
    });
    expect(await server.data("Scopes", {}, { headers: { "x-admin": "1" } })).toEqual([
      { passwords: "hunter2" },
    ]);
  });

  test("a scope with an argument masks one column, and leaves the digits of the others", async () => {
    expect((await server.call("masked")).text).toBe(
      '{"data":[{"passwords":"******","exact":{"n":1.10,"id":12345678901234567890}}]}',
    );
    await server.waitFor(/Logging SELECT passwords/);
  });

  test("a singleton lasts, and any other scope is new for each request", async () => {
    await server.call("counted");
    const { headers } = await server.call("counted");
    expect([headers.get("x-shared"), headers.get("x-own")]).toEqual(["2", "1"]);
  });

  test("a plain Error's message goes to the log alone", async () => {
    const { status, error, text } = await server.call("withCookie");
    expect([status, error.code, text.includes("cookie")]).toEqual([403, "SCOPE_REJECTED", false]);
    expect((await server.logOf(error.requestId)).error).toBe("No token cookie.");
    expect(await server.outcome("withCookie", {}, { headers: { cookie: "a=1; token=x" } })).toBe(
      "200 OK",
    );
  });

  test("beforeExecute may rewrite the query", async () =>
    expect(await server.data("rewritten", { age: 0 }, asAda)).toEqual(["Bo"]));

  test("hooks run as written, and the later two in reverse", async () => {
    const traceOf = async (divisor) =>
      (await server.call("ordered", { divisor })).headers.get("x-trace");
    const start = "beforeExecute b beforeExecute a duringExecute b duringExecute a";
    expect(await traceOf(1)).toBe(`${start} afterExecute a afterExecute b`);
    expect(await traceOf(0)).toBe(`${start} afterError a INTERNAL afterError b INTERNAL`);
  });

  test("ctx describes the request", async () => {
    const path = `/q/${server.hashOf("inspected")}`;
    const { data, headers } = await server.send(`${path}?a=1&a=2&b=3`, {
      headers: { "X-Custom": "yes" },
    });
    expect(data).toEqual([
      {
        4: 4,
        query: "SELECT 4;",
        method: "GET",
        path,
        ip: "127.0.0.1",
        search: { a: ["1", "2"], b: "3" },
        custom: "yes",
        viaRequest: "yes",
      },
    ]);
    expect(headers.get("set-cookie")).toBe(
      "seen=a%20b; Path=/; Max-Age=60; HttpOnly; SameSite=Lax",
    );
  });

  test("a scope that is written twice keeps each argument", async () =>
    expect(await server.outcome("twice")).toBe("403 SCOPE_REJECTED"));

  test("copied rows keep their digits", async () =>
    expect((await server.call("copied")).text).toBe(
      '{"data":[{"big":9007199254740993,"exact":1.10}]}',
    ));

  test("@timeout", async () => expect(await server.outcome("slow")).toBe("504 TIMEOUT"));

  test("a throw in any hook leaves nothing written", async () => {
    const outcomes = [];
    for (const hook of ["before", "during", "abort", "after", "none"])
      outcomes.push(await server.outcome("add", { hook }));
    expect(outcomes).toEqual([
      "403 SCOPE_REJECTED",
      "403 SCOPE_REJECTED",
      "403 SCOPE_REJECTED",
      "418 SCOPE_REJECTED",
      "200 OK",
    ]);
    expect(await server.data("variables", { age: 999 })).toEqual([{ name: "none", age: 1000 }]);
  });
});
