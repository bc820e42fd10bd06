import { beforeAll, expect, test } from "bun:test";
import { Project } from "../support/project.ts";
import { strictTsc } from "../support/tsc.ts";

// What generated types, schemas and warnings say must be what a call does.

/** A declaration, the values that a call takes, and those that it refuses. */
const LIMITS = [
  [
    "Date",
    ["2024-02-29", "2000-02-29", "-004713-11-24", "+5874897-12-31", "infinity"],
    ["2024-02-30", "2024-13-45", "1900-02-29", "2024-00-10", "-004713-11-23", "+5874898-01-01"],
  ],
  [
    "timestamp",
    ["2024-01-01 23:59:59.999999", "2024-01-01T00:00Z", new Date(0)],
    ["2024-01-01T99:00:00", "2024-01-01T23:59:60", "2023-02-29T00:00", new Date(-8e15)],
  ],
  ["DateTime", ["2024-01-01T00:00-15:59", "2024-01-01T00:00+0530"], ["2024-01-01T00:00+16:00"]],
  ["time", ["24:00:00", "23:59"], ["24:00:01", "12:60"]],
  ["bigint", [2n ** 63n - 1n, "-9223372036854775808"], [2n ** 70n, "9223372036854775808"]],
  ["bigint(1..10)", [10n, "1"], [11n, "0"]],
  ["numeric(0..1)", ["1.0", ".5", "1e-9"], ["1.00000000000000000001", "-1e-400", "NaN", "1e1"]],
  ["real", [0, 0.1, Number.NaN, Number.POSITIVE_INFINITY], [1e39, 1e-50]],
  ["string", ["😀"], ["a\0", "\ud800"]],
  [
    "json",
    [{ a: [null, "\\u0000"], b: undefined }],
    [{ a: Number.NaN }, [undefined], { a: 1n }, new Map(), { "\0": 1 }, "\udc00"],
  ],
  ["Date[]?", [null, []], [["2024-02-30"]]],
  ["int[][]", [[[1], [2]]], [[[1], [2, 3]]]],
];

const BUILT = "(SELECT json_build_object('a_b', id) FROM item WHERE id = 99)";
const LONG = [
  "json_build_object('x', avg(id))",
  "json_build_object('x', coalesce(stddev(id), 0) * 100)",
  "json_build_array(sum(weight) / 3)",
  "(SELECT json_agg(t) FROM (SELECT sqrt(weight) FROM item) t)",
  "to_jsonb(array_agg(weight / 3))",
];
const SHORT = [
  "avg(id)",
  "json_build_array(sum(weight), count(*), max(weight), sum(id) / 2, avg(id::float8))",
  "json_build_array(avg(id)::float8, avg(id)::text, round(avg(id), 2), avg(id)::numeric(9, 2))",
  "json_build_array(avg(id))::text",
];

const insert = (name, declaration, column) =>
  `-- name: ${name} :one :pluck\n#x ${declaration}\nINSERT INTO item (${column}) VALUES ({x}) RETURNING ${column}::text;`;

const QUERIES = [
  ...LIMITS.map(([type], at) => `-- name: limit${at}\n#x ${type}\nSELECT {x} IS NULL AS x;`),
  insert("plain", "grams", "weight"),
  insert("tags", "string[]", "tags"),
  insert("untypedTags", "", "tags"),
  insert("flat", "string[]", "grid"),
  insert("either", "grid", "grid"),
  insert("untyped", "", "grid"),
  `-- name: many
  #x rows(weight grams)
  INSERT INTO item (weight) SELECT weight FROM {x};
  -- name: elsewhere
  #x grams
  INSERT INTO tally VALUES ({x});
  -- name: keys :one
  SELECT coalesce(${BUILT}, '{"a_b":0}') AS fallback,
    coalesce((SELECT json_agg(${BUILT}) FROM item WHERE id = 99), '[{"a_b":0}]') AS list,
    coalesce(${BUILT}, doc) AS stored, '{"a_b":0}'::json AS alone FROM tally;`,
];

