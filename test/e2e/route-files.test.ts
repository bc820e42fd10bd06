import { beforeAll, expect, test } from "bun:test";
import { createHmac } from "node:crypto";
import { onBothDatabases, scope } from "../support/databases.ts";
import { Project, until } from "../support/project.ts";

const route = (body, top = "") => `${top}\nexport default async (request, ctx) => { ${body} };`;

const FILES = {
  "schema.sql": "CREATE TABLE payment (id text PRIMARY KEY, amount numeric NOT NULL DEFAULT 0);",
  "queries.squeal": `
-- name: pay :one :server
#id string
INSERT INTO payment (id) VALUES ({id}) RETURNING id;

-- name: paid :pluck
#id string
SELECT id FROM payment WHERE id = {id};

-- name: paySlowly
#id string
INSERT INTO payment (id) SELECT {id} FROM pg_sleep(1);

-- name: me :one
@signedIn
@cache 600
SELECT {userId}::int AS id;

-- name: divide
#n int
SELECT 1 / {n} AS n;`,
  "signed-in.ts": scope(`beforeExecute(event, ctx) {
    ctx.assert(ctx.get("x-user"), 401, "Who is this?");
    event.variables.userId = Number(ctx.get("x-user"));
    ctx.cookies.set("seen", ctx.get("x-user"));
  }`),
  "webhook.ts": route(
    `const body = await request.bytes();
    const signature = createHmac("sha256", "secret").update(body).digest("hex");
    ctx.assert(signature === request.headers.get("x-signature"), 401, "Bad signature.");
    await pay(ctx.db, JSON.parse(new TextDecoder().decode(body)));
    return new Response("thanks", { status: 202 });`,
    'import { createHmac } from "node:crypto";\nimport { pay } from "./queries.squeal.server.js";',
  ),
  "echo.ts": route(`const body = (await request.bytes()).toHex();
    return Response.json({ method: request.method, url: request.url, params: ctx.params, body });`),
  "call.ts": route("return Response.json(await ctx.call(ctx.params.name, await request.json()));"),
  "caught.ts": route(
    `return ctx.call("divide", { n: 0 }).catch((error) => new Response(error.message));`,
  ),
  "crash.ts": route(`throw new Error("No card " + (await request.text()));`),
  "nothing.ts": route(""),
  "constant.ts": route(
    `await ctx.call("me").catch(() => {}); return DONE;`,
    "const DONE = new Response(null, { status: 204 });",
  ),
  "slow.ts": route(`
    await ctx.call("paySlowly", { id: "slow" }).catch(() => {});
    await ctx.call("paySlowly", { id: "late" }).catch(() => console.log("refused", request.signal.aborted));
    return new Response();`),
  "mounted.ts":
    "export default { name: 'app', fetch(request, ctx) { return new Response(this.name + ctx.params['*']); } };",
  "squeal.config.json": {
    scopes: { signedIn: "./signed-in.ts" },
    providedVariables: { userId: "int" },
    routes: {
      "POST /webhooks/pay": "./webhook.ts",
      "/echo/:id/*": "./echo.ts",
      "/open": { file: "./echo.ts", crossSite: true, bodyBytes: 2_000_000 },
      "POST /call/:name": "./call.ts",
      "/caught": "./caught.ts",
      "/crash": "./crash.ts",
      "/nothing": "./nothing.ts",
      "/constant": "./constant.ts",
      "/slow": { file: "./slow.ts", timeoutMs: 100 },
      "/app/*": "./mounted.ts",
    },
  },
};

