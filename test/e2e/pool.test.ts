import { beforeAll, expect, test } from "bun:test";
import pg from "pg";
import { onBothDatabases, scope } from "../support/databases.ts";
import { Project, until } from "../support/project.ts";

/** Each runs through `pool`, and on real Postgres through node-postgres too. */
const STATEMENTS = `[
  ["SELECT 1 AS a, 9007199254740993::int8 AS b, 1.10 AS c, true AS d, NULL AS e, '{1,2}'::int[] AS f"],
  ["SELECT $1::timestamptz AS at, $2::bytea AS bytes, $3::jsonb AS json, $4::text[] AS list",
    [new Date(86400123), Buffer.from([0, 255]), { a: [1] }, ['a"', null]]],
  [{ text: "SELECT $1::int AS n, 2 AS n", values: [1], rowMode: "array", name: "twice" }],
  ["UPDATE note SET body = body WHERE id < 0"],
  ["SELECT 1 AS a; SELECT 2 AS b"],
  [""],
  ["INSERT INTO note (id, body) VALUES (-1, 'a'), (-1, $1)", ["b"]],
]`;

const RUN_ALL = `async (pool) => {
  const show = ({ command, rowCount, rows, fields }) =>
    ({ command, rowCount, rows, fields: fields.map((one) => [one.name, one.dataTypeID]) });
  const outcomes = [];
  for (const [statement, values] of ${STATEMENTS})
    outcomes.push(await pool.query(statement, values).then(
      (result) => (Array.isArray(result) ? result.map(show) : show(result)),
      ({ code, constraint, table, detail }) => ({ code, constraint, table, detail }),
    ));
  return outcomes;
}`;

const ACTIONS = `import { pool } from "@squeal/server";
const atStart = (await pool.query("SELECT count(*)::int AS n FROM note")).rows;
const add = (on, body) => on.query("INSERT INTO note (body) VALUES ($1)", [body]);
let leaked;
export const actions = {
  atStart: () => atStart,
  all: () => (${RUN_ALL})(pool),
  add: (body) => add(pool, body).then(({ rowCount }) => rowCount),
  async transactions() {
    const client = await pool.connect();
    for (const end of ["COMMIT", "ROLLBACK"]) {
      await client.query("BEGIN");
      await add(client, end);
      await client.query(end);
    }
    await client.query("BEGIN");
    await add(client, "left open");
    client.release();
    return (await pool.query("SELECT current_user = session_user AS own")).rows[0].own;
  },
  async settings() {
    const client = await pool.connect();
    await client.query("SET search_path = nowhere");
    const { rows } = await client.query("SHOW search_path");
    client.release();
    return rows[0].search_path;
  },
  async leak() {
    for (let count = 0; count < 5; count++) await (await pool.connect()).query("SELECT 1");
    leaked = await pool.connect();
    await leaked.query("BEGIN");
    await add(leaked, "leaked");
    await leaked.query("LOCK note");
  },
  commitLeaked: () => leaked.query("COMMIT").catch(({ message }) => message),
  misuse: () => Promise.all(
    [["COPY note FROM STDIN"], [{ submit() {} }], [42], ["SELECT 1", "a"]].map((args) =>
      pool.query(...args).catch(({ message }) => message)),
  ),
};`;

const FILES = {
  "schema.sql": `CREATE TABLE note (id serial PRIMARY KEY, body text NOT NULL);
DO $$ BEGIN CREATE ROLE pool_visitor; EXCEPTION WHEN duplicate_object THEN NULL; END $$;`,
  "q.squeal": `-- name: act :one :pluck
#action string
#body string = ""
@act
SELECT to_jsonb({action}::text || {body}::text) AS result;

-- name: actInWrite :one :pluck
#action string
#body string = ""
@visitor
@act
SELECT to_jsonb({action}::text || {body}::text) AS result FROM pg_advisory_xact_lock(1), txid_current();

-- name: notes :pluck
@live
SELECT body FROM note ORDER BY id;`,
  "actions.ts": ACTIONS,
  "visitor.ts": scope(`beforeExecute(event) { event.role = "pool_visitor"; }`),
  "act.ts": `import { actions } from "./actions.ts";
${scope(`async afterExecute({ variables, results }) {
    results[0].result = JSON.parse(JSON.stringify((await actions[variables.action](variables.body)) ?? "done"));
  }`)}`,
  "squeal.config.json": { scopes: { act: "./act.ts", visitor: "./visitor.ts" } },
};

