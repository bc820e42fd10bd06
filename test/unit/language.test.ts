import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { format } from "sql-formatter";
import { gather } from "../../src/base/diagnostics.ts";
import { decodeText } from "../../src/base/source-file.ts";
import { dialect } from "../../src/engines/postgres/dialect/dialect.ts";
import { Fragments } from "../../src/language/fragments.ts";
import { parseQueryFile } from "../../src/language/query-file.ts";
import { buildTemplate } from "../../src/language/template.ts";
import { textOf, tokenize } from "../../src/language/tokens.ts";
import { listVariants } from "../../src/language/variants.ts";
import formatterSettings from "../../templates/sql-formatter.json";
import { openCompiler } from "../support/compiler.ts";
import { fixture } from "../support/project.ts";
import { runs, SEED } from "../support/random.ts";

const source = (text) => ({ path: "/query.squeal", text });
const optional = () => ({ nullable: true, mayBeOmitted: true });

function variantsOf(text) {
  const { queries } = parseQueryFile(source(text), dialect);
  const { body } = new Fragments(queries.slice(0, -1)).expand(queries.at(-1));
  const variants = listVariants(buildTemplate(body, dialect), optional, queries[0].span);
  return variants.map(({ statements }) =>
    statements.map(({ tokens }) => textOf(tokens).replace(/\s+/g, " ")).join("; "),
  );
}

describe("tokens", () => {
  test.each([
    "'{x}'",
    "E'\\'{x}'",
    "E'a'\n'\\'{x}'",
    '"{x}"',
    "$${x}$$",
    "$q$ $$ {x} $q$",
    "-- {x}",
    "// {x}",
    "/* /* */ {x} */",
    "U&'{x}'",
  ])("%j holds no variable", (text) => {
    expect(tokenize(source(text), dialect)).toHaveLength(1);
  });

  test("a body line may start with #> or @>", () => {
    const [query] = parseQueryFile(
      source("#x json\nSELECT a\n#> '{b}', c\n@> {x}"),
      dialect,
    ).queries;
    expect([query.variables.length, query.scopes.length, textOf(query.body)]).toEqual([
      1,
      0,
      "SELECT a\n#> '{b}', c\n@> {x}",
    ]);
  });

  test("any text gives queries or diagnostics, and never a crash", () => {
    const pieces = [
      ..."'\"$\\{}()[];,#@:?=.\n\t é😀\u2028\u00a0",
      "--",
      "//",
      "/*",
      "*/",
      "$$",
      "$a$",
      "E'",
      "/*# if a */",
      "/*# else */",
      "/*# end */",
      "/*#",
      "{a}",
      "{> f}",
      "{> f(a = b)}",
      "-- name: f :fragment\n",
      "-- name: q\n",
      "-- step: s\n",
      "#a ",
      "json(",
      "enum(",
      "rows(",
      "int",
      "..",
      " AND ",
      " WHERE ",
      "UPDATE t SET ",
      "SELECT ",
    ];
    const texts = fc.array(
      fc.oneof(
        { weight: 9, arbitrary: fc.constantFrom(...pieces) },
        fc.string({ unit: "binary", maxLength: 3 }),
      ),
      { maxLength: 40, size: "max" },
    );
    fc.assert(
      fc.property(texts, (parts) => {
        const text = parts.join("");
        const { queries, diagnostics } = parseQueryFile(source(text), dialect);
        for (const query of queries.filter((one) => !one.broken)) {
          gather(diagnostics, () =>
            listVariants(
              buildTemplate(new Fragments(queries).expand(query).body, dialect),
              optional,
              query.span,
            ),
          );
        }
        expect(queries.length).toBeGreaterThan(0);
        for (const { span, hint } of diagnostics)
          expect(hint !== "" && span.start <= text.length).toBe(true);
      }),
      { seed: SEED, numRuns: runs(5000) },
    );
  });
});

