import { beforeAll, expect, test } from "bun:test";
import fc from "fast-check";
import { onBothDatabases, scope } from "../support/databases.ts";
import { until } from "../support/project.ts";
import { runs, SEED } from "../support/random.ts";

const files = {
  "schema.sql": `
    CREATE TYPE mood AS ENUM ('calm', 'cross');
    CREATE TABLE person (id int PRIMARY KEY, name text NOT NULL, age int);
    CREATE TABLE post (id int PRIMARY KEY, owner int NOT NULL REFERENCES person, title text NOT NULL);
    CREATE TABLE pet (id int PRIMARY KEY, owner int NOT NULL REFERENCES person, name text);
    INSERT INTO person VALUES (1, 'Ada', 36), (2, 'Bo', 0), (3, 'Cy', NULL);
    INSERT INTO post VALUES (1, 1, 'Same'), (2, 2, 'Hi'), (3, 1, 'Same');
    INSERT INTO pet VALUES (1, 1, 'Rex'), (2, 1, NULL);
    CREATE TABLE orders (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, at timestamptz NOT NULL DEFAULT '2024-01-01 00:00:00.123456Z');
    CREATE TABLE lines (order_id int NOT NULL REFERENCES orders, sku text NOT NULL, quantity int NOT NULL CONSTRAINT in_stock CHECK (quantity < 100));`,
  "squeal.config.json": { scopes: { mask: ["./mask.js"] } },
  "mask.js": scope(
    "afterExecute({ results, scopes }) { for (const row of results) row[scopes.mask] = 'hidden'; }",
  ),
  "fragments.squeal": `
    -- name: aged :fragment
    #years int
    p.age = {years} OR p.age IS NULL
    -- name: secret :fragment
    @mask name
    SELECT id, name FROM person`,
  "q.squeal": `
    -- name: one :one
    #least int
    SELECT id FROM person WHERE id >= {least};
    -- name: names :pluck
    #ids int[]
    SELECT name FROM person WHERE id IN ({ids}) ORDER BY id;
    -- name: others :pluck
    #ids int[]
    SELECT name FROM person WHERE id NOT IN ({ids}) ORDER BY id;
    -- name: touch
    UPDATE pet SET id = id;
    -- name: quiet :exec
    SELECT 1, 1;
    -- name: renameAll :one
    UPDATE person SET name = 'gone' RETURNING id;
    -- name: falsePromise
    UPDATE person SET name = 'gone' RETURNING age AS "age!";
    -- name: bound :pluck
    #mine int
    SELECT p.id FROM person p WHERE {> aged(years = mine)} AND p.id < 3;
    -- name: inherited :pluck
    SELECT s.name FROM {> secret} s WHERE s.id = 1;
    -- name: search
    #minAge int?
    #name string?
    #withPosts boolean = false
    #sort identifier(name, age) = name
    #dir direction = asc
    SELECT p.name /*# if withPosts */, t.title /*# end */
    FROM person p /*# if withPosts */ JOIN post t ON t.owner = p.id /*# end */
    WHERE /*# if minAge */ p.age >= {minAge} /*# end */ /*# if name && name != '*' */ AND p.name = {name} /*# end */
    ORDER BY {sort} {dir};
    -- name: picked :pluck
    #column identifier(name, age)
    SELECT {column} AS value FROM person WHERE id = 1;
    -- name: patch :one
    #name string?
    #age int?
    UPDATE person SET /*# if name */ name = {name}, /*# end */ /*# if age.given */ age = {age}, /*# end */ WHERE id = 3 RETURNING name, age;
    -- name: family :nested
    SELECT p.id, t.id AS "posts[]__id", t.title AS "posts[]__title", e.id AS "pets[]__id", o.name AS "pets[]__owner__name"
    FROM person p LEFT JOIN post t ON t.owner = p.id LEFT JOIN pet e ON e.owner = p.id LEFT JOIN person o ON o.id = e.owner
    ORDER BY t.id, e.id;
    -- name: computed :nested
    SELECT p.id, t.id AS "posts[]__id", coalesce(t.title, '') AS "posts[]__title", NULL::int AS no,
      e.id AS pet__id, e.id IS NULL AS pet__lost, count(*) OVER () AS stats__rows, e.id AS stats__pet,
      1 AS a_rather_long_name_for_an_object__with_another_one_inside_of_it__first,
      2 AS a_rather_long_name_for_an_object__with_another_one_inside_of_it__second
    FROM person p LEFT JOIN post t ON t.owner = p.id LEFT JOIN pet e ON e.owner = p.id WHERE p.id = 3;
    -- name: matchedNull :nested
    SELECT p.id, twin.age AS "ages[]__age", (SELECT title FROM post WHERE false) AS "posts[]__title"
    FROM person p JOIN person twin USING (id) WHERE twin.age IS NULL LIMIT 1;
    -- name: titles :nested :one
    SELECT p.id, t.title AS "posts[]__title", NULL::int AS none__id FROM person p JOIN post t ON t.owner = p.id WHERE p.id = 1;
    -- name: placeOrder :transaction :one
    #orders int = 1
    #lines rows(sku string, quantity positiveInt)
    -- step: order
    INSERT INTO orders (at) SELECT '2024-01-01 00:00:00.123456Z' FROM generate_series(1, {orders}) RETURNING id, at;
    INSERT INTO lines SELECT {order.id}, l.sku, l.quantity FROM {lines} l;
    SELECT {order.at} AS at, count(*) AS lines FROM lines WHERE order_id = {order.id};
    -- name: orderCount :one :pluck
    SELECT count(*) FROM orders;
    -- name: echoRows
    #rows rows(text string?, mood mood, tags string[], doc json, data bytes)
    SELECT * FROM {rows};
    -- name: numbers :stream
    #count int
    #breakAt int = 0
    @mask secret
    SELECT n, 'x' AS secret, 1 / (n - {breakAt}) AS risk, E'[\\n1]'::json AS doc FROM (SELECT generate_series(1, {count}) AS n) s;
    -- name: sqlSeen :one :pluck
    #a int?
    #b string?
    #c enum('x', 'y') = x
    #sort identifier(id, name)
    SELECT current_query() /*# if a.given && !b */ || {a} /*# elseif c == 'y' || b == '' */ || left({b}, 0) /*# end */ AS sql FROM person ORDER BY {sort} LIMIT 1;`,
};

