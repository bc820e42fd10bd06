import { beforeAll, expect, test } from "bun:test";
import { onBothDatabases, scope } from "../support/databases.ts";
import { connect, newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const SCHEMA = `
  CREATE EXTENSION citext;
  CREATE TYPE mood AS ENUM ('calm', 'glad');
  CREATE DOMAIN code AS varchar(5) CHECK (VALUE <> 'bad');
  CREATE DOMAIN codes AS varchar(5)[];
  CREATE DOMAIN bits AS bit(3);
  CREATE TABLE lamp (
    id int PRIMARY KEY, big bigint, small smallint, watts int, price numeric, ratio real,
    handle text, mail citext, pad char(4), state text CHECK (state IN ('on', 'off')), mood mood);
  INSERT INTO lamp VALUES
    (1, 6000000000, 2, 40, 9.5, 0.1, 'otter', 'Otter@river.test', 'ab', 'on', 'calm');
  CREATE TABLE sink (
    code code, codes codes, bits bits, mood mood, other mood, moods mood[], key uuid, doc json,
    note text, pad char(4), whole int, exact numeric, tag name, day date);`;

const REFUSED = Symbol("refused");
const KEY = "0f0e0d0c-0b0a-4908-8706-050403020100";
const FOUND = "SELECT id FROM lamp WHERE";

/** A header, SQL that gives one value, and pairs of what is sent and what comes back. */
const CASES = [
  // A declared type wins over a literal's.
  ["#x number", "SELECT price * (1 + {x}) FROM lamp", [0.2, "11.40"]],
  ["#x number", "SELECT round(price * (1 + {x}), 1) FROM lamp", [0.2, "11.4"]],
  ["#x number(0..1)", "SELECT watts * {x} FROM lamp", [0.5, 20], [2, REFUSED]],
  ["#x number", "SELECT watts / {x} FROM lamp", [16, 2.5]],
  ["#x number", "SELECT big * {x} FROM lamp", [0.5, "3000000000.0"]],
  ["#x number", "SELECT watts * {x} FROM lamp GROUP BY watts * {x}", [0.5, 20]],
  ["#x number", "SELECT greatest({x}, 0)", [0.5, 0.5]],
  ["#x number", `${FOUND} watts * {x} > 19`, [0.5, 1]],
  ["#x number", `${FOUND} {x} > 0 AND price > {x}`, [0.5, 1]],
  ["#x number", "SELECT count(*) FROM lamp HAVING count(*) > {x}", [0.5, 1]],
  ["#x number[]", "SELECT 1 = ANY({x})", [[0.5, 1], true]],
  ["#x bigint?", `${FOUND} big > coalesce({x}, 0)`, ["5000000000", 1], [null, 1]],
  ["#x bigint", "SELECT {x} + 1", ["5000000000", "5000000001"]],
  ["#x bigint", "SELECT abs({x})", ["-9007199254740993", "9007199254740993"]],
  ["#x decimal", "SELECT abs({x})", ["-0.10000000000000000001", "0.10000000000000000001"]],
  ["#x int", "SELECT small * {x} FROM lamp", [40_000, 80_000]],
  ["#x int", `${FOUND} big > {x} + 1`, [5e9, 1]],
  ["#x int", `${FOUND} price > {x} / 2 AND {x} / 2 = 9`, [19, 1]],
  [
    "#x DateTime",
    "SELECT greatest({x}, '2020-01-01'::timestamp)",
    ["2024-01-01T02:00:00+02:00", "2024-01-01T00:00:00Z"],
  ],
  ["#x number", "INSERT INTO sink (whole) SELECT watts * {x} FROM lamp RETURNING whole", [0.5, 20]],
  [
    "#x bigint\n:transaction",
    "-- step: one\nSELECT {x} + 1 AS n; SELECT {one.n} + 1",
    ["5000000000", "5000000002"],
  ],

  // A column narrows it, and so does a place that takes only whole numbers.
  ["#x number", `${FOUND} watts > {x}`, [1, 1], [1.5, REFUSED]],
  ["#x number", `${FOUND} watts > coalesce({x}, 0)`, [1.5, REFUSED]],
  ["#x number", "UPDATE lamp SET watts = watts - {x} RETURNING id", [0, 1], [1.5, REFUSED]],
  [
    "#x number",
    "INSERT INTO sink (whole) SELECT 1 WHERE false UNION ALL SELECT {x} RETURNING whole",
    [2, 2],
    [1.5, REFUSED],
  ],
  ["#x number", "INSERT INTO sink (whole) VALUES (abs({x} + 1)) RETURNING whole", [1.5, REFUSED]],
  ["#x number", "SELECT {x}::int", [1.5, REFUSED]],
  ["#x number", "SELECT id FROM lamp LIMIT {x} + 1", [0, 1], [0.5, REFUSED]],
  ["#x number", "SELECT (ARRAY[7])[{x} + 1]", [0, 7], [0.5, REFUSED]],
  ["#x number", "SELECT repeat('a', {x})", [2, "aa"], [0.5, REFUSED]],

  // An untyped variable takes its column's type.
  ["#x", `${FOUND} big > coalesce({x}, 0)`, ["5000000000", 1], [5, 1]],
  ["#x", `${FOUND} {x} = 0 OR big = {x}`, ["6000000000", 1]],
  ["#x", "SELECT price * (1 + {x}) FROM lamp", [0.2, "11.40"]],
  ["#x", "INSERT INTO sink (exact) VALUES (coalesce({x}, 0)) RETURNING exact", ["0.25", "0.25"]],

  ["#x?", `${FOUND} mood = coalesce({x}, 'calm')`, [null, 1], ["sad", REFUSED]],

  // Each use has its own type.
  ["#x string", `${FOUND} {x} IN (handle, mail)`, ["OTTER@river.test", 1], ["OTTER", null]],
  ["#x string", `${FOUND} handle = {x} OR strpos(mail, {x}) > 0`, ["RIVER", 1]],
  [
    "#x string",
    "INSERT INTO sink (key, note) VALUES ({x}, {x}) RETURNING note",
    [KEY.toUpperCase(), KEY.toUpperCase()],
  ],
  [
    "#x enum('all', 'calm', 'glad')",
    "SELECT id FROM lamp /*# if x != 'all' */ WHERE mood = {x} /*# end */",
    ["all", 1],
    ["glad", null],
  ],
  ["#x string", `${FOUND} handle = {x} OR mail = {x}`, ["OTTER@river.test", 1], ["OTTER", null]],
  ["#x", `${FOUND} mail = {x} OR handle = {x}`, ["OTTER@river.test", 1], ["OTTER", null]],
  ["#x string?", `${FOUND} mail = coalesce({x}, '')`, ["OTTER@river.test", 1]],
  ["#x string", `${FOUND} handle LIKE {x} OR mail LIKE {x}`, ["OTTER@%", 1]],
  ["#x string[]", `${FOUND} handle IN ({x}) OR mail IN ({x})`, [["OTTER@river.test"], 1]],
  ["#x string", `${FOUND} handle = {x} OR mail = {x}::text`, ["OTTER@river.test", null]],
  [
    "#x string",
    `${FOUND} /*# if x == 'otter' */ handle = {x} /*# else */ mail = {x} /*# end */`,
    ["OTTER@river.test", 1],
  ],
  ["#x string", `${FOUND} handle = {x} OR pad = {x}`, ["ab  ", 1]],
  [
    "#x string",
    "INSERT INTO sink (note) SELECT {x} FROM lamp WHERE pad = {x} RETURNING note",
    ["ab ", "ab "],
  ],
  ["#x number", `${FOUND} price = {x} OR ratio = {x}`, [0.1, 1], [9.5, 1]],
  ["#x int", `${FOUND} id = {x} OR big = {x}`, [6e9, 1]],
  ["#x string", `${FOUND} handle = {x} OR mood = {x}`, ["calm", 1], ["otter", REFUSED]],
  [
    "#x enum('same', 'on', 'off')",
    "UPDATE lamp SET state = CASE WHEN {x} = 'same' THEN state ELSE {x} END RETURNING state",
    ["same", "on"],
  ],
  [
    "#x string",
    "UPDATE lamp SET state = CASE {x} WHEN 'same' THEN state ELSE {x} END RETURNING state",
    ["same", "on"],
    ["dim", REFUSED],
  ],
  [
    "#x enum('same', 'calm', 'glad')",
    "UPDATE lamp SET mood = CASE WHEN {x} = 'same' THEN mood ELSE {x} END RETURNING mood",
    ["same", "calm"],
    ["calm", "calm"],
  ],

  // A field of rows(…) is bound as a plain variable is.
  ...[
    ["code", "code", ["abcde", "abcde"], ["abcdefg", REFUSED], ["abcde ", REFUSED]],
    ["string", "code", ["abcdefg", REFUSED]],
    ["codes", "codes", [["a"], ["a"]], [["abcdefg"], REFUSED]],
    ["code[]", "codes", [["abcdefg"], REFUSED]],
    ["bits", "bits", ["101", "101"], ["1011", REFUSED], ["1", REFUSED]],
    ["string", "mood", ["glad", "glad"], ["sad", REFUSED]],
    ["enum('calm')", "mood", ["calm", "calm"]],
    ["string[]", "moods", [["glad"], ["glad"]]],
    ["string", "key", [KEY, KEY], ["x", REFUSED]],
    ["string", "day", ["2024-02-29", "2024-02-29"], ["2023-02-29", REFUSED]],
    ["string", "tag", ["a".repeat(64), REFUSED]],
  ].flatMap(([type, column, ...pairs]) => [
    [`#x ${type}`, `INSERT INTO sink (${column}) VALUES ({x}) RETURNING ${column}`, ...pairs],
    [
      `#x rows(f ${type})`,
      `INSERT INTO sink (${column}) SELECT * FROM {x} RETURNING ${column}`,
      ...pairs.map(([f, result]) => [[{ f }], result]),
    ],
  ]),
  [
    "#x rows(f number)",
    "UPDATE lamp SET watts = watts - r.f FROM {x} r RETURNING id",
    [[{ f: 0 }], 1],
    [[{ f: 0.5 }], REFUSED],
  ],
  ["#x string", "SELECT {x}::code", ["abcdefg", REFUSED]],
  ["#x rows(f string)", "SELECT f::code FROM {x}", [[{ f: "abcdefg" }], REFUSED]],
  ["#x rows(f code)", "SELECT f FROM {x}", [[{ f: "a" }], "a"], [[{ f: "abcdefg" }], REFUSED]],
  ["#x rows(f string)", `${FOUND} mail IN (SELECT f FROM {x})`, [[{ f: "OTTER@river.test" }], 1]],
  ["#x rows(f int)", "SELECT id FROM lamp JOIN {x} r ON r.f = big", [[{ f: 6e9 }], 1]],
  ["#x rows(f number)", "SELECT id FROM lamp JOIN {x} r ON r.f = ratio", [[{ f: 0.1 }], 1]],
  [
    "#x rows(f json)",
    "INSERT INTO sink (doc) SELECT f FROM {x} RETURNING doc::text",
    [[{ f: { b: 1, a: 2 } }], '{"b":1,"a":2}'],
  ],
  [
    "#x rows(note string, a string, key string, b string?)",
    "INSERT INTO sink (note, mood, key, other) SELECT upper(note), a, key, b FROM {x} RETURNING note",
    [[{ note: "n", a: "calm", key: KEY }], "N"],
  ],
];

const CALLS = CASES.flatMap(([header, sql, ...pairs], index) =>
  pairs.map(([x, expected]) => ({ name: `q${index}`, title: `${header}: ${sql}`, x, expected })),
);
const queries = (modifier) =>
  CASES.map(([header, sql], at) => `-- name: q${at} :one :pluck ${modifier}\n${header}\n${sql};`);
const labelled = (outcomes) =>
  CALLS.map(({ title, x }, at) => [title, x, outcomes[at] === REFUSED ? "refused" : outcomes[at]]);
const EXPECTED = labelled(CALLS.map(({ expected }) => expected));

const files = {
  "schema.sql": SCHEMA,
  "squeal.config.json": { scopes: { paged: "./paged.ts" } },
  "paged.ts": scope(
    `beforeExecute(event) { event.query = \`SELECT * FROM (\${event.query}) q\`; }`,
  ),
  "q.squeal": queries("").join("\n"),
  "rewritten.squeal": `#x string\n@paged\n${FOUND} handle = {x} OR mail = {x}`,
};

onBothDatabases("variable types", files, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve();
  });

  test("each value is bound as its place needs, or refused", async () => {
    const outcomes = [];
    for (const { name, x } of CALLS) {
      const { data, error } = await server.call(name, { x });
      const isNamed = error?.code === "INVALID_VARIABLES" && error.details[0].path.startsWith("/x");
      outcomes.push(isNamed ? REFUSED : (error ?? data));
    }
    expect(labelled(outcomes)).toEqual(EXPECTED);
  });

  test("a value that only a CASE tests is never read as the column's type, under any plan", async () => {
    const { name } = CALLS.find(({ title }) => title.includes("SET mood = CASE"));
    for (let run = 0; run < 8; run++) expect(await server.data(name, { x: "same" })).toBe("calm");
  });

  test("a use keeps its type in SQL that a scope has rewritten", async () =>
    expect(await server.data("rewritten", { x: "OTTER@river.test" })).toEqual([{ id: 1 }]));
});

