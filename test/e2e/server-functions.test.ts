import { beforeAll, describe, expect, test } from "bun:test";
import { SQL } from "bun";
import postgres from "postgres";
import { build } from "vite";
import { SESSION_SETTINGS } from "../../src/engines/postgres/sql.ts";
import { atEnd } from "../support/cleanup.ts";
import { onBothDatabases, scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";
import { STACK_SCHEMA, stackProject } from "../support/stack.ts";
import { strictTsc } from "../support/tsc.ts";

let project: unknown;
let q: unknown;
beforeAll(async () => {
  project = await stackProject(true, {
    "mixed.squeal":
      "-- name: open\nSELECT 1 AS one;\n\n-- name: hidden :server\nSELECT 'classified' AS two;",
    "counter.squeal": `:server :one :pluck :transaction\n@isolation serializable
      -- step: old
      SELECT price FROM books WHERE title = 'Alice';
      UPDATE books SET price = {old.price} + 1 WHERE title = 'Alice' RETURNING price;`,
  });
  q = {
    ...(await project.import("queries.squeal.server.ts")),
    ...(await project.import("counter.squeal.server.ts")),
  };
});

test("a :server query is in no whitelist and no browser file, and cannot be called over HTTP", async () => {
  const twin = await Project.generated({ "q.squeal": "SELECT 'classified' AS two;" });
  expect(project.whitelist().map(({ name }) => name)).toEqual(["open"]);
  for (const name of ["squeal.whitelist", "mixed.squeal.ts", "squeal.client.ts"])
    expect(project.read(name)).not.toMatch(/classified|hidden/);
  expect(project.has("queries.squeal.ts")).toBe(false);
  const dev = await project.serve({ command: "dev" });
  const events = (await fetch(`${dev.url}/console/events`)).body.pipeThrough(
    new TextDecoderStream(),
  );
  let state = "";
  for await (const text of events) {
    state += text;
    if (state.includes("\n\n")) break;
  }
  const { hash } = JSON.parse(/^data: (.*)/m.exec(state)[1]).queries.find(
    ({ entry }) => entry.name === "hidden",
  ).entry;
  for (const guess of [hash, twin.whitelist()[0].hash, "hidden"])
    expect((await dev.post(`/q/${guess}`, { variables: {} })).error.code).toBe("UNKNOWN_QUERY");
  await dev.stop();
});

test("a browser build that imports a server file fails, in Bun and in Vite", async () => {
  const bundlers = [
    (entry) => Bun.build({ entrypoints: [entry], target: "browser" }),
    (input) =>
      build({
        root: project.directory,
        configFile: false,
        logLevel: "silent",
        build: { write: false, rollupOptions: { input } },
      }),
  ];
  project.linkPackages().write({
    "good.js": 'import { openQuery } from "./mixed.squeal.ts"; console.log(openQuery);',
    "bad.js": 'import { hidden } from "./mixed.squeal.server.ts"; console.log(hidden);',
  });
  for (const bundle of bundlers) {
    await bundle(project.path("good.js"));
    const error = await bundle(project.path("bad.js")).then(
      () => "it was built",
      (thrown) => Bun.inspect(thrown),
    );
    expect(error).toContain("squeal.server.ts");
  }
  const commonJs = await Project.generated({
    "package.json": {},
    "q.squeal": ":server\nSELECT 1;",
  });
  expect(commonJs.read("squeal.server.ts")).not.toContain("import.meta");
});

test("server files pass the strictest tsc with either driver, and wrong use does not", async () => {
  const usage = `import { SQL } from "bun";
    import postgres from "postgres";
    import type { Context } from "@squeal/server";
    import { author, days, list, publish, search } from "./queries.squeal.server.js";
    export async function use(ctx: Context): Promise<[string[], string, string | undefined]> {
      await new SQL().begin((tx) => author(tx, { owner: 1 }));
      await postgres().begin((tx) => author(tx, { owner: 1 }));
      for await (const day of days(postgres(), { count: 1 })) day satisfies string;
      // @ts-expect-error
      await search(ctx.db, {});
      // @ts-expect-error
      await author({ owner: 1 });
      // @ts-expect-error
      (await author(new SQL(), { owner: 1 })).name;
      return [await list(ctx.db), search.toSql({ userId: 1 }).text, publish.toSql({ userId: 1, name: "", books: [] })[0]?.text];
    }`;
  project.write({
    "usage.ts": usage,
    "user.ts": "export default class {}",
    "env.d.ts": await Bun.file("templates/squeal-server.d.ts").text(),
  });
  expect(await strictTsc(project, { types: ["bun-types"] })).toBe("");
});

test("client.types applies; idle scopes are warned of; output goes when its last :server query does", async () => {
  const own = await Project.generated({
    "squeal.config.json": {
      client: { types: { int8: "bigint", timestamptz: "Date" } },
      targets: { python: { out: "py" } },
    },
    "q.squeal":
      "#big bigint\n#at isoTimestamp\n@rateLimit 1/s\n:server :one\nSELECT {big} AS big, ARRAY[{at}] AS at;",
  });
  expect(await own.diagnostics()).toMatchObject([
    { severity: "warning", code: "unused-scope", line: 3 },
  ]);
  const rows = [["9007199254740993", '{"2024-01-01 00:00:00+00"}']];
  const sent = [];
  const db = {
    lend: (_, work) => work({ run: async (__, parameters) => sent.push(...parameters) && rows }),
  };
  const [big, at] = [9007199254740993n, new Date("2024-01-01Z")];
  expect(await (await own.import("q.squeal.server.ts")).q(db, { big, at })).toEqual({
    big,
    at: [at],
  });
  expect(sent).toEqual(["9007199254740993", "2024-01-01T00:00:00.000Z"]);
  const outputs = ["q.squeal.server.ts", "squeal.server.ts", "py/server.py", "py/_postgres.py"];
  expect(outputs.filter((name) => own.has(name))).toEqual(outputs);
  await own.write({ "q.squeal": "SELECT 1;" }).generate();
  expect(outputs.filter((name) => own.has(name))).toEqual([]);
});

const DRIVERS = {
  "Bun.sql": (url, options) => new SQL(url, options),
  postgres: (url, options) => postgres(url, options),
};

describeWith(POSTGRES)("server functions", () =>
  describe.each(Object.keys(DRIVERS))("on %s", (driver) => {
    async function connect(options = {}) {
      const db = DRIVERS[driver]((await newDatabase(STACK_SCHEMA)).url, { max: 3, ...options });
      atEnd(() => db.end({ timeout: 0 }));
      return db;
    }
    const names = async (db) => (await q.search(db, { userId: 1 })).map(({ name }) => name);
    const publish = (db, name, price = 1) =>
      q.publish(db, { userId: 1, name, books: [{ title: name, price }] });
    const zoneOf = async (db) => (await db.unsafe("SHOW TimeZone").values())[0][0];

    test("they join the caller's transaction, fail alone within it, and leave its settings be", async () => {
      const db = await connect();
      const undone = db.begin(async (tx) => {
        const outcomes = await Promise.allSettled([
          publish(tx, "Woolf"),
          publish(tx, "Eliot", -1),
          publish(tx, "Orwell"),
        ]);
        expect(outcomes.map(({ status }) => status)).toEqual([
          "fulfilled",
          "rejected",
          "fulfilled",
        ]);
        for await (const day of q.days(tx, { count: 600 })) if (await publish(tx, day)) break;
        expect(await names(tx)).toEqual([
          "Austen",
          "Bronte",
          "Woolf",
          "Orwell",
          "2024-01-02T00:00:00Z",
        ]);
        expect(await zoneOf(tx)).toBe("Asia/Kathmandu");
        throw new Error("undo");
      });
      expect(await undone.catch(({ message }) => message)).toBe("undo");
      expect(await names(db)).toEqual(["Austen", "Bronte"]);
    });

    test("they never commit a transaction that the caller began by hand", async () => {
      const db = await connect({ max: 1, connection: SESSION_SETTINGS });
      const reserved = await (await connect()).reserve();
      for (const handle of [db, reserved]) {
        await handle.unsafe("BEGIN");
        await publish(handle, "Woolf");
        await handle.unsafe("ROLLBACK");
        await publish(handle, "Eliot");
        expect(await names(handle)).toEqual(["Austen", "Bronte", "Eliot"]);
      }
      reserved.release();
    });

    test("a stream that is left gives its connection back, and conflicts are retried", async () => {
      const db = await connect();
      for (let round = 0; round < 5; round++)
        for await (const _ of q.days(db, { count: 2000 })) break;
      expect((await Promise.all([q.counter(db), q.counter(db), q.counter(db)])).sort()).toEqual([
        "6.00",
        "7.00",
        "8.00",
      ]);
    });

    test("SELECT * follows names, so a live table may differ in order and in extra columns", async () => {
      const db = await connect();
      await db.unsafe("ALTER TABLE authors DROP born, ADD secret text, ADD born date");
      expect(await q.author(db, { owner: 2 })).toEqual({
        id: 3,
        owner: 2,
        name: "Carroll",
        born: null,
        seen: expect.any(String),
      });
    });

    test("toSql gives what a driver can run as it is", async () => {
      const db = await connect({ connection: SESSION_SETTINGS });
      const run = async ({ text, parameters }) => [...(await db.unsafe(text, parameters))];
      expect(await run(q.search.toSql({ userId: 1, ids: [2, 3] }))).toEqual([
        { id: 2, name: "Bronte" },
      ]);
      const at = "2024-01-01T00:00:00.000001Z";
      const values = {
        text: "",
        flag: true,
        big: 1n,
        price: 1,
        ratio: 1,
        id: crypto.randomUUID(),
        at,
        day: "2024-01-01",
      };
      const { text, parameters } = q.echo.toSql({
        ...values,
        blob: Uint8Array.of(1),
        doc: [1],
        moods: ["calm"],
        parcel: {},
      });
      expect(
        await run({
          text: `SELECT flag, at::text, blob::text, doc::text, moods::text FROM (${text}) q`,
          parameters,
        }),
      ).toEqual([
        {
          flag: true,
          at: "2024-01-01 00:00:00.000001+00",
          blob: "\\x01",
          doc: "[1]",
          moods: "{calm}",
        },
      ]);
      expect(q.publish.toSql({ userId: 1, name: "x", books: [] })[1].parameters).toEqual([
        { statement: 0, column: "id" },
        "{}",
        "{}",
      ]);
      expect(() => q.search.toSql({ userId: "1" })).toThrow("search/userId: Expected integer");
    });
  }),
);

const IMPORTS = 'import { findSession, note } from "./private.squeal.server.ts";\n';
const hooks = (body) => IMPORTS + scope(body);

const SCOPED = {
  "schema.sql": `CREATE TABLE sessions (token text PRIMARY KEY, user_id int NOT NULL);
    CREATE TABLE notes (id serial PRIMARY KEY, body text NOT NULL CHECK (body <> ''));
    INSERT INTO sessions VALUES ('good', 7);`,
  "squeal.config.json": {
    providedVariables: { userId: "int" },
    scopes: { session: ["./session.ts"], noting: ["./noting.ts"] },
  },
  "private.squeal": `-- name: findSession :server :one :pluck\n#token string\nSELECT user_id FROM sessions WHERE token = {token};
    -- name: note :server :exec\n#body string\nINSERT INTO notes (body) VALUES ({body});`,
  "session.ts": hooks(`
    async beforeExecute({ variables }, ctx) {
      variables.userId = await findSession(ctx.db, { token: ctx.get("x-token") || "good" });
      ctx.assert(variables.userId, 401, "Sign in.");
    }
    async duringExecute(_, ctx) { await findSession(ctx.db, { token: "good" }); }
    async afterExecute(_, ctx) { await Promise.all([1, 2].map(() => findSession(ctx.db, { token: "good" }))); }`),
  "noting.ts": hooks(`
    async beforeExecute(_, ctx) { await note(ctx.db, { body: "before" }); }
    async afterExecute(_, ctx) {
      await note(ctx.db, { body: "" }).catch(() => undefined);
      void note(ctx.db, { body: "not awaited" });
      if (ctx.get("x-refuse")) throw new Error("No.");
    }
    async afterError({ error }, ctx) { await note(ctx.db, { body: error.code }); }`),
  "q.squeal": `-- name: me :one :pluck\n@session\nSELECT {userId};
    -- name: mine :stream :pluck\n@session\nSELECT {userId} FROM generate_series(1, 40);
    -- name: touch\n@session\nUPDATE sessions SET user_id = {userId};
    -- name: noted\n@noting\nUPDATE sessions SET user_id = 7;
    -- name: notes :pluck\n@live\nSELECT body FROM notes ORDER BY id;`,
};

onBothDatabases("ctx.db", SCOPED, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve({ poolSize: 1 });
  });

  test("looks up a session in every hook, with no deadlock on a pool of one", async () => {
    expect(await server.outcome("me", {}, { headers: { "x-token": "bad" } })).toBe(
      "401 UNAUTHENTICATED",
    );
    const queries = ["touch", "me"].map((name) => ({ hash: server.hashOf(name) }));
    const answers = await Promise.all([
      server.call("mine"),
      ...Array.from({ length: 15 }, () => [
        server.call("me"),
        server.call("touch"),
        server.post("/batch", { queries, atomic: true }),
      ]).flat(),
    ]);
    expect(new Set(answers.map(({ text }) => text))).toEqual(
      new Set([
        "7\n".repeat(40),
        '{"data":7}',
        '{"data":{"rowsAffected":1}}',
        '{"results":[{"data":{"rowsAffected":1}},{"data":7}]}',
      ]),
    );
  });

  test("its writes share a mutation's fate, but for afterError's, and reach live queries", async () => {
    const client = (await server.project.import("squeal.client.ts")).createClient({
      url: server.url,
    });
    let pushed: unknown;
    const onData = (data) => {
      pushed = data;
    };
    const stop = (await server.project.import("q.squeal.ts")).notesLive({}, onData, { client });
    await until(() => pushed);
    expect(await server.outcome("noted", {}, { headers: { "x-refuse": "1" } })).toBe(
      "403 SCOPE_REJECTED",
    );
    await until(() => pushed.length > 0);
    expect(await server.outcome("noted")).toBe("200 OK");
    await until(() => pushed.length > 1);
    expect(pushed).toEqual(["SCOPE_REJECTED", "before", "not awaited"]);
    stop();
  });
});
