import { beforeAll, expect, test } from "bun:test";
import { MutationObserver, QueryClient, QueryObserver, skipToken } from "@tanstack/react-query";
import { build } from "vite";
import { scope } from "../support/databases.ts";
import { fixture, Project, until } from "../support/project.ts";
import { strictTsc } from "../support/tsc.ts";

const files = {
  "package.json": { type: "module", dependencies: { "@tanstack/react-query": "5" } },
  "squeal.config.json": {
    client: { tables: true, types: { int8: "bigint", timestamptz: "Date", date: "Date" } },
    scopes: { as: ["./as.js"] },
  },
  "as.js": scope("beforeExecute(event) { event.settings['app.who'] = event.scopes.as; }"),
  "schema.sql": `
    CREATE TABLE member (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, email text NOT NULL CONSTRAINT email_taken UNIQUE, bio text);
    CREATE TABLE badge (member_id int NOT NULL REFERENCES member ON DELETE CASCADE);
    CREATE TABLE signed (who text);
    CREATE FUNCTION sign() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN UPDATE signed SET who = current_setting('app.who'); RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER sign AFTER INSERT ON signed INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION sign();
    CREATE VIEW decorated AS SELECT member_id FROM badge;`,
  "q.squeal": `
    -- name: members
    #after int = 0
    @live
    SELECT id, email, bio FROM member WHERE id > {after} ORDER BY id;
    -- name: badges :pluck
    SELECT * FROM decorated;
    -- name: join :one
    #email email
    INSERT INTO member (email) VALUES ({email}) RETURNING id;
    -- name: clear
    DELETE FROM member;
    -- name: converted :one
    #big bigint
    #at DateTime
    #day Date
    SELECT {big} AS big, {at} AS at, {day} AS day, 'infinity'::timestamptz AS never, 'NaN'::float8 AS nan, json_build_object('at', {at}) AS doc;
    -- name: cached :pluck
    #text string = ''
    @cache 60
    SELECT email || {text} FROM member;
    -- name: shared :one :pluck
    @cache 5 public
    SELECT repeat('x', 5000);
    -- name: whoAs :one :pluck
    @as first
    SELECT current_setting('app.who', true);
    -- name: sign :exec
    @as signer
    INSERT INTO signed DEFAULT VALUES;
    -- name: signers :pluck
    SELECT who FROM signed;
    -- name: who :one :pluck
    SELECT coalesce(current_setting('app.who', true), '');
    -- name: limited
    @rateLimit 2/1h
    SELECT 1;
    -- name: lines :stream :pluck
    SELECT email FROM member;`,
  "2 odd-name's.squeal":
    '// Ends a comment: */ and `more`\nSELECT 1 AS "a\'""*/\\", 2 AS constructor',
};

