import { describe, expect, test } from "bun:test";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const FIRST = {
  "migrations/0001_start.sql":
    "BEGIN;\nCREATE TABLE runs (name text);\nCOPY runs FROM stdin;\nfirst\n\\.\nCOMMIT;",
};

async function setUp(files, schema = "") {
  const { url, sql } = await newDatabase(schema);
  const project = new Project({
    "squeal.config.json": { server: { connectionString: url } },
    ...files,
  });
  const migrate = (...args) =>
    project.run(["migrate", ...args], { env: { PATH: program(POSTGRES) } });
  const runs = async () => (await sql`SELECT name FROM runs`).map(({ name }) => name);
  const killDuringSleep = async () => {
    const running = project.start(["migrate"]);
    await until(
      async () =>
        (
          await sql`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`
        ).length,
    );
    await running.stop("SIGKILL");
  };
  return { project, sql, migrate, runs, killDuringSleep };
}

const failing = (text) => ({ code: 1, output: expect.stringContaining(text) });

describeWith(POSTGRES)("squeal migrate on real Postgres", () => {
  test("three runs at once apply each file once, CONCURRENTLY included", async () => {
    const { migrate, runs, sql } = await setUp({
      ...FIRST,
      "migrations/0002_index.sql":
        "SELECT pg_sleep(0.3); CREATE INDEX CONCURRENTLY ON runs (name); INSERT INTO runs VALUES ('second');",
    });
    expect((await migrate("--dry-run")).stdout).toContain("Would apply migrations/0002_index.sql");
    expect(await sql`SELECT FROM pg_namespace WHERE nspname = 'squeal'`).toHaveLength(0);
    expect((await Promise.all([migrate(), migrate(), migrate()])).map(({ code }) => code)).toEqual([
      0, 0, 0,
    ]);
    expect(await runs()).toEqual(["first", "second"]);
    expect((await migrate("status")).stdout).toMatch(
      /applied +migrations\/0002_index.sql\n0 files pending/,
    );
  });

  test("a failing file leaves nothing of itself, and says where it failed", async () => {
    const { migrate, runs } = await setUp({
      ...FIRST,
      "migrations/0002_bad.sql": "INSERT INTO runs VALUES ('second'); COMMIT;\nSELECT nope;",
    });
    expect(await migrate()).toMatchObject(failing("0002_bad.sql:2:8"));
    expect(await runs()).toEqual(["first"]);
  });

  test("after SIGKILL, the next run completes a file, or explains one that had no transaction", async () => {
    const slow = (name) => `INSERT INTO runs VALUES ('${name}'); SELECT pg_sleep(0.5);`;
    const { project, migrate, runs, killDuringSleep } = await setUp({
      ...FIRST,
      "migrations/0002_slow.sql": slow("second"),
    });
    await killDuringSleep();
    expect([(await migrate()).code, await runs()]).toEqual([0, ["first", "second"]]);

    for (const [number, settle] of [
      [3, ["baseline", "0003"]],
      [4, ["--retry"]],
    ]) {
      project.write({
        [`migrations/000${number}_bare.sql`]: `-- squeal:no-transaction\n${slow(number)}`,
      });
      await killDuringSleep();
      expect(await migrate()).toMatchObject(failing("migration-unfinished"));
      expect((await migrate(...settle)).code).toBe(0);
    }
    expect([(await migrate()).code, await runs()]).toEqual([0, ["first", "second", "3", "4", "4"]]);
  });

  test("an edited, missing or out-of-order file is an error, but other line ends are not", async () => {
    const { project, migrate } = await setUp({
      ...FIRST,
      "migrations/0005_a.sql": "SELECT 1;\nSELECT 2;\n",
    });
    await migrate();
    project.write({ "migrations/0005_a.sql": "\uFEFFSELECT 1;\r\nSELECT 2;" });
    expect((await migrate("new", "Add things!")).stdout).toContain(
      "migrations/0006_add_things.sql",
    );
    expect((await migrate()).code).toBe(0);
    project
      .write({ "migrations/0005_a.sql": "SELECT 3;", "migrations/0002_late.sql": "" })
      .remove("migrations/0001_start.sql");
    const { stderr } = await migrate();
    expect([...stderr.matchAll(/\[(.*)\]/g)].map(([, code]) => code)).toEqual([
      "migration-missing",
      "migration-order",
      "migration-edited",
    ]);
  });

  test("baseline adopts an existing database, reset empties a local one, and pull gives a loadable schema", async () => {
    const files = {
      ...FIRST,
      "migrations/0002_more.sql":
        'ALTER TABLE runs ADD n int;\n-- Outlives a reset.\nCREATE ROLE "Kept role"; CREATE PUBLICATION feed;',
      "q.squeal": "SELECT * FROM runs",
    };
    const { project, migrate, runs } = await setUp(
      files,
      "CREATE TABLE runs (name text); INSERT INTO runs VALUES ('old')",
    );
    expect([
      (await migrate("baseline", "0001")).code,
      (await migrate()).code,
      await runs(),
    ]).toEqual([0, 0, ["old"]]);
    expect(await migrate("reset", "--database", "postgres://db.example.test/app")).toMatchObject(
      failing("--allow-remote"),
    );
    expect((await migrate("reset", "--dry-run")).code).toBe(2);
    expect([(await migrate("reset")).code, await runs()]).toEqual([0, ["first"]]);

    project.write({ "schema.sql": "-- mine" }).remove("migrations");
    expect(await migrate("pull")).toMatchObject(failing("not written by pull"));
    project.remove("schema.sql");
    expect((await migrate("pull")).code).toBe(0);
    expect((await project.generate()).whitelist()[0].columns.map(({ name }) => name)).toEqual([
      "name",
      "n",
    ]);
  });
});

