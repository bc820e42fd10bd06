import { beforeAll, describe, expect, test } from "bun:test";
import { InfiniteQueryObserver, QueryClient } from "@tanstack/react-query";
import { scope } from "../support/databases.ts";
import { Project, until } from "../support/project.ts";
import { strictTsc } from "../support/tsc.ts";

// One project with every client setting on, since their faults lie where they meet.

const CLIENT = {
  out: "src/generated",
  case: "camel",
  tables: true,
  types: { timestamptz: "Date" },
  columns: {
    "person.id": "./ids.js#PersonId",
    "post.id": "./ids.js#PostId",
    "public.person.ui_settings": "./ids.js#Settings",
  },
};

const PEOPLE = `
  -- name: people
  @live
  SELECT * FROM person ORDER BY id;
  -- name: person :one
  #id
  SELECT p.* FROM person p WHERE p.id = {id};
  -- name: aged
  SELECT * FROM person WHERE home_address IS NOT NULL;
  -- name: move :one
  #id int
  #new_home address
  UPDATE person SET home_address = {new_home} WHERE id = {id} RETURNING home_address;
  -- name: tree :nested
  SELECT p.id, p.first_name, t.id AS "own_posts[]__id", t.author_id AS "own_posts[]__author_id"
  FROM person p JOIN post t ON t.author_id = p.id WHERE t.id = 1;
  -- name: built :one
  SELECT json_agg(json_build_object('post_id', t.id, 'by_whom', t.author_id, 'ui_settings', p.ui_settings, 'extra_data', t.extra_data)) AS all_posts,
    array_agg(t.author_id) AS author_ids, max(t.author_id) AS last_author
  FROM post t JOIN person p ON p.id = t.author_id WHERE t.id = 1;
  -- name: either :pluck
  SELECT CASE WHEN n = 1 THEN json_build_object('a_a', n) ELSE json_build_object('a_a', n, 'b_b', n) END FROM generate_series(1, 2) n;
  -- name: everyone :pluck
  SELECT id FROM person UNION SELECT fan_id FROM badge;
  -- name: some :pluck
  #ids int[]
  #post bigint?
  #least int
  SELECT id FROM post WHERE author_id = ANY ({ids}) AND ({post} IS NULL OR id <> {post}) AND author_id >= {least};
  -- name: names :stream
  SELECT first_name FROM person ORDER BY id;
  -- name: addPosts
  #items rows(author_id int, extra_data json)
  INSERT INTO post (author_id, extra_data) SELECT author_id, extra_data FROM {items} RETURNING author_id;
  -- name: storedHome :server :one
  #home address
  SELECT first_name, {home} AS given_home FROM person WHERE id = 1;
  -- name: storedTree :server :nested
  SELECT id, first_name AS full_name__first_part FROM person WHERE id = 1;
  -- name: viaScope :one
  @lookup
  SELECT lower('None') AS first_name;`;

const POSTS = `
  -- name: posts
  #after bigint?
  @page after=id
  SELECT id, author_id FROM post WHERE id > coalesce({after}::int8, 0) AND id <= 5 ORDER BY id LIMIT 2;
  -- name: byTime
  #afterTime DateTime = '-infinity'
  #afterId bigint = 0
  @page afterTime=posted_at, afterId=id
  SELECT id, posted_at FROM post WHERE (posted_at, id) > ({afterTime}, {afterId}) AND id <= 5 ORDER BY posted_at, id LIMIT 2;
  -- name: ids :pluck
  #from bigint
  @page from=id
  SELECT id FROM post WHERE id >= {from} AND id <= 5 ORDER BY id LIMIT 3;`;

