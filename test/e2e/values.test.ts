import { beforeAll, expect, test } from "bun:test";
import fc from "fast-check";
import { onBothDatabases } from "../support/databases.ts";
import { runs, SEED } from "../support/random.ts";

/** A value in SQL, and the exact JSON that it must become. */
const PRINTED = [
  ["'-32768'::int2", "-32768"],
  ["9007199254740993", '"9007199254740993"'],
  ["0.10", '"0.10"'],
  ["-0.00001000", '"-0.00001000"'],
  ["1e20::numeric", '"100000000000000000000"'],
  ["'-Infinity'::numeric", '"-Infinity"'],
  ["0.1::float4", "0.1"],
  ["9e9::float4", "8.999999e+09"],
  ["1e23::float8", "9.999999999999999e+22"],
  ["0.1::float8 + 0.2", "0.30000000000000004"],
  ["'-0'::float8", "-0"],
  ["'{NaN,Infinity,1e-5,NULL}'::float4[]", '["NaN","Infinity",1e-05,null]'],
  ["'2024-02-29 12:00:00.000001+05:45'::timestamptz", '"2024-02-29T06:15:00.000001Z"'],
  ["'0044-03-15 12:00:00.5+00 BC'::timestamptz", '"-000043-03-15T12:00:00.5Z"'],
  ["'294276-12-31 23:59:59.999999'::timestamp", '"+294276-12-31T23:59:59.999999"'],
  ["'-infinity'::timestamptz", '"-infinity"'],
  ["'0001-01-01 BC'::date", '"0000-01-01"'],
  ["'24:00'::time", '"24:00:00"'],
  ["'1 mon 2 days 03:00'::interval", '"1 mon 2 days 03:00:00"'],
  ['\'{"a": 1.10, "b": 12345678901234567890}\'::jsonb', '{"a": 1.10, "b": 12345678901234567890}'],
  [
    "json_build_array(9007199254740993, '2024-01-01 00:00+00'::timestamptz)",
    '[9007199254740993, "2024-01-01T00:00:00+00:00"]',
  ],
  ["'\\x00ff'::bytea", '"AP8="'],
  ["ARRAY['calm', 'a \"b\"']::mood[]", '["calm","a \\"b\\""]'],
  ["'[0:1][1:2]={{1,2},{3,NULL}}'::int4[]", "[[1,2],[3,null]]"],
  ["ARRAY['(1,1),(0,0)'::box, '(2,2),(0,0)']", '["(1,1),(0,0)","(2,2),(0,0)"]'],
  ["ARRAY[ROW('', NULL, ARRAY['a,\"'])::parcel]", '[{"label":"","at":null,"tags":["a,\\""]}]'],
  ["5::positive", "5"],
  ["ROW(1, 'a b')", '"(1,\\"a b\\")"'],
  ["'ab'::char(3)", '"ab "'],
];

const text = fc.oneof(
  fc.string({ unit: "binary" }).map((one) => one.replaceAll("\0", "")),
  fc.constantFrom("", "NULL", '"', "\\", "{a,b}", " ", "\uFEFF"),
);
const digits = (length) => fc.stringMatching(new RegExp(`^[0-9]{0,${length - 1}}[1-9]$`));
const between = (min, max) =>
  fc.date({ min: new Date(min), max: new Date(max), noInvalidDate: true });
const day = fc
  .oneof(between("-004000-01-01", "+200000-01-01"), between("1960-01-01", "2300-01-01"))
  .map((date) => date.toISOString().split("T")[0]);
const time = fc
  .tuple(fc.nat(86_399), fc.option(digits(6)))
  .map(
    ([second, part]) =>
      new Date(second * 1000).toISOString().slice(11, 19) + (part ? `.${part}` : ""),
  );
const timestamp = fc.tuple(day, time).map((parts) => parts.join("T"));
const timestamptz = fc.oneof(
  { weight: 9, arbitrary: timestamp.map((one) => `${one}Z`) },
  fc.constantFrom("infinity", "-infinity"),
);
const json = fc
  .jsonValue({ stringUnit: "grapheme" })
  .map((value) => JSON.parse(JSON.stringify(value)));