onBothDatabases("the query language", files, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve({ poolSize: 2 });
  });

  test("modifiers shape the result", async () => {
    expect([
      await server.data("one", { least: 3 }),
      await server.data("one", { least: 4 }),
    ]).toEqual([{ id: 3 }, null]);
    expect(await server.outcome("one", { least: 2 })).toBe("409 UNEXPECTED_ROW_COUNT");
    expect([await server.data("touch"), await server.data("quiet")]).toEqual([
      { rowsAffected: 2 },
      null,
    ]);
  });

  test("IN takes a list, even an empty one", async () => {
    expect([
      await server.data("names", { ids: [2, 1] }),
      await server.data("names", { ids: [] }),
    ]).toEqual([["Ada", "Bo"], []]);
    expect(await server.data("others", { ids: [2] })).toEqual(["Ada", "Cy"]);
  });

  test("a failed result check rolls the write back", async () => {
    expect([await server.outcome("renameAll"), await server.outcome("falsePromise")]).toEqual([
      "409 UNEXPECTED_ROW_COUNT",
      "500 INTERNAL",
    ]);
    expect(await server.data("names", { ids: [1] })).toEqual(["Ada"]);
  });

  test("fragments bring their variables and scopes", async () => {
    expect([await server.data("bound", { mine: 36 }), await server.data("inherited")]).toEqual([
      [1],
      ["hidden"],
    ]);
  });

  test("conditions and choices pick a variant", async () => {
    const names = async (variables) =>
      (await server.data("search", variables)).map((row) => row.name).join();
    expect(await names({})).toBe("Ada,Bo,Cy");
    expect(await names({ minAge: 0, sort: "age" })).toBe("Bo,Ada");
    expect(await names({ name: "*", dir: "desc", minAge: null })).toBe("Cy,Bo,Ada");
    expect(await names({ name: "" })).toBe("");
    expect(await server.data("search", { name: "Bo", withPosts: true })).toEqual([
      { name: "Bo", title: "Hi" },
    ]);
    expect([
      await server.data("picked", { column: "name" }),
      await server.data("picked", { column: "age" }),
    ]).toEqual([["Ada"], [36]]);
    expect(await server.outcome("search", { sort: "id; DROP TABLE pet" })).toBe(
      "400 INVALID_VARIABLES",
    );
  });

  test("whatever the variables, Postgres receives one of the checked variants", async () => {
    const variants = ["", " || ($1::int4)", " || left(($1::text), 0)"].flatMap((part) => {
      return ["id", "name"].map(
        (sort) => `SELECT current_query()${part} AS sql FROM person ORDER BY "${sort}" LIMIT 1`,
      );
    });
    const hostile = fc.oneof(
      fc.constantFrom("", "'; --", "$1", "{a}", "/*# end */", "name", null),
      fc.string(),
      fc.jsonValue(),
    );
    const mostly = (...values) =>
      fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...values) }, hostile);
    const seen = new Set();
    await fc.assert(
      fc.asyncProperty(
        fc.record(
          { a: mostly(0), b: hostile, c: mostly("x", "y"), sort: mostly("id", "name") },
          { requiredKeys: ["sort"] },
        ),
        async (variables) => {
          const { status, data } = await server.call("sqlSeen", variables);
          expect([200, 400]).toContain(status);
          if (data) seen.add(data.replace(/\s+/g, " ").replace(/(?<=LIMIT 1).*/, ""));
        },
      ),
      { seed: SEED, numRuns: runs(400) },
    );
    expect([...seen].sort()).toEqual(variants.sort());
  });

  test("a patch tells leaving a value from clearing it", async () => {
    expect(await server.data("patch", { age: 5 })).toEqual({ name: "Cy", age: 5 });
    expect(await server.data("patch", { name: "Cy" })).toEqual({ name: "Cy", age: 5 });
    expect(await server.data("patch", { age: null })).toEqual({ name: "Cy", age: null });
    expect(await server.outcome("patch", {})).toBe("400 INVALID_VARIABLES");
  });

  test("nested lists do not multiply, and keep equal items that are not repeats", async () => {
    const pets = [1, 2].map((id) => ({ id, owner: { name: "Ada" } }));
    expect(await server.data("family")).toEqual([
      {
        id: 1,
        posts: [
          { id: 1, title: "Same" },
          { id: 3, title: "Same" },
        ],
        pets,
      },
      { id: 2, posts: [{ id: 2, title: "Hi" }], pets: [] },
      { id: 3, posts: [], pets: [] },
    ]);
    expect(await server.data("titles")).toEqual({
      id: 1,
      posts: [{ title: "Same" }, { title: "Same" }],
      none: null,
    });
  });

  test("an unmatched join is empty even with computed columns, and an alias may pass 63 bytes", async () => {
    expect(await server.data("computed")).toEqual([
      {
        id: 3,
        posts: [],
        no: null,
        pet: null,
        stats: { rows: 1, pet: null },
        a_rather_long_name_for_an_object: {
          with_another_one_inside_of_it: { first: 1, second: 2 },
        },
      },
    ]);
    expect(await server.data("matchedNull")).toMatchObject([{ ages: [{ age: null }], posts: [] }]);
  });

  test("a transaction carries values forward, and is all or nothing", async () => {
    const line = { sku: "a", quantity: 1 };
    expect(await server.data("placeOrder", { lines: [line, line] })).toEqual({
      at: "2024-01-01T00:00:00.123456Z",
      lines: 2,
    });
    expect((await server.data("placeOrder", { lines: [] })).lines).toBe(0);
    expect(
      (await server.call("placeOrder", { lines: [line, { sku: "b", quantity: 100 }] })).error
        .details,
    ).toEqual({
      constraint: "in_stock",
    });
    for (const orders of [0, 2])
      expect(await server.outcome("placeOrder", { lines: [], orders })).toBe(
        "409 UNEXPECTED_ROW_COUNT",
      );
    expect(
      (await server.call("placeOrder", { lines: [line, { quantity: 0 }] })).error.details.map(
        ({ path }) => path,
      ),
    ).toEqual(["/lines/1/sku", "/lines/1/quantity"]);
    expect(await server.data("orderCount")).toBe(2);
  });

  test("rows(…) carries awkward values", async () => {
    const rows = [
      {
        text: 'a "b", {c}\\',
        mood: "calm",
        tags: ["NULL", '"', ""],
        doc: { a: [null, "\\"] },
        data: "AP8=",
      },
      { text: null, mood: "cross", tags: [], doc: "NULL", data: "" },
    ];
    expect(await server.data("echoRows", { rows })).toEqual(rows);
  });

  test("a stream is a row a line, and every piece passes afterExecute", async () => {
    const { headers, text } = await server.call("numbers", { count: 20_000 });
    const rows = text
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(headers.get("content-type")).toBe("application/x-ndjson");
    expect([
      rows.length,
      rows.every((row, index) => row.n === index + 1 && row.secret === "hidden"),
    ]).toEqual([20_000, true]);
    expect((await server.call("numbers", { count: 0 })).text).toBe("");
  });

  test("the client throws when a stream breaks, and frees the connection when it leaves one", async () => {
    const { numbersQuery } = await server.project.import("q.squeal.ts");
    const client = (await server.project.import("squeal.client.ts")).createClient({
      url: server.url,
      validateResults: false,
    });
    await expect(
      Array.fromAsync(numbersQuery({ count: 5, breakAt: 1 }, { client })),
    ).rejects.toMatchObject({
      code: "INVALID_VARIABLES",
      status: 400,
    });
    await expect(
      Array.fromAsync(numbersQuery({ count: 2000, breakAt: 1500 }, { client })),
    ).rejects.toMatchObject({
      code: "INVALID_VARIABLES",
    });
    for await (const row of numbersQuery({ count: 2e9 }, { client })) if (row.n === 100) break;
    await until(async () => (await server.call("numbers", { count: 1 })).status === 200);
  });
});
