import { expect } from "bun:test";
import { ENDLESS } from "../../support/sqlite.ts";
import type { Row } from "../row.ts";
import { TEXTS_LIKE_SQL } from "../rows/1-known-sql.ts";
import { HEADER, PAST_DOUBLES, VALUES } from "../rows/3-exact-values.ts";
import { expectUndone } from "../rows/4-nothing-written.ts";
import { tokenWith, userToken } from "../tokens.ts";

const NO_ROLES = "SQLite has no roles or policies.";
const NO_FUNCTIONS = "A schema in SQLite has no functions. A row of its own covers PRAGMA.";
const DIVIDES_TO_NULL = "SQLite divides by zero to give NULL.";

/** The rows that cannot apply, each with the reason. */
export const LEFT_OUT: Record<string, string> = {
  "a fragment that is a whole query keeps its meaning in a set operation":
    "SQLite's set operations have no precedence, and take no brackets.",
  "a large number in a claim reaches policies whole": NO_ROLES,
  "policies show each caller their own rows": NO_ROLES,
  "one query's role and claims are not the next one's": NO_ROLES,
  "output settings that a function changes do not change the next query's values": NO_FUNCTIONS,
  "an exception with the schema's own code is RAISED in a read": "Only a trigger can RAISE.",
  "division by a caller's zero is the caller's fault in a read": DIVIDES_TO_NULL,
  "division by a caller's zero undoes the write": DIVIDES_TO_NULL,
  "division by a zero that no caller sent is the server's fault": DIVIDES_TO_NULL,
  "a read cannot write": "With no functions, a statement cannot hide a write.",
  ...Object.fromEntries(
    [
      "a setting",
      "a mutation's setting",
      "a role",
      "a mutation's role",
      "an advisory lock",
      "a prepared statement",
      "a cursor",
      "a temporary table",
      "a sequence's currval",
    ].map((what) => [`${what} does not outlast the query that left it`, NO_FUNCTIONS]),
  ),
};

/** A decimal has at most a double's digits. */
const SENT = { ...VALUES, exact: "1234567890.12345" };
const NAMES = Object.keys(SENT);
const COLUMNS = NAMES.map((name) => `{${name}} AS "${name}"`).join(", ");

