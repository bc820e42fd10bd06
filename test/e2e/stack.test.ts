import { beforeAll, expect, test } from "bun:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020";
import { SQL } from "bun";
import { onDatabase, runCases } from "../../fixtures/stack/run.js";
import { SESSION_SETTINGS } from "../../src/engines/postgres/sql.ts";
import { snakeCase } from "../../src/targets/names.ts";
import { pythonPattern } from "../../src/targets/python/pattern.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { fixture, Project } from "../support/project.ts";
import { STACK_SCHEMA, stackProject } from "../support/stack.ts";

const ECHO = {
  text: "é😀'\"\\{a,b} %s",
  flag: true,
  big: "-9223372036854775808",
  price: "0.10",
  ratio: 0.30000000000000004,
  id: "123e4567-e89b-12d3-a456-426614174000",
  at: "2024-02-29T06:15:00.000001Z",
  day: "0001-01-02",
  blob: [0, 255],
  doc: { a: [1, 1.5, "x", null, true] },
  moods: ["calm", 'a "b"'],
  parcel: { label: "", at: null, tags: ['a,"\\', null, "NULL"] },
};
const ECHO_IN_PYTHON = `text=${JSON.stringify(ECHO.text)}, flag=True, big=-2**63, price=Decimal("0.10"), ratio=0.1 + 0.2,
  id=UUID("${ECHO.id}"), at=datetime(2024, 2, 29, 12, 0, 0, 1, timezone(timedelta(minutes=345))), day=date(1, 1, 2),
  blob=b"\\x00\\xff", doc={"a": [1, 1.5, "x", None, True]}, moods=("calm", 'a "b"'),
  parcel=api.EchoParcel(label="", tags=['a,"\\\\', None, "NULL"])`;

const failing = (error) => ({ error });
const books = (price) => [
  {
    books: [
      { title: "Orlando", price: "1.50" },
      { title: 'a,"b"', price },
    ],
    name: "Woolf",
  },
  `name="Woolf", books=[api.PublishBooks(title="Orlando", price=Decimal("1.50")), {"title": 'a,"b"', "price": ${price}}]`,
];
const TITLES = ["Emma 9.90", "Persuasion 0.10", "Alice 5.00"];

/**
 * In order, on one database: a query, its variables, those in Python where JSON will not do, and
 * its outcome.
 */