const IN_PYTHON = `
import json, sys, psycopg
from datetime import date, datetime
from decimal import Decimal
from api import SquealError, server

def convert(title, x):
    if "DateTime" in title: return datetime.fromisoformat(x)
    if isinstance(x, list): return [convert(title, item) for item in x]
    if isinstance(x, dict) and "f" in x: return {"f": convert(title, x["f"])}
    if isinstance(x, str) and "(day)" in title: return date.fromisoformat(x)
    if not isinstance(x, str) or not x.lstrip("-").replace(".", "").isdigit() or "bits" in title: return x
    return Decimal(x) if "." in x else int(x)

outcomes = []
with psycopg.connect(sys.argv[1], autocommit=True) as connection:
    for call in json.loads(sys.argv[2]):
        try:
            outcomes.append(getattr(server, call["name"])(connection, x=convert(call["title"], call["x"])))
        except (SquealError, ValueError):
            outcomes.append("refused")
print(json.dumps(outcomes, default=lambda one: one.isoformat().replace("+00:00", "Z") if isinstance(one, date) else str(one)))`;

describeWith(POSTGRES, "python")("variable types in :server queries", () => {
  let project: unknown;
  let url: unknown;
  beforeAll(async () => {
    ({ url } = await newDatabase(SCHEMA));
    project = await Project.generated({
      "schema.sql": SCHEMA,
      "squeal.config.json": { targets: { python: { out: "api" } } },
      "q.squeal": queries(":server").join("\n"),
    });
  });

  test("in TypeScript", async () => {
    const [functions, database] = [await project.import("q.squeal.server.ts"), connect(url)];
    const outcomes = [];
    for (const { name, x } of CALLS) {
      const refuse = (error) => (error.code === "INVALID_VARIABLES" ? REFUSED : error.message);
      outcomes.push(await functions[name](database, { x }).catch(refuse));
    }
    expect(labelled(outcomes)).toEqual(EXPECTED);
  });

  test("in Python", async () => {
    const command = [`${program("python")}/python`, "-c", IN_PYTHON, url, JSON.stringify(CALLS)];
    const { stdout, stderr } = await project.exec(command);
    expect(stderr).toBe("");
    // Python has int8 as an int, which may pass 2^53.
    const asText = (rows) => rows.map(([title, x, value]) => [title, x, String(value)]);
    const exact = (_, value, { source }) =>
      Number.isInteger(value) && value >= 2 ** 53 ? source : value;
    expect(asText(labelled(JSON.parse(stdout, exact)))).toEqual(asText(EXPECTED));
  });
});
