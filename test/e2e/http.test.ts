import { beforeAll, expect, test } from "bun:test";
import fc from "fast-check";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";
import { runs, SEED } from "../support/random.ts";

const APP = "https://app.example.test";

const files = {
  "schema.sql": `
    CREATE TABLE classified (id int PRIMARY KEY, email text NOT NULL CONSTRAINT email_taken UNIQUE, doc jsonb, at timestamptz);
    INSERT INTO classified VALUES (1, 'rowvalue@example.test');
    CREATE FUNCTION refuse() RETURNS int LANGUAGE plpgsql AS $$ BEGIN RAISE EXCEPTION 'Not on Sundays.' USING DETAIL = 'rowvalue'; END $$;
    CREATE FUNCTION write() RETURNS int LANGUAGE sql AS 'DELETE FROM classified RETURNING id';
    CREATE FUNCTION sneak() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN write(); END';`,
  "squeal.config.json": {
    scopes: { default: ["./note.js"], stray: ["./stray.js"], stuck: ["./stuck.js"] },
  },
  "note.js": scope("beforeExecute(_, ctx) { ctx.set('x-ip', ctx.ip); }"),
  "stray.js": scope(`beforeExecute(_, ctx) {
    Promise.reject(new Error("stray rejection")); setTimeout(() => { throw new Error("stray throw"); });
    if (ctx.get("authorization")) throw new Error("Bad token " + ctx.get("authorization"));
  }`),
  "stuck.js": scope("afterExecute() { return new Promise(() => {}); }"),
  "q.squeal": `
    -- name: read
    #id int?
    #text string?
    #list string[]?
    #size int = 1
    SELECT id FROM classified WHERE (id = {id} OR email ~ {text} OR email = ANY({list})) IS NOT FALSE LIMIT {size};
    -- name: add :exec
    #id int = 2
    #email string = 'rowvalue@example.test'
    #doc json?
    #at DateTime?
    INSERT INTO classified VALUES ({id}, {email}, {doc}, {at});
    -- name: raise
    SELECT refuse();
    -- name: broken
    SELECT email::int FROM classified;
    -- name: cast
    #text string
    SELECT ({text} || '')::int AS n;
    -- name: sneak
    SELECT sneak();
    -- name: wide
    #rows int
    #width int
    SELECT repeat('é', {width}) AS text FROM (SELECT generate_series(1, {rows})) s;
    -- name: sleep :exec
    #seconds number
    SELECT pg_sleep({seconds});
    -- name: stray
    @stray
    SELECT 1;
    -- name: stuck
    @stuck
    DELETE FROM classified;
    -- name: limited
    @rateLimit 1/1h
    SELECT 2;`,
};