const CASES = [
  [
    "values",
    {},
    "",
    expect.objectContaining({ int: "9007199254740993", utc_day: "2024-02-29", str: "ab " }),
  ],
  [
    "echo",
    ECHO,
    ECHO_IN_PYTHON,
    {
      ...ECHO,
      ratio: "0.30000000000000004",
      blob: "AP8=",
      doc: { a: ["1", "1.5", "x", null, true] },
    },
  ],
  [
    "search",
    { sort: "name", dir: "desc" },
    "",
    [
      { id: "2", name: "Bronte" },
      { id: "1", name: "Austen" },
    ],
  ],
  [
    "search",
    { name: "a%", counts: true },
    'name="a%", counts=True',
    [{ id: "1", name: "Austen", books: "2" }],
  ],
  ["search", { name: "a%", ids: [2, 3] }, "", [{ id: "2", name: "Bronte" }]],
  ["search", { name: "nobody", ids: [2] }, "", []],
  ["search", { ids: [] }, "", []],
  ["search", { limit: 101 }, "", failing("INVALID_VARIABLES")],
  ["search", { sort: "owner" }, "", failing("INVALID_VARIABLES")],
  ["search", { name: "\0" }, "", failing("INVALID_VARIABLES")],
  ["author", { owner: 1.5 }, "", failing("INVALID_VARIABLES")],
  [
    "author",
    { owner: 2 },
    "",
    { id: "3", owner: "2", name: "Carroll", born: null, seen: "2024-02-29T23:30:00.000001Z" },
  ],
  ["author", { owner: 3 }, "", null],
  ["author", { owner: 1 }, "", failing("UNEXPECTED_ROW_COUNT")],
  ["shelf", {}, "", expect.arrayContaining([{ name: "Bronte", books: [], first: null }])],
  ["days", { count: 1000 }, "", expect.arrayContaining(["2026-09-27T00:00:00Z"])],
  ["forced", {}, "", failing("INTERNAL")],
  ["patch", { id: 1 }, "", failing("INVALID_VARIABLES")],
  [
    "patch",
    { id: 0, born: "2000-01-01" },
    "id=0, born=date(2000, 1, 1)",
    failing("UNEXPECTED_ROW_COUNT"),
  ],
  ["patch", { id: 3, name: "Dodgson" }, "", { rowsAffected: "1" }],
  ["author", { owner: 2 }, "", expect.objectContaining({ name: "Dodgson", born: null })],
  ["patch", { id: 3, born: null }, "id=3, born=None", { rowsAffected: "1" }],
  ["reprice", { author: 1 }, "", failing("UNEXPECTED_ROW_COUNT")],
  ["repriceBadly", {}, "", failing("INTERNAL")],
  ["publish", ...books(-1), failing("CONSTRAINT_VIOLATION")],
  ["list", {}, "", TITLES],
  ["reprice", { author: 3 }, "", { id: "9007199254740995", price: "6.00" }],
  ["publish", ...books(2), { name: "Woolf", total: "3.50" }],
  ["retire", { name: "Woolf" }, "", { refund: "3.50" }],
  ["delete", { name: "Woolf" }, "", null],
  ["stamp", { n: 3 }, "", { at: "2024-01-01T00:00:00.123456Z", half: "1.50" }],
  ["addTwo", {}, "", failing("UNEXPECTED_ROW_COUNT")],
  ["addSeries", {}, "", failing("UNEXPECTED_ROW_COUNT")],
  ["list", {}, "", expect.not.arrayContaining(["a 1.00"])],
  ["addOne", {}, "", "Eliot"],
  ["slow", {}, "", failing("TIMEOUT")],
];

/** Without a server in between, Postgres's own errors come through. */
const OVER_HTTP = {
  21000: "INTERNAL",
  23514: "CONSTRAINT_VIOLATION",
  57014: "TIMEOUT",
  INVALID_RESULT: "INTERNAL",
};
const asOverHttp = (outcomes) =>
  outcomes.map((one) => (one?.error in OVER_HTTP ? failing(OVER_HTTP[one.error]) : one));

let browser: unknown;
let server: unknown;
beforeAll(async () => {
  [browser, server] = await Promise.all([stackProject(false), stackProject(true)]);
});

