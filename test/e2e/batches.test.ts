import { beforeAll, expect, test } from "bun:test";
import { onBothDatabases, scope } from "../support/databases.ts";
import { until } from "../support/project.ts";

const withFunctions = (body) => `import * as db from "./private.squeal.server.js";\n${scope(body)}`;

const FILES = {
  "schema.sql": `
    CREATE TABLE account (id int PRIMARY KEY, credits int NOT NULL);
    INSERT INTO account VALUES (1, 1);
    CREATE TABLE attempt (tag text NOT NULL);
    CREATE TABLE note (id serial PRIMARY KEY, body text NOT NULL CHECK (body <> ''));
    CREATE TABLE parent (id int PRIMARY KEY);
    CREATE TABLE child (parent int REFERENCES parent DEFERRABLE INITIALLY DEFERRED);
    CREATE TABLE signed (author text);
    CREATE TABLE seen (author text, setting text);
    CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$
      BEGIN INSERT INTO seen VALUES (NEW.author, current_setting('app.who', true)); RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER see AFTER INSERT ON signed INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION see();
    CREATE FUNCTION write_note() RETURNS int LANGUAGE sql AS $$ INSERT INTO note (body) VALUES ('hidden') RETURNING id $$;
    CREATE FUNCTION looks_harmless() RETURNS int LANGUAGE plpgsql STABLE AS $$ BEGIN RETURN write_note(); END $$;
    CREATE FUNCTION stash(item text) RETURNS text LANGUAGE plpgsql AS $$
      DECLARE found text := concat(current_setting('app.left', true), (SELECT string_agg(name, '') FROM pg_cursors WHERE name = 'kept'));
      BEGIN
        CREATE TEMP TABLE IF NOT EXISTS basket (name text);
        INSERT INTO basket VALUES (item);
        PERFORM set_config('app.left', item, false);
        EXECUTE 'DECLARE kept CURSOR WITH HOLD FOR SELECT 1';
        RETURN found || (SELECT string_agg(name, '') FROM basket);
      END $$;`,
  "squeal.config.json": {
    scopes: {
      spend: ["./spend.ts"],
      signIn: ["./sign-in.ts"],
      who: ["./who.ts"],
      welcome: ["./welcome.ts"],
      stash: ["./stash.ts"],
    },
  },
  "private.squeal": `
    -- name: lockCredits :server :one :pluck
    SELECT credits FROM account WHERE id = 1 FOR UPDATE;
    -- name: countAttempt :server :exec
    #tag string
    INSERT INTO attempt VALUES ({tag});
    -- name: stashItem :server :one :pluck
    #item string
    SELECT stash({item});`,
  "spend.ts": withFunctions(
    `async beforeExecute(_, ctx) { ctx.assert((await db.lockCredits(ctx.db)) > 0, 402, "No credits."); }`,
  ),
  "sign-in.ts": withFunctions(`
    async count(hook, { variables }, ctx) { if (variables.hook === hook) await db.countAttempt(ctx.db, { tag: variables.tag }); }
    async beforeExecute(event, ctx) { await this.count("before", event, ctx); ctx.cookies.set("early", "1"); }
    async duringExecute(event, ctx) { await this.count("during", event, ctx); }
    async afterExecute(event, ctx) {
      await this.count("after", event, ctx);
      if (!event.results[0].ok) { ctx.set("www-authenticate", "Password"); ctx.throw(401, "Wrong password."); }
      ctx.cookies.set("session", "otter");
      ctx.set("x-token", "otter");
    }`),
  "who.ts": scope(
    `beforeExecute({ settings, variables }) { settings["app.who"] = variables.who; }`,
  ),
  "welcome.ts": scope(`
    beforeExecute(_, ctx) { ctx.cookies.set("refreshed", "1"); }
    afterExecute(_, ctx) { ctx.cookies.set("session", "new"); }
    afterError({ name }, ctx) { if (name === "tolerant") ctx.throw(418, "Mine."); }`),
  "stash.ts": withFunctions(
    `async beforeExecute({ variables }, ctx) { variables.item = await db.stashItem(ctx.db, variables); }`,
  ),
  "q.squeal": `
    -- name: spend :exec
    @spend
    UPDATE account SET credits = credits - 1;
    -- name: credits :one :pluck
    SELECT credits FROM account;
    -- name: signIn
    #password string
    #tag string
    #hook string
    @signIn
    SELECT {password} = 'right' AS ok, {tag} AS tag, {hook} AS hook;
    -- name: attempts :one :pluck
    #tag string
    SELECT count(*)::int FROM attempt WHERE tag = {tag};
    -- name: addNote :exec
    #body string
    INSERT INTO note (body) VALUES ({body});
    -- name: notes :one :pluck
    #body string
    SELECT count(*)::int FROM note WHERE body = {body};
    -- name: lastNote :one :pluck
    SELECT currval('note_id_seq');
    -- name: harmless
    SELECT looks_harmless();
    -- name: stash :one :pluck
    #item string
    SELECT stash({item});
    -- name: stashInScope :one :pluck
    #item string
    @stash
    SELECT {item} AS item;
    -- name: addChild :exec
    #parent int
    @welcome
    INSERT INTO child VALUES ({parent});
    -- name: tolerant
    @welcome
    SELECT 1 AS one;
    -- name: addParent :exec
    #id int
    INSERT INTO parent VALUES ({id});
    -- name: sign :exec
    #who string
    @who
    INSERT INTO signed VALUES ({who});
    -- name: seen
    SELECT author, setting FROM seen ORDER BY author;
    -- name: patient :exec
    @timeout 60000
    SELECT 1 AS one;
    -- name: sleep :exec
    #seconds number
    SELECT pg_sleep({seconds});
    -- name: sleepers :one :pluck
    SELECT count(*)::int FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database();`,
};

