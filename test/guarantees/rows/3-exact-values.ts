// No value changes between the database and the caller. One that cannot arrive whole is an error.
import { expect } from "bun:test";
import type { Row } from "../row.ts";
import { tokenWith } from "../tokens.ts";
import { notOnCtxDb } from "../ways.ts";

export const PAST_DOUBLES = "9007199254740993";

export const VALUES = {
  big: "-9223372036854775808",
  exact: "12345678901234567890.1234567890100",
  float: 0.30000000000000004,
  moment: "2024-02-29T23:59:59.999999Z",
  day: "0001-02-03",
  bytes: "AP9cJw==",
  text: " a\r\nb\t\u2028\ufeff 🦦 e\u0301 +%20&\\ ",
  list: ["", "NULL", 'a,"b"}'],
  document: { "": [null, 1.5, "\n"], error: { code: "none" } },
};
export const HEADER = `#big bigint\n#exact decimal\n#float number\n#moment isoTimestamp\n#day isoDate
  #bytes bytes\n#text string\n#list string[]\n#document json`;
const COLUMNS = `{big}::int8 AS big, {exact}::numeric AS exact, {float}::float8 AS float,
  {moment}::timestamptz AS moment, {day}::date AS day, {bytes}::bytea AS bytes, {text}::text AS text,
  {list}::text[] AS list, {document}::jsonb AS document`;

