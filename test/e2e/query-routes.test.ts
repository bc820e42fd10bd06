import { beforeAll, describe, expect, test } from "bun:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import { onBothDatabases, scope } from "../support/databases.ts";
import { Project } from "../support/project.ts";

const SCHEMA = `CREATE TABLE article (slug text PRIMARY KEY, title text, views int NOT NULL DEFAULT 0);
  CREATE TABLE trail (slug text);
  INSERT INTO article VALUES ('otters', 'Otters'), ('a/b é', '=1+1'), ('feed', 'Not the feed');`;

const QUERIES = `
-- name: article :one
#slug string
@route GET /api/articles/:slug
SELECT slug, title FROM article WHERE slug = {slug};

-- name: sameArticle :one
#slug string
@route get   /old/:slug
SELECT slug, title FROM article WHERE slug = {slug};

-- name: feed :pluck
@route GET /api/articles/feed
@cache 60
SELECT slug FROM article WHERE slug = 'otters';

-- name: titleOf :one :pluck
#slug string
@route GET /api/titles/:slug
SELECT nullif(title, 'Otters') AS title FROM article WHERE slug = {slug};

-- name: echo :one
#n int = 1
#big bigint?
#amount numeric?
#flag boolean?
#word string?
#tags string[]?
#ids int[]?
#filter json({ size: number })?
@route GET /echo
@route POST /echo/:n
SELECT {n}::int AS n, {big}::int8 AS big, {amount}::numeric AS amount, {flag}::bool AS flag,
  {word}::text AS word, {tags}::text[] AS tags, {ids}::int[] AS ids, {filter}::jsonb AS filter;

-- name: addArticle :one
#slug string
@route POST /api/articles 201
INSERT INTO article (slug) VALUES ({slug}) RETURNING slug;

-- name: view :one
#slug string
@route POST /api/articles/:slug/view
WITH noted AS (INSERT INTO trail VALUES ({slug}))
UPDATE article SET views = views + 1 WHERE slug = {slug} RETURNING views;

-- name: trail :pluck
SELECT slug FROM trail WHERE slug = 'nobody';

-- name: removeArticle :exec
#slug string
@route DELETE /api/articles/:slug
@expectRows 1 else 404
DELETE FROM article WHERE slug = {slug};

-- name: mine :one
@route GET /api/me
@signedIn
@rateLimit 3/1h
SELECT {userId}::int AS id;

-- name: cells
@route GET /cells
@route GET /cells.csv
SELECT * FROM (VALUES ('=1+1', -1.50, '{"a": 1.10}'::jsonb), (E'a,"b"\\n', NULL, NULL), ('', 2, '3')) AS t ("@text", n, j);

-- name: numbers :stream
#count int
#failAt int = 0
@route GET /numbers
SELECT n, '+' || 1 / (n - {failAt}) AS text FROM generate_series(1, {count}) AS n;

-- name: tree :nested
@route GET /tree
SELECT slug, title AS "detail__title" FROM article WHERE slug = 'otters';`;

const FILES = {
  "schema.sql": SCHEMA,
  "queries.squeal": QUERIES,
  "signed-in.ts": scope(`beforeExecute(event, ctx) {
    ctx.assert(ctx.get("x-user"), 401);
    event.variables.userId = Number(ctx.get("x-user"));
  }`),
  "squeal.config.json": {
    scopes: { signedIn: "./signed-in.ts" },
    providedVariables: { userId: "int" },
    targets: { openapi: { out: "openapi.json" } },
  },
};

const CSV = { headers: { accept: "text/csv" } };

