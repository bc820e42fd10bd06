import { beforeAll, expect, test } from "bun:test";
import { SQL } from "bun";
import fc from "fast-check";
import { decodeResult, parseJson } from "../../templates/squeal.client.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";
import { runs, SEED } from "../support/random.ts";

const decode = (json, more = {}) =>
  decodeResult({ name: "q", ...more }, parseJson(json), { options: {} });

test.each([
  "9007199254740993",
  "-1234567890123456789",
  "1152921504606846976",
  "0.10000000000000001",
  "3.3333333333333333",
  "1e400",
  "1E-400",
  `1${"0".repeat(400)}`,
])("%s is refused wherever it stands, and is only text inside a string", (digits) => {
  expect(() => decode(digits)).toThrow(`q: ${digits} does not fit`);
  expect(() => decode(`{"a\\"":"\\\\", "b": [1,\n${digits}]}`)).toThrow(`q/b/1: ${digits} does`);
  const inStrings = { [` ${digits}`]: [`\\", ${digits}`, `[${digits}]`] };
  expect(decode(JSON.stringify(inStrings))).toEqual(inStrings);
});

test("whatever a number can hold passes, however it is written", () => {
  expect(
    decode("[1.10000000000000000000, 9007199254740992, 9.999999999999999e+22, 0e999]"),
  ).toEqual([1.1, 2 ** 53, 1e23, 0]);
  fc.assert(
    fc.property(fc.jsonValue(), (value) => {
      const json = JSON.stringify(value);
      expect(decode(json)).toEqual(JSON.parse(json));
    }),
    { seed: SEED, numRuns: runs(500) },
  );
});

test("where numeric is a number, a fraction may be rounded and an integer may not", () => {
  expect(decode("[3.3333333333333333]", { roundsFractions: true })).toEqual([10 / 3]);
  expect(() => decode("[9007199254740993]", { roundsFractions: true })).toThrow("does not fit");
});

const SCHEMA = `
  CREATE TABLE visit (id int8 PRIMARY KEY, day date NOT NULL, at timestamptz NOT NULL, local timestamp NOT NULL, doc jsonb NOT NULL);
  INSERT INTO visit VALUES
    (1, '2024-03-31', '2024-03-31 00:59:59.999999Z', '1969-12-31 23:59:59.000001', '{"n": 1.50}'),
    (1234567890123456789, '0044-03-15 BC', 'infinity', '0044-03-15 12:00:00.123456 BC', '{"n": 1234567890123456789}'),
    (1152921504606847000, '2024-01-01', '294276-01-01Z', '2024-01-01', '{}');`;

const QUERIES = (modifier) => `
  -- name: gathered ${modifier}
  #id bigint
  ${modifier ? "" : "@live"}
  SELECT json_agg(json_build_object('id', id)) AS visits FROM visit WHERE id = {id};
  -- name: docs :stream :pluck ${modifier}
  #id bigint
  SELECT doc -> 'n' FROM visit WHERE id = {id};
  -- name: nested :nested ${modifier}
  #id bigint
  SELECT id, doc AS inner__doc FROM visit WHERE id = {id};
  -- name: times :one ${modifier}
  #id bigint
  SELECT day, at, local, ARRAY[at] AS list FROM visit WHERE id = {id};
  -- name: matching :pluck ${modifier}
  #day
  #at
  #local
  #list
  SELECT id FROM visit WHERE day = {day} AND at = {at} AND local = {local} AND at = ANY ({list});
  -- name: dayText :one :pluck ${modifier}
  #day Date
  SELECT {day}::date::text;
  -- name: echo :one :pluck ${modifier}
  #doc json
  SELECT {doc}::jsonb;`;