describeWith(POSTGRES)("the same queries give the same results", () => {
  const freshUrl = async () => (await newDatabase(STACK_SCHEMA)).url;
  let expected: unknown;

  test("through the browser client", async () => {
    const running = await browser.serveOn(await freshUrl());
    const functions = await browser.import("queries.squeal.ts");
    const client = (await browser.import("squeal.client.ts")).createClient({ url: running.url });
    expected = await runCases(CASES, (name, variables) =>
      functions[`${name}Query`](variables, { client }),
    );
    expect(expected).toEqual(CASES.map((one) => one[3]));
    await running.stop();
  });

  test.each([
    ["with the database's own awkward settings", {}],
    ["with the server's settings", { connection: SESSION_SETTINGS }],
    ["with options that change its own parsing", { bigint: true, prepare: false, max: 1 }],
  ])("on Bun.sql, %s", async (_, options) => {
    await using db = new SQL(await freshUrl(), options);
    const outcomes = await runCases(
      CASES,
      onDatabase(await server.import("queries.squeal.server.ts"), db),
    );
    expect(asOverHttp(outcomes)).toEqual(expected);
  });

  test.each([
    ["a pool", "db", {}],
    [
      "a pool with the server's settings, that renames columns",
      "db",
      { connection: SESSION_SETTINGS },
    ],
    ["a reserved connection", "await db.reserve()", {}],
  ])("on postgres in Node: %s", async (title, handle, options) => {
    server.linkPackages().write({
      "node.js": `import postgres from "postgres";
        import * as functions from "./queries.squeal.server.js";
        import { onDatabase, runCases } from "./run.js";
        const db = postgres(process.argv[2], { ...${JSON.stringify(options)}, onnotice() {}, transform: ${/renames/.test(title)} ? postgres.camel : {} });
        const outcomes = await runCases(${JSON.stringify(CASES.map((one) => one.slice(0, 2)))}, onDatabase(functions, ${handle}));
        process.stdout.write(JSON.stringify(outcomes), () => process.exit());`,
    });
    await Bun.build({
      entrypoints: [server.path("node.js")],
      outdir: server.path("out"),
      target: "node",
      packages: "external",
    });
    const { stdout, stderr } = await server.exec(["node", "out/node.js", await freshUrl()]);
    expect(stderr).toBe("");
    expect(asOverHttp(JSON.parse(stdout))).toEqual(expected);
  });

  test("on ctx.db", async () => {
    server.write({
      "cases.ts": `import * as functions from "./queries.squeal.server.js";
        import { onDatabase, runCases } from "./run.js";
        export default class { async afterExecute(event, ctx) {
          event.results = await runCases(event.variables.cases, onDatabase(functions, ctx.db)).then((all) => [{ all }]);
        } }`,
      "cases.squeal": "#cases json\n:one\nSELECT {cases} AS all;",
    });
    await server.configure({ scopes: { default: ["./cases.ts"] } }).generate();
    // The binary brings its own TypeBox.
    server.remove("node_modules");
    const running = await server.serveOn(await freshUrl());
    const { all } = await running.data("cases", {
      cases: CASES.map(([name, variables]) => [
        name,
        variables.name === "\0" ? { name: 1 } : variables,
      ]),
    });
    expect(asOverHttp(all)).toEqual(expected);
    await running.stop();
  });

  describeWith("python")("in Python", () => {
    const KEYWORDS = { list: "list_", class: "class_" };
    const pythonName = (name) => KEYWORDS[name] ?? snakeCase(name);
    /** A row's keys are attributes; those inside JSON stay as they are. */
    const withAttributes = (outcome) =>
      outcome?.constructor !== Object
        ? outcome
        : Object.fromEntries(
            Object.entries(outcome).map(([key, value]) => [
              key === "list" ? key : pythonName(key),
              value,
            ]),
          );

    test.each(["http", "http async", "psycopg", "psycopg async"])("%s", async (way) => {
      const running = way.startsWith("http") && (await browser.serveOn(await freshUrl()));
      const cases = CASES.map(([name, variables, python]) => [
        pythonName(name),
        python || `**${JSON.stringify(variables)}`,
      ]);
      const stdin = Buffer.from(
        JSON.stringify(cases).replace(/"list_"/g, way.endsWith("async") ? '"list"' : "$&"),
      );
      const command = [
        `${program("python")}/python`,
        "run.py",
        way,
        running ? running.url : await freshUrl(),
      ];
      const { stdout, stderr } = await (running ? browser : server).exec(command, { stdin });
      expect(stderr).toBe("");
      expect(asOverHttp(JSON.parse(stdout))).toEqual(expected.map(withAttributes));
      if (running) await running.stop();
    });

    const printed = async (script) =>
      (await server.exec([`${program("python")}/python`, "-c", script, await freshUrl()])).output;

    test("a psycopg function stays inside the caller's transaction", async () => {
      const script = `
import sys, psycopg
from api import server, PublishBooks
with psycopg.connect(sys.argv[1]) as connection:
    server.publish(connection, user_id=1, name="Woolf", books=[])
    try:
        server.publish(connection, user_id=1, name="Eliot", books=[PublishBooks(title="x", price=-1)])
    except psycopg.errors.CheckViolation:
        pass
    next(server.days(connection, count=600))
    print([row.name for row in server.search(connection, user_id=1)], connection.execute("SHOW TimeZone").fetchone())
    connection.rollback()
    print(len(server.search(connection, user_id=1)))`;
      expect(await printed(script)).toBe("['Austen', 'Bronte', 'Woolf'] ('Asia/Kathmandu',)\n2\n");
    });

    test("calls at once on one connection do not share a failing transaction", async () => {
      const output = await printed(`
import asyncio, sys, psycopg
from concurrent.futures import ThreadPoolExecutor
from api import server
def arguments(n):
    return dict(user_id=9, name=f"w{n}", books=[{"title": "x", "price": n % 2}])
async def main():
    connection = await psycopg.AsyncConnection.connect(sys.argv[1], autocommit=True)
    await asyncio.gather(*(server.publish_async(connection, **arguments(n)) for n in range(10)), return_exceptions=True)
asyncio.run(main())
with psycopg.connect(sys.argv[1], autocommit=True) as connection:
    with ThreadPoolExecutor(10) as threads:
        for n in range(10, 20):
            threads.submit(server.publish, connection, **arguments(n))
    print(sorted(int(row.name[1:]) for row in server.search(connection, user_id=9)))
    with connection.pipeline():
        try:
            server.search(connection, user_id=9)
        except psycopg.NotSupportedError:
            print("refused")`);
      expect(output).toBe("[1, 3, 5, 7, 9, 11, 13, 15, 17, 19]\nrefused\n");
    });

    test("the last date that Python holds is no infinity, and infinity is written back as itself", async () => {
      const output = await printed(`
import sys, psycopg
from datetime import date
from api import INFINITIES, server
connection = psycopg.connect(sys.argv[1])
for day in [date.max, date.min, INFINITIES["date"]["infinity"]]:
    server.patch(connection, id=3, born=day)
    server.patch(connection, id=3, born=server.author(connection, owner=2).born)
    print(connection.execute("SELECT to_json(born) FROM authors WHERE id = 3").fetchone()[0])`);
      expect(output).toBe("9999-12-31\n0001-01-01\ninfinity\n");
    });
  });
});