const files = {
  "package.json": { type: "module", dependencies: { "@tanstack/react-query": "5" } },
  "squeal.config.json": { client: CLIENT, scopes: { lookup: ["./lookup.js"] } },
  "lookup.js": scope(
    `async afterExecute({ results }, ctx) { results[0].first_name = (await storedTree(ctx.db))[0].fullName.firstPart; }`,
    'import { storedTree } from "./src/generated/db/people.squeal.server.js";',
  ),
  "ids.ts": `export type PersonId = number & { readonly brand: "person" };
    export type PostId = string & { readonly brand: "post" };
    export interface Settings { dark_mode: boolean }`,
  "schema.sql": `
    CREATE TYPE mood AS ENUM ('so so', 'calm', '1', '__proto__');
    CREATE TYPE address AS (street_name text, zip_code int);
    CREATE TABLE person (id int PRIMARY KEY, first_name text NOT NULL, mood mood NOT NULL DEFAULT 'calm',
      shirt_size text NOT NULL DEFAULT 'm' CHECK (shirt_size IN ('s', 'm')), home_address address, ui_settings jsonb NOT NULL);
    CREATE TABLE post (id bigserial PRIMARY KEY, author_id int NOT NULL REFERENCES person,
      posted_at timestamptz NOT NULL DEFAULT now(),
      -- @json({ read_count: number })
      extra_data jsonb NOT NULL);
    CREATE TABLE fan (person_id int PRIMARY KEY REFERENCES person);
    CREATE TABLE badge (fan_id int NOT NULL REFERENCES fan);
    INSERT INTO person (id, first_name, home_address, ui_settings) VALUES (1, 'Ann', ('Elm', 7), '{"dark_mode": true}');
    INSERT INTO post (author_id, posted_at, extra_data)
      SELECT 1, '2024-01-01 00:00:00.0001Z'::timestamptz + n * interval '1 microsecond', '{"read_count": 2}' FROM generate_series(1, 5) n;`,
  "db/people.squeal": PEOPLE,
  "db/posts.squeal": POSTS,
  "db/people.squeal.test.yaml":
    "cases:\n  - name: Ann\n    query: person\n    variables: { id: 1 }\n    expect: { data: { id: 1, first_name: Ann, mood: calm, shirt_size: m, home_address: $any, ui_settings: $any } }\n",
};