onBothDatabases("@route", FILES, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve({ quickAfter: 0, origins: ["https://app.example"] });
  });
  const ask = async (path, init) => {
    const { status, text, error } = await server.send(path, init);
    return `${status} ${error?.code ?? text}`;
  };

  test.each([
    ["/api/articles/otters", '200 {"slug":"otters","title":"Otters"}'],
    ["/old/otters", '200 {"slug":"otters","title":"Otters"}'],
    ["/api/articles/a%2Fb%20%C3%A9", '200 {"slug":"a/b é","title":"=1+1"}'],
    ["/api/articles/feed", '200 ["otters"]'],
    ["/api/titles/otters", "200 null"],
    ["/api/titles/nobody", "404 NOT_FOUND"],
    ["/api/articles/nobody", "404 NOT_FOUND"],
    ["/api/articles/", "404 UNKNOWN_QUERY"],
    ["/api/articles/%ff", "400 BAD_REQUEST"],
    ["/api/articles/%00", "400 INVALID_VARIABLES"],
    ["/api/articles/otters?slug=feed", "400 BAD_REQUEST"],
    ["/api/articles", "405 METHOD_NOT_ALLOWED"],
    ["/api/me", "401 UNAUTHENTICATED"],
    ["/api/me?userId=1", "400 INVALID_VARIABLES"],
  ])("GET %s gives %s", async (path, expected) => expect(await ask(path)).toBe(expected));

  test.each([
    ["n=-7", "n", -7],
    ["big=9007199254740993", "big", "9007199254740993"],
    ["amount=1.10", "amount", "1.10"],
    ["flag=false", "flag", false],
    ["word=null", "word", "null"],
    ["word=12+%2B", "word", "12 +"],
    ["word", "word", ""],
    ["tags=a,b&tags=true", "tags", ["a,b", "true"]],
    ["ids[]=3", "ids", [3]],
    ['filter={"size":2}', "filter", { size: 2 }],
  ])("?%s is converted by its variable's type", async (search, name, value) =>
    expect(JSON.parse((await server.send(`/echo?${search}`)).text)[name]).toEqual(value),
  );

  test.each([
    "n=1.5",
    "n=",
    "n=0x10",
    "n=1&n=2",
    "flag=yes",
    "ids=1,2",
    "filter={",
    "wrod=a",
    "__proto__=1",
    "word=%c3",
  ])("?%s is refused", async (search) => expect(await ask(`/echo?${search}`)).toStartWith("400 "));

  test("variables come from the path, the query string and the body at once", async () => {
    const { text } = await server.post("/echo/5?flag=true", '{"n":5,"amount":2.50}');
    expect(JSON.parse(text)).toMatchObject({ n: 5, flag: true, amount: "2.50" });
    for (const body of ['{"n":6}', "[]", "null", "{"])
      expect((await server.post("/echo/5", body)).error.code).toBe("BAD_REQUEST");
    expect(await ask("/echo/5", { method: "POST", body: "n=5" })).toBe(
      "415 UNSUPPORTED_MEDIA_TYPE",
    );
  });

  test("writes answer with their own statuses", async () => {
    const added = await server.post("/api/articles", { slug: "new" });
    expect([added.status, added.text]).toEqual([201, '{"slug":"new"}']);
    expect((await server.logOf(added.headers.get("x-request-id"))).status).toBe(201);
    expect((await server.post("/api/articles", { slug: "new" })).status).toBe(409);
    expect(await ask("/api/articles/new", { method: "DELETE" })).toBe("204 ");
    expect(await ask("/api/articles/new", { method: "DELETE" })).toBe("404 UNEXPECTED_ROW_COUNT");
    expect(await server.outcome("removeArticle", { slug: "new" })).toBe("404 UNEXPECTED_ROW_COUNT");
  });

  test("a write whose :one has no row is a 404, and leaves nothing", async () => {
    for (const views of [1, 2, 3]) {
      expect(await ask("/api/articles/otters/view", { method: "POST" })).toBe(
        `200 {"views":${views}}`,
      );
      expect(await ask("/api/articles/nobody/view", { method: "POST" })).toBe("404 NOT_FOUND");
    }
    expect(await server.data("trail")).toEqual([]);
    expect(await server.data("article", { slug: "nobody" })).toBeNull();
  });

  test("a route and its hash share one rate limit", async () => {
    const init = { headers: { "x-user": "7" } };
    const outcomes = [];
    for (let turn = 0; turn < 2; turn++)
      outcomes.push(await ask("/api/me", init), await server.outcome("mine", {}, init));
    expect(outcomes).toEqual(['200 {"id":7}', "200 OK", '200 {"id":7}', "429 RATE_LIMITED"]);
  });

  test("caching, ETags and HEAD work as they do by hash", async () => {
    const { headers } = await server.send("/api/articles/feed");
    expect(headers.get("cache-control")).toBe("private, max-age=60");
    expect(headers.get("vary").split(", ")).toContain("Accept");
    const known = { "if-none-match": headers.get("etag") };
    expect(await ask("/api/articles/feed", { headers: known })).toBe("304 ");
    expect(await ask("/api/articles/feed", { headers: { ...known, ...CSV.headers } })).toBe(
      "200 slug\r\notters\r\n",
    );
    const head = await server.send("/api/articles/feed", { method: "HEAD" });
    expect([head.text, head.headers.get("etag")]).toEqual(["", headers.get("etag")]);
    // More than there is room for, were a stream left open each time.
    for (let turn = 0; turn < 8; turn++)
      expect(await ask("/numbers?count=100000", { method: "HEAD" })).toBe("200 ");
  });

  test("only listed origins get in, and their preflight names the path's methods", async () => {
    const from = (origin, more) => ({ headers: { origin, ...more } });
    const foreign = { method: "POST", ...from("https://other.example") };
    expect(await ask("/api/articles/otters/view", foreign)).toBe("403 FORBIDDEN");
    const asks = { "access-control-request-method": "DELETE" };
    const preflight = (origin) =>
      server.send("/api/articles/otters", { method: "OPTIONS", ...from(origin, asks) });
    const { headers } = await preflight("https://app.example");
    expect(headers.get("access-control-allow-methods").split(", ").sort()).toEqual([
      "DELETE",
      "GET",
    ]);
    expect((await preflight("https://other.example")).status).toBe(403);
  });

  test("CSV keeps digits, tells NULL from empty text, and leaves no formula", async () => {
    const expected = `'@text,n,j\r\n'=1+1,-1.50,"{""a"":1.10}"\r\n"a,""b""\n",,\r\n"",2,3\r\n`;
    const { text, headers } = await server.send("/cells", CSV);
    expect([text, headers.get("content-type")]).toEqual([expected, "text/csv; charset=utf-8"]);
    expect((await server.send("/cells.csv")).text).toBe(expected);
    const prefersJson = { headers: { accept: "application/json, text/csv;q=0.5" } };
    expect(await ask("/cells", prefersJson)).toStartWith("200 [{");
    expect(await ask("/tree", CSV)).toBe("406 BAD_REQUEST");
    expect(await ask("/tree", { headers: { accept: "text/csv, */*" } })).toStartWith("200 [{");
  });

  test("a stream's CSV has one heading, and a broken one cannot pass for whole", async () => {
    const lines = (await server.send("/numbers?count=30000", CSV)).text.split("\r\n");
    expect([lines.length, lines[0], lines[1], lines.at(-2)]).toEqual([
      30_002,
      "n,text",
      "1,'+1",
      "30000,'+0",
    ]);
    expect(await ask("/numbers?count=0", CSV)).toBe("200 n,text\r\n");
    expect(await ask("/numbers?count=1")).toBe('200 {"n":1,"text":"+1"}\n');
    const broken = "/numbers?count=30000&failAt=25000";
    await expect(server.send(broken, CSV)).rejects.toThrow();
    const { text } = await server.send(broken, {
      headers: { ...CSV.headers, connection: "close" },
    });
    expect(text.split("\r\n").at(-1)).toMatch(/^"This file is incomplete[^"]*$/);
  });
});

