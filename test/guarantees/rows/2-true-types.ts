// A row that reaches the caller has the type that `generate` wrote. A row that would not is an
// error.
import { expect } from "bun:test";
import type { Row } from "../row.ts";

export const rows: Row[] = [
  {
    title: "an outer join, an empty aggregate and a function may give null",
    schema: "CREATE FUNCTION nothing() RETURNS int STABLE LANGUAGE sql AS 'SELECT NULL::int';",
    reads: {
      maybeNull: `SELECT a.id, b.id AS joined, (SELECT max(n) FROM generate_series(1, 0) n) AS most, nothing() AS called
        FROM (VALUES (1)) a (id) LEFT JOIN (VALUES (2)) b (id) ON a.id = b.id`,
    },
    async check({ ask, fitsType }) {
      const row = { id: 1, joined: null, most: null, called: null };
      expect(await ask("maybeNull")).toEqual([row]);
      expect(fitsType("maybeNull", row)).toBe(true);
      expect(fitsType("maybeNull", { ...row, id: null })).toBe(false);
    },
  },
  {
    title: "counts, sums, enums, arrays, composites and built JSON arrive as typed",
    schema:
      "CREATE TYPE mood AS ENUM ('calm', 'cross'); CREATE TYPE pair AS (amount bigint, mood mood);",
    reads: {
      shapes: `SELECT count(*) AS count, sum(n::bigint) AS sum, ARRAY['calm'::mood, NULL] AS moods,
          ROW(5, 'cross')::pair AS pair, json_agg(json_build_object('n', n)) AS list
        FROM (VALUES (1), (2)) t (n)`,
    },
    async check({ ask, fitsType }) {
      const pair = { amount: "5", mood: "cross" };
      const row = { count: 2, sum: "3", moods: ["calm", null], pair, list: [{ n: 1 }, { n: 2 }] };
      expect(await ask("shapes")).toEqual([row]);
      expect(fitsType("shapes", row)).toBe(true);
      expect(fitsType("shapes", { ...row, moods: ["glad"] })).toBe(false);
    },
  },
  {
    title: "the type covers every variant",
    reads: {
      variants: "#more boolean\nSELECT 1 AS always /*# if more */ , 'x'::text AS extra /*# end */",
    },
    async check({ send, fitsType }) {
      const answers = await send(
        [true, false].map((more) => ({ query: "variants", variables: { more } })),
      );
      const expected = [{ always: 1, extra: "x" }, { always: 1 }];
      expect(answers.flatMap(({ outcome }) => outcome)).toEqual(expected);
      for (const row of expected) expect(fitsType("variants", row)).toBe(true);
    },
  },
  {
    title: "a nested join with no match gives an empty list",
    reads: {
      nested: `:nested
        SELECT a.id, b.id AS "items[]__id"
        FROM (VALUES (1), (2)) a (id) LEFT JOIN (VALUES (7, 1), (8, 1)) b (id, a) ON b.a = a.id ORDER BY a.id, b.id`,
    },
    except: { stream: "A stream cannot gather rows into lists." },
    async check({ ask, fitsType }) {
      const expected = [
        { id: 1, items: [{ id: 7 }, { id: 8 }] },
        { id: 2, items: [] },
      ];
      expect(await ask("nested")).toEqual(expected);
      for (const row of expected) expect(fitsType("nested", row)).toBe(true);
    },
  },
  {
    title: "a null in a column forced to not-null is an error, however late it comes",
    reads: { forced: '#at int\nSELECT nullif(n, {at}) AS "n!" FROM generate_series(1, 300) n' },
    async check({ ask }) {
      expect(await ask("forced", { at: 0 })).toHaveLength(300);
      for (const at of [1, 300])
        expect(await ask("forced", { at })).toBeOneOf(["INTERNAL", "INVALID_RESULT"]);
    },
  },
  {
    title: "a second row for :one is an error",
    reads: { single: "#count int\n:one\nSELECT n FROM generate_series(1, {count}::int) n" },
    except: { stream: "A stream cannot be :one." },
    async check({ ask }) {
      expect(await ask("single", { count: 0 })).toBeNull();
      expect(await ask("single", { count: 1 })).toEqual({ n: 1 });
      expect(await ask("single", { count: 2 })).toBe("UNEXPECTED_ROW_COUNT");
    },
  },
];