onBothDatabases("An item in an atomic batch", FILES, (serve, real) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve({ poolSize: 1 });
  });
  const batchOn = (target, items, init, atomic = true) => {
    const queries = items.map(([name, variables]) => ({ hash: target.hashOf(name), variables }));
    return target.post("/batch", { queries, atomic }, init);
  };
  const batch = (...items) => batchOn(server, items);
  const cookiesOf = ({ headers }) => headers.getSetCookie().map((cookie) => cookie.split("=")[0]);
  const GOOD = ["addNote", { body: "good" }];
  const BAD = ["addNote", { body: "" }];

  test("has its scopes see what the items before it did", async () => {
    const refused = await batch(...Array(50).fill(["spend"]));
    expect([refused.status, refused.error.index]).toEqual([402, 1]);
    expect((await batch(["spend"], ["credits"])).results).toEqual([{ data: null }, { data: 0 }]);
  });

  test.each(["before", "during", "after"])(
    "keeps what a read's scope writes in its %s hook, once",
    async (hook) => {
      const shapes = [
        [[], [BAD], 409],
        [[GOOD], [BAD], 409],
        [[GOOD], [GOOD], 200],
        [[], [], 200],
        [[["credits"]], [["credits"]], 200],
      ];
      for (const [number, [before, after, status]] of shapes.entries()) {
        for (const password of ["right", "wrong"]) {
          const tag = `${hook} ${number} ${password}`;
          const answer = await batch(...before, ["signIn", { password, tag, hook }], ...after);
          const signedIn = password === "right" && status === 200;
          expect({
            tag,
            status: answer.status,
            attempts: await server.data("attempts", { tag }),
            cookies: cookiesOf(answer),
            token: answer.headers.get("x-token"),
            challenge: answer.headers.get("www-authenticate"),
          }).toEqual({
            tag,
            status: password === "right" ? status : 401,
            attempts: 1,
            cookies: signedIn ? ["early", "session"] : [],
            token: signedIn ? "otter" : null,
            challenge: password === "right" ? null : "Password",
          });
        }
      }
    },
  );

  test("and a single call, lose the cookie that was set for a write that then fails", async () => {
    const alone = await server.call("addChild", { parent: 404 });
    expect([alone.status, cookiesOf(alone)]).toEqual([409, ["refreshed"]]);
    const batched = await batch(["addChild", { parent: 404 }]);
    expect([batched.status, cookiesOf(batched)]).toEqual([409, []]);
  });

  test("has no say in another item's error", async () => {
    const { error } = await batch(["tolerant"], BAD);
    expect([error.code, error.index]).toEqual(["CONSTRAINT_VIOLATION", 1]);
  });

  test("cannot write if it is a read", async () => {
    const { status, error } = await batch(GOOD, ["harmless"], GOOD);
    expect([status, error.index]).toEqual([500, 1]);
    expect(await server.data("notes", { body: "hidden" })).toBe(0);
  });

  test.each(["stash", "stashInScope"])(
    "and a single call, find nothing that %s left in the session",
    async (name) => {
      const { results } = await batch(
        [name, { item: "a" }],
        [name, { item: "b" }],
        [name, { item: "c" }],
      );
      expect(results.map(({ data }) => data)).toEqual(["a", "b", "c"]);
      expect([
        await server.data(name, { item: "d" }),
        await server.data(name, { item: "e" }),
      ]).toEqual(["d", "e"]);
    },
  );

  test("and a single call, cannot read the last id of another", async () => {
    expect((await batch(GOOD, ["lastNote"])).error.index).toBe(1);
    for (const [name, variables] of [GOOD, BAD]) {
      await server.call(name, variables);
      expect(await server.outcome("lastNote")).toBe("500 INTERNAL");
    }
  });

  test("has its deferred triggers run under its own settings, and constraints still wait for the commit", async () => {
    const signing = [["sign", { who: "a" }], ["credits"], ["sign", { who: "b" }], ["credits"]];
    expect((await batch(...signing)).status).toBe(200);
    expect(await server.data("seen")).toEqual([
      { author: "a", setting: "a" },
      { author: "b", setting: "b" },
    ]);
    const deferred = await batch(
      ["sign", { who: "c" }],
      ["addChild", { parent: 7 }],
      ["addParent", { id: 7 }],
    );
    expect(deferred.status).toBe(200);
  });

  test.if(real)("has its own time limit", async () => {
    const strict = await serve({ limits: { statementMs: 1500 } });
    const { error } = await batchOn(strict, [["patient"], ["sleep", { seconds: 20 }]]);
    expect([error.code, error.index]).toEqual(["TIMEOUT", 1]);
    expect((await batchOn(strict, Array(8).fill(["sleep", { seconds: 0.25 }]))).status).toBe(200);
  });

  test.if(real)(
    "or a plain batch, stops when the caller of a batch of reads hangs up",
    async () => {
      const roomy = await serve({ limits: { statementMs: 600_000 } });
      for (const atomic of [true, false]) {
        const caller = new AbortController();
        const items = Array(50).fill(["sleep", { seconds: 300 }]);
        const answer = batchOn(roomy, items, { signal: caller.signal }, atomic).catch(
          () => undefined,
        );
        await until(async () => (await roomy.data("sleepers")) > 0);
        caller.abort();
        await answer;
        await until(async () => (await roomy.data("sleepers")) === 0);
      }
    },
  );
});