describeWith(POSTGRES)("HTTP", () => {
  let server: unknown;
  let database: unknown;
  let read: string;
  beforeAll(async () => {
    database = await newDatabase(files["schema.sql"]);
    server = await (await Project.generated(files)).serveOn(database.url, {
      origins: [`${APP}/`],
      trustedProxies: ["127.0.0.0/8", "fd00::/8"],
    });
    read = `/q/${server.hashOf("read")}`;
  });

  test.each([
    [{ origin: APP, "sec-fetch-site": "cross-site" }, 200],
    [{ "sec-fetch-site": "same-origin", origin: "https://behind-a-proxy.example.test" }, 200],
    [{ "sec-fetch-site": "none" }, 200],
    [{ origin: "https://evil.example.test" }, 403],
    [{ origin: `${APP}.evil.example.test` }, 403],
    [{ origin: "null" }, 403],
    [{ "sec-fetch-site": "cross-site" }, 403],
    [{ "sec-fetch-site": "same-site" }, 403],
  ])("a request with %j gets %d, and reaches a scope only if allowed", async (headers, status) => {
    const answer = await server.send(read, { headers });
    expect([answer.status, answer.headers.has("x-ip")]).toEqual([status, status === 200]);
    expect(answer.headers.get("access-control-allow-origin")).toBe(
      headers.origin === APP ? APP : null,
    );
    expect([
      answer.headers.get("cache-control"),
      answer.headers.get("x-content-type-options"),
    ]).toEqual(["no-store", "nosniff"]);
  });

  test("a page on the server's own origin needs no listing, and a preflight is answered", async () => {
    expect((await server.send(read, { headers: { origin: server.url } })).status).toBe(200);
    const asking = {
      "access-control-request-method": "POST",
      "access-control-request-headers": "authorization",
    };
    const { status, headers } = await server.send(read, {
      method: "OPTIONS",
      headers: { origin: APP, ...asking },
    });
    expect([
      status,
      headers.get("access-control-allow-headers"),
      headers.get("access-control-allow-credentials"),
    ]).toEqual([204, "authorization", "true"]);
  });

  test.each([
    "text/plain",
    "application/x-www-form-urlencoded",
    "multipart/form-data",
    "text/plain; application/json",
    "application/json; charset=latin1",
  ])("a body of type %s is refused", async (type) =>
    expect(await server.outcome("add", {}, { headers: { "content-type": type } })).toBe(
      "415 UNSUPPORTED_MEDIA_TYPE",
    ),
  );

  test.each([
    ["192.0.2.1, 198.51.100.7", "198.51.100.7"],
    ["198.51.100.7:4000, fd00::1, 127.0.0.9", "198.51.100.7"],
    ["not an address", "127.0.0.1"],
  ])("behind a trusted proxy, X-Forwarded-For: %s is %s", async (forwarded, ip) => {
    expect(
      (await server.send(read, { headers: { "x-forwarded-for": forwarded } })).headers.get("x-ip"),
    ).toBe(ip);
  });

  test("@rateLimit counts an address, or an IPv6 network, as one caller", async () => {
    const statuses = [];
    for (const address of ["192.0.2.1", "192.0.2.2", "192.0.2.1", "2001:db8::1", "2001:db8::2"]) {
      statuses.push(
        (await server.call("limited", {}, { headers: { "x-forwarded-for": address } })).status,
      );
    }
    expect(statuses).toEqual([200, 200, 429, 200, 429]);
  });

  test("errors say no more than they must, and the log has the rest", async () => {
    const [taken, raised, broken] = [
      await server.call("add"),
      await server.call("raise"),
      await server.call("broken"),
    ];
    expect(taken).toMatchObject({
      status: 409,
      error: { code: "CONSTRAINT_VIOLATION", details: { constraint: "email_taken" } },
    });
    expect(raised).toMatchObject({
      status: 422,
      error: { code: "RAISED", message: "Not on Sundays." },
    });
    expect(broken.status).toBe(500);
    expect(taken.text + raised.text + broken.text).not.toMatch(/rowvalue|classified|syntax/);
    expect(await server.logOf(broken.error.requestId)).toMatchObject({
      query: "broken",
      sqlState: "22P02",
      error: expect.stringContaining("invalid input syntax"),
    });
  });

  test("variables and tokens stay out of the log, and stray errors do not end the process", async () => {
    await server.call("stray", {}, { headers: { authorization: "Bearer sesame-token" } });
    await server.logOf((await server.call("cast", { text: "sesame\nvalue" })).error.requestId);
    await Promise.all([server.waitFor(/stray rejection/), server.waitFor(/stray throw/)]);
    expect(server.output).not.toContain("sesame");
    expect(await server.outcome("read")).toBe("200 OK");
  });

  test("a read cannot write, whatever its functions claim", async () => {
    expect(await server.outcome("sneak")).toBe("500 INTERNAL");
    expect(await server.data("read")).toEqual([{ id: 1 }]);
  });

  test("a body past the limit is refused, with or without a length", async () => {
    const body = JSON.stringify({ variables: { text: "x".repeat(1024 * 1024) } });
    const chunked = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: new Blob([body]).stream().pipeThrough(new TransformStream()),
    };
    expect([
      (await server.post(read, body)).error.code,
      (await server.send(read, chunked)).error.code,
    ]).toEqual(["TOO_LARGE", "TOO_LARGE"]);
  });

  test("JSON may nest 64 deep", async () => {
    const nested = (depth) =>
      `{"variables":{"id":1,"doc":${"[".repeat(depth - 2)}${"]".repeat(depth - 2)}}}`;
    const codeAt = async (depth) =>
      (await server.post(`/q/${server.hashOf("add")}`, nested(depth))).error.code;
    expect([await codeAt(64), await codeAt(65), await codeAt(400_000)]).toEqual([
      "CONSTRAINT_VIOLATION",
      "BAD_REQUEST",
      "BAD_REQUEST",
    ]);
  });

  test("text that is not UTF-8 is refused, not repaired", async () => {
    const body = Buffer.from('{"variables":{"text":"é"}}', "latin1");
    expect(
      (
        await server.send(read, {
          method: "POST",
          headers: { "content-type": "application/json" },
          body,
        })
      ).status,
    ).toBe(400);
    expect((await server.send(`${read}?variables={"text":"%E9"}`)).status).toBe(400);
  });

  test("an endless result is an error, and the server stays small", async () => {
    for (const variables of [
      { rows: 2e9, width: 4 },
      { rows: 5000, width: 200_000 },
    ])
      expect(await server.outcome("wide", variables)).toBe("413 TOO_LARGE");
    expect(await server.data("wide", { rows: 300_000, width: 20 })).toHaveLength(300_000);

    expect(server.memory("VmHWM")).toBeLessThan(500);
  });

  test("no request causes a 500, or shows SQL or another's row", async () => {
    const hashes = ["read", "add", "cast"].map((name) => server.hashOf(name));
    const keys = fc.constantFrom(
      "id",
      "text",
      "list",
      "size",
      "email",
      "doc",
      "at",
      "__proto__",
      "constructor",
      "",
    );
    const value = fc.oneof(
      fc.jsonValue({ stringUnit: "binary" }),
      fc.integer(),
      fc.string(),
      fc.constantFrom("(", "\ud800", "\0", "2024-02-30T00:00:00Z", -1, 1e308, "x".repeat(9000)),
    );
    const variables = fc
      .array(fc.tuple(keys, value), { maxLength: 3 })
      .map((pairs) => `{${pairs.map(([key, one]) => `"${key}":${JSON.stringify(one)}`)}}`);
    const odd = fc.string().map((text) => text.trim());
    const request = fc.record({
      method: fc.constantFrom("POST", "POST", "POST", "GET", "PUT", "OPTIONS"),
      path: fc.oneof(
        { weight: 8, arbitrary: fc.constantFrom(...hashes.map((hash) => `/q/${hash}`)) },
        fc.webPath().map((path) => `/q/%${path}`),
        fc.constantFrom("/", "/q/__proto__", "/batch", "/live", "/readyz"),
      ),
      variables: fc.oneof({ weight: 8, arbitrary: variables }, fc.json(), fc.string()),
      headers: fc.dictionary(
        fc.constantFrom(
          "cookie",
          "authorization",
          "x-forwarded-for",
          "accept-encoding",
          "if-none-match",
          "traceparent",
        ),
        odd,
      ),
    });
    const statuses = new Set();
    await fc.assert(
      fc.asyncProperty(request, async ({ method, path, variables: sent, headers }) => {
        const search =
          method === "GET" && sent.length < 3000 ? `?variables=${encodeURIComponent(sent)}` : "";
        const body = method === "GET" ? undefined : `{"variables":${sent}}`;
        const answer = await server.send(path + search, {
          method,
          body,
          headers: { ...headers, "content-type": "application/json" },
        });
        statuses.add(answer.status);
        expect(answer.status).toBeLessThan(500);
        expect(answer.text).not.toMatch(/SELECT|INSERT|classified(?!_pkey)|rowvalue|\.ts:/);
      }),
      { seed: SEED, numRuns: runs(3000) },
    );
    expect([...statuses].sort()).toEqual(expect.arrayContaining([200, 400, 404, 405, 409]));
  });

  test("with small limits, overload is refused and nothing hangs", async () => {
    const limits = { queue: 1, connectionWaitMs: 100, statementMs: 1500, resultBytes: 1000 };
    const small = await server.project.serveOn(database.url, { poolSize: 1, limits });
    expect(
      (await small.send(read, { headers: { "x-forwarded-for": "192.0.2.1" } })).headers.get("x-ip"),
    ).toBe("127.0.0.1");
    expect([
      await small.outcome("wide", { rows: 1, width: 490 }),
      await small.outcome("wide", { rows: 1, width: 500 }),
    ]).toEqual(["200 OK", "413 TOO_LARGE"]);

    const item = { hash: small.hashOf("wide"), variables: { rows: 1, width: 200 } };
    const { results } = JSON.parse(
      (await small.post("/batch", JSON.stringify({ queries: Array(4).fill(item) }))).text,
    );
    expect(results.filter(({ data }) => data)).toHaveLength(2);

    const slow = small.outcome("sleep", { seconds: 30 });
    await until(
      async () =>
        (
          await database.sql`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`
        ).length,
    );
    const refused = await Promise.all([1, 2, 3].map(() => small.call("read")));
    expect(refused.map(({ status, headers }) => [status, headers.get("retry-after")])).toEqual(
      Array(3).fill([503, "1"]),
    );
    expect((await small.send("/readyz")).status).toBe(200);
    expect(await slow).toBe("504 TIMEOUT");

    await until(async () => (await small.call("read")).status === 200);
    expect(await small.outcome("stuck")).toBe("504 TIMEOUT");
    expect(await small.data("read")).toEqual([{ id: 1 }]);
  });
});