onBothDatabases("route files", FILES, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve({ origins: ["https://app.example"], trustedProxies: "127.0.0.1" });
  });
  const statusOf = async (path, init) => (await server.send(path, init)).status;

  test("a signed webhook is verified on the very bytes that were sent", async () => {
    const body = '{ "id" :"one"}\r\n';
    const send = (secret) => {
      const signature = createHmac("sha256", secret).update(body).digest("hex");
      return server.post("/webhooks/pay", body, { headers: { "x-signature": signature } });
    };
    expect(await send("wrong")).toMatchObject({
      status: 401,
      error: { message: "Bad signature." },
    });
    expect(await server.data("paid", { id: "one" })).toEqual([]);
    const { status, text, headers } = await send("secret");
    expect([status, text, headers.get("cache-control")]).toEqual([202, "thanks", "no-store"]);
    expect(await server.logOf(headers.get("x-request-id"))).toMatchObject({
      route: "POST /webhooks/pay",
      status: 202,
    });
    expect(await server.data("paid", { id: "one" })).toEqual(["one"]);
    expect(await statusOf("/webhooks/pay")).toBe(405);
  });

  test("it gets any method, the caller's own URL, the path's names and any bytes", async () => {
    const headers = { "x-forwarded-proto": "https", "x-forwarded-host": "shop.example" };
    const init = { method: "PATCH", headers, body: new Uint8Array([255, 0, 13]) };
    expect(await server.send("/echo/a%20b/c/d?e=1", init)).toMatchObject({
      method: "PATCH",
      url: "https://shop.example/echo/a%20b/c/d?e=1",
      params: { id: "a b", "*": "c/d" },
      body: "ff000d",
    });
    expect((await server.send("/app/x/y")).text).toBe("appx/y");
  });

  test("a body past the limit is refused, declared or not", async () => {
    const bytes = new Uint8Array(1_500_000);
    expect(await statusOf("/echo/1", { method: "POST", body: bytes })).toBe(413);
    const body = new Blob([bytes]).stream().pipeThrough(new TransformStream());
    expect(await statusOf("/echo/1", { method: "POST", body })).toBe(413);
    expect(await statusOf("/open", { method: "POST", body: bytes })).toBe(200);
  });

  test("ctx.call runs the scopes as this caller, and passes on cookies but not caching", async () => {
    const { text, headers } = await server.post("/call/me", {}, { headers: { "x-user": "4" } });
    expect([text, headers.get("cache-control")]).toEqual(['{"id":4}', "no-store"]);
    expect(headers.get("set-cookie")).toStartWith("seen=4");
    expect(await server.post("/call/me", {})).toMatchObject({
      status: 401,
      error: { message: "Who is this?" },
    });
    expect((await server.post("/call/me", { userId: 1 })).error.code).toBe("INVALID_VARIABLES");
    expect((await server.post("/call/pay", { id: "x" })).status).toBe(500);
    expect((await server.send("/caught")).text).toBe("n: Postgres cannot run the query with this.");
  });

  test("any other failure is a 500 that tells neither the caller nor the log what was sent", async () => {
    const { status, text, error } = await server.post("/crash", "4111-1111-1111");
    await server.logOf(error.requestId);
    expect([status, error.code]).toEqual([500, "INTERNAL"]);
    expect(text).not.toContain("card");
    expect(server.output).toContain("crash.ts");
    expect(server.output).not.toContain("4111");
    expect(await statusOf("/nothing")).toBe(500);
  });

  test("a Response that is returned twice does not carry one caller's cookie to the next", async () => {
    const cookiesOf = async (headers) =>
      (await server.send("/constant", { headers })).headers.getSetCookie();
    expect(await cookiesOf({ "x-user": "1" })).toHaveLength(1);
    expect(await cookiesOf({})).toEqual([]);
  });

  test("after its timeout it is told, and can start nothing more", async () => {
    expect((await server.send("/slow")).error.code).toBe("TIMEOUT");
    await server.waitFor(/refused true/);
    for (const id of ["slow", "late"]) expect(await server.data("paid", { id })).toEqual([]);
  });

  test.each([
    ["/echo/1", { "sec-fetch-site": "cross-site", cookie: "a=1" }, 403],
    ["/echo/1", { "sec-fetch-site": "same-site", cookie: "a=1" }, 403],
    ["/echo/1", { origin: "https://other.example", cookie: "a=1" }, 403],
    ["/echo/1", { origin: "null", authorization: "Basic YTpi" }, 403],
    ["/echo/1", { origin: "https://other.example" }, 200],
    ["/echo/1", { origin: "https://app.example", cookie: "a=1" }, 200],
    ["/echo/1", { "sec-fetch-site": "same-origin", cookie: "a=1" }, 200],
    ["/open", { "sec-fetch-site": "cross-site", cookie: "a=1" }, 200],
  ])("%s with %j is a %d", async (path, headers, status) => {
    for (const method of ["GET", "POST"]) {
      const response = await server.send(path, { method, headers });
      expect(response.status).toBe(status);
      const isListed = headers.origin === "https://app.example";
      expect(response.headers.has("access-control-allow-origin")).toBe(isListed);
    }
  });
});