onBothDatabases("pool", FILES, (serve, real) => {
  let server: unknown;
  const act = (action, body) => server.data("act", { action, body });
  beforeAll(async () => {
    server = await serve({ poolSize: 1, limits: { statementMs: 4000, connectionWaitMs: 3000 } });
  });

  test("answers a module that queries as it loads", async () => {
    expect(await act("atStart")).toEqual([{ n: 0 }]);
  });

  test("converts values and reports errors as node-postgres does", async () => {
    const outcomes = await act("all");
    expect(outcomes[0].rows).toEqual([
      { a: 1, b: "9007199254740993", c: "1.10", d: true, e: null, f: [1, 2] },
    ]);
    expect(outcomes[1].rows[0]).toMatchObject({ at: "1970-01-02T00:00:00.123Z", json: { a: [1] } });
    expect(outcomes.at(-1)).toMatchObject({ code: "23505", constraint: "note_pkey" });
    if (!real) return;
    const { connectionString } = JSON.parse(server.project.read("squeal.config.json")).server;
    const theirs = new pg.Pool({ connectionString, options: "-c DateStyle=ISO" });
    const expected = await new Function(`return ${RUN_ALL}`)()(theirs).finally(() => theirs.end());
    expect(outcomes).toEqual(JSON.parse(JSON.stringify(expected)));
  });

  test("keeps only what is committed, also while the request holds the last connection", async () => {
    expect(await act("transactions")).toBe(true);
    expect(await server.data("actInWrite", { action: "transactions" })).toBe(true);
    const items = [{ hash: server.hashOf("act"), variables: { action: "transactions" } }];
    expect((await server.post("/batch", { atomic: true, queries: items })).status).toBe(200);
    expect(await server.data("notes")).toEqual(["COMMIT", "COMMIT", "COMMIT"]);
  });

  test("keeps a client's settings for that client alone", async () => {
    expect(await act("settings")).toBe("nowhere");
    expect(await act("add", "after settings")).toBe(1);
    expect(await server.data("notes")).toContain("after settings");
  });

  test("takes a connection back from a client that is never released", async () => {
    await act("leak");
    expect(await act("add", "after the leak")).toBe(1);
    expect(await act("commitLeaked")).toContain("taken back");
    expect(await server.data("notes")).not.toContain("leaked");
  });

  test("refuses what it cannot run, and goes on", async () => {
    expect(await act("misuse")).toEqual([
      "pool cannot run COPY FROM STDIN.",
      "pool cannot run a cursor or a stream. Use DECLARE and FETCH.",
      "query takes SQL text, or an object with text and values.",
      "Query values must be an array",
    ]);
  });

  test("wakes live queries", async () => {
    const socket = new WebSocket(`${server.url.replace("http", "ws")}/live`);
    const messages = [];
    socket.onmessage = ({ data }) => messages.push(data);
    await new Promise((open) => socket.addEventListener("open", open));
    socket.send(JSON.stringify({ id: 1, hash: server.hashOf("notes") }));
    await until(() => messages.some((text) => text.includes("COMMIT")));
    await act("add", "seen live");
    await until(() => messages.some((text) => text.includes("seen live")));
    socket.close();
  });
});

test("under squeal test, pool's commits stay inside the case", async () => {
  const project = await Project.generated({
    ...FILES,
    "q.squeal.test.yaml": `cases:
  - { name: one, query: act, variables: { action: transactions }, expect: { tables: { note: [{ body: COMMIT }] } } }
  - { name: two, query: actInWrite, variables: { action: transactions }, expect: { tables: { note: [{ body: COMMIT }] } } }`,
  });
  expect(await project.run(["test"])).toMatchObject({ code: 0 });
});
