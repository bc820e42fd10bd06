// The database runs only SQL from the whitelist or from server-side code, and it means what its
// author wrote.
import { expect } from "bun:test";
import type { Row } from "../row.ts";
import { userToken } from "../tokens.ts";
import { notOnCtxDb } from "../ways.ts";

export const TEXTS_LIKE_SQL = [
  "'; DELETE FROM neighbour; --",
  "\\' OR 1=1",
  "$1 $$ {text} /*# end */",
  '","NULL',
  "NULL",
  "{}",
];

export const rows: Row[] = [
  {
    title: "text that looks like SQL stays a value in a read",
    reads: {
      echoText: "#text string\n#list string[]\nSELECT {text}::text AS text, {list}::text[] AS list",
    },
    async check({ ask }) {
      for (const text of TEXTS_LIKE_SQL) {
        expect(await ask("echoText", { text, list: [text, text] })).toEqual([
          { text, list: [text, text] },
        ]);
      }
    },
  },
  {
    title: "text that looks like SQL stays a value in bulk rows and between steps",
    schema: "CREATE TABLE label (cell int NOT NULL, text text NOT NULL);",
    writes: {
      addLabels: `#cell int\n#first string\n#others rows(text string)\n:transaction
        -- step: added
        INSERT INTO label VALUES ({cell}, {first}) RETURNING text;
        INSERT INTO label SELECT {cell}, o.text FROM {others} o;
        SELECT {added.text}::text AS first`,
    },
    helpers: { labels: "#cell int\n:pluck\nSELECT text FROM label WHERE cell = {cell}" },
    async check({ ask, call, id }) {
      const [first, ...others] = TEXTS_LIKE_SQL;
      const variables = { cell: id, first, others: others.map((text) => ({ text })) };
      expect(await ask("addLabels", variables)).toEqual([{ first }]);
      expect(await call("labels", { cell: id })).toEqual(TEXTS_LIKE_SQL);
    },
  },
  {
    title: "a column or direction comes only from the query's list",
    reads: {
      sorted: `#by identifier(a, b)\n#dir direction
        SELECT a FROM (VALUES (1, 2, 0), (2, 1, 0)) t (a, b, c) ORDER BY {by} {dir}`,
    },
    async check({ ask }) {
      expect(await ask("sorted", { by: "b", dir: "asc" })).toEqual([{ a: 2 }, { a: 1 }]);
      for (const by of ["c", "a, c", "constructor", ["a"]]) {
        expect(await ask("sorted", { by, dir: "asc" })).toBe("INVALID_VARIABLES");
      }
      expect(await ask("sorted", { by: "a", dir: "asc LIMIT 1" })).toBe("INVALID_VARIABLES");
    },
  },
  {
    title: "only a whitelisted hash names a query",
    reads: { known: "SELECT 1 AS one" },
    except: {
      ...notOnCtxDb("A server function has no hash."),
      "@route": "A route has no hash.",
      "ctx.call in a route file": "It goes by name.",
    },
    async check({ send }) {
      for (const hash of ["0123456789abcdef", "known", "SELECT 1", "__proto__"]) {
        const [answer] = await send([{ query: "known", hash }]);
        expect(answer.outcome).toBe("UNKNOWN_QUERY");
      }
    },
  },
  {
    title: "an OR in a nested fragment does not escape the tenant's filter",
    schema: `CREATE TABLE post (id int PRIMARY KEY, org int NOT NULL, owner int NOT NULL, status text NOT NULL);
      INSERT INTO post VALUES (1, 1, 1, 'draft'), (2, 1, 2, 'live'), (3, 1, 2, 'draft'), (4, 2, 3, 'live');`,
    reads: {
      orgPosts: "@signedIn\nSELECT t.id FROM post t WHERE {> inOrg} ORDER BY t.id",
      otherPosts: "@signedIn\nSELECT t.id FROM post t WHERE NOT {> inOrg} ORDER BY t.id",
    },
    helpers: {
      visible: ":fragment\nt.status = 'live' OR t.owner = {userId}",
      inOrg: ":fragment\n{> visible} AND t.org = {orgId}",
    },
    async check({ ask }) {
      expect(await ask("orgPosts", {}, userToken(1))).toEqual([{ id: 1 }, { id: 2 }]);
      expect(await ask("otherPosts", {}, userToken(1))).toEqual([{ id: 3 }, { id: 4 }]);
    },
  },
  {
    title: "a fragment that is a value keeps its meaning beside an operator",
    reads: { doubled: "#n int\nSELECT {> plusOne} * 2 AS product, 10 - {> plusOne} AS difference" },
    helpers: { plusOne: ":fragment\n#n int\n{n}::int + 1" },
    async check({ ask }) {
      expect(await ask("doubled", { n: 3 })).toEqual([{ product: 8, difference: 6 }]);
    },
  },
  {
    title: "a fragment that is a whole query keeps its meaning in a set operation",
    reads: { shared: "{> oneOrTwo} INTERSECT SELECT 2" },
    helpers: { oneOrTwo: ":fragment\nSELECT 1 AS n UNION SELECT 2" },
    async check({ ask }) {
      expect(await ask("shared")).toEqual([{ n: 2 }]);
    },
  },
  {
    title: "a group of optional search filters may be empty",
    reads: {
      search: `#low int?\n#high int?
        SELECT n FROM generate_series(1, 4) n
        WHERE n < 4 AND (/*# if low */ n <= {low} /*# end */ /*# if high */ OR n >= {high} /*# end */)`,
    },
    async check({ ask }) {
      expect(await ask("search")).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]);
      expect(await ask("search", { high: 3 })).toEqual([{ n: 3 }]);
      expect(await ask("search", { low: 1, high: 3 })).toEqual([{ n: 1 }, { n: 3 }]);
    },
  },
];