export const rows: Row[] = [
  {
    title: "values come back from a read as they were sent",
    reads: { echoValues: `${HEADER}\nSELECT ${COLUMNS}` },
    async check({ ask }) {
      expect(await ask("echoValues", VALUES)).toEqual([VALUES]);
    },
  },
  {
    title: "values are stored as they were sent",
    schema: `CREATE TABLE stored (cell int, big int8, exact numeric, float float8, moment timestamptz, day date,
      bytes bytea, text text, list text[], document jsonb);`,
    writes: {
      store: `#cell int\n${HEADER}\nINSERT INTO stored SELECT {cell}::int, ${COLUMNS} RETURNING *`,
    },
    helpers: { storedValues: "#cell int\nSELECT * FROM stored WHERE cell = {cell}" },
    async check({ ask, call, id }) {
      const row = { cell: id, ...VALUES };
      expect(await ask("store", row)).toEqual([row]);
      expect(await call("storedValues", { cell: id })).toEqual([row]);
    },
  },
  {
    title: "values pass unchanged through a scope that edits their row",
    reads: { editedValues: `${HEADER}\n@edit\nSELECT 0 AS edited, ${COLUMNS}` },
    scopes: { edit: "afterExecute({ results }) { for (const row of results) row.edited = 1; }" },
    async check({ ask }) {
      expect(await ask("editedValues", VALUES)).toEqual([{ edited: 1, ...VALUES }]);
    },
  },
  {
    title: "values at the ends of their types arrive whole",
    reads: {
      extremes: `SELECT 'NaN'::float8 AS nan, '-infinity'::timestamptz AS never, 1.1::float4 AS short,
        '0044-03-15 BC'::date AS ancient, '1 mon -2 days 00:00:00.000001'::interval AS span,
        ARRAY[${PAST_DOUBLES}] AS bigs`,
    },
    async check({ ask }) {
      const span = "1 mon -2 days +00:00:00.000001";
      expect(await ask("extremes")).toEqual([
        {
          nan: "NaN",
          never: "-infinity",
          short: 1.1,
          ancient: "-000043-03-15",
          span,
          bigs: [PAST_DOUBLES],
        },
      ]);
    },
  },
  {
    title: "a number inside JSON keeps its digits",
    reads: { echoJson: "#document json\nSELECT {document}::jsonb AS document" },
    except: notOnCtxDb("A server function takes and gives JavaScript numbers, and not JSON text."),
    async check({ send }) {
      const document = [JSON.rawJSON(PAST_DOUBLES)];
      const [answer] = await send([{ query: "echoJson", variables: { document } }]);
      expect(answer.text).toContain(`[${PAST_DOUBLES}]`);
    },
  },
  {
    title: "a value that cannot reach the database whole is refused",
    reads: {
      fragile: `#text string?\n#big bigint?\n#small int?\n#day isoDate?
        SELECT {text}::text AS text, {big}::int8 AS big, {small}::int2 AS small, {day}::date AS day`,
    },
    async check({ ask }) {
      const refused = [
        { text: "a\u0000b" },
        { text: "\ud800" },
        { big: JSON.rawJSON(PAST_DOUBLES) },
        { big: "9223372036854775808" },
        { small: 1.5 },
        { small: 32768 },
        { day: "2023-02-30" },
      ];
      for (const variables of refused)
        expect(await ask("fragile", variables)).toBe("INVALID_VARIABLES");
    },
  },
  {
    title: "a large number in a claim reaches policies whole",
    schema: `CREATE TABLE account (id int8 PRIMARY KEY);
      INSERT INTO account VALUES (${PAST_DOUBLES} - 1), (${PAST_DOUBLES});
      ALTER TABLE account ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON account
        USING (id = (current_setting('request.jwt.claims')::jsonb ->> 'account')::int8);`,
    reads: { accountByPolicy: "@signedIn\nSELECT id FROM account" },
    except: { "ctx.db in a read": "It runs by itself, under the server's own role." },
    async check({ ask }) {
      const token = tokenWith({ sub: "1", account: JSON.rawJSON(PAST_DOUBLES) });
      expect(await ask("accountByPolicy", {}, token)).toEqual([{ id: PAST_DOUBLES }]);
    },
  },
  {
    title: "a large number in a claim reaches a provided variable whole",
    reads: { providedAccount: "@signedIn\nSELECT {accountId}::int8 AS id" },
    async check({ ask }) {
      const token = tokenWith({ sub: "1", account: JSON.rawJSON(PAST_DOUBLES) });
      expect(await ask("providedAccount", {}, token)).toEqual([{ id: PAST_DOUBLES }]);
    },
  },
  {
    title: "a claim that only rounds to an integer is refused as any other fraction is",
    reads: { providedOrg: "@signedIn\nSELECT {orgId}::int AS id" },
    except: notOnCtxDb(
      "The relay hands the number on, and a server function's variables are its caller's.",
    ),
    async check({ ask }) {
      for (const digits of ["1.5", "1.9999999999999999999"])
        expect(
          await ask("providedOrg", {}, tokenWith({ sub: "1", org: JSON.rawJSON(digits) })),
        ).toBe("SCOPE_REJECTED");
      expect(
        await ask("providedOrg", {}, tokenWith({ sub: "1", org: JSON.rawJSON("2.0") })),
      ).toEqual([{ id: 2 }]);
    },
  },
  {
    title: "output settings that a function changes do not change the next query's values",
    schema: `CREATE FUNCTION change_output() RETURNS text STABLE LANGUAGE sql AS $$
      SELECT set_config('timezone', 'Asia/Tokyo', false) || set_config('datestyle', 'German', false)
        || set_config('extra_float_digits', '-5', false) $$;`,
    reads: {
      changeOutput: "SELECT change_output() IS NOT NULL AS changed",
      printed:
        "SELECT '2024-02-01T00:00Z'::timestamptz::text AS moment, (0.1::float8 + 0.2)::text AS float",
    },
    async check({ send, call, sharesSession }) {
      const expected = [{ moment: "2024-02-01 00:00:00+00", float: "0.30000000000000004" }];
      const answers = await send([{ query: "changeOutput" }, { query: "printed" }]);
      expect(answers[0].outcome).toEqual([{ changed: true }]);
      if (!sharesSession) expect(answers[1].outcome).toEqual(expected);
      expect(await call("printed")).toEqual(expected);
    },
  },
  {
    title: "a result past the limit is an error, and never a part of it",
    reads: { wide: "#bytes int\nSELECT repeat('x', {bytes}) AS text FROM generate_series(1, 2)" },
    except: notOnCtxDb(
      "The limit is on answers, and a server function's result stays on the server.",
    ),
    async check({ ask }) {
      const row = { text: "x".repeat(100_000) };
      expect(await ask("wide", { bytes: 100_000 })).toEqual([row, row]);
      expect(await ask("wide", { bytes: 1_100_000 })).toBe("TOO_LARGE");
    },
  },
];
