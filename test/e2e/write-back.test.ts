import { beforeAll, expect, test } from "bun:test";
import { connect, newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project } from "../support/project.ts";

/** A column's type, and awkward values of it in Postgres's text form. */
const VALUES = {
  bool: ["t"],
  int2: ["-32768"],
  int8: ["-9223372036854775808"],
  numeric: ["NaN", "-Infinity", "0.10", `1${"0".repeat(400)}`],
  float4: ["NaN", "-Infinity", "-0", "3.4028235e38", "1e-45", "0.1"],
  float8: ["Infinity", "-0", "5e-324", "1e300"],
  money: ["-1234.5"],
  "char(3)": ["a"],
  '"char"': ["a", "", "\\377"],
  name: ["a b"],
  bytea: ["", "\\x00ff"],
  date: ["4714-11-24 BC", "5874897-12-31", "0001-01-01 BC", "infinity", "2024-02-29"],
  timestamp: ["4714-11-24 00:00 BC", "294276-12-31 23:59:59.999999", "-infinity"],
  timestamptz: ["4714-11-24 00:00+00 BC", "1880-01-01 00:00:00.000001+00", "infinity"],
  time: ["24:00", "01:02:03.000004"],
  timetz: ["01:02:03+05:45:01"],
  interval: ["-1 year +2 days -00:00:00.000001"],
  "bit(3)": ["101"],
  varbit: ["", "10"],
  inet: ["::1/64"],
  macaddr8: ["08:00:2b:01:02:03:04:05"],
  xml: ["a<b/>"],
  json: ['{"b":1,"a":[2]}', '"text"', "1.5"],
  jsonb: ['{"a": null}', '"text"', "[]", "false"],
  jsonpath: ["$.a[*]"],
  tsvector: ["a:1 'b c'"],
  tsquery: ["a & !b"],
  point: ["(0.1,2)"],
  box: ["(1,1),(0,0)"],
  int4range: ["empty", "[1,)"],
  tstzrange: ["[2024-01-01 00:00+00,infinity)"],
  datemultirange: ["{[2024-01-31,2024-02-01)}"],
  oid: ["4294967295"],
  regtype: ["int4"],
  int2vector: ["1 2"],
  pg_lsn: ["16/B374D848"],
  citext: ["A"],
  hstore: ['a=>NULL,"b c"=>"d"'],
  "text[]": ["{}", '{NULL,"NULL","","a\\"\\\\"}'],
  "int[][]": ["{{1,NULL},{3,4}}", "{}"],
  "float8[]": ["{NaN,-0}"],
  "bytea[]": ['{"\\\\x00"}'],
  "jsonb[]": ['{"[1]","{\\"a\\": 1}",NULL}'],
  "box[]": ["{(1,1),(0,0);(2,2),(1,1)}"],
  "box[][]": ["{{(1,1),(0,0)};{(2,2),(1,1)}}"],
  "mood[]": ["{calm,NULL}"],
  "code[]": ["{abcde}"],
  boxes: ["{(1,1),(0,0);(2,2),(1,1)}"],
  matrix: ["{{1,2},{3,4}}"],
  "list[]": ['{"{1,2}","{3}",NULL}'],
  document: ['{"a": 1}', '"text"'],
  parcel: ["(,,,,)", '("","{(1,1),(0,0);(2,2),(1,1)}","{{1},{2}}","""a""",2024-01-01)'],
  "parcel[]": ['{"(a,,,,)",NULL}'],
  wrapped: ["(a,,,,)"],
  nested: ['("(a,,,,)")', "()"],
};
const TYPES = Object.keys(VALUES);
/** The types that a header can name. */
const isNamed = (type) => /^\w+(\[\])*$/.test(type) && !/^(date|json)$/.test(type);

const literal = (text) => `'${text.replaceAll("'", "''")}'`;
const SCHEMA = `
  CREATE EXTENSION citext; CREATE EXTENSION hstore;
  CREATE TYPE mood AS ENUM ('calm');
  CREATE DOMAIN code AS varchar(5); CREATE DOMAIN boxes AS box[]; CREATE DOMAIN matrix AS int[][];
  CREATE DOMAIN list AS int[]; CREATE DOMAIN document AS jsonb;
  CREATE TYPE parcel AS (label text, boxes box[], grid int[][], doc jsonb, day date);
  CREATE DOMAIN wrapped AS parcel; CREATE TYPE nested AS (parcel parcel);
  ${TYPES.map(
    (type, at) => `CREATE TABLE t${at} (id serial, v ${type} NOT NULL, copy ${type});
      INSERT INTO t${at} (v) VALUES ${VALUES[type].map((text) => `(${literal(text)})`)};`,
  ).join("\n")}`;

