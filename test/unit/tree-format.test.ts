import { describe, expect, test } from "bun:test";
import { collect } from "../../src/engines/postgres/analysis/tree/node.ts";
import { parseQueries, parseTree } from "../../src/engines/postgres/analysis/tree/parse.ts";
import { openCompiler } from "../support/compiler.ts";
import { newDatabase } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";

const SCHEMA =
  "CREATE TYPE pair AS (x int); CREATE TABLE t (a int PRIMARY KEY, b bool, p pair, l int[])";

/**
 * What inference reads from the tree: [first version, SQL, node, the fields it must have].
 * Inference tolerates a missing field, so only this test shows that an upgrade has renamed or
 * renumbered one.
 */
const RELIED_ON = [
  [
    14,
    "SELECT 1",
    "QUERY",
    {
      commandType: "1",
      canSetTag: "true",
      hasAggs: "false",
      hasTargetSRFs: "false",
      havingQual: null,
      groupClause: null,
      groupingSets: null,
      limitCount: null,
      limitOffset: null,
      rowMarks: null,
      setOperations: null,
      cteList: null,
      utilityStmt: null,
      onConflict: null,
      returningList: null,
    },
  ],
  [14, "UPDATE t SET a = 1", "QUERY", { commandType: "2", resultRelation: "1" }],
  [14, "DELETE FROM t", "QUERY", { commandType: "4" }],
  [14, "INSERT INTO t DEFAULT VALUES", "QUERY", { commandType: "3" }],
  [14, "INSERT INTO t VALUES (1) ON CONFLICT DO NOTHING", "ONCONFLICTEXPR", { action: "1" }],
  [
    14,
    "INSERT INTO t VALUES (1) ON CONFLICT (a) DO UPDATE SET b = true",
    "ONCONFLICTEXPR",
    { action: "2", exclRelIndex: "2" },
  ],
  [14, "SELECT b FROM t", "VAR", { varno: "1", varattno: "2", vartype: "16", varlevelsup: "0" }],
  [14, "SELECT b FROM t", "RANGETBLENTRY", { rtekind: "0", inh: "true" }],
  [14, "SELECT b FROM t", "TARGETENTRY", { resno: "1", resjunk: "false", ressortgroupref: "0" }],
  [14, "SELECT FROM t JOIN t u ON true", "JOINEXPR", { jointype: "0", rtindex: "3" }],
  [14, "SELECT FROM t LEFT JOIN t u ON true", "JOINEXPR", { jointype: "1" }],
  [14, "SELECT FROM t FULL JOIN t u ON true", "JOINEXPR", { jointype: "2" }],
  [14, "SELECT FROM t RIGHT JOIN t u ON true", "JOINEXPR", { jointype: "3" }],
  [14, "SELECT 1 UNION SELECT 2", "SETOPERATIONSTMT", { op: "1", colTypes: ["o", "23"] }],
  [14, "SELECT 1 INTERSECT SELECT 2", "SETOPERATIONSTMT", { op: "2" }],
  [14, "SELECT 1 EXCEPT SELECT 2", "SETOPERATIONSTMT", { op: "3" }],
  [14, "SELECT EXISTS (SELECT)", "SUBLINK", { subLinkType: "0" }],
  [14, "SELECT 1 = ALL (SELECT 1)", "SUBLINK", { subLinkType: "1" }],
  [14, "SELECT 1 IN (SELECT 1)", "SUBLINK", { subLinkType: "2" }],
  [14, "SELECT (SELECT 1)", "SUBLINK", { subLinkType: "4" }],
  [14, "SELECT ARRAY(SELECT 1)", "SUBLINK", { subLinkType: "6" }],
  [14, "SELECT 1 IN (SELECT 1)", "PARAM", { paramkind: "2", paramid: "1" }],
  [14, "SELECT $1::int", "PARAM", { paramkind: "0", paramid: "1", paramtype: "23" }],
  [14, "SELECT p IS NULL FROM t", "NULLTEST", { nulltesttype: "0", argisrow: "true" }],
  [14, "SELECT b IS NOT FALSE FROM t", "BOOLEANTEST", { booltesttype: "3" }],
  [14, "SELECT NOT b FROM t", "BOOLEXPR", { boolop: "not" }],
  [
    14,
    "SELECT a <> ALL (l) FROM t",
    "SCALARARRAYOPEXPR",
    { useOr: "false", opfuncid: "144", inputcollid: "0" },
  ],
  [14, "SELECT (p).x FROM t", "FIELDSELECT", { fieldnum: "1", resulttype: "23" }],
  [
    14,
    "SELECT l[1] FROM t",
    "SUBSCRIPTINGREF",
    { reflowerindexpr: null, refassgnexpr: null, refrestype: "23" },
  ],
  [14, "SELECT ARRAY[l] FROM t", "ARRAYEXPR", { multidims: "true", array_typeid: "1007" }],
  [14, "SELECT NULL::int", "CONST", { constisnull: "true", consttype: "23" }],
  [
    14,
    "SELECT generate_series(1, 2)",
    "FUNCEXPR",
    { funcretset: "true", funcvariadic: "false", funcformat: "0" },
  ],
  [14, "INSERT INTO t VALUES (1.5)", "FUNCEXPR", { funcformat: "2" }],
  [14, "SELECT count(*) FROM t", "AGGREF", { aggfnoid: "2803", agglevelsup: "0", aggfilter: null }],
  [14, "SELECT count(*) OVER ()", "WINDOWFUNC", { winfnoid: "2803", winref: "1", aggfilter: null }],
  [
    14,
    "SELECT count(*) OVER (ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING EXCLUDE CURRENT ROW)",
    "WINDOWCLAUSE",
    { frameOptions: String(0xe015) },
  ],
  [
    14,
    "SELECT count(*) OVER (ROWS BETWEEN 2 PRECEDING AND 1 PRECEDING EXCLUDE GROUP)",
    "WINDOWCLAUSE",
    { frameOptions: String(0x11815) },
  ],
  [14, "SELECT FROM t GROUP BY GROUPING SETS (a, b)", "GROUPINGSET", { kind: "4" }],
  [14, "SELECT FROM t GROUP BY a, ROLLUP (b)", "GROUPINGSET", { kind: "1", content: ["i", "1"] }],
  [14, "SELECT current_schema", "SQLVALUEFUNCTION", { op: "14" }],
  [
    14,
    "WITH RECURSIVE r AS (SELECT 1 UNION TABLE r) TABLE r",
    "COMMONTABLEEXPR",
    { cterecursive: "true", ctename: "r" },
  ],
  [
    14,
    "WITH r AS (SELECT 1) TABLE r",
    "RANGETBLENTRY",
    { self_reference: "false", ctelevelsup: "0" },
  ],
  [16, "SELECT JSON_OBJECT('a': 1)", "JSONCONSTRUCTOREXPR", { type: "1", absent_on_null: "false" }],
  [
    17,
    "MERGE INTO t USING t u ON true WHEN NOT MATCHED BY SOURCE THEN DELETE",
    "MERGEACTION",
    { matchKind: "1", commandType: "4" },
  ],
  [18, "UPDATE t SET a = 1 RETURNING old.a", "VAR", { varreturningtype: "1" }],
];