const USAGE = `
import type { Static } from "@sinclair/typebox";
import { QueryClient, skipToken, useInfiniteQuery, useSuspenseInfiniteQuery } from "@tanstack/react-query";
import type { PersonId, PostId, Settings } from "./ids.js";
import * as q from "./src/generated/db/people.squeal.js";
import { storedHome } from "./src/generated/db/people.squeal.server.js";
import * as p from "./src/generated/db/posts.squeal.js";
import { mockFetch } from "./src/generated/squeal.mock.js";
import type { InsertPost, SelectBadge, SelectPerson } from "./src/generated/squeal.tables.js";
import { Mood, MoodLabels, type PersonRow, PersonShirtSize } from "./src/generated/squeal.types.js";

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;
const same = <A, B>(..._: Same<A, B> extends true ? [] : [never]): void => undefined;
declare const id: PersonId;
declare const post: PostId;
const cache = new QueryClient();

same<q.PeopleQueryType, PersonRow>();
same<q.PersonQueryType, SelectPerson>();
same<Static<typeof q.PersonQueryType>["id"], PersonId>();
same<PersonRow["uiSettings"], Settings>();
same<PersonRow["mood"], Mood>();
same<q.AgedQueryType["homeAddress"], { streetName: string | null; zipCode: number | null }>();
same<q.TreeQueryType["ownPosts"], { id: PostId; authorId: PersonId }[]>();
// Inside JSON, an int8 is a number, and so no PostId.
same<NonNullable<q.BuiltQueryType["allPosts"]>, { postId: number; byWhom: PersonId; uiSettings: Settings; extraData: { read_count: number } }[]>();
same<q.BuiltQueryType["authorIds"], PersonId[] | null>();
same<q.BuiltQueryType["lastAuthor"], PersonId | null>();
same<q.EveryoneQueryType, PersonId>();
same<q.PersonQueryVariables, { id: PersonId }>();
same<q.SomeQueryVariables, { ids: readonly PersonId[]; post?: PostId | null | undefined; least: number }>();
same<q.AddPostsQueryVariables["items"][number]["author_id"], PersonId>();
same<SelectBadge["fanId"], PersonId>();
same<InsertPost["authorId"], PersonId>();
same<NonNullable<Awaited<ReturnType<typeof storedHome>>>["firstName"], string>();
const labels: readonly Mood[] = [Mood.calm, Mood["so so"], ...MoodLabels];

const cached = cache.getQueryData(q.peopleQueryOptions().queryKey);
same<typeof cached, PersonRow[] | undefined>();
const pages = [
  p.usePostsInfiniteQuery().data?.pages,
  p.usePostsInfiniteQuery(skipToken, { select: ({ pages }) => pages, maxPages: 2 }).data,
  useInfiniteQuery(p.postsInfiniteOptions()).data?.pages,
  useSuspenseInfiniteQuery(p.postsInfiniteOptions()).data.pages,
  (await cache.fetchInfiniteQuery(p.postsInfiniteOptions())).pages,
  cache.getQueryData(p.postsInfiniteOptions().queryKey)?.pages,
];
same<typeof pages, (p.PostsQueryType[][] | undefined)[]>();
q.useMoveMutation({
  optimistic: ({ id }, update) => {
    update(q.peopleQueryOptions(), (people) => people.filter((one) => one.id !== id));
    update(p.byTimeInfiniteOptions(), (data) => ({ ...data, pages: data.pages.slice(1) }));
  },
});
mockFetch({ answers: { everyone: [id], move: (sent) => (same<typeof sent.id, PersonId>() ?? null), addPosts: ({ items }) => items.map((one) => ({ authorId: one.author_id })) } });
console.log(labels, post, PersonShirtSize.s, await q.personQuery({ id }));
${[
  "cache.setQueryData(q.peopleQueryOptions().queryKey, [{ id }])",
  "q.useMoveMutation({ optimistic: (_, update) => update(q.peopleQueryOptions(), () => [{ id }]) })",
  "q.personQuery({ id: 1 })",
  "cached?.[0]?.first_name",
  "p.idsInfiniteOptions()",
  "q.usePeopleInfiniteQuery",
]
  .map((wrong) => `// @ts-expect-error\nvoid (${wrong});`)
  .join("\n")}`;

let project: unknown;
let q: unknown;
let p: unknown;
let squeal: unknown;
const generated = (name) => project.import(`src/generated/${name}.ts`);
const ANN = {
  id: 1,
  firstName: "Ann",
  mood: "calm",
  shirtSize: "m",
  homeAddress: { streetName: "Elm", zipCode: 7 },
  uiSettings: { dark_mode: true },
};

beforeAll(async () => {
  project = await Project.generated(files);
  expect(await project.run(["test", "--mock"])).toMatchObject({ code: 0 });
  const { url } = await project.serve();
  [q, p, squeal] = await Promise.all(
    ["db/people.squeal", "db/posts.squeal", "squeal.client"].map(generated),
  );
  squeal.configureSqueal({ url, batch: true });
});

test("the types are exact, and declarations can be made from each file alone", async () => {
  const options = { declaration: true, isolatedDeclarations: true };
  expect(await strictTsc(project.write({ "usage.ts": USAGE }), options)).toBe("");
});

test("keys that SQL names are in camelCase by every way in, and stored ones are not", async () => {
  expect(
    await Promise.all([q.peopleQuery(), q.treeQuery(), q.builtQuery(), q.eitherQuery()]),
  ).toEqual([
    [ANN],
    [{ id: 1, firstName: "Ann", ownPosts: [{ id: "1", authorId: 1 }] }],
    {
      allPosts: [
        { postId: 1, byWhom: 1, uiSettings: { dark_mode: true }, extraData: { read_count: 2 } },
      ],
      authorIds: [1],
      lastAuthor: 1,
    },
    [{ aA: 1 }, { aA: 2, bB: 2 }],
  ]);
  expect(await Array.fromAsync(q.namesQuery())).toEqual([{ firstName: "Ann" }]);
  const live = Promise.withResolvers();
  const stop = q.peopleLive({}, live.resolve, { onError: live.reject });
  expect(await live.promise).toEqual([ANN]);
  stop();
  expect(await q.viaScopeQuery()).toEqual({ firstName: "Ann" });

  const steps = [
    q.moveStep({ id: 1, new_home: ANN.homeAddress }),
    q.addPostsStep({ items: [{ author_id: 1, extra_data: { read_count: 0 } }] }),
  ];
  expect(await squeal.atomic(steps)).toEqual([{ homeAddress: ANN.homeAddress }, [{ authorId: 1 }]]);
  const { storedHome } = await generated("db/people.squeal.server");
  expect(storedHome.toSql({ home: ANN.homeAddress }).parameters).toEqual(['("Elm","7")']);
});

test("a mock gives the same keys, from a case and from an answer of your own", async () => {
  const { mockFetch } = await generated("squeal.mock");
  const client = squeal.createClient({ fetch: mockFetch({ answers: { people: [ANN] } }) });
  expect(await q.personQuery({ id: 1 }, { client })).toEqual(ANN);
  expect(await q.peopleQuery({}, { client })).toEqual([ANN]);
});

test("labels are constants, in their order", async () => {
  const { Mood, MoodLabels, PersonShirtSizeLabels } = await generated("squeal.types");
  expect(MoodLabels).toEqual(["so so", "calm", "1", "__proto__"]);
  expect(MoodLabels.map((label) => Mood[label])).toEqual(MoodLabels);
  expect(PersonShirtSizeLabels).toEqual(["s", "m"]);
});

test("@page reads each row once, and then ends", async () => {
  const readAll = async (options) => {
    const observer = new InfiniteQueryObserver(new QueryClient(), options);
    let result = await observer.refetch();
    while (result.hasNextPage && result.data.pages.length < 9)
      result = await observer.fetchNextPage({ throwOnError: true });
    return result.data.pages.map((page) => page.map((row) => row.id ?? row).join(""));
  };
  expect(await readAll(p.postsInfiniteOptions())).toEqual(["12", "34", "5", ""]);
  expect(await readAll(p.postsInfiniteOptions({ after: "2" }))).toEqual(["34", "5", ""]);
  // These rows are a microsecond apart.
  expect(await readAll(p.byTimeInfiniteOptions())).toEqual(["12", "34", "5", ""]);
  expect(await readAll(p.idsInfiniteOptions({ from: 1 }))).toEqual(["123", "345", "5"]);
});

test("a schema is a Standard Schema, and its JSON does not show that", () => {
  const { version, validate } = q.AddPostsQueryVariables["~standard"];
  const value = { items: [{ author_id: 1, extra_data: { read_count: 1 } }] };
  expect([version, validate(value)]).toEqual([1, { value }]);
  expect(validate({ items: [{ extra_data: { read_count: "1" } }], "a/b": 1 }).issues).toEqual([
    { path: ["a/b"], message: "Unexpected property" },
    { path: ["items", 0, "author_id"], message: "Expected required property" },
    { path: ["items", 0, "extra_data", "read_count"], message: "Expected number" },
  ]);
  expect(q.PeopleQueryType["~standard"].validate({ ...ANN, shirtSize: "l" }).issues).toEqual([
    { path: ["shirtSize"], message: "Expected one of 's', 'm'" },
  ]);
  expect(JSON.stringify(q.PeopleQueryType)).not.toContain("standard");
});

describe("generate", () => {
  const copy = (changes) => new Project({ ...files, ...changes });
  const problems = async (one) =>
    (await one.diagnostics()).map(({ code, message }) => `${code}: ${message}`);
  const listTypeScript = (one) =>
    [...new Bun.Glob("**/*squeal*.{ts,js}").scanSync({ cwd: one.directory, dot: true })].sort();

  test("no setting and no @page changes the whitelist, and files follow client.out", async () => {
    const own = await copy({ "db/posts.squeal": POSTS.replace(/@page.*/g, "") })
      .configure({ client: {} })
      .generate();
    expect(own.read("squeal.whitelist")).toBe(project.read("squeal.whitelist"));
    const beside = listTypeScript(own);
    for (const out of ["gen", ".hidden"]) {
      await own.configure({ client: { out } }).generate();
      expect(listTypeScript(own)).toEqual(beside.map((name) => `${out}/${name}`));
    }
    own.remove("db/posts.squeal");
    expect(await problems(own)).toContain("stale-output: The query behind this file is gone.");
    const watching = own.start(["generate", "--watch"]);
    await watching.waitFor(/Watching/);
    expect(own.has(".hidden/db/posts.squeal.ts")).toBe(false);
    own.configure({ client: { out: ".hidden", case: "camel" } });
    await until(() => own.read(".hidden/db/people.squeal.ts").includes("firstName"));
    await watching.stop();
    expect(await problems(own)).toEqual([]);
  });

  test("what cannot be generated is an error", async () => {
    const own = copy({
      "db/posts.squeal": `
        -- name: clash\nSELECT 1 AS a_b, json_build_object('x_y', 1, 'X_Y', 2) AS "aB";
        -- name: foo\nSELECT 1 AS n;
        -- name: useFoo\nSELECT 2 AS n;`,
    }).configure({
      client: { ...CLIENT, columns: { "person.di": "./a.js#A", "post.id": "./a.js" } },
    });
    expect(await problems(own)).toEqual([
      'duplicate-column: In "clash", "a_b" and "aB" would both be "aB" under client.case.',
      'duplicate-column: In "clash", "x_y" and "X_Y" would both be "xY" under client.case.',
      'duplicate-name: "useFoo" and "foo" would both export useFooQuery.',
      'config-invalid: client.columns names "person.di", which is no table\'s column.',
      'config-invalid: "./a.js" does not name a type.',
    ]);
    expect([(await own.run(["generate"])).code, own.has("squeal.whitelist")]).toEqual([1, false]);

    const pages = {
      "#a int\n@page": "@page needs an argument.",
      "#a int\n@page a": '@page cannot take "a".',
      "#a int\n@page b=id": '@page needs a variable "b" that the caller sends.',
      "#a int\n@page a=di": '@page needs a column "di" in every row.',
      "#a int\n@page a=id": '"a" cannot take the values of the column "id".',
      "#a int\n@page a=maybe": '"maybe" may be NULL, and no page can start after NULL.',
      "#a int\n:stream\n@page a=author_id":
        "@page needs a read that gives the browser a list, and this query is :stream.",
    };
    const select =
      "SELECT id, author_id, nullif(author_id, 1) AS maybe FROM post WHERE author_id > {a};";
    const queries = Object.keys(pages).map((head, n) => `-- name: q${n}\n${head}\n${select}\n`);
    expect(await problems(own.write({ "db/posts.squeal": queries.join("") }))).toEqual(
      Object.values(pages).map((message) => `bad-scope: ${message}`),
    );
  });

  test("a project's own scope called page stays a scope", async () => {
    const own = await Project.generated({
      "squeal.config.json": { scopes: { page: ["./page.js"] } },
      "page.js": scope("beforeExecute() {}"),
      "q.squeal": "@page home\nSELECT 1 AS n",
    });
    expect(own.whitelist()[0].Scope).toEqual(["default", "page home"]);
  });
});