describe("squeal migrate push", () => {
  const schema = (
    columns,
  ) => `CREATE TABLE owner (id serial PRIMARY KEY); INSERT INTO owner DEFAULT VALUES;
    CREATE TABLE item (id int GENERATED ALWAYS AS IDENTITY, owner int DEFAULT 1 REFERENCES owner, ${columns});`;

  test("runs a new file on the rows that it has moved, and lets a table move into one", async () => {
    const project = await Project.generated({
      "migrations/1.sql": "CREATE TABLE a (n int); INSERT INTO a VALUES (5);",
      "q.squeal": ":pluck\nSELECT n FROM a",
    });
    await project.run(["migrate"]);
    for (const files of [
      {
        "migrations/1.sql": "CREATE TABLE a (n int, m int);",
        "migrations/2.sql": "UPDATE a SET n = n * 100;",
      },
      {
        "migrations/1.sql": "SELECT 1;",
        "migrations/2.sql": "SELECT 2;",
        "migrations/3.sql": "CREATE TABLE a (n int);",
      },
    ])
      expect((await project.write(files).run(["migrate", "push"])).code).toBe(0);
    expect(await (await project.serve()).data("q")).toEqual([500]);
  });

  test("keeps rows through an edited schema, and loses none unasked", async () => {
    const project = await Project.generated({
      "schema.sql": schema("note text DEFAULT E'a\\tb', price numeric DEFAULT 1.25"),
      "q.squeal":
        "-- name: add\nINSERT INTO item DEFAULT VALUES;\n-- name: items :pluck\nSELECT to_json(item) FROM item;",
    });
    const addAndList = async () => {
      const server = await project.serve();
      await server.data("add");
      return server.data("items").finally(() => server.stop());
    };
    const push = (columns, ...args) =>
      project.write({ "schema.sql": schema(columns) }).run(["migrate", "push", ...args]);
    await addAndList();
    expect(await push("note text, price numeric, needed int NOT NULL")).toMatchObject(
      failing("Nothing was changed"),
    );
    expect(await push("price numeric(5, 1)")).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        /item.note, with 1 values\n.*exact values of public.item.price/,
      ),
    });
    expect((await push("price numeric, note varchar(9), added int DEFAULT 7")).code).toBe(0);
    expect((await push("note text, added int", "--yes")).code).toBe(0);
    expect(await addAndList()).toEqual([
      { id: 1, owner: 1, note: "a\tb", added: 7 },
      { id: 2, owner: 1, note: null, added: null },
    ]);
  });
});