/**
 * Every kind of variable and column that the language's own cases have, once for the browser and
 * once for servers.
 */
async function everyKind() {
  const names = ["variables", "columns", "json", "dynamic"].map((name) => `${name}/queries.squeal`);
  const asServer = (text) => text.replace(/^-- name: (?!.*:fragment).*/gm, "$& :server");
  return Project.generated({
    "schema.sql": fixture("cases/schema.sql"),
    ...Object.fromEntries(names.map((name) => [name, fixture(`cases/${name}`)])),
    ...Object.fromEntries(
      names.slice(0, 3).map((name) => [`server/${name}`, asServer(fixture(`cases/${name}`))]),
    ),
    "squeal.config.json": {
      ...JSON.parse(fixture("cases/squeal.config.json")),
      schema: "schema.sql",
      targets: { python: { out: "kinds" }, openapi: { out: "spec/openapi.yaml" } },
    },
  });
}

let kinds: unknown;
const kindsProject = () => {
  kinds ??= everyKind();
  return kinds;
};

describeWith("python")("mypy --strict", () => {
  test("accepts the packages, and refuses their wrong use", async () => {
    const usage = `from decimal import Decimal
from typing import Any
import psycopg
from api import server
def use(connection: psycopg.Connection[Any]) -> Decimal:
    server.author(connection, owner="1")  # type: ignore[arg-type]
    server.search(connection)  # type: ignore[call-arg]
    server.search(connection, user_id=1, sort="owner")  # type: ignore[arg-type]
    server.author(connection, owner=1).name  # type: ignore[union-attr]
    return server.shelf(connection)[0].books[0].price
`;
    await Bun.$`cp -r ${browser.path("api")} ${server.path("over_http")} && cp -r ${(await kindsProject()).path("kinds")} ${server.directory}`;
    const command = [
      `${program("python")}/mypy`,
      "--strict",
      "api",
      "over_http",
      "kinds",
      "usage.py",
    ];
    expect((await server.write({ "usage.py": usage }).exec(command)).output).toStartWith("Success");
    expect(
      (await server.exec([`${program("python")}/python`, "-c", "import kinds.server"])).output,
    ).toBe("");
  });
});

