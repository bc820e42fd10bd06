import { afterAll, describe, expect, test } from "bun:test";
import { DatabaseSync } from "node:sqlite";
import fc from "fast-check";
import { openFileDriver } from "../../src/engines/sqlite/driver/driver.ts";
import { LocalDatabase } from "../../src/engines/sqlite/driver/local-database.ts";
import { bindValue } from "../../src/engines/sqlite/values/bind.ts";
import { READERS } from "../../src/engines/sqlite/values/read.ts";
import { SHAPES } from "../../src/engines/sqlite/values/types.ts";
import { SHARED_LIMITS } from "../../src/server/sessions/groups.ts";
import { ENDLESS, newSqliteFile } from "../support/sqlite.ts";

const SCHEMA = `
  CREATE TABLE item (id INTEGER PRIMARY KEY, name TEXT CONSTRAINT one_name UNIQUE, a, b, size CHECK (size > 0),
    code NOT NULL DEFAULT 0, serial, CONSTRAINT "One pair" UNIQUE (a, b), CONSTRAINT small CHECK (size < 9));
  CREATE UNIQUE INDEX one_serial ON item (serial);
  CREATE TABLE part (item_id REFERENCES item DEFERRABLE INITIALLY DEFERRED);
  CREATE TABLE number (n INTEGER PRIMARY KEY);
  WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up LIMIT 300) INSERT INTO number SELECT n FROM up;
  INSERT INTO item VALUES (1, 'first', 1, 1, 1, 1, 1);`;

