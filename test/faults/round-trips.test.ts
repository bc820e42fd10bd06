// Queries that have proved quick take other ways to the database. Each must end as the plain way does.
import { afterEach, beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { countPaths, withMetrics } from "../support/paths.ts";
import { connect, ownServer, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";
import { cuttableProxy } from "../support/proxy.ts";

const NOTE = `
  CREATE TABLE note (id serial, body text NOT NULL, size int NOT NULL DEFAULT 1 CHECK (size > 0),
    owner text NOT NULL DEFAULT current_user, mood mood NOT NULL DEFAULT 'calm', tags short[]);
  GRANT ALL ON note, note_id_seq TO PUBLIC;`;

const FILES = {
  "schema.sql": `
    CREATE ROLE reader;
    CREATE TYPE mood AS ENUM ('calm'); CREATE DOMAIN short AS varchar(9);
    CREATE SEQUENCE runs;
    CREATE FUNCTION count_run() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM nextval(''runs''); RETURN NEW; END';
    CREATE FUNCTION allows() RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
    CREATE TABLE watched (n int); CREATE TRIGGER t BEFORE INSERT ON watched FOR EACH ROW EXECUTE FUNCTION count_run();
    CREATE TABLE guarded (n int); ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
    CREATE POLICY p ON guarded USING (allows());
    CREATE DOMAIN vetted AS int CHECK (allows()); CREATE TABLE item (n vetted);
    CREATE TABLE stamp (at timestamptz DEFAULT now()); CREATE TABLE clock (at timestamp DEFAULT localtimestamp);
    CREATE TABLE code (n int UNIQUE DEFERRABLE INITIALLY DEFERRED);
    ${NOTE}`,
  "squeal.config.json": { scopes: { as: ["./as.js"], after: ["./after.js"] } },
  "as.js": scope(`beforeExecute(event, ctx) {
    if (ctx.get("x-role")) { event.role = ctx.get("x-role"); event.settings["app.name"] = event.role; }
  }`),
  "after.js": scope("afterExecute() {}"),
  "q.squeal": `
    -- name: hold
    SELECT 1 AS one FROM pg_advisory_xact_lock(1);
    -- name: read :one\n#seconds number = 0\n#width int = 1\n#by int = 1\n@as
    SELECT current_user::text AS role, coalesce(current_setting('app.name', true), '') AS name,
      repeat('x', {width} / {by}) AS text FROM pg_sleep({seconds});
    -- name: add :one\n#body string\n#seconds number = 0\n#width int = 1\n#count int = 1\n#size int = 1\n#hide int = 0\n@as
    INSERT INTO note (body, size) SELECT {body}, {size} FROM pg_sleep({seconds}), generate_series(1, {count})
    RETURNING owner, size, mood, tags, repeat('x', {width}) AS text, nullif(1, {hide}) AS "shown!" -- last
    ;
    -- name: addTimed :one\n#body string\n#seconds number = 0\n#width int = 1\n#count int = 1\n#size int = 1\n#hide int = 0\n@as
    INSERT INTO note (body, size) SELECT {body}, {size} FROM pg_sleep({seconds}), generate_series(1, {count}), now()
    RETURNING owner, repeat('x', {width}) AS text, nullif(1, {hide}) AS "shown!";
    -- name: addPlain :one\n#body string
    INSERT INTO note (body) VALUES ({body}) RETURNING *;
    -- name: addQuietly\n#body string\n#seconds number = 0
    INSERT INTO note (body) SELECT {body} FROM pg_sleep({seconds});
    -- name: addWithHook\n#body string\n@after\n@as
    INSERT INTO note (body) VALUES ({body});
    -- name: addCode\n#n int
    INSERT INTO code VALUES ({n});
    -- name: takeNumber\n#seconds number = 0
    INSERT INTO code SELECT -nextval('runs') FROM pg_sleep({seconds});
    -- name: fireTrigger\n#seconds number = 0
    INSERT INTO watched SELECT 1 FROM generate_series(1, 2) n WHERE pg_sleep({seconds} * (n - 1)) IS NOT NULL;
    -- name: addVetted
    INSERT INTO item VALUES (1);
    -- name: addVettedVariable\n#n int
    INSERT INTO item VALUES ({n});
    -- name: addStamp
    INSERT INTO stamp DEFAULT VALUES;
    -- name: addClock
    INSERT INTO clock DEFAULT VALUES;
    -- name: notify
    INSERT INTO code SELECT NULL FROM pg_notify('a', 'b');
    -- name: readGuarded
    SELECT n FROM guarded;
    -- name: bodies :pluck\n@live
    SELECT body FROM note WHERE body LIKE 'live%' ORDER BY body;`,
};

/** A busy machine can make any statement overrun, and it then rightly leaves its group. */
const ON_BUSY_MACHINE = { retry: 3 };
const AS_READER = { headers: { "x-role": "reader" } };

describeWith(POSTGRES)("quick queries on real Postgres", () => {
  let postgres: unknown;
  let sql: unknown;
  let proxy: unknown;
  let project: unknown;
  let server: unknown;
  beforeAll(async () => {
    postgres = ownServer().start();
    sql = connect(postgres.url);
    await sql.unsafe(FILES["schema.sql"]);
    proxy = await cuttableProxy(postgres.port);
    project = await Project.generated(FILES);
  });
  afterEach(() => server?.stop());

  /** No run has to prove a query quick, since a busy machine could make any of them slow. */
  async function serve(settings = {}) {
    await sql`TRUNCATE note, stamp`;
    const all = withMetrics({ poolSize: 1, quickAfter: 0, ...settings });
    server = await project.serveOn(proxy.url, all);
    for (const name of ["add", "addTimed", "addPlain"]) await server.data(name, { body: "warm" });
  }
  const count = async (body) => (await sql`SELECT FROM note WHERE body = ${body}`).length;
  const untilWaiting = (event) =>
    until(async () => (await sql`SELECT FROM pg_stat_activity WHERE wait_event = ${event}`).length);

  /** Makes calls wait together for the one connection, in order, and returns their answers. */
  async function together(...calls) {
    await sql`SELECT pg_advisory_lock(1)`;
    const holder = server.call("hold");
    await untilWaiting("advisory");
    const answers = [];
    for (const call of calls) {
      answers.push(server.call(...call));
      await Bun.sleep(30);
    }
    await sql`SELECT pg_advisory_unlock(1)`;
    await holder;
    return Promise.all(answers);
  }
  const codesOf = (answers) => answers.map(({ error }) => error?.code ?? "OK");

  test("only a query that leaves no trace is marked as repeatable", () => {
    const others = project.whitelist().filter(({ repeatable }) => !repeatable);
    expect(others.map(({ name }) => name).sort()).toEqual([
      "addVetted",
      "addVettedVariable",
      "fireTrigger",
      "hold",
      "notify",
      "readGuarded",
      "takeNumber",
    ]);
  });

  test(
    "writes that store the time of their transaction do not share one",
    async () => {
      const merged = project.whitelist().filter(({ sharesCommit }) => sharesCommit);
      expect(merged.map(({ name }) => name).sort()).toEqual([
        "add",
        "addCode",
        "addPlain",
        "addQuietly",
        "addWithHook",
      ]);
      await serve();
      await together(["addStamp"], ["addStamp"], ["addStamp"]);
      expect((await countPaths(server)).shared_write).toBePositive();
      expect((await sql`SELECT DISTINCT at FROM stamp`).length).toBe(3);
    },
    ON_BUSY_MACHINE,
  );

  test(
    "an insert that fails costs the others in its commit neither their rows nor a second run",
    async () => {
      await serve();
      const [{ last }] = await sql`SELECT max(id) AS last FROM note`;
      const answers = await together(...[1, 1, 0, 1].map((size) => ["add", { body: "ids", size }]));
      expect(codesOf(answers)).toEqual(["OK", "OK", "CONSTRAINT_VIOLATION", "OK"]);
      const rows = await sql`SELECT id FROM note WHERE body = 'ids' ORDER BY id`;
      expect(rows.map(({ id }) => id - last)).toEqual([1, 2, 4]);
    },
    ON_BUSY_MACHINE,
  );

  test.each([
    ["read", {}, {}, 1],
    ["add", { body: "a" }, {}, 1],
    ["addPlain", { body: "a" }, {}, 1],
    ["addQuietly", { body: "a" }, {}, 1],
    ["fireTrigger", {}, {}, 1],
    ["addWithHook", { body: "a" }, {}, 3],
    ["addQuietly", { body: "a" }, { quickAfter: false }, 3],
    ["addQuietly", { body: "a" }, { quickAfter: 1 }, 3],
  ])(
    "%s %j, with a role and %j, takes %d round trips",
    async (name, variables, settings, trips) => {
      await serve(settings);
      proxy.trips = 0;
      await server.data(name, variables, AS_READER);
      // The third is for telling live queries.
      expect(proxy.trips).toBe(trips);
    },
  );

  test.each(["add", "addTimed"])(
    "reads and %s in a group each have their own role and settings",
    async (add) => {
      await serve();
      const roles = ["reader", "", "postgres", "", "nobody", "reader"];
      const inits = roles.map((role) => ({ headers: { "x-role": role } }));
      const reads = await together(...inits.map((init) => ["read", {}, init]));
      expect(
        reads.map(({ data, status }) => (data ? `${data.role}/${data.name}` : status)),
      ).toEqual([
        "reader/reader",
        "postgres/",
        "postgres/postgres",
        "postgres/",
        500,
        "reader/reader",
      ]);
      const writes = await together(...inits.map((init) => [add, { body: add }, init]));
      expect(writes.map(({ data, status }) => data?.owner ?? status)).toEqual([
        "reader",
        "postgres",
        "postgres",
        "postgres",
        500,
        "reader",
      ]);
      expect(await count(add)).toBe(5);
      const paths = await countPaths(server);
      expect(
        Math.min(paths.shared_read, add === "add" ? paths.shared_commit : paths.shared_write),
      ).toBePositive();
    },
    ON_BUSY_MACHINE,
  );

  test.each([
    [{ seconds: 0.2 }, "OK"],
    [{ width: 5_000_000 }, "OK"],
    [{ width: 100_000_000 }, "TOO_LARGE"],
    [{ by: 0 }, "INVALID_VARIABLES"],
  ])("a read with %j leaves its group, and ends as %s", async (variables, code) => {
    await serve();
    const answers = await together(["read"], ["read", variables], ["read", {}, AS_READER]);
    expect(codesOf(answers)).toEqual(["OK", code, "OK"]);
    expect(answers[2].data.role).toBe("reader");
    expect((await countPaths(server)).rerun).toBeGreaterThanOrEqual(2);
  });

  test("a query that has overrun shares no connection for a while", async () => {
    await serve();
    await together(["read"], ["read", { seconds: 0.1 }]);
    const before = await countPaths(server);
    await together(["read"], ["read"], ["read", { seconds: 0.1 }]);
    expect([before.rerun > 0, await countPaths(server)]).toEqual([true, before]);
  });

  const WRITES = [
    [{ seconds: 0.1 }, "OK"],
    [{ width: 300_000 }, "OK"],
    [{ width: 1_000_000 }, "TOO_LARGE"],
    [{ count: 2 }, "UNEXPECTED_ROW_COUNT"],
    [{ hide: 1 }, "INTERNAL"],
    [{ size: 0 }, "CONSTRAINT_VIOLATION"],
  ];

  test.each(["add", "addTimed"].flatMap((add) => WRITES.map((row) => [add, ...row])))(
    "%s with %j ends as %s, alone or in a group",
    async (add, variables, code) => {
      await serve({ limits: { resultBytes: 1_000_000 } });
      const [own, other] = [crypto.randomUUID(), crypto.randomUUID()];
      const odd = [add, { ...variables, body: own }];
      const answers = await together([add, { body: other }], odd, [add, { body: other }]);
      expect(codesOf(answers)).toEqual(["OK", code, "OK"]);
      await server.data(add, { body: "small" });
      const before = await countPaths(server);
      expect(codesOf([await server.call(...odd)])).toEqual([code]);
      expect((await countPaths(server)).one_trip_write).toBe(before.one_trip_write + 1);
      expect([await count(own), await count(other)]).toEqual([code === "OK" ? 2 : 0, 2]);
    },
  );

  test("Postgres holds a write's result to the same byte as the server does", async () => {
    for (const quickAfter of [false, 0]) {
      await serve({ quickAfter, limits: { resultBytes: 2000 } });
      const room = 2000 - JSON.stringify(await server.data("add", { body: "a", width: 0 })).length;
      expect(await server.outcome("add", { body: "a", width: room })).toBe("200 OK");
      expect(await server.outcome("add", { body: "a", width: room + 1 })).toBe("413 TOO_LARGE");
      await server.stop();
    }
  });

  /** Sends three calls together, of which one is slow, and counts what they take from a sequence. */
  async function expectRuns(name, numbers) {
    const [{ first }] = await sql`SELECT nextval('runs')::int AS first`;
    const answers = await together([name], [name, { seconds: 0.1 }], [name]);
    const [{ last }] = await sql`SELECT nextval('runs')::int AS last`;
    expect([codesOf(answers), last - first - 1]).toEqual([["OK", "OK", "OK"], numbers]);
  }

  test.each([
    ["takeNumber", 3],
    ["fireTrigger", 6],
  ])("%s never runs twice", async (name, numbers) => {
    await serve();
    await expectRuns(name, numbers);
  });

  test("a kept query does not run twice for a trigger that came after its release", async () => {
    const query = (
      more,
    ) => `-- name: add\n#seconds number = 0\nINSERT INTO later SELECT 1 FROM generate_series(1, 2) n
      WHERE pg_sleep({seconds} * (n - 1)) IS NOT NULL ${more};\n-- name: hold\nSELECT 1 AS one FROM pg_advisory_xact_lock(1);`;
    const old = await Project.generated({
      "schema.sql": "CREATE TABLE later (n int);",
      "q.squeal": query(""),
    });
    const { hash, repeatable } = old.whitelist().find(({ name }) => name === "add");
    expect([repeatable, (await old.run(["release", "v1"])).code]).toEqual([true, 0]);
    await old.write({ "q.squeal": query("AND true") }).generate();
    await sql.unsafe(`CREATE TABLE later (n int);
      CREATE TRIGGER t BEFORE INSERT ON later FOR EACH ROW EXECUTE FUNCTION count_run()`);
    server = await old.serveOn(proxy.url, { poolSize: 1, quickAfter: 0 });
    const hashOf = server.hashOf.bind(server);
    server.hashOf = (name) => (name === "add" ? hash : hashOf(name));
    await expectRuns("add", 6);
  });

  test("a deferred check that waits for a lock leaves its group", async () => {
    await serve();
    const other = connect(postgres.url);
    const blocker = await other.reserve();
    await blocker.unsafe("BEGIN; INSERT INTO code VALUES (7)");
    const answers = together(["addCode", { n: 6 }], ["addCode", { n: 7 }]);
    await until(async () => (await countPaths(server)).rerun > 0);
    await blocker.unsafe("COMMIT");
    expect(codesOf(await answers)).toEqual(["OK", "CONSTRAINT_VIOLATION"]);
  });

  test.each([
    ["ALTER size TYPE text, DROP CONSTRAINT note_size_check", "INTERNAL"],
    ["ALTER id DROP NOT NULL, ALTER id DROP DEFAULT", "INTERNAL"],
    ["DROP owner", "INTERNAL"],
    [
      "ALTER owner DROP DEFAULT, ALTER owner TYPE text[] USING '{}', ALTER owner SET DEFAULT '{}'",
      "INTERNAL",
    ],
    ["ADD secret text DEFAULT 'hidden'", "OK"],
    ["ALTER id TYPE int2", "OK"],
    ["ADD n int; CREATE RULE r AS ON INSERT TO note DO ALSO NOTIFY a", "OK"],
  ])("after ALTER TABLE %s, a write ends as %s", async (change, code) => {
    await serve();
    await server.data("addPlain", { body: "prepared" });
    await sql.unsafe(`ALTER TABLE note ${change}`);
    const answers = await together(["addPlain", { body: "new" }], ["addPlain", { body: "new" }]);
    answers.push(await server.call("addPlain", { body: "new" }));
    const stored = await count("new");
    await sql.unsafe(`DROP TABLE note; ${NOTE}`);
    expect([codesOf(answers), stored]).toEqual([[code, code, code], code === "OK" ? 3 : 0]);
    for (const { text } of answers) expect(text).not.toContain("hidden");
  });

  test("a write that is sent with its commit is cancelled at its time limit", async () => {
    await serve({ limits: { statementMs: 1000 } });
    expect(await server.outcome("addQuietly", { body: "late", seconds: 600 })).toBe("504 TIMEOUT");
    expect(await count("late")).toBe(0);
  });

  test("such a write is cancelled too while its deferred check waits for a lock", async () => {
    await serve({ limits: { statementMs: 1000 } });
    const blocker = await connect(postgres.url).reserve();
    await blocker.unsafe("BEGIN; INSERT INTO code VALUES (9)");
    const outcome = await server.outcome("addCode", { n: 9 });
    await blocker.unsafe("ROLLBACK");
    expect(outcome).toBe("504 TIMEOUT");
  });

  test("such a write's outcome is unknown only if Postgres could not tell it", async () => {
    await serve();
    const ended = server.outcome("addQuietly", { body: "ended", seconds: 600 });
    await untilWaiting("PgSleep");
    await sql`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE wait_event = 'PgSleep'`;
    expect([await ended, await count("ended")]).toEqual(["503 UNAVAILABLE", 0]);

    const cut = server.outcome("addQuietly", { body: "cut", seconds: 2 });
    await untilWaiting("PgSleep");
    proxy.cutAll();
    expect(await cut).toBe("502 OUTCOME_UNKNOWN");
  });

  test("a commit that no synchronous replica has confirmed is not a success", async () => {
    await serve({ limits: { statementMs: 1000 } });
    const require = async (names) => {
      await sql.unsafe(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
      await sql`SELECT pg_reload_conf()`;
      await Bun.sleep(500);
    };
    await require("absent");
    const outcome = await server.outcome("addQuietly", { body: "unconfirmed" });
    await require("");
    expect(outcome).toBe("502 OUTCOME_UNKNOWN");
  });

  test("writes in a group reach live queries", async () => {
    await serve();
    const socket = new WebSocket(`${server.url.replace("http", "ws")}/live`);
    let latest: unknown;
    socket.onmessage = ({ data }) => (latest = JSON.parse(data).data);
    socket.onopen = () => socket.send(JSON.stringify({ id: 1, hash: server.hashOf("bodies") }));
    await until(() => latest);
    await together(["add", { body: "live 1" }], ["addQuietly", { body: "live 2" }]);
    await until(() => latest.length === 2);
    expect(latest).toEqual(["live 1", "live 2"]);
    socket.close();
  });
});