describe("tidying", () => {
  const [A, B] = ["a", "b"].map((name) => (sql) => `/*# if ${name} */ ${sql} /*# end */`);
  test.each([
    [
      `SELECT 1 WHERE ${A("x")} ${B("AND y")} ORDER BY 1`,
      [
        "SELECT 1 WHERE x AND y ORDER BY 1",
        "SELECT 1 WHERE x ORDER BY 1",
        "SELECT 1 WHERE y ORDER BY 1",
        "SELECT 1 ORDER BY 1",
      ],
    ],
    [
      `SELECT 1 WHERE ${A("x AND")} ${B("y")}`,
      ["SELECT 1 WHERE x AND y", "SELECT 1 WHERE x", "SELECT 1 WHERE y", "SELECT 1"],
    ],
    [
      `SELECT 1 WHERE z AND (${A("x")} OR ${B("y")})`,
      [
        "SELECT 1 WHERE z AND ( x OR y )",
        "SELECT 1 WHERE z AND ( x )",
        "SELECT 1 WHERE z AND ( y )",
        "SELECT 1 WHERE z",
      ],
    ],
    [
      `SELECT 1 WHERE x AND ${A("y")} OR z`,
      ["SELECT 1 WHERE x AND y OR z", "SELECT 1 WHERE x OR z"],
    ],
    [
      `SELECT 1 WHERE x OR ${A("y")} AND z`,
      ["SELECT 1 WHERE x OR y AND z", "SELECT 1 WHERE x OR z"],
    ],
    [
      `SELECT count(*) FILTER (WHERE ${A("x")}) FROM t`,
      ["SELECT count(*) FILTER (WHERE x ) FROM t", "SELECT count(*) FROM t"],
    ],
    [
      `WITH x AS (y), ${A("z AS (y)")} SELECT 1`,
      ["WITH x AS (y), z AS (y) SELECT 1", "WITH x AS (y) SELECT 1"],
    ],
    [
      `SELECT DISTINCT ON (x) ${A("y")}, z`,
      ["SELECT DISTINCT ON (x) y , z", "SELECT DISTINCT ON (x) z"],
    ],
    [`SELECT x, ${A("y,")} range FROM t`, ["SELECT x, y, range FROM t", "SELECT x, range FROM t"]],
    [
      `SELECT f() OVER (ORDER BY x, ${A("y")} ROWS CURRENT ROW)`,
      [
        "SELECT f() OVER (ORDER BY x, y ROWS CURRENT ROW)",
        "SELECT f() OVER (ORDER BY x ROWS CURRENT ROW)",
      ],
    ],
    [`SELECT 1 WHERE NOT ${A("y")} AND z`, ["SELECT 1 WHERE NOT y AND z", "SELECT 1 WHERE z"]],
    [
      `SELECT x, ${A("y")} FROM t ORDER BY ${B("z")} LIMIT 1`,
      [
        "SELECT x, y FROM t ORDER BY z LIMIT 1",
        "SELECT x, y FROM t LIMIT 1",
        "SELECT x FROM t ORDER BY z LIMIT 1",
        "SELECT x FROM t LIMIT 1",
      ],
    ],
    [
      `SELECT x, ${A("y,")} left(z, 1), f(${B("1")})`,
      [
        "SELECT x, y, left(z, 1), f( 1 )",
        "SELECT x, y, left(z, 1), f( )",
        "SELECT x, left(z, 1), f( 1 )",
        "SELECT x, left(z, 1), f( )",
      ],
    ],
    [
      `UPDATE t SET ${A("x = 1,")} ${B("y = 2,")} WHERE z`,
      [
        "UPDATE t SET x = 1, y = 2 WHERE z",
        "UPDATE t SET x = 1 WHERE z",
        "UPDATE t SET y = 2 WHERE z",
      ],
    ],
    [
      "SELECT /*# if a == 'x' */ 1 /*# elseif a.given && !b */ 2 /*# else */ 3 /*# end */",
      ["SELECT 3", "SELECT 2", "SELECT 1"],
    ],
  ])("%s", (text, expected) => expect(variantsOf(text)).toEqual(expected));

  test.each([
    `DELETE FROM t WHERE ${A("x")}`,
    `DELETE FROM t ${A("WHERE x")} RETURNING 1`,
    `DELETE FROM t WHERE q IN (SELECT q FROM t WHERE ${A("x")})`,
    `WITH d AS (UPDATE t SET y = (SELECT 1 WHERE z) WHERE (${A("x")})) SELECT 1 WHERE z`,
    `MERGE INTO t USING s ON x WHEN MATCHED AND ${A("y")} THEN DELETE`,
    `MERGE INTO t USING s ON x WHEN MATCHED AND z THEN DELETE WHEN NOT MATCHED BY SOURCE ${A("AND y")} THEN UPDATE SET y = 1`,
  ])("never unfilters %s", (text) => expect(() => variantsOf(text)).toThrow("loses its WHERE"));

  test("counts variants, not ways to reach them", () => {
    const names = Array.from({ length: 40 }, (_, index) => `v${index}`);
    expect(
      variantsOf(`SELECT /*# if ${names.join(" || ")} */ 1 /*# else */ 2 /*# end */`),
    ).toHaveLength(2);
    const filters = (count) =>
      `SELECT 1 WHERE ${names
        .slice(0, count)
        .map((name) => `/*# if ${name} */ AND ${name} /*# end */`)
        .join(" ")}`;
    expect(variantsOf(filters(8))).toHaveLength(256);
    expect(() => variantsOf(filters(9))).toThrow("more than 256 variants");
  });
});