describeWith(POSTGRES)("values in the client", () => {
  const BIG = "1234567890123456789";
  let project: unknown;
  let server: unknown;
  let url: unknown;
  let q: unknown;
  let squeal: unknown;
  let ways: unknown;

  beforeAll(async () => {
    project = await Project.generated({
      "squeal.config.json": {
        client: { types: { date: "Date", timestamp: "Date", timestamptz: "Date" } },
      },
      "schema.sql": SCHEMA,
      "q.squeal": QUERIES(""),
      "s.squeal": QUERIES(":server"),
    });
    ({ url } = await newDatabase(SCHEMA));
    server = await project.serveOn(url);
    [q, squeal] = [await project.import("q.squeal.ts"), await project.import("squeal.client.ts")];
    const [functions, db] = [await project.import("s.squeal.server.ts"), new SQL(url, { max: 2 })];
    const through = (options) => (name, variables) =>
      q[`${name}Query`](variables, {
        client: squeal.createClient({ url: server.url, ...options }),
      });
    ways = [
      through({}),
      through({ validateResults: false }),
      (name, variables) => functions[name](db, variables),
    ];
  });

  const refusal = (path) => ({ code: "INVALID_RESULT", details: [{ path }] });

  test("a long number inside JSON fails a call, a stream and a server function", async () => {
    for (const ask of ways) {
      expect(await ask("gathered", { id: 1 })).toEqual([{ visits: [{ id: 1 }] }]);
      expect(await Array.fromAsync(ask("docs", { id: 1 }))).toEqual([1.5]);
      // The second prints as it was written, and is another integer all the same.
      for (const id of [BIG, "1152921504606847000"])
        await expect(ask("gathered", { id })).rejects.toThrow(`visits/0/id: ${id} does not fit`);
      await expect(ask("nested", { id: BIG })).rejects.toThrow(`inner/doc/n: ${BIG}`);
      await expect(Array.fromAsync(ask("docs", { id: BIG }))).rejects.toMatchObject(refusal(""));
    }
  });

  test("in a batch and on a socket, it fails only its own query", async () => {
    const client = squeal.createClient({ url: server.url, batch: true });
    const live = (id) =>
      new Promise((resolve, onError) => {
        const stop = q.gatheredLive({ id }, (data) => resolve([data, stop()][0]), {
          client,
          onError,
        });
      });
    for (const ask of [(id) => q.gatheredQuery({ id }, { client }), live]) {
      expect(await Promise.allSettled([BIG, 1].map(ask))).toMatchObject([
        { reason: refusal("/0/visits/0/id") },
        { value: [{ visits: [{ id: 1 }] }] },
      ]);
    }
    const byHash = squeal.squeal(server.hashOf("gathered"), { variables: { id: BIG }, client });
    await expect(byHash).rejects.toMatchObject(refusal("/0/visits/0/id"));
  });

  test("a JSON variable is refused if JSON would change it", async () => {
    const lost = [Number.NaN, 1n, new Set([1]), new Uint8Array(1), new Date(""), [undefined]];
    for (const ask of ways) {
      for (const doc of [...lost, ...lost.map((a) => ({ a }))])
        await expect(ask("echo", { doc })).rejects.toMatchObject({ code: "INVALID_VARIABLES" });
      expect(await ask("echo", { doc: { a: undefined, b: [1e300] } })).toEqual({ b: [1e300] });
    }
  });

  test("a Date keeps its microseconds until it is changed, and one out of range fails", async () => {
    for (const ask of ways) {
      const row = await ask("times", { id: 1 });
      expect(row.at).toEqual(new Date("2024-03-31T00:59:59.999Z"));
      expect(await ask("matching", row)).toEqual(["1"]);
      expect(JSON.stringify(row.local.setUTCFullYear(2000) && row.local)).toBe(
        '"2000-12-31T23:59:59.000Z"',
      );
      await expect(ask("times", { id: "1152921504606847000" })).rejects.toThrow("fit in a Date");
    }
  });

  const IN_ZONE = `
    import { SQL } from "bun";
    import * as q from "./q.squeal.ts";
    import * as functions from "./s.squeal.server.ts";
    import { configureSqueal } from "./squeal.client.ts";
    configureSqueal({ url: process.argv[2] });
    const db = new SQL(process.argv[3], { max: 1 });
    const results = [];
    for (const ask of [(name, given) => q[name + "Query"](given), (name, given) => functions[name](db, given)]) {
      const days = [new Date(2024, 8, 8), new Date("2024-09-08"), new Date(1850, 0, 1), new Date(2024, 8, 8, new Date(2024, 8, 8).getTimezoneOffset() < 0 ? 0 : 23, 30)];
      for (const day of days) results.push(await ask("dayText", { day }).catch((error) => error.code));
      for (const id of ["1", "${BIG}"]) results.push(...(await ask("matching", await ask("times", { id }))));
    }
    console.log(JSON.stringify(results));
    await db.close();`;

  // In Santiago, that day has no midnight.
  test.each(["Europe/Berlin", "America/Santiago", "Pacific/Kiritimati"])(
    "in %s, a day is the one that was meant, and what was read goes back unchanged",
    async (TZ) => {
      project.write({ "zone.js": IN_ZONE });
      const { output } = await project.exec([process.execPath, "zone.js", server.url, url], {
        env: { TZ },
      });
      const each = ["2024-09-08", "2024-09-08", "1850-01-01", "2024-09-08", "1", BIG];
      expect(output.trim()).toBe(JSON.stringify([...each, ...each]));
    },
  );
});