const USAGE = `
import * as q from "./q.squeal.js";
declare const texts: string[];
declare const holes: (string | null)[];
export const calls = [q.tagsQuery({ x: texts }), q.untypedTagsQuery({ x: holes }), q.flatQuery({ x: texts }),
  q.eitherQuery({ x: holes }), q.eitherQuery({ x: [holes] }), q.untypedQuery({ x: holes })];
export const names: [q.ManyConstraint, q.ElsewhereConstraint] = ["grams_check", "grams_check"];
export const read = (row: q.KeysQueryType): number[] => [row.fallback.aB ?? 0, row.stored.a_b ?? 0, row.alone.a_b];`;

let project: Project;
let q: Awaited<ReturnType<Project["import"]>>;
beforeAll(async () => {
  project = await Project.generated({
    "package.json": { type: "module" },
    "squeal.config.json": { client: { case: "camel" } },
    "schema.sql": `
      CREATE DOMAIN grams AS numeric CHECK (VALUE > 0);
      CREATE DOMAIN grid AS text[][];
      CREATE TABLE item (id int, weight grams, grid grid, tags text[] CHECK (tags <@ ARRAY['a', 'b']));
      CREATE TABLE tally (total numeric,
        -- @json({ a_b: number })
        doc json NOT NULL DEFAULT '{"a_b": 1}');
      INSERT INTO tally DEFAULT VALUES;`,
    "q.squeal": QUERIES.join("\n"),
  });
  const { url } = await project.serve();
  (await project.import("squeal.client.ts")).configureSqueal({ url });
  q = await project.import("q.squeal.ts");
});

const failureOf = (call) =>
  call.then(
    () => undefined,
    ({ code, constraint }) => [code, constraint].join(" ").trim(),
  );

test("a Standard Schema takes just what the call takes", async () => {
  for (const [at, [type, good, bad]] of LIMITS.entries()) {
    for (const x of [...good, ...bad]) {
      const { issues } = q[`Limit${at}QueryVariables`]["~standard"].validate({ x });
      const found = [issues?.[0].path[0], await failureOf(q[`limit${at}Query`]({ x }))];
      const expected = bad.includes(x) ? ["x", "INVALID_VARIABLES"] : [undefined, undefined];
      expect([type, x, ...found]).toEqual([type, x, ...expected]);
    }
  }
});

test("a domain's CHECK is named alike for a variable and for a field", async () => {
  const calls = [
    q.plainQuery({ x: 0 }),
    q.manyQuery({ x: [{ weight: 0 }] }),
    q.elsewhereQuery({ x: 0 }),
  ];
  for (const failure of await Promise.all(calls.map(failureOf)))
    expect(failure).toBe("INVALID_VARIABLES grams_check");
});

test("objects that may stand in one place are renamed together, or not at all", async () => {
  expect(await q.keysQuery()).toEqual({
    fallback: { aB: 0 },
    list: [{ aB: 0 }],
    stored: { a_b: 1 },
    alone: { a_b: 0 },
  });
});

test("an array's CHECKs and a domain's dimensions do not narrow a variable", async () => {
  expect(await failureOf(q.tagsQuery({ x: ["c"] }))).toBe("CONSTRAINT_VIOLATION item_tags_check");
  for (const call of [q.flatQuery, q.eitherQuery, q.untypedQuery])
    expect(await call({ x: ["{a}", "b,c"] })).toBe('{"{a}","b,c"}');
  for (const call of [q.eitherQuery, q.untypedQuery])
    expect(await call({ x: [["a,b"], [null]] })).toBe('{{"a,b"},{NULL}}');
  expect(await strictTsc(project.write({ "usage.ts": USAGE }))).toBe("");
});

test("generate warns of a long fraction inside JSON, unless the client rounds it", async () => {
  const select = (name) => (value, at) => `-- name: ${name}${at}\nSELECT ${value} AS v FROM item;`;
  const text = [...LONG.map(select("long")), ...SHORT.map(select("short"))].join("\n");
  const { output } = await project.write({ "json.squeal": text }).run(["generate"]);
  const warned = [...output.matchAll(/\[long-number\]: "(.*?)".* fails "(\w+)"/g)];
  expect(warned.map(([, path, name]) => `${name} ${path}`)).toEqual([
    "long0 v.x",
    "long1 v.x",
    "long2 v[]",
    "long3 v[].sqrt",
    "long4 v[]",
  ]);
  const rounding = await project
    .configure({ client: { types: { numeric: "number" } } })
    .run(["generate"]);
  expect([rounding.code, rounding.output.includes("long-number")]).toEqual([0, false]);
});
