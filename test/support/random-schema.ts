export const TABLES = ["red", "green", "blue"];

export const SCHEMA = `
  CREATE TYPE mood AS ENUM ('up', 'down');
  CREATE TYPE pair AS (gone int, x int, y text);
  ALTER TYPE pair DROP ATTRIBUTE gone;
  CREATE DOMAIN matrix AS int[][];
  ${TABLES.map(
    (
      name,
    ) => `CREATE TABLE ${name} (gone int NOT NULL, k int NOT NULL, i int, lost text, t text NOT NULL CHECK (t IN ('a', 'b')), s text, b bool,
    list int[], doc jsonb, mood mood, pair pair, at timestamptz NOT NULL, f float8, big int8 NOT NULL,
    filled int[] NOT NULL CHECK (array_position(filled, NULL) IS NULL), grid int[][], matrix matrix NOT NULL DEFAULT '{}');
    ALTER TABLE ${name} DROP gone, DROP lost, ALTER filled SET DEFAULT '{}';`,
  ).join("\n")}
  CREATE VIEW mixed AS SELECT r.k, g.k AS i, r.t, g.t AS s, g.b FROM red r LEFT JOIN green g ON g.k = r.i;
  CREATE FUNCTION reds(wanted int) RETURNS SETOF red STABLE LANGUAGE sql AS 'SELECT * FROM red WHERE i = wanted OR wanted IS NULL';
  CREATE FUNCTION matched(wanted int) RETURNS SETOF green STABLE
    BEGIN ATOMIC SELECT g FROM red r LEFT JOIN green g ON g.i = r.k AND g.k <> wanted; END;
  CREATE FUNCTION first_blue(wanted int) RETURNS blue STABLE LANGUAGE sql AS 'SELECT * FROM blue WHERE k = $1';
  CREATE FUNCTION or_else(a int, b int DEFAULT NULL) RETURNS int IMMUTABLE RETURN coalesce(a, b);
  CREATE FUNCTION count_of(wanted int) RETURNS int STABLE STRICT LANGUAGE sql AS 'SELECT count(*) FROM red WHERE i = wanted';`;

export function randomData({ below, pick }) {
  const row = () => [
    below(3),
    pick([0, 1, 2, "NULL"]),
    pick(["'a'", "'b'"]),
    pick(["'a'", "''", "NULL"]),
    pick([true, false, "NULL"]),
    pick(["'{}'", "'{1,NULL}'", "'{2}'", "NULL"]),
    pick(["'{\"a\":1}'", "'{\"a\":null}'", "'null'", "'[]'", "NULL"]),
    pick(["'up'", "NULL"]),
    pick(["'(1,a)'", "'(,)'", "NULL"]),
    pick(["'2020-01-01'", "'infinity'"]),
    pick(["0.5", "'NaN'", "NULL"]),
    pick(["1", "9007199254740993"]),
    pick(["'{}'", "'{1}'", "'{2,0}'"]),
    pick(["'{}'", "'{{1,NULL}}'", "NULL"]),
    pick(["'{}'", "'{{1},{2}}'"]),
  ];
  const fill = (name) =>
    Array.from({ length: below(4) }, () => `INSERT INTO ${name} VALUES (${row()});`).join("");
  return TABLES.map((name) => `DELETE FROM ${name}; ${fill(name)}`).join("");
}

/** The declaration of each variable that random queries use, and the values that it is given. */
const VARIABLES = {
  required: ["int", [1, 2]],
  optional: ["int?", [1, null, undefined]],
  word: ["string", ["a", "", "a,b"]],
  maybeWord: ["string?", ["a", null]],
  flag: ["boolean = true", [false, undefined]],
  ints: ["int[]", [[], [1], [2, 0]]],
  holes: ["int?[]?", [null, [], [1, null]]],
  square: ["int[][]", [[], [[1, 2]], [[1], [2]]]],
  items: [
    "rows(k int, s string?)",
    [
      [],
      [{ k: 1 }],
      [
        { k: 1, s: "a" },
        { k: 2, s: null },
      ],
    ],
  ],
};

const findUsed = (text) => Object.entries(VARIABLES).filter(([name]) => text.includes(`{${name}}`));

export const declareVariables = (text) =>
  [...findUsed(text).map(([name, [type]]) => `#${name} ${type}`), text].join("\n");

export const randomVariables = (text, { pick }) =>
  Object.fromEntries(findUsed(text).map(([name, [, values]]) => [name, pick(values)]));