const SAME = "WHERE id = {id} RETURNING copy::text = t.v::text AS same";
const declare = (type) => type.replace("[]", "?[]");
const listWrites = (type, at) => ({
  [`untyped${at}`]: `#v\nUPDATE t${at} t SET copy = {v} ${SAME}`,
  ...(isNamed(type) && {
    [`named${at}`]: `#v ${declare(type)}\nUPDATE t${at} t SET copy = {v} ${SAME}`,
    [`field${at}`]: `#v rows(f ${declare(type)})\nUPDATE t${at} t SET copy = r.f FROM {v} r ${SAME}`,
  }),
});
const queries = (modifier) =>
  TYPES.flatMap((type, at) => [
    `-- name: read${at} ${modifier} :one :pluck\n#id int\nSELECT v FROM t${at} WHERE id = {id};`,
    ...Object.entries(listWrites(type, at)).map(
      ([name, text]) => `-- name: ${name} ${modifier} :one :pluck\n#id int\n${text};`,
    ),
  ]).join("\n");

const TRIPS = TYPES.flatMap((type, at) =>
  VALUES[type].flatMap((text, index) =>
    Object.keys(listWrites(type, at)).map((write) => ({
      title: `${write} ${type} ${text.slice(0, 40)}`,
      read: `read${at}`,
      write,
      id: index + 1,
    })),
  ),
);

/** Writes back each value that `call` reads, and lists those that did not arrive as they were. */
async function listFailures(call) {
  const failures = [];
  for (const { title, read, write, id } of TRIPS) {
    const outcome = await call(read, { id })
      .then((f) => call(write, { id, v: write.startsWith("field") ? [{ f }] : f }))
      .catch((error) => error.message);
    if (outcome !== true) failures.push(`${title}: ${outcome}`);
  }
  return failures;
}

const IN_PYTHON = `
import json, sys, psycopg
from api import SquealError, server

with psycopg.connect(sys.argv[1], autocommit=True) as connection:
    for trip in json.loads(sys.argv[2]):
        try:
            value = getattr(server, trip["read"])(connection, id=trip["id"])
        except SquealError as error:
            if "that Python can hold" not in error.message: print(trip["title"], error)
            continue
        try:
            sent = [{"f": value}] if trip["write"].startswith("field") else value
            if not getattr(server, trip["write"])(connection, id=trip["id"], v=sent): print(trip["title"])
        except (SquealError, psycopg.Error) as error:
            print(trip["title"], error)`;

describeWith(POSTGRES, "python")("what was read", () => {
  let project: unknown;
  let url: unknown;
  beforeAll(async () => {
    ({ url } = await newDatabase(SCHEMA));
    project = await Project.generated({
      "schema.sql": SCHEMA,
      "squeal.config.json": { targets: { python: { out: "api" } } },
      "q.squeal": queries(":server"),
      "web.squeal": queries("").replaceAll("-- name: ", "-- name: web_"),
    });
  });

  test("can be written back through the client", async () => {
    const server = await project.serveOn(url);
    const functions = await project.import("web.squeal.ts");
    const client = (await project.import("squeal.client.ts")).createClient({ url: server.url });
    const call = (name, variables) =>
      functions[`web${name[0].toUpperCase()}${name.slice(1)}Query`](variables, { client });
    expect(await listFailures(call)).toEqual([]);
  });

  test("can be written back by a server function", async () => {
    const [functions, database] = [await project.import("q.squeal.server.ts"), connect(url)];
    const call = (name, variables) => functions[name](database, variables);
    expect(await listFailures(call)).toEqual([]);
  });

  test("can be written back in Python", async () => {
    const command = [`${program("python")}/python`, "-c", IN_PYTHON, url, JSON.stringify(TRIPS)];
    expect((await project.exec(command)).output).toBe("");
  });
});
