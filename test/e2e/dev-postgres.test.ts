import { beforeAll, describe, expect, test } from "bun:test";
import { statSync } from "node:fs";
import postgres from "postgres";
import { atEnd } from "../support/cleanup.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, Running, until } from "../support/project.ts";

const FILES = {
  "migrations/0001_pets.sql": `CREATE TABLE pets (id serial PRIMARY KEY, name text NOT NULL UNIQUE);
    CREATE ROLE visitor; CREATE SCHEMA other;`,
  "pets.squeal": ":pluck\n@live\nSELECT name FROM pets ORDER BY id;",
  "addPet.squeal": "#name string\nINSERT INTO pets (name) VALUES ({name});",
  "session.squeal": `:one\nSELECT session_user::text AS login, current_user::text AS role,
    current_setting('search_path') AS path, current_setting('TimeZone') AS zone, 'é' AS accent,
    coalesce(current_setting('app.who', true), '') AS who, (SELECT count(*)::int FROM pg_prepared_statements) AS prepared;`,
};

const urlOf = (dev) => /postgres:\/\/\S+/.exec(dev.output)[0];

describeWith("postgres", "python")("the URL that squeal dev prints", () => {
  let project: unknown;
  let dev: unknown;
  let url: string;
  const tool = (name, args, stdin) =>
    project.exec([`${program("postgres")}/${name}`, ...args], {
      env: {},
      stdin: stdin && Buffer.from(stdin),
    });
  const psql = (script, to = url) => tool("psql", ["-XAtqw", to], script);
  function connect(options = {}) {
    const sql = postgres(url, { max: 1, onnotice: () => undefined, ...options });
    atEnd(() => sql.end({ timeout: 0 }));
    return sql;
  }
  const clear = () => psql("TRUNCATE pets RESTART IDENTITY;");

  beforeAll(async () => {
    project = new Project(FILES);
    dev = await project.serve({ command: "dev" });
    url = urlOf(dev);
  });

  test("is on loopback, and lets in only its own user, password and database", async () => {
    expect(url).toMatch(/^postgres:\/\/postgres:\w{32}@127\.0\.0\.1:\d+\/postgres$/);
    expect(statSync(project.path(".squeal/database-url")).mode & 0o077).toBe(0);
    expect((await psql("SELECT 1;")).output).toBe("1\n");
    expect((await psql("SELECT 1;", `${url}?max_protocol_version=latest`)).output).toBe("1\n");
    for (const [wrong, message] of [
      [url.replace("@", "x@"), "password authentication failed"],
      [url.replace(/:\w+@/, "@"), "no password supplied"],
      [url.replace("//postgres", "//visitor"), "password authentication failed"],
      [`${url}2`, 'only the database "postgres"'],
      [`${url}?options=-c%20nonsense%3D1`, "unrecognized configuration parameter"],
    ])
      expect(await psql("SELECT 1;", wrong)).toMatchObject({
        code: 2,
        stderr: expect.stringContaining(message),
      });
  });

  test("serves psql: errors, descriptions and COPY both ways", async () => {
    const { stdout, stderr } = await psql(
      "SELECT nope;\n\\dt\nCOPY pets (name) FROM stdin;\nRex\nTom\n\\.\nCOPY pets (name) FROM stdin;\nAda\nRex\n\\.\nCOPY pets TO stdout;",
    );
    expect(stdout).toBe("public|pets|table|postgres\n1\tRex\n2\tTom\n");
    expect(stderr).toMatch(/"nope" does not exist.*duplicate key/s);
    expect(await dev.data("pets")).toEqual(["Rex", "Tom"]);
    expect((await psql("SET client_encoding = LATIN1;\n\\echo :ENCODING")).output).toBe("LATIN1\n");
    const twice = await tool("psql", [url, "-c", "COPY pets FROM stdin; COPY pets FROM stdin"]);
    expect(twice.stderr).toContain("one at a time");
    await clear();
  });

  test("serves a driver's pipelines, prepared statements and errors, between the server's requests", async () => {
    const script = `import psycopg, sys, urllib.request
def request(): urllib.request.urlopen(sys.argv[2]).read()
with psycopg.connect(sys.argv[1], autocommit=True, prepare_threshold=0) as db:
    for n in (1, 0, 2):
        try: print(db.execute("SELECT 4 / %s::int", [n]).fetchone()[0])
        except psycopg.errors.DivisionByZero: print("refused")
        request()
    db.pgconn.prepare(b"", b"SELECT 7")
    request()
    print(db.pgconn.exec_prepared(b"", []).get_value(0, 0))
    with db.cursor().copy("COPY pets (name) FROM STDIN (FORMAT binary)") as copy: copy.write_row(["Rex"])
    db.cursor().executemany("INSERT INTO pets (name) VALUES (%s)", [["Tom"], ["Ada"]])
    print(db.pgconn.exec_params(b"COPY pets FROM STDIN", []).error_field(ord("C")))`;
    const python = `${program("python")}/python`;
    const { output } = await project.exec(
      [python, "-c", script, url, `${dev.url}/q/${dev.hashOf("pets")}`],
      {
        env: {},
      },
    );
    expect(output).toBe("4\nrefused\n2\nb'7'\nb'0A000'\n");
    expect(await dev.data("pets")).toEqual(["Rex", "Tom", "Ada"]);
    await clear();
  });

  test("keeps each client's session for it, and from everyone else", async () => {
    const clean = await dev.data("session");
    const [one, two] = [connect(), connect({ connection: { "app.who": "two" } })];
    await one.unsafe(`INSERT INTO pets (name) VALUES ('Rex'); PREPARE five AS SELECT 5 AS five; SET search_path = other;
      SET TimeZone = 'Asia/Tokyo'; SET SESSION AUTHORIZATION visitor`);
    await one`SELECT set_config(${"app.who"}, ${"one"}, false)`;
    await two.unsafe("SET ROLE visitor; SET client_encoding = 'SQL_ASCII'");
    const state = (sql) =>
      sql`SELECT session_user, current_user, current_setting('TimeZone'), current_setting(${"app.who"})`.values();
    for (let turn = 0; turn < 2; turn++) {
      expect(await dev.data("session")).toEqual(clean);
      expect([...(await state(one))]).toEqual([["visitor", "visitor", "Asia/Tokyo", "one"]]);
      expect([...(await state(two))]).toEqual([["postgres", "visitor", "UTC", "two"]]);
    }
    expect([...(await one.unsafe("EXECUTE five"))]).toEqual([{ five: 5 }]);
    expect(await dev.data("pets")).toEqual(["Rex"]);
    await Promise.all([one.end(), two.end()]);
    expect(await dev.data("session")).toEqual(clean);
    await clear();
  });

  test.each([
    ["an open transaction", "BEGIN; INSERT INTO pets (name) VALUES ('Ghost')", "ROLLBACK"],
    ["a temporary table", "CREATE TEMP TABLE pets (id int, name text)", "DROP TABLE pets"],
    ["an advisory lock", "SELECT pg_advisory_lock(1)", "SELECT pg_advisory_unlock(1)"],
    ["a cursor", "DECLARE held CURSOR WITH HOLD FOR SELECT 1", "CLOSE held"],
  ])("makes requests wait for %s, and says so", async (holds, take, giveUp) => {
    const sql = connect();
    await sql.unsafe(take);
    const added = dev.data("addPet", { name: "Rex" });
    await dev.waitFor(new RegExp(`keeps it by ${holds}`));
    await sql.unsafe(giveUp);
    await added;
    expect(await dev.data("pets")).toEqual(["Rex"]);
    await clear();
  });

  test("rolls back what a client leaves open, even half a pipeline", async () => {
    await psql("BEGIN; INSERT INTO pets (name) VALUES ('Ghost');");
    await psql("BEGIN; SELECT nope;");
    await psql("CREATE TEMP TABLE pets AS SELECT 1 AS id, 'Ghost' AS name;");
    for (const last of ["SELECT 1", "SELECT nope"]) {
      const pipeline = `\\startpipeline\nINSERT INTO pets (name) VALUES ('Ghost') RETURNING name;\n${last};
\\flushrequest\n\\getresults\n\\! kill -9 $PPID\n`;
      expect((await psql(pipeline)).stdout).toContain("Ghost");
    }
    expect(await dev.data("pets")).toEqual([]);
  });

  test("cancels a statement by a restart, which the server outlives", async () => {
    const bystander = connect();
    await bystander`SELECT 1`;
    const endless = "DO $$ BEGIN LOOP END LOOP; END $$";
    const running = new Running([`${program("postgres")}/psql`, "-Xe", url, "-c", endless], {
      env: {},
    });
    await running.waitFor(/LOOP/);
    await until(() => running.process.exitCode !== null || void running.process.kill("SIGINT"));
    expect(await dev.data("pets")).toEqual([]);
    expect(await bystander`SELECT 1`.catch(({ code }) => code)).toMatch(/57P01|CONNECTION_CLOSED/);
  });

  test("pushes a client's writes to live queries", async () => {
    const { createClient } = await project.import("squeal.client.ts");
    const { petsLive } = await project.import("pets.squeal.ts");
    const seen = [];
    const stop = petsLive({}, (names) => seen.push(names.join()), {
      client: createClient({ url: dev.url }),
    });
    await until(() => seen.length > 0);
    await psql("INSERT INTO pets (name) VALUES ('Rex');");
    await until(() => seen.length > 1);
    stop();
    expect(seen).toEqual(["", "Rex"]);
  });

  test("keeps a client out of a migration that is applied meanwhile", async () => {
    const sql = connect();
    await sql`SET search_path = other`;
    await dev.save({ "migrations/0002_toys.sql": "CREATE TABLE toys ();" });
    expect([...(await sql`SELECT 'public.toys'::regclass::text`.values())]).toEqual([
      ["public.toys"],
    ]);
  });

  test("stays the same from one run to the next", async () => {
    expect(await dev.stop()).toBe(0);
    expect(urlOf(await project.serve({ command: "dev" }))).toBe(url);
    expect((await psql("SELECT name FROM pets;")).output).toBe("Rex\n");
  });
});

describe("squeal serve", () => {
  test("opens no such port", async () => {
    const project = await Project.generated(FILES);
    expect((await project.serve()).output).not.toContain("postgres://");
    expect(project.has(".squeal/database-url")).toBe(false);
  });
});