describe("values", () => {
  const database = new DatabaseSync(":memory:");
  const bind = (type, value) => bindValue({ schema: SHAPES[type], type }, { value }, "value", "");
  const moments = fc.date({
    min: new Date("0000-01-01"),
    max: new Date("9999-12-31"),
    noInvalidDate: true,
  });
  const toIso = (date) => date.toISOString().replace(/\.?0*Z$/, "Z");
  const samples = {
    integer: fc.maxSafeInteger(),
    bigint: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String),
    real: fc.double({ noNaN: true, noDefaultInfinity: true }).map((number) => number + 0),
    decimal: fc
      .tuple(fc.integer({ min: 1 }), fc.nat(9999))
      .map(([whole, part]) => `${whole}.${part}1`),
    boolean: fc.boolean(),
    text: fc.string({ unit: "grapheme" }),
    blob: fc.uint8Array().map((bytes) => bytes.toBase64()),
    date: moments.map((date) => date.toISOString().slice(0, 10)),
    timestamptz: moments.map(toIso),
  };

  test.each(Object.keys(samples))("a %s is stored unchanged, alone or from a list", (type) => {
    database.exec(`CREATE TABLE "${type}" (value ${type})`);
    const insert = (source) => {
      const statement = database.prepare(`INSERT INTO "${type}" ${source} RETURNING value`);
      statement.setReadBigInts(true);
      return (parameter) => READERS[type](statement.get(parameter).value);
    };
    const alone = insert("VALUES (?1)");
    const listed = insert(
      `SELECT ${type === "blob" ? "unhex(value)" : "value"} FROM json_each(?1)`,
    );
    const list = { schema: { type: "array", items: SHAPES[type] }, type: `${type}[]` };
    const property = fc.property(samples[type], (value) => {
      expect(alone(bind(type, value))).toBe(value);
      expect(listed(bindValue(list, { values: [value] }, "values", ""))).toBe(value);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  test("a time is stored as SQLite's own functions write it", () => {
    expect(bind("timestamptz", "2024-01-01T00:30:00.000+01")).toBe("2023-12-31 23:30:00");
    expect(bind("timestamp", "2024-01-01T09:30:00.5")).toBe("2024-01-01 09:30:00.500");
    expect(bind("time", "09:30")).toBe("09:30:00");
  });

  test.each([
    ["real", "NaN"],
    ["decimal", "0.12345678901234567890"],
    ["decimal", "9007199254740993.0"],
    ["decimal", "1.2345678901234567e18"],
    ["decimal", "1e999"],
    ["timestamptz", "0000-01-01T00:00:00+01:00"],
  ])("the %s %s, which SQLite would change, is refused", (type, value) => {
    expect(() => bind(type, value)).toThrow("Expected");
  });

  test.each([
    ["integer", 1.5],
    ["integer", 2n ** 53n],
    ["real", 2n ** 53n + 1n],
    ["bigint", 1e19],
    ["decimal", "abc"],
    ["text", 1n],
    ["uuid", "1"],
    ["date", "2024-01-01 10:00:00"],
    ["timestamp", 1700000000n],
    ["timestamp", "2023-02-29 00:00:00"],
    ["timestamp", "2023-04-31 00:00:00"],
    ["time", "25:00"],
  ])("a %s cannot be read from %p", (type, value) => {
    expect(READERS[type](value)).toBeUndefined();
  });
});

describe("one connection", () => {
  function open() {
    const database = new LocalDatabase({ file: ":memory:", writes: true, lockWaitMs: 0 });
    database.execute(SCHEMA);
    const fail = (sql) => {
      try {
        database.run(sql, []);
      } catch (error) {
        return database.describeError(error);
      }
      throw new Error(`${sql} has not failed.`);
    };
    const count = () => database.run("SELECT count(*) FROM item", []).values[0][0];
    return { database, fail, count };
  }

  test.each([
    ["(name) VALUES ('first')", "one_name", "name"],
    ["(a, b) VALUES (1, 1)", "One pair", undefined],
    ["(serial) VALUES (1)", "one_serial", "serial"],
    ["(id) VALUES (1)", undefined, "id"],
    ["(size) VALUES (9)", "small", undefined],
    ["(size) VALUES (0)", undefined, undefined],
    ["(code) VALUES (NULL)", undefined, "code"],
  ])("names what an insert of %s violates", (values, ...expected) => {
    const { constraint, column } = open().fail(`INSERT INTO item ${values}`);
    expect([constraint, column]).toEqual(expected);
  });

  test.each([
    "VACUUM",
    "; /* first */ PRAGMA foreign_keys = OFF",
    "EXPLAIN PRAGMA foreign_keys = OFF",
    "SELECT 1; DELETE FROM item",
    "SELECT * FROM pragma_database_list",
    "CREATE TABLE temp.item (id)",
    "COMMIT",
  ])("refuses %s", (sql) => {
    expect(open().fail(sql).message).toStartWith("A query cannot use");
  });

  test("runs nothing more in a transaction that a statement has rolled back", () => {
    const { database, fail, count } = open();
    database.begin("commit", true);
    fail("INSERT OR ROLLBACK INTO item (id) VALUES (1)");
    fail("INSERT INTO item (id) VALUES (2)");
    expect(() => database.commit()).toThrow("rolled the transaction back");
    database.rollback();
    expect(count()).toBe(1n);
  });

  test.each(["rehearse", "nest"])(
    "checks deferred keys in the mode %s, and keeps nothing",
    (mode) => {
      const { database, count } = open();
      database.execute(
        "PRAGMA foreign_keys = OFF; INSERT INTO part VALUES (8); PRAGMA foreign_keys = ON",
      );
      if (mode === "nest") database.execute("BEGIN");
      database.begin(mode, true);
      database.run("INSERT INTO part VALUES (2)", []);
      expect(() => database.checkDeferred()).toThrow("FOREIGN KEY");
      database.run("INSERT INTO item (id) VALUES (2)", []);
      database.checkDeferred();
      database.commit();
      if (mode === "nest") database.execute("ROLLBACK");
      expect(count()).toBe(1n);
    },
  );

  test("commits nothing in the mode nest outside a transaction", () => {
    expect(() => open().database.begin("nest", true)).toThrow("transaction");
  });
});

describe("the driver", async () => {
  const driver = await openFileDriver(newSqliteFile(SCHEMA).slice("sqlite:".length), {
    settings: {},
  });
  afterAll(() => driver.close());

  test.each([
    ["SELECT * FROM item WHERE id = 1", true],
    ["SELECT upper(name) FROM item WHERE name >= 'a' ORDER BY name LIMIT 20", true],
    ["SELECT a.id FROM item a LEFT JOIN item b ON b.id = a.size WHERE a.id = 1", true],
    ["SELECT * FROM item WHERE size = 2", false],
    ["SELECT * FROM item ORDER BY size", false],
    ["SELECT * FROM item LIMIT 1 OFFSET 9", false],
    ["SELECT count(*) FROM item", false],
    ["SELECT randomblob(1e9)", false],
    [`SELECT ${ENDLESS}`, false],
    ["WITH one AS (SELECT 1) DELETE FROM item WHERE id = 1", false],
  ])("runs %s on the server's own thread: %p", (sql, isSmall) => {
    expect(driver.readAtOnce(sql, []) !== undefined).toBe(isSmall);
  });

  test("gives a small read's whole result, or leaves it to another process", () => {
    const read = (sql, ...parameters) => driver.readAtOnce(sql, parameters)?.length;
    const page = (limit) => read(`SELECT n, ${limit} FROM number ORDER BY n LIMIT ?1`, limit);
    expect([page(0n), page(256n), page(-1n)]).toEqual([0, 256, undefined]);
    expect(read("SELECT n FROM number")).toBeUndefined();
    expect(read("SELECT n FROM number LIMIT 257")).toBeUndefined();
    expect(read("SELECT 9007199254740993")).toBeUndefined();
  });

  async function commitTogether(writes) {
    const wholes = writes.map(([sql, verify]) => ({ sql, parameters: [], verify }));
    const outcomes = await driver.writePool.use(({ pipelining }) =>
      pipelining.runShared("commit", wholes, { ...SHARED_LIMITS, timeoutMs: 200 }),
    );
    return outcomes.map((one) => one.result?.lastInsertId ?? one.kind ?? one);
  }
  const add = (id) => `INSERT INTO item (id) VALUES (${id})`;
  const listIds = (from) =>
    driver.pool.use(async (reader) =>
      (await reader.run("SELECT id FROM item WHERE id >= ?1", [from])).values.flat().map(Number),
    );

  test("commits a group without the writes that fail, or that the server refuses", async () => {
    const refuse = () => {
      throw new Error("The result is not of its type.");
    };
    const outcomes = await commitTogether([
      [add(10)],
      ["INSERT OR FAIL INTO item (id) VALUES (11), (10)"],
      [add(12), refuse],
      [add(12)],
      ["INSERT INTO part VALUES (13)"],
      [add(13)],
    ]);
    expect(outcomes).toEqual([10n, "constraint", "not run", 12n, "overran", 13n]);
    expect(await listIds(10)).toEqual([10, 12, 13]);
  });

  test("keeps nothing of a group that a write rolls back, or that has to be killed", async () => {
    expect(
      await commitTogether([[add(20)], [add(1).replace("INTO", "OR ROLLBACK INTO")], [add(21)]]),
    ).toEqual([]);
    expect(await commitTogether([[add(20)], [add(ENDLESS)]])).toEqual(["overran", "overran"]);
    expect(await commitTogether([[add(22)], [add(23)]])).toEqual([22n, 23n]);
    expect(await listIds(20)).toEqual([22, 23]);
  });
});