test("dev reloads a route file and what it imports, and keeps the last good one", async () => {
  const project = new Project({
    "squeal.config.json": { routes: { "/hello": "./hello.ts" } },
    "hello.ts": route("return new Response(word);", 'import { word } from "./word.ts";'),
    "word.ts": 'export const word = "one";',
  });
  const server = await project.serve({ command: "dev" });
  const hello = async () => (await server.send("/hello")).text;
  expect(await hello()).toBe("one");
  await server.save({ "word.ts": 'export const word = "two";' });
  expect(await hello()).toBe("two");
  expect(await server.save({ "hello.ts": "export default 1;" })).toContain("is not a function");
  expect(await hello()).toBe("two");
  await server.save({
    "squeal.config.json": {},
    "a.squeal": "@route GET /hello\n:one :pluck\nSELECT 3 AS n",
  });
  await until(async () => (await hello()) === "3");
});

test("audit lists route files as code that it cannot see into", async () => {
  const project = await Project.generated(FILES);
  const { unseenCode } = JSON.parse((await project.run(["audit", "--format", "json"])).stdout);
  expect(unseenCode).toContainEqual({
    kind: "route",
    name: "POST /webhooks/pay",
    file: "./webhook.ts",
    who: "anyone",
  });
  expect((await project.run(["audit"])).output).toMatch(/cannot see into:.*\/open .* other sites/s);
});

test("squeal test calls routes", async () => {
  const project = await Project.generated({
    ...FILES,
    "add.squeal":
      "#id string\n@route POST /payments/:id 201\n:one\nINSERT INTO payment (id) VALUES ({id}) RETURNING id",
    "routes.squeal.test.yaml": `cases:
  - name: adds
    route: POST /payments/a
    expect: { status: 201, data: { id: a }, tables: { payment: [{ id: a }] } }
  - name: knows the caller
    route: POST /call/me
    body: {}
    headers: { x-user: "3" }
    expect: { data: { id: 3 }, headers: { Cache-Control: no-store } }
  - name: refuses
    route: POST /webhooks/pay
    body: forged
    expect: { status: 401, tables: { payment: [] } }
  - name: wrong status
    route: POST /payments/a
    expect: { status: 200 }
  - name: wrong body
    route: GET /app/x
    expect: { data: appy }
  - name: unexpected failure
    route: GET /crash
    expect: { tables: { payment: [] } }`,
  });
  const { code, output } = await project.run(["test"]);
  expect(code).toBe(1);
  expect(output.match(/^ {2}(GET|POST) .*/gm)).toEqual([
    "  POST /payments/a: wrong status",
    "  GET /app/x: wrong body",
    "  GET /crash: unexpected failure",
  ]);
  expect(output).not.toMatch(/^ {2}(add|me) \(/m);
});

test("in a Hono app, a refusal keeps its status, and adds no job", async () => {
  const project = await Project.generated({
    ...FILES,
    "app.ts": `import { Hono } from "hono";
      export default new Hono()
        .get("/app/me", async (c) => c.json(await c.env.call("me")))
        .get("/app/job/:name", async (c) => {
          await c.env.enqueue("note", c.req.param("name"));
          c.env.assert(c.req.param("name") === "kept", 418);
          return c.text("added");
        });`,
    "note.ts": 'export default (name) => console.log("job", name);',
  });
  project.linkPackages().configure({
    routes: { "/app/*": "./app.ts" },
    jobs: { note: { file: "./note.ts", concurrency: 1 } },
  });
  const server = await project.serve();
  expect(await server.send("/app/me")).toMatchObject({
    status: 401,
    error: { message: "Who is this?" },
  });
  expect((await server.send("/app/me", { headers: { "x-user": "2" } })).text).toBe('{"id":2}');
  expect((await server.send("/app/job/dropped")).status).toBe(418);
  await server.send("/app/job/kept");
  await server.waitFor(/^job kept/m);
  expect(server.output).not.toMatch(/job dropped|\$bunfs/);
});

test("dev names a file that never finishes loading, and goes on serving", async () => {
  const hello = (top) => ({ "hello.ts": route('return new Response("hello");', top) });
  const project = new Project({
    "squeal.config.json": { routes: { "/hello": "./hello.ts" } },
    ...hello(""),
  });
  const server = await project.serve({ command: "dev" });
  expect(await server.save(hello("await new Promise(() => {});"))).toContain(
    "./hello.ts has not loaded",
  );
  expect((await server.send("/hello")).text).toBe("hello");
});