describeWith("python")("patterns", () => {
  test("match in Python what they match in JavaScript", async () => {
    const patterns =
      String.raw`^\p{L}+$ ^\P{Lu}$ ^\S+$ ^[^\s@]+$ ^(?<y>\d)\k<y>$ ^.$ a$|^b ^[^]$ []?c ^\u{1F600}$
      ^\ud83d\ude00+$ ^\u00e9$ \cJ ^[[a&&]+$ ^\w+\b \$ \\s (?<!a)b ^[\]$.]$`.split(/\s+/);
    const texts = [
      "",
      "a",
      "A",
      "é",
      "😀",
      "😀😀",
      "a\u00a0b",
      "11",
      "12",
      "a\n",
      "\r",
      "\u2028",
      "b",
      "c",
      "[&",
      "$",
      "\\s",
      "٣",
    ];
    const script = `import json, re, sys
patterns, texts = json.load(sys.stdin)
print(json.dumps([[text for text in texts if re.search(one, text, re.ASCII)] for one in patterns]))`;
    const stdin = Buffer.from(JSON.stringify([patterns.map(pythonPattern), texts]));
    const { output } = await server.exec([`${program("python")}/python`, "-c", script], { stdin });
    expect(JSON.parse(output)).toEqual(
      patterns.map((one) => texts.filter((text) => new RegExp(one, "u").test(text))),
    );
  });
});

test("a public validator accepts the OpenAPI files, which hold no :server query and no SQL", async () => {
  for (const text of [
    browser.read("openapi.json"),
    (await kindsProject()).read("spec/openapi.yaml"),
  ]) {
    const validator = new Validator();
    expect(await validator.validate(text)).toEqual({ valid: true });
    expect(validator.version).toBe("3.1");
    expect(text).not.toContain("SELECT");
  }
  expect(Object.keys(JSON.parse(browser.read("openapi.json")).paths).sort()).toEqual(
    browser
      .whitelist()
      .map(({ hash }) => `/q/${hash}`)
      .sort(),
  );
  expect(server.read("openapi.json")).not.toContain("reprice");
});

test("the OpenAPI schemas judge real requests and answers as the server does", async () => {
  const running = await browser.serveOn(undefined);
  const ajv = new Ajv({ strict: false, validateFormats: false }).addSchema(
    JSON.parse(browser.read("openapi.json")),
    "api",
  );
  const fits = (name, part, value) =>
    ajv.validate(
      `api#/paths/~1q~1${running.hashOf(name)}/post/${part}/content/application~1json/schema`,
      value,
    );
  // JSON Schema has no words for the other refusals.
  const judged = CASES.filter(
    ([name, variables]) =>
      !/days|slow/.test(name) && !Bun.deepEquals(variables, { id: 1 }) && variables.name !== "\0",
  );
  for (const [name, given] of judged) {
    const variables = { ...given, ...(given.blob && { blob: "AP8=" }) };
    const { status, text } = await running.call(name, variables);
    expect([name, fits(name, "requestBody", { variables })]).toEqual([name, status !== 400]);
    const answer = JSON.parse(text);
    const isValid =
      status === 200
        ? fits(name, "responses/200", answer)
        : ajv.validate("api#/components/schemas/Error", answer);
    expect([name, isValid, ajv.errors]).toEqual([name, true, null]);
  }
  expect(fits("list", "responses/200", { data: [1] })).toBe(false);
  await running.stop();
});