describe("@route in a build", () => {
  const withRoutes = (...lines) =>
    `#id int\n${lines.map((line) => `@route ${line}\n`).join("")}SELECT {id}::int AS id`;

  test("mistakes fail generate, each at its line", async () => {
    const project = new Project({
      "schema.sql": SCHEMA,
      "squeal.config.json": { providedVariables: { userId: "int" }, scopes: { default: "./s.ts" } },
      "s.ts": scope(""),
      "noName.squeal": withRoutes("GET /a/:idd"),
      "provided.squeal": "@route GET /b/:userId\nSELECT {userId}::int AS id",
      "writes.squeal": "@route GET /c\nDELETE FROM trail",
      "own.squeal": withRoutes("GET /q/:id"),
      "noMethod.squeal": withRoutes("/d"),
      "star.squeal": withRoutes("GET /e/*"),
      "braces.squeal": withRoutes("GET /f/{id}"),
      "server.squeal": `:server\n${withRoutes("GET /g")}`,
      "fragment.squeal":
        "-- name: part :fragment\n@route GET /h\n1\n-- name: whole\nSELECT {>part} AS n",
      "status.squeal": "@expectRows 1 else 200\nSELECT 1 AS n",
    });
    const { code, output } = await project.run(["generate"]);
    expect(code).toBe(1);
    for (const message of [
      "The path has :idd, which is no variable of noName",
      '"userId" is a provided variable',
      "A GET route needs a read",
      "Squeal itself answers at /q/:id",
      "@route needs a method and a path",
      "Only a route file's path can have a *",
      '"{id}" is no name',
      "A :server query cannot have a @route",
      "A fragment cannot have a @route",
      '@expectRows cannot take "1 else 200"',
    ])
      expect(output).toContain(message);
  });

  test("routes that overlap fail generate and serve, among queries and with files", async () => {
    const project = await Project.generated({
      "a.squeal": withRoutes("GET /a/:id"),
      "r.ts": "export default () => {}",
    });
    project.configure({ routes: { "GET /:kind/b": "./r.ts" } });
    expect((await project.run(["serve", "--port", "0"])).output).toContain("Two routes overlap");
    project.write({ "b.squeal": "#n int\n@route GET /a/:n\nSELECT {n}::int AS n" });
    const found = await project.diagnostics();
    expect(found.map(({ code }) => code)).toEqual(["route-overlap", "route-overlap"]);
  });

  test("a route moves no hash, and is never served from a kept release", async () => {
    const project = await Project.generated({ "a.squeal": "SELECT 1 AS n" });
    const [{ hash }] = project.whitelist();
    await project
      .write({ "a.squeal": "@route GET /a\n@route GET /gone\nSELECT 1 AS n" })
      .generate();
    expect(project.whitelist()[0].hash).toBe(hash);
    await project.run(["release", "v1"]);
    await project.write({ "a.squeal": "@route GET /a\nSELECT 2 AS n" }).generate();
    const server = await project.serve();
    expect((await server.send("/a")).text).toBe('[{"n":2}]');
    expect((await server.send("/gone")).status).toBe(404);
    expect((await server.send(`/q/${hash}`)).data).toEqual([{ n: 1 }]);
  });

  test("one query in two files keeps the routes of both", async () => {
    const project = await Project.generated({
      "old/a.squeal": "@route GET /old\nSELECT 1 AS n",
      "new/a.squeal": "@route GET /new\nSELECT 1 AS n",
    });
    expect(project.whitelist().map(({ routes }) => routes.sort())).toEqual([
      ["GET /new", "GET /old"],
    ]);
  });

  test("a project's own scope called route keeps its name", async () => {
    const project = await Project.generated({
      "squeal.config.json": { scopes: { route: "./route.ts" } },
      "route.ts": scope("beforeExecute(event, ctx) { ctx.throw(418, event.scopes.route); }"),
      "a.squeal": "@route replica\nSELECT 1 AS n",
    });
    expect((await (await project.serve()).call("a")).error.message).toBe("replica");
  });

  test("OpenAPI describes each route", async () => {
    const document = JSON.parse((await Project.generated(FILES)).read("openapi.json"));
    expect(await new Validator().validate(document)).toEqual({ valid: true });
    const { get, delete: remove } = document.paths["/api/articles/{slug}"];
    expect(get.parameters).toEqual([
      { name: "slug", in: "path", required: true, schema: { type: "string" } },
    ]);
    expect(get.responses[200].content["application/json"].schema.$ref).toEndWith("/ArticleRow");
    expect(Object.keys(remove.responses)).toEqual(["204", "default"]);
    const { post } = document.paths["/echo/{n}"];
    expect(post.requestBody.content["application/json"].schema.properties).not.toHaveProperty("n");
    expect(document.paths["/old/{slug}"].get.summary).toBe("sameArticle");
  });
});