describe("a fragment gets the parentheses that released hashes rest on", () => {
  test.each([
    ["a OR b", "SELECT 1 WHERE {> f} AND c", "SELECT 1 WHERE (a OR b) AND c"],
    ["a AND b", "SELECT NOT {> f}", "SELECT NOT (a AND b)"],
    ["a + b", "SELECT {> f} * 2", "SELECT (a + b) * 2"],
    ["a, b", "SELECT {> f} FROM t", "SELECT a, b FROM t"],
    ["a = b OR c", "UPDATE t SET {> f}", "UPDATE t SET a = b OR c"],
    ["AND a = b", "SELECT 1 WHERE c {> f}", "SELECT 1 WHERE c AND a = b"],
    ["JOIN u ON a OR b", "SELECT 1 FROM t {> f}", "SELECT 1 FROM t JOIN u ON a OR b"],
    [
      "SELECT 1; -- done",
      "SELECT * FROM {> f} s, ({> f}) r",
      "SELECT * FROM (SELECT 1) s, (SELECT 1) r",
    ],
    ["x = {a} -- why", "SELECT 1 WHERE {> f(a = b)} AND y", "SELECT 1 WHERE x = {b} AND y"],
  ])("%j in %j", (fragment, query, expected) => {
    expect(variantsOf(`-- name: f :fragment\n${fragment}\n-- name: q\n${query}`)).toEqual([
      expected,
    ]);
  });
});

describe("the hash", async () => {
  const { compile } = await openCompiler(fixture("nullability/schema.sql"), {
    settings: { scopes: { guard: ["guard.ts"] } },
  });
  const hashOf = async (text) => (await compile(text)).entry.hash;
  const base =
    "#age int\n#name string\n@guard a\nSELECT name, 'x' AS x FROM members WHERE age > {age} OR name = {name};";

  test.each([
    ["comments", `// About.\n${base.replace("FROM", "/* all */ FROM")} -- end`],
    [
      "layout and case",
      base.replace("SELECT name,", "select\n\tNAME ,").replace("{age}", "{ age }").replace(";", ""),
    ],
    [
      "the header's order and spelling",
      base.replace("#age int\n#name string", "#name: String\n  # age   INT"),
    ],
    ["the name, or a default that is spelled out", `-- name: other :many\n@default\n${base}`],
  ])("stays with %s", async (_, text) => expect(await hashOf(text)).toBe(await hashOf(base)));

  test.each([
    ["'x'", "'X'"],
    ["int", "int(0..)"],
    ["int", "int = 1"],
    ["int", "int?"],
    ["@guard a", "@guard b"],
    ["@guard a", ""],
    ["@guard a", "@guard a\n:one"],
    [">", ">="],
  ])("moves from %j to %j", async (from, to) =>
    expect(await hashOf(base.replace(from, to))).not.toBe(await hashOf(base)),
  );

  test("is the one that released clients hold", async () =>
    expect(await hashOf(base)).toBe("22b9da6442534674"));

  test("survives sql-formatter", async () => {
    const head =
      "-- name: adult :fragment\n#least int\nage >= {least}\n-- name: q :transaction\n#a int?\n#sort identifier(name, age)\n#dir direction\n#lines rows(n int)\n";
    const body = `-- step: first
      insert into members (name) select l.n::text from {lines} l returning id;
      select m.name, prefs->>'a' as "a?", tags[1] as tag from members m where m.id<>{first.id} and {> adult(least = a)}
      /*# if a */ and age<{a} /*# else */ and true /*# end */ order by {sort} {dir};`;
    const formatted = format(body, { ...formatterSettings, keywordCase: "upper" });
    expect(formatted).not.toBe(body);
    expect(await hashOf(head + formatted)).toBe(await hashOf(head + body));
  });
});

test.each([
  ["a byte order mark", Buffer.from("\uFEFFSELECT 'é'\n")],
  ["CRLF", Buffer.from("SELECT 'é'\r\n")],
  ["CR", Buffer.from("SELECT 'é'\r")],
  ["UTF-16LE", Buffer.from("\uFEFFSELECT 'é'\r\n", "utf16le")],
  ["UTF-16BE", Buffer.from("\uFEFFSELECT 'é'\n", "utf16le").swap16()],
  ["UTF-16 with no mark", Buffer.from("SELECT 'é'\n", "utf16le")],
])("a file with %s reads as a clean one", (_, bytes) =>
  expect(decodeText(bytes)).toEqual({ text: "SELECT 'é'\n" }),
);
