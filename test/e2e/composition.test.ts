import { beforeAll, describe, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";
import { runs, seededRandom } from "../support/random.ts";
import { randomComposition, SCHEMA } from "../support/random-compositions.ts";

const SIGNED_IN = {
  "squeal.config.json": {
    scopes: { default: ["./user.js"] },
    providedVariables: { viewer: "int?", isAdmin: "boolean", orgId: "int" },
  },
  "user.js": scope(`beforeExecute({ variables }, ctx) {
    Object.assign(variables, { viewer: Number(ctx.get("x-user")) || null, isAdmin: ctx.get("x-user") === "9", orgId: 1 });
  }`),
};
const as = (user) => ({ headers: user ? { "x-user": String(user) } : {} });

describeWith(POSTGRES)("random fragments and conditions", () => {
  test("give the rows of the same query with explicit parentheses", async () => {
    const random = seededRandom();
    const queries = Array.from({ length: runs(120) }, (_, index) =>
      randomComposition(random, `q${index}`),
    );
    const files = {
      ...SIGNED_IN,
      "schema.sql": SCHEMA,
      "all.squeal": queries.map(({ text }) => text).join("\n"),
    };
    const { url, sql } = await newDatabase(SCHEMA);
    const server = await (await Project.generated(files)).serveOn(url);
    const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
    for (const { name, text, plain } of queries) {
      for (const flags of [0, 1, 2, 3, 4, 7]) {
        const [x, y, viewer] = [1, 2, 4].map((bit) => (flags & bit) > 0);
        const expected = sorted([...(await sql.unsafe(plain({ x, y, viewer })))]);
        const actual = sorted(await server.data(name, { x, y }, as(viewer && 1)));
        expect(actual, `${text}\nwith ${JSON.stringify({ x, y, viewer })}`).toEqual(expected);
      }
    }
  });
});

const POSTS = `
  CREATE TABLE post (id int PRIMARY KEY, owner int, org int, status text);
  INSERT INTO post VALUES (1, 1, 1, 'draft'), (2, 2, 1, 'live'), (3, 2, 2, 'live');`;
const MINE = "/*# if viewer */ owner = {viewer} /*# end */";
const SEARCH = "/*# if status */ status = {status} /*# end */";

describe("a filter that its conditions leave empty", () => {
  // The ids that a signed-out caller gets, and whether generate warns.
  const CASES = [
    [`id > 0 AND (${MINE} /*# if isAdmin */ OR true /*# end */)`, [], true],
    ["id > 0 AND (/*# if viewer */ true /*# end */)", [], true],
    ["id > 0 AND (/*# if status */ owner = {viewer} /*# end */)", [], true],
    [`id > 0 AND ((${MINE}) AND (${SEARCH}))`, [], true],
    [`id > 0 AND NOT (${MINE})`, [], true],
    [`(${MINE}) OR (${MINE})`, [], true],
    [`id = 1 OR (${MINE}) AND id > 0`, [1], true],
    ["id > 0 AND {> mine}", [], true],
    ["{> mine}", [], true],
    [MINE, [], true],
    [`EXISTS (SELECT WHERE ${MINE})`, [], true],
    [`(SELECT count(*) FILTER (WHERE ${MINE}) FROM post) > 0`, [], true],
    [`id = 2 OR (${MINE})`, [2], false],
    [`(${MINE}) OR (${MINE}) OR id = 2`, [2], false],
    [`id > 0 AND (${SEARCH})`, [1, 2, 3], false],
    [`org = {orgId} AND (${SEARCH})`, [1, 2], false],
    ["/*# if status */ owner = {viewer} /*# end */", [1, 2, 3], false],
  ];
  const queries = CASES.map(([filter], index) => [
    `q${index}.squeal`,
    `#status string?\n:pluck\nSELECT id FROM post WHERE ${filter} ORDER BY id`,
  ]);
  let server: unknown;
  let warned = [];
  beforeAll(async () => {
    const project = await Project.generated({
      ...SIGNED_IN,
      ...Object.fromEntries(queries),
      "schema.sql": POSTS,
      "mine.squeal": `-- name: mine :fragment\n${MINE}`,
    });
    warned = (await project.diagnostics())
      .filter(({ code }) => code === "empty-group")
      .map(({ file, message }) => /included by "(\w+)"/.exec(message)?.[1] ?? file.split(".")[0]);
    server = await project.serve();
  });

  test.each(CASES.map((row, index) => [...row, index]))("%s", async (_, ids, warns, index) => {
    expect([await server.data(`q${index}`), warned.includes(`q${index}`)]).toEqual([ids, warns]);
  });

  test("still lets in those whom it names", async () => {
    expect([await server.data("q0", {}, as(1)), await server.data("q0", {}, as(9))]).toEqual([
      [1],
      [1, 2, 3],
    ]);
  });
});

test("an OR that escapes its condition is a warning in generate, and an error in audit", async () => {
  const when = (text, flag = "x") => `/*# if ${flag} */ ${text} /*# end */`;
  const loose = [
    `org = 1 ${when("AND id = 1 OR id = 2")}`,
    `org = 1 AND ${when("id = 1 OR id = 2")}`,
    `${when("id = 1 OR id = 2")} AND org = 1`,
    `${when("id = 1 OR id = 2 AND")} org = 1`,
    `NOT ${when("id = 1 OR")} id = 2`,
    `org = 1 AND owner = 1 ${when("OR id = 2")}`,
    `org = {orgId} ${when("OR id = 2")}`,
    `id > 0 AND (org = 1 ${when(`AND id = 1 ${when("OR id = 2", "viewer")}`)})`,
    `id IN (SELECT id FROM post WHERE org = 1 ${when("AND id BETWEEN 1 AND 2 OR id = 3")})`,
  ];
  const sound = [
    `org = 1 ${when("AND (id = 1 OR id = 2)")}`,
    `org = 1 AND (${when("id = 1 AND owner = 1")} ${when("OR id = 2", "!x")})`,
    `org = 1 AND (id = 1 AND owner = 1 ${when("OR id = 2")})`,
    when("id = 1 AND org = 1 OR id = 2"),
    `id BETWEEN 1 AND 2 ${when("OR id = 3")}`,
    `org = 1 ${when("AND CASE WHEN id = 1 OR id = 2 THEN true END")}`,
    "/*# if x */ id = 1 OR id = 2 /*# else */ org = 1 AND id = 1 /*# end */",
  ];
  const files = [...loose, ...sound].map((filter, index) => [
    `q${index}.squeal`,
    `#x boolean\nSELECT id FROM post WHERE ${filter}`,
  ]);
  const project = await Project.generated({
    ...SIGNED_IN,
    "schema.sql": POSTS,
    ...Object.fromEntries(files),
  });
  const found = (diagnostics) =>
    diagnostics
      .flatMap(({ code, severity, file }) => (code === "loose-or" ? `${severity} ${file}` : []))
      .sort();
  const expected = (severity) => loose.map((_, index) => `${severity} q${index}.squeal`).sort();
  expect(found(await project.diagnostics())).toEqual(expected("warning"));
  const audit = await project.run(["audit", "--format", "json"]);
  expect([audit.code, found(JSON.parse(audit.stdout).diagnostics)]).toEqual([1, expected("error")]);
});

describe("a kept release", () => {
  const messagesOf = async (project) =>
    (await project.diagnostics()).filter(({ severity }) => severity === "error");

  async function changed(before, after, files = {}) {
    const project = await Project.generated({
      ...SIGNED_IN,
      "schema.sql": POSTS,
      ...files,
      ...before,
    });
    await project.run(["release", "v1"]);
    const kept = Object.fromEntries(
      project.whitelist().map(({ name, hash }) => [name, `/q/${hash}`]),
    );
    return { project: await project.write(after).generate(), kept };
  }

  test("whose SQL is composed wrongly is a hole, and is not served", async () => {
    const pairs = [
      [
        "status = 'live' OR owner = {viewer} AND org = {orgId}",
        "(status = 'live' OR owner = {viewer}) AND org = {orgId}",
      ],
      [
        "org = {orgId} AND (id = 1) OR (id = 2)",
        "id > 0 AND org = {orgId} AND ((id = 1) OR (id = 2))",
      ],
      [`id > 0 AND (${MINE})`, "id > 0 AND owner = {viewer}"],
      ["org = 1 /*# if viewer */ AND id = 1 OR id = 2 /*# end */", "org = 1"],
      ["NOT id = 1 IS NULL", "(NOT id = 1) IS NULL"],
      ["id = 1 AND org = 1 OR id = 2", "(id = 1 AND org = 1) OR (id = 2)"],
      ["(id = 1 OR id = 2) AND org = 1", "(id = 1 OR id = 2) AND org = 1 AND id > 0"],
    ];
    const side = (number) =>
      Object.fromEntries(
        pairs.map((pair, index) => [
          `q${index}.squeal`,
          `SELECT id FROM post WHERE ${pair[number]}`,
        ]),
      );
    const { project, kept } = await changed(side(0), side(1));
    const holes = (await messagesOf(project)).map(
      ({ code, message }) => `${code} ${/"(\w+)"/.exec(message)[1]}`,
    );
    expect(holes).toEqual([0, 1, 2, 3, 4].map((index) => `release-hole q${index}`));
    const server = await project.serve();
    const statuses = await Promise.all(
      Object.values(kept).map(async (path) => (await server.post(path, {})).status),
    );
    expect(statuses).toEqual([404, 404, 404, 404, 404, 200, 200]);
  });

  test("takes no value that today's query refuses", async () => {
    const query = (most, roles) => ({
      "q.squeal": `#n int(1..${most})\n#role enum(${roles})\nSELECT {role} LIMIT {n}`,
    });
    const { project, kept } = await changed(query(500, "'user', 'admin'"), query(50, "'user'"));
    const server = await project.serve();
    const status = async (n, role) =>
      (await server.post(kept.q, { variables: { n, role } })).status;
    expect([await status(50, "user"), await status(51, "user"), await status(1, "admin")]).toEqual([
      200, 400, 400,
    ]);
  });

  test("is broken by a label that its clients do not know", async () => {
    const schema = (labels) => ({
      "schema.sql": `CREATE TYPE mood AS ENUM (${labels});
        CREATE TABLE t (mood mood, moods mood[], checked text CHECK (checked IN (${labels})), plain text);`,
    });
    const queries = {
      "q.squeal": ["mood", "moods", "checked", "plain", "json_build_object('m', mood)"]
        .map((column, index) => `-- name: q${index}\nSELECT ${column} AS c FROM t;`)
        .join("\n"),
    };
    const { project } = await changed(
      schema("'sad', 'glad'"),
      schema("'sad', 'glad', 'mad'"),
      queries,
    );
    expect(
      (await messagesOf(project)).map(({ message }) => message.replace(/^The schema breaks /, "")),
    ).toEqual([
      '"q0" of release v1: its column "c" can now hold "mad".',
      '"q1" of release v1: its column "c" can now hold "mad" in [].',
      '"q2" of release v1: its column "c" can now hold "mad".',
      '"q4" of release v1: its column "c" can now hold "mad" in .m.',
    ]);
    expect(await messagesOf(await project.write(schema("'sad'")).generate())).toEqual([]);
  });
});