const USAGE = `
import { skipToken, useInfiniteQuery, useSuspenseQuery } from "@tanstack/react-query";
import * as q from "./q.squeal.js";
import { atomic, squeal } from "./squeal.client.js";
import type { InsertMember } from "./squeal.tables.js";

const rows: { id: number; email: string; bio: string | null }[] = await q.membersQuery();
const emails: string[] | undefined = q.useMembersQuery(rows[0] ? { after: 1 } : skipToken, { select: (all) => all.map((one) => one.email) }).data;
const [joined, cleared] = await atomic([q.joinStep({ email: "a" }), q.clearStep()]);
const insert: InsertMember = { email: "a" };
useInfiniteQuery({
  queryKey: [...q.membersQueryOptions().queryKey, "pages"],
  queryFn: ({ pageParam, signal }) => q.membersQuery({ after: pageParam }, { signal }),
  initialPageParam: 0,
  getNextPageParam: (page) => page.at(-1)?.id,
});
console.log(emails, insert, joined?.id, cleared.rowsAffected, useSuspenseQuery(q.membersQueryOptions()).data.length, q.useMembersLive().data?.length);
console.log(q.useJoinMutation().error?.constraint === "email_taken", (await squeal<{ a: 1 }>("hash", { variables: {} }))[0]?.a);
for await (const line of q.linesQuery()) line.toUpperCase();
${[
  "q.joinQuery()",
  "q.joinQuery({ email: 1 })",
  "q.membersQuery({ afer: 1 })",
  "q.badgesQuery({ extra: 1 })",
  "rows[0]?.bio.length",
  "(await q.membersQuery())[0]?.password",
  "q.useJoinQuery",
  'q.useJoinMutation().error?.constraint === "no_such"',
  "useSuspenseQuery(q.membersQueryOptions(skipToken))",
  '({ id: 1, email: "a" }) satisfies InsertMember',
]
  .map((wrong) => `// @ts-expect-error\nvoid (${wrong});`)
  .join("\n")}`;

let project: unknown;
let server: unknown;
let q: unknown;
let squeal: unknown;
const requests = [];
const clientWith = (options) => {
  const spy = (url, init) =>
    requests.push({ path: url.slice(server.url.length), ...init }) && fetch(url, init);
  requests.length = 0;
  return squeal.createClient({ url: server.url, fetch: spy, ...options });
};

beforeAll(async () => {
  project = await Project.generated(files);
  server = await project.serve();
  [q, squeal] = [await project.import("q.squeal.ts"), await project.import("squeal.client.ts")];
});

test("generated code passes the strictest tsc, and wrong use of it does not", async () => {
  const everyKind = [
    "variables/queries.squeal",
    "columns/queries.squeal",
    "json/queries.squeal",
    "dynamic/queries.squeal",
  ];
  const cases = await Project.generated({
    ...Object.fromEntries(
      [...everyKind, "schema.sql"].map((name) => [name, fixture(`cases/${name}`)]),
    ),
    "squeal.config.json": {
      ...JSON.parse(fixture("cases/squeal.config.json")),
      schema: "schema.sql",
      client: { tables: true },
    },
    "package.json": { type: "module" },
  });
  for (const one of [project.write({ "usage.ts": USAGE }), cases])
    expect(await strictTsc(one)).toBe("");
});

test("one query in a Vite build takes under 11 KB, and brings no other query and no live code", async () => {
  project.write({
    "entry.js": 'import { membersQuery } from "./q.squeal.ts"; membersQuery().then(console.log);',
  });
  const { output } = await build({
    root: project.directory,
    configFile: false,
    logLevel: "silent",
    build: {
      write: false,
      modulePreload: false, // An app that has hooks has React already.
      rollupOptions: { input: project.path("entry.js"), external: ["react"] },
    },
  });
  const [{ code }] = output;
  console.log(`${Bun.gzipSync(code, { level: 9 }).length} bytes gzipped`);
  expect(Bun.gzipSync(code, { level: 9 }).length).toBeLessThan(11_000);
  expect(
    project
      .whitelist()
      .filter(({ hash }) => code.includes(hash))
      .map(({ name }) => name),
  ).toEqual(["members"]);
  expect(code).not.toMatch(/WebSocket|useSyncExternalStore|\beval\b|new Function/);
});

test("variables are checked before sending, and results on arrival", async () => {
  await expect(
    q.joinQuery({ email: "nobody", extra: 1 }, { client: clientWith() }),
  ).rejects.toMatchObject({
    code: "INVALID_VARIABLES",
    details: [{ path: "/extra" }, { path: "/email" }],
  });
  expect(requests).toEqual([]);
  const answering = (data, options) => ({
    client: clientWith({ fetch: async () => Response.json({ data }), ...options }),
  });
  await expect(q.joinQuery({ email: "a@b.test" }, answering({ id: "1" }))).rejects.toMatchObject({
    code: "INVALID_RESULT",
  });
  expect(
    await q.joinQuery({ email: "a@b.test" }, answering({ id: "1" }, { validateResults: false })),
  ).toEqual({
    id: "1",
  });
  expect(await q.joinQuery({ email: "a@b.test" }, answering({ id: 1, added: true }))).toEqual({
    id: 1,
    added: true,
  });
});

test("with no answer, a read has failed and a write may not have", async () => {
  const client = clientWith({
    fetch: async () => new Response("<h1>Bad gateway</h1>", { status: 502 }),
  });
  await expect(q.membersQuery({}, { client })).rejects.toMatchObject({
    code: "NETWORK",
    status: 502,
  });
  await expect(q.clearQuery({}, { client })).rejects.toMatchObject({ code: "OUTCOME_UNKNOWN" });
});

test("client.types converts both ways, except inside JSON", async () => {
  const sent = {
    big: 2n ** 63n - 1n,
    at: new Date("2024-05-31T13:45:00.123Z"),
    day: new Date("2024-02-29"),
  };
  expect(await q.convertedQuery(sent, { client: clientWith() })).toEqual({
    ...sent,
    never: new Date(8.64e15),
    nan: Number.NaN,
    doc: { at: "2024-05-31T13:45:00.123+00:00" },
  });
});

test("after a mutation, exactly the affected reads are fetched again", async () => {
  const [client, queryClient] = [clientWith(), new QueryClient()];
  const observe = (options) => new QueryObserver(queryClient, options).subscribe(() => undefined);
  const stops = [
    q.membersQueryOptions({}, { client }),
    q.badgesQueryOptions({}, { client }),
    q.whoQueryOptions({}, { client }),
    q.cachedQueryOptions(skipToken),
  ].map(observe);
  const readsAfter = async (mutate) => {
    await until(() => queryClient.isFetching() === 0);
    requests.length = 0;
    await mutate().catch(() => undefined);
    await until(() => queryClient.isFetching() === 0);
    return requests
      .slice(1)
      .map(({ path }) => project.whitelist().find(({ hash }) => path.includes(hash)).name);
  };
  const join = () =>
    new MutationObserver(queryClient, q.joinMutationOptions({ client })).mutate({
      email: "a@b.test",
    });
  expect(await readsAfter(join)).toEqual(["members"]);
  expect(await readsAfter(join)).toEqual([]);
  expect(await readsAfter(() => q.clearQuery({}, { client, queryClient }))).toEqual([
    "members",
    "badges",
  ]);
  for (const stop of stops) stop();
});

test("a 4xx is not retried, and a query that the server has lost is reported", async () => {
  const unknown = [];
  const client = clientWith({
    onUnknownQuery: (error) => unknown.push(error.code),
    url: `${server.url}/gone`,
  });
  await expect(
    new QueryClient().fetchQuery(q.membersQueryOptions({}, { client })),
  ).rejects.toMatchObject({
    status: 404,
  });
  expect([requests.length, unknown]).toEqual([1, ["UNKNOWN_QUERY"]]);
});

test("atomic commits all or nothing", async () => {
  const client = clientWith();
  const [first, second] = ["a@b.test", "b@b.test"].map((email) => q.joinStep({ email }));
  await expect(squeal.atomic([first, second, first], { client })).rejects.toMatchObject({
    code: "CONSTRAINT_VIOLATION",
    constraint: "email_taken",
    index: 2,
  });
  expect(await q.membersQuery({}, { client })).toEqual([]);
  expect(await squeal.atomic([first, second, q.clearStep()], { client })).toEqual([
    { id: expect.any(Number) },
    { id: expect.any(Number) },
    { rowsAffected: 2 },
  ]);

  const items = (...names) => names.map((name) => ({ hash: server.hashOf(name) }));
  expect(
    (await server.post("/batch", { queries: items("whoAs", "who"), atomic: true })).results,
  ).toEqual([{ data: "first" }, { data: "" }]);
  await server.post("/batch", { queries: items("sign", "whoAs"), atomic: true });
  expect(await server.data("signers")).toEqual(["signer"]);
  expect(
    (await server.post("/batch", { queries: items(...Array(51).fill("who")) })).error.code,
  ).toBe("TOO_LARGE");
});

test("reads in one tick share a request, and each passes its own rate limit", async () => {
  const client = clientWith({ batch: true });
  const settled = await Promise.allSettled(
    [
      ...Array.from({ length: 48 }, () => q.whoQuery),
      q.limitedQuery,
      q.limitedQuery,
      q.limitedQuery,
      q.whoQuery,
    ].map((query) => query({}, { client })),
  );
  expect(requests.map(({ path }) => path)).toEqual(["/batch", "/batch"]);
  expect(settled.flatMap(({ reason }) => (reason ? [[reason.code, reason.status]] : []))).toEqual([
    ["RATE_LIMITED", 429],
  ]);
});

test("reads that are too large together are sent apart, and JSON loses no value in silence", async () => {
  const own = await Project.generated({
    "size.squeal": "#doc json\n:one :pluck\nSELECT length({doc}::text);",
  });
  const running = await own.serve();
  const { sizeQuery } = await own.import("size.squeal.ts");
  const client = (await own.import("squeal.client.ts")).createClient({
    url: running.url,
    batch: true,
  });
  const sizes = await Promise.all(
    [1, 2, 3].map(() => sizeQuery({ doc: "x".repeat(400_000) }, { client })),
  );
  expect(sizes).toEqual(Array(3).fill(400_002));
  for (const a of [Number.NaN, 1n, new Map([[1, 2]])])
    await expect(sizeQuery({ doc: { a } }, { client })).rejects.toMatchObject({
      code: "INVALID_VARIABLES",
    });
});

test("reads go by GET while the URL is short, and pass the browser's cache after a write", async () => {
  const client = clientWith();
  await q.cachedQuery({}, { client });
  await q.cachedQuery({ text: "x".repeat(3000) }, { client });
  await q.clearQuery({}, { client });
  await q.cachedQuery({}, { client });
  expect(requests.map(({ method, cache }) => [method, cache])).toEqual([
    ["GET", undefined],
    ["POST", undefined],
    ["POST", undefined],
    ["GET", "no-cache"],
  ]);
});

test("@cache, ETag and compression", async () => {
  const get = (name, headers) => server.send(`/q/${server.hashOf(name)}`, { headers });
  const [own, shared] = [await get("cached"), await get("shared")];
  expect([own.headers.get("cache-control"), own.headers.get("vary")]).toEqual([
    "private, max-age=60",
    "Authorization, Cookie",
  ]);
  expect([
    shared.headers.get("cache-control"),
    shared.headers.get("content-encoding"),
    shared.data.length,
  ]).toEqual(["public, max-age=5", "gzip", 5000]);
  expect(await get("shared", { "if-none-match": shared.headers.get("etag") })).toMatchObject({
    status: 304,
    text: "",
  });
  expect(
    (await get("shared", { "accept-encoding": "gzip;q=0" })).headers.has("content-encoding"),
  ).toBe(false);
  expect((await server.call("cached")).headers.get("cache-control")).toBe("no-store");
});