/** What differs in the rows that do apply, by title. */
export const CHANGES: Record<string, Partial<Row>> = {
  "text that looks like SQL stays a value in a read": {
    reads: {
      echoText: `#text string\n#list string[]
        SELECT {text} AS text, {text} IN ({list}) AS "isListed", CAST(value AS TEXT) AS item FROM json_each({list})`,
    },
    async check({ ask }) {
      for (const text of [...TEXTS_LIKE_SQL, "?1 :a [b] `c`"]) {
        const [row] = (await ask("echoText", { text, list: [text] })) as { isListed: unknown }[];
        expect({ ...row, isListed: Number(row.isListed) }).toEqual({
          text,
          isListed: 1,
          item: text,
        });
      }
    },
  },
  "a column or direction comes only from the query's list": {
    reads: {
      sorted: `#by identifier(a, b)\n#dir direction
        WITH t (a, b, c) AS (VALUES (1, 2, 0), (2, 1, 0)) SELECT a FROM t ORDER BY {by} {dir}`,
    },
  },
  "a group of optional search filters may be empty": {
    reads: {
      search: `#low int?\n#high int?
        SELECT n FROM series
        WHERE n < 4 AND (/*# if low */ n <= {low} /*# end */ /*# if high */ OR n >= {high} /*# end */) ORDER BY n`,
    },
  },

  "an outer join, an empty aggregate and a function may give null": {
    schema: "",
    reads: {
      maybeNull: `SELECT a.n AS id, b.n AS joined, (SELECT max(n) FROM series WHERE n < 0) AS most, date('never') AS called
        FROM series a LEFT JOIN series b ON b.n = -a.n WHERE a.n = 1`,
    },
  },
  "counts, sums, enums, arrays, composites and built JSON arrive as typed": {
    schema: `CREATE TABLE feeling (mood TEXT NOT NULL CHECK (mood IN ('calm', 'cross')), n INTEGER NOT NULL);
      INSERT INTO feeling VALUES ('calm', 1), ('calm', 2);`,
    reads: {
      shapes: `SELECT mood, count(*) AS count, sum(n) AS sum, json_group_array(json_object('n', n)) AS list
        FROM feeling GROUP BY mood`,
    },
    async check({ ask, fitsType }) {
      const row = { mood: "calm", count: 2, sum: 3, list: [{ n: 1 }, { n: 2 }] };
      expect(await ask("shapes")).toEqual([row]);
      expect(fitsType("shapes", row)).toBe(true);
      expect(fitsType("shapes", { ...row, count: "2" })).toBe(false);
    },
  },
  "a nested join with no match gives an empty list": {
    reads: {
      nested: `:nested
        SELECT a.n AS id, b.n AS "items[]__id"
        FROM series a LEFT JOIN series b ON a.n = 1 AND b.n IN (7, 8) WHERE a.n < 3 ORDER BY a.n, b.n`,
    },
  },
  "a null in a column forced to not-null is an error, however late it comes": {
    reads: { forced: '#at int\nSELECT nullif(n, {at}) AS "n!" FROM series' },
  },
  "a second row for :one is an error": {
    reads: { single: "#count int\n:one\nSELECT n FROM series WHERE n <= {count}" },
  },

  "values come back from a read as they were sent": {
    reads: { echoValues: `${HEADER}\nSELECT ${COLUMNS}` },
    check: async ({ ask }) => expect(await ask("echoValues", SENT)).toEqual([SENT]),
  },
  "values are stored as they were sent": {
    schema: `CREATE TABLE stored (cell INTEGER, big BIGINT, exact DECIMAL, float REAL, moment TIMESTAMPTZ,
      day DATE, bytes BLOB, text TEXT, list JSON, document JSON);`,
    writes: {
      store: `#cell int\n${HEADER}
        INSERT INTO stored VALUES ({cell}, ${NAMES.map((name) => `{${name}}`)}) RETURNING *`,
    },
    async check({ ask, call, id }) {
      const row = { cell: id, ...SENT };
      expect(await ask("store", row)).toEqual([row]);
      expect(await ask("store", { ...row, exact: VALUES.exact })).toBe("INVALID_VARIABLES");
      expect(await call("storedValues", { cell: id })).toEqual([row]);
    },
  },
  "values pass unchanged through a scope that edits their row": {
    reads: { editedValues: `${HEADER}\n@edit\nSELECT 0 AS edited, ${COLUMNS}` },
    check: async ({ ask }) =>
      expect(await ask("editedValues", SENT)).toEqual([{ edited: 1, ...SENT }]),
  },
  "values at the ends of their types arrive whole": {
    schema: `CREATE TABLE extreme (most REAL, tiny DECIMAL, big BIGINT, safe INTEGER, local TIMESTAMPTZ, empty BLOB);
      INSERT INTO extreme VALUES (9e999, 1e-9, ${PAST_DOUBLES}, ${PAST_DOUBLES} - 2, '2024-01-01T00:30:00.120+01:00', x'');`,
    reads: { extremes: "SELECT * FROM extreme" },
    async check({ ask }) {
      const [tiny, local] = ["0.000000001", "2023-12-31T23:30:00.12Z"];
      expect(await ask("extremes")).toEqual([
        { most: "Infinity", tiny, big: PAST_DOUBLES, safe: 2 ** 53 - 1, local, empty: "" },
      ]);
    },
  },
  "a value that cannot reach the database whole is refused": {
    reads: {
      fragile: `#text string?\n#big bigint?\n#small int?\n#day isoDate?
        SELECT {text} AS text, {big} AS big, {small} AS small, {day} AS day`,
    },
    async check({ ask }) {
      const refused = [
        { text: "a\u0000b" },
        { text: "\ud800" },
        { big: JSON.rawJSON(PAST_DOUBLES) },
        { big: "9223372036854775808" },
        { small: 1.5 },
        { small: JSON.rawJSON(PAST_DOUBLES) },
        { day: "2023-02-30" },
        { day: "+010000-01-01" },
      ];
      for (const variables of refused)
        expect(await ask("fragile", variables)).toBe("INVALID_VARIABLES");
    },
  },
  "a result past the limit is an error, and never a part of it": {
    reads: {
      wide: "#bytes int\nSELECT printf('%.*c', {bytes}, 'x') AS text FROM series WHERE n < 3",
    },
  },

  "a write that succeeds is there, once": {
    // A promise makes an entry at once, and its own key is checked at the commit.
    schema: `CREATE TABLE entry (cell INTEGER NOT NULL, n INTEGER CHECK (n >= 0));
      CREATE TABLE promise (n INTEGER REFERENCES series DEFERRABLE INITIALLY DEFERRED);
      CREATE TRIGGER promising AFTER INSERT ON promise BEGIN INSERT INTO entry VALUES (-NEW.n, 1); END;`,
  },
  "a constraint that fails at the commit undoes the write": {
    writes: { addTwins: "#cell int\nINSERT INTO promise VALUES (-{cell})" },
  },
  "a result past the limit undoes the write": {
    writes: {
      addWide: `#cell int
        INSERT INTO entry VALUES ({cell}, 1) RETURNING printf('%.*c', 1100000, 'x') AS text`,
    },
  },
  "a timeout undoes the write": {
    writes: {
      addSlowly: `#cell int\n@timeout 50\n:transaction
        INSERT INTO entry VALUES ({cell}, 1);
        INSERT INTO entry VALUES ({cell}, ${ENDLESS})`,
    },
  },
  "an exception with the schema's own code is RAISED at the commit, and undoes the write": {
    title: "each kind of RAISE in a trigger is RAISED, and undoes the write",
    schema: `CREATE TRIGGER unlucky AFTER INSERT ON entry BEGIN
      SELECT CASE NEW.n WHEN 13 THEN RAISE(ABORT, 'Unlucky.') WHEN 14 THEN RAISE(FAIL, 'Unlucky.')
        WHEN 15 THEN RAISE(ROLLBACK, 'Unlucky.') END; END;`,
    writes: {
      addUnlucky: "#cell int\n#n int\nINSERT INTO entry VALUES ({cell}, 1), ({cell}, {n})",
    },
    async check(cell) {
      for (const n of [13, 14]) await expectUndone(cell, "addUnlucky", { n }, "RAISED");
      // ROLLBACK ends the whole transaction, so a mutation whose scope goes on fails at its commit.
      await expectUndone(cell, "addUnlucky", { n: 15 }, cell.sharesSession ? "INTERNAL" : "RAISED");
    },
  },
  "a read that a scope rewrites cannot write": {
    scopes: {
      rewrite: `beforeExecute(event) { event.query = "INSERT INTO entry VALUES ({cell}, 1) RETURNING n"; }`,
    },
  },

  "a query needs a valid token": {
    async check({ ask }) {
      expect(await ask("whoAmI", {}, userToken(1))).toEqual([{ id: 1 }]);
      const forged = tokenWith({ sub: "1" }, "another secret, of at least 32 bytes");
      for (const token of [undefined, forged, tokenWith({ sub: "1", exp: 1 })])
        expect(await ask("whoAmI", {}, token)).toBe("UNAUTHENTICATED");
    },
  },
  "one query's time limit is not the next one's": {
    schema: "",
    reads: { hurried: "@timeout 250\nSELECT 1 AS n", unhurried: "@nap\nSELECT 2 AS n" },
    scopes: { nap: "duringExecute() { return Bun.sleep(270); }" },
  },
};