const RANDOM = {
  bool: fc.boolean(),
  int2: fc.integer({ min: -32_768, max: 32_767 }),
  int4: fc.integer(),
  int8: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String),
  numeric: fc.oneof(
    fc
      .tuple(fc.bigInt(), fc.option(digits(30)))
      .map(([whole, part]) => (part ? `${whole}.${part}0` : String(whole))),
    fc.constant("NaN"),
  ),
  float4: fc.integer({ min: -999_999, max: 999_999 }).map((whole) => whole / 1000),
  float8: fc.double(),
  text,
  uuid: fc.uuid(),
  bytea: fc.uint8Array(),
  date: day,
  time,
  timestamp,
  timestamptz,
  json,
  jsonb: json,
  inet: fc.ipV4(),
  mood: fc.constantFrom("calm", 'a "b"'),
  positive: fc.integer({ min: 1 }),
  parcel: fc.record(
    {
      label: fc.option(text),
      at: fc.option(timestamptz),
      tags: fc.option(fc.array(fc.option(text))),
    },
    { noNullPrototype: true },
  ),
};

const files = {
  "schema.sql": `
    CREATE TYPE mood AS ENUM ('calm', 'a "b"');
    CREATE TYPE parcel AS (label text, at timestamptz, tags text[]);
    CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    CREATE TABLE short (code varchar(3));
    CREATE TABLE amounts (whole int, exact numeric, big bigint, state text CHECK (state IN ('new')));`,
  "q.squeal": `
    ${["", "#n int\n"].map((header, bound) => `-- name: printed${bound} :one\n${header}SELECT ${PRINTED.map(([sql], index) => `${sql} AS c${index}`)} ${bound ? "WHERE {n} = 1" : ""};`).join("\n")}
    ${Object.keys(RANDOM)
      .map(
        (type) =>
          `-- name: echo_${type} :one\n#one\n#many\nSELECT {one}::${type} AS one, {many}::${type}[] AS many;`,
      )
      .join("\n")}
    -- name: floats
    #reals
    #doubles
    SELECT r, r::text AS real_text, d, d::text AS double_text FROM unnest({reals}::float4[], {doubles}::float8[]) u (r, d);
    -- name: stored
    #rows rows(whole number, exact number, big int, state string)
    INSERT INTO amounts SELECT * FROM {rows} RETURNING exact, big;
    -- name: viaSubquery :exec
    #whole number
    WITH given AS (SELECT {whole} AS n) UPDATE amounts SET whole = (SELECT n FROM given);
    -- name: viaUnnest :exec
    #wholes number[]
    #states string[]
    INSERT INTO amounts (whole, state) SELECT unnest({wholes}), unnest({states});
    -- name: badDate
    #text string
    SELECT to_date({text}, 'YYYY-MM-DD');
    -- name: storedFault
    #n int
    SELECT 'stored'::text::int + {n} AS n;
    -- name: inUnion :pluck
    #text string
    SELECT CASE WHEN n = 1 THEN json_build_object('value', {text}) ELSE json_build_object('value', 'NaN'::float8, 'n', n) END FROM generate_series(1, 2) n;
    -- name: declared :exec
    #id bigint?
    #n int?
    #price number?
    #name string(..2)?
    #email email?
    #code string?
    #constructor string?
    #words string?
    INSERT INTO short SELECT {code} WHERE num_nulls({id}, {n}, {price}::numeric, {name}, {email}, {constructor}, to_tsquery({words})) >= 0;`,
};

onBothDatabases("values", files, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve({}, { env: { TZ: "America/St_Johns" } });
  });

  // With a parameter, Bun.sql asks for some types in binary form.
  test.each([
    ["printed0", {}],
    ["printed1", { n: 1 }],
  ])("%s gives the exact bytes", async (name, variables) => {
    const { text: body } = await server.call(name, variables);
    expect(body.split(/,(?="c\d+":)/)).toEqual(
      `{"data":{${PRINTED.map(([, expected], index) => `"c${index}":${expected}`)}}}`.split(
        /,(?="c\d+":)/,
      ),
    );
  });

  test.each(Object.keys(RANDOM))(
    "random %s values come back unchanged through the client",
    async (type) => {
      const echo = (await server.project.import("q.squeal.ts"))[
        `echo${type[0].toUpperCase()}${type.slice(1)}Query`
      ];
      const client = (await server.project.import("squeal.client.ts")).createClient({
        url: server.url,
      });
      const values = fc.record(
        { one: RANDOM[type], many: fc.array(fc.option(RANDOM[type])) },
        { noNullPrototype: true },
      );
      await fc.assert(
        fc.asyncProperty(values, async (sent) =>
          expect(await echo(sent, { client })).toEqual(sent),
        ),
        { seed: SEED, numRuns: runs(40) },
      );
    },
  );

  test("floats are printed as Postgres prints them", async () => {
    const finite = { noNaN: true, noDefaultInfinity: true };
    const powers = Array.from({ length: 250 }, (_, index) => 2 ** (index - 125));
    const round = Array.from({ length: 3000 }, (_, index) =>
      Number(`${index % 100}e${Math.floor(index / 100)}`),
    );
    const [reals, doubles] = [fc.float(finite), fc.double(finite)].map((numbers) => [
      ...powers,
      ...round,
      ...fc.sample(numbers, { seed: SEED, numRuns: 5000 }),
    ]);
    const rows = [
      ...(await server.call("floats", { reals, doubles })).text.matchAll(
        /"r":(.*?),"real_text":"(.*?)","d":(.*?),"double_text":"(.*?)"/g,
      ),
    ];
    expect(rows).toHaveLength(reals.length);
    expect(
      rows
        .filter(([, r, realText, d, doubleText]) => r !== realText || d !== doubleText)
        .map(([row]) => row),
    ).toEqual([]);
  });

  test("a JSON variable keeps its digits", async () => {
    const { text: body } = await server.post(
      `/q/${server.hashOf("echo_jsonb")}`,
      '{"variables":{"one":{"a":[1.10,12345678901234567890123]},"many":[0.10]}}',
    );
    expect(body).toBe('{"data":{"one":{"a": [1.10, 12345678901234567890123]},"many":[0.10]}}');
  });

  test.each([
    ["text", '"a\\u0000"'],
    ["text", '"\\ud800"'],
    ["jsonb", '{"\\u0000":1}'],
    ["date", '"2023-02-30"'],
    ["timestamptz", '"2024-01-01T00:00:00"'],
    ["timestamptz", '"2024-01-01T00:00:00.1234567Z"'],
    ["timestamptz", '"2024-01-01T23:59:60Z"'],
    ["timestamp", '"2024-01-01T00:00:00+02:00"'],
    ["int2", "32768"],
    ["int4", "1.0000000000000000001"],
    ["int8", "9007199254740993"],
    ["int8", '"9223372036854775808"'],
    ["numeric", "1e400"],
    ["float4", "1e39"],
    ["bytea", '"a"'],
    ["inet", '"not an address"'],
  ])("%s refuses %s, and names the variable", async (type, value) => {
    const { status, error } = await server.post(
      `/q/${server.hashOf(`echo_${type}`)}`,
      `{"variables":{"one":${value},"many":[]}}`,
    );
    expect([status, error.code, error.details.map(({ path }) => path)]).toEqual([
      400,
      "INVALID_VARIABLES",
      ["/one"],
    ]);
  });

  test("a value is held to its column through rows(…) and subqueries", async () => {
    const row = { whole: 1, exact: 1234567890123456, big: 3e9, state: "new" };
    expect(await server.data("stored", { rows: [row] })).toEqual([
      { exact: "1234567890123456", big: "3000000000" },
    ]);
    const { error } = await server.call("stored", { rows: [{ ...row, whole: 1.5, state: "old" }] });
    expect(error.details.map(({ path }) => path)).toEqual(["/rows/0/whole", "/rows/0/state"]);
    expect(await server.outcome("viaSubquery", { whole: 1.5 })).toBe("400 INVALID_VARIABLES");
    const unnested = await server.call("viaUnnest", { wholes: [1.5], states: ["old"] });
    expect(unnested.error.details.map(({ path }) => path)).toEqual(["/wholes/0", "/states/0"]);
    expect(await server.outcome("viaUnnest", { wholes: [1], states: ["new"] })).toBe("200 OK");
  });

  test("a variable is blamed when Postgres quotes a part of it", async () =>
    expect(await server.outcome("badDate", { text: "hello" })).toBe("400 INVALID_VARIABLES"));

  test("a variable is not blamed for a fault in other text", async () =>
    expect(await server.outcome("storedFault", { n: 1 })).toBe("500 INTERNAL"));

  test("text that looks like a special float stays text in a union", async () => {
    const client = (await server.project.import("squeal.client.ts")).createClient({
      url: server.url,
    });
    const [first] = await (await server.project.import("q.squeal.ts")).inUnionQuery(
      { text: "Infinity" },
      { client },
    );
    expect(first).toEqual({ value: "Infinity" });
  });

  test("declared types report every fault at once", async () => {
    const wrong = {
      id: 2 ** 53,
      n: 2 ** 31,
      price: "1",
      name: "abc",
      email: "a@b",
      code: "abcd",
      constructor: 1,
    };
    expect(
      (await server.call("declared", wrong)).error.details.map(({ path }) => path.slice(1)),
    ).toEqual(Object.keys(wrong));
    expect(
      await server.outcome("declared", { id: 5, name: "😀😀", email: "a@b.test", code: "abc" }),
    ).toBe("200 OK");
    expect(await server.outcome("declared", { words: "a & & b" })).toBe("400 INVALID_VARIABLES");
  });
});