async function expectKnownFormat({ database }) {
  const major = Math.floor(
    Number((await database.run("SHOW server_version_num")).rows[0][0]) / 10_000,
  );
  for (const [, sql, tag, fields] of RELIED_ON.filter(([since]) => since <= major)) {
    const [node] = collect(
      parseQueries((await database.describe(sql)).tree),
      (one) => one.tag === tag,
    );
    expect({ sql, ...node?.fields }).toMatchObject({ sql, ...fields });
  }
}

describe("the query tree", () => {
  test("of embedded Postgres has the format that inference reads", async () =>
    expectKnownFormat(await openCompiler(SCHEMA)));

  test("is read whatever its names hold", async () => {
    const { compile } = await openCompiler("");
    const names = [
      "a b",
      "(",
      "}",
      ":resno",
      "<>",
      "\\",
      '"',
      "1",
      "[",
      "é😀",
      "( ".repeat(31),
      "{".repeat(63),
    ];
    for (let length = 36; length < 42; length++)
      names.push("{".repeat(length), `a${"{".repeat(length)}`);
    for (const name of names) {
      const quoted = `"${name.replaceAll('"', '""')}"`;
      const { row } = await compile(
        `SELECT to_json(s) AS doc, s.last FROM (SELECT 'x' AS ${quoted}, NULL::int AS last) s`,
      );
      expect(row.properties.last.nullable).toBe(true);
      expect(row.properties.doc.properties).toEqual({
        [name]: { type: "string", enum: ["x"] },
        last: { type: "null" },
      });
    }
  });

  test("is read without a crash when cut short", () => {
    const text = "({QUERY :a ({VAR :b 1} <>) :c 4 [ 1 0 0 0 ] :d x\\ y})";
    expect(parseTree(text)[0].fields).toMatchObject({ c: new Uint8Array([1, 0, 0, 0]), d: "x y" });
    for (let end = 0; end < text.length; end++)
      expect(() => parseTree(text.slice(0, end))).not.toThrow();
  });
});

for (const name of ["postgres14", "postgres"]) {
  describeWith(name)(`the query tree of ${name}`, () => {
    test("has the format that inference reads", async () =>
      expectKnownFormat(await openCompiler("", await newDatabase(SCHEMA, name))));
  });
}
