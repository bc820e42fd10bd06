import { expect, test } from "bun:test";
import {
  CREATE_MIGRATIONS_TABLE,
  recordSql,
} from "../../src/engines/postgres/migrate/history-table.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const KITE = "DROP TABLE IF EXISTS kite; CREATE TABLE kite (name text);";
const SPAN = "ALTER TABLE kite ADD span int DEFAULT 2;";
const IN_USE = `${KITE} INSERT INTO kite VALUES ('box');`;

async function setUp(files, schema = "", config = {}) {
  const { url, sql } = await newDatabase(schema);
  const project = new Project({
    "squeal.config.json": { server: { connectionString: url }, ...config },
    ...files,
  });
  const migrate = (...args) => project.run(["migrate", ...args]);
  return { project, sql, url, migrate, kites: async () => [...(await sql`SELECT * FROM kite`)] };
}

const inFolder = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`migrations/${name}`, text]));
const failing = (text) => ({ code: 1, output: expect.stringContaining(text) });
const succeeding = (text) => ({ code: 0, output: expect.stringContaining(text) });
/** A history as an earlier release left it. */
const recorded = (files) =>
  [
    CREATE_MIGRATIONS_TABLE,
    ...Object.entries(inFolder(files)).map(([name, text]) => recordSql({ name, text })),
  ].join(";");

const FLYWAY = "flyway_schema_history (installed_rank, version, type, script, checksum, success)";
const PRISMA = "_prisma_migrations (migration_name, finished_at, rolled_back_at)";

/** Each history has the first file, and not the second. */
const HISTORIES = [
  [
    "Prisma",
    "1_a/migration.sql",
    "2_b/migration.sql",
    PRISMA,
    "('1_a', now(), null::timestamptz), ('2_b', null, now())",
  ],
  [
    "Diesel",
    "2018-05-06-111500_a/up.sql",
    "2019-01-01-000000_b/up.sql",
    "__diesel_schema_migrations (version)",
    "('20180506111500')",
  ],
  [
    "golang-migrate",
    "009_a.up.sql",
    "010_b.up.sql",
    "schema_migrations (version, dirty)",
    "(9, false)",
  ],
  ["dbmate", "20200101_a.sql", "20200102_b.sql", "schema_migrations (version)", "('20200101')"],
  [
    "Supabase",
    "20200101_a.sql",
    "20200102_b.sql",
    "supabase_migrations.schema_migrations (version, name)",
    "('20200101', 'a')",
  ],
  [
    "goose",
    "001_a.sql",
    "002_b.sql",
    "goose_db_version (id, version_id, is_applied)",
    "(1, 0, true), (2, 1, true), (9, 2, true), (10, 2, false)",
  ],
  ["sqlx", "1_a.sql", "2_b.sql", "_sqlx_migrations (version, success)", "(1, true)"],
  ["refinery", "V1__a.sql", "V2__b.sql", "refinery_schema_history (version, name)", "(1, 'a')"],
  [
    "Flyway",
    "V1_1__a.sql",
    "V2__b.sql",
    FLYWAY,
    "(1, '1.1', 'SQL', 'a', 0, true), (2, '2', 'SQL', 'b', 0, true), (3, '2', 'UNDO_SQL', 'b', 0, true)",
  ],
  ["Flyway's baseline", "V1__a.sql", "V6__b.sql", FLYWAY, "(1, '5', 'BASELINE', '', 0, true)"],
  [
    "Liquibase",
    "a.sql",
    "b.sql",
    "databasechangelog (id, author, filename)",
    "('1', 'team', 'migrations/a.sql')",
  ],
  [
    "node-pg-migrate",
    "1600000000000_a.sql",
    "1600000000001_b.sql",
    "pgmigrations (id, name)",
    "(1, '1600000000000_a')",
  ],
  ["db-migrate", "1-a-up.sql", "2-b-up.sql", "migrations (id, name)", "(2, '/1-a')"],
  ["Postgrator", "001.do.a.sql", "002.do.b.sql", "schemaversion (version)", "(0), (1)"],
  ["sql-migrate", "1-a.sql", "2-b.sql", "gorp_migrations (id, applied_at)", "('1-a.sql', now())"],
  ["tern", "001_a.sql", "002_b.sql", "schema_version (version)", "(1)"],
  ["yoyo", "a.sql", "b.sql", "_yoyo_migration (migration_id)", "('a')"],
  [
    "Drizzle",
    "0000_a.sql",
    "0001_b.sql",
    "drizzle.__drizzle_migrations (hash, created_at)",
    "('x', 1000)",
  ],
  [
    "Sqitch",
    "deploy/z.sql",
    "deploy/b.sql",
    "sqitch.changes (change_id, change, project)",
    "('f00', 'z', 'p')",
  ],
];

const JOURNALS = {
  Drizzle: {
    "meta/_journal.json": {
      entries: [
        { tag: "0000_a", when: 1000 },
        { tag: "0001_b", when: 2000 },
      ],
    },
  },
  Sqitch: { "sqitch.plan": "z 2020\nb 2021" },
};

const history = (table, rows) =>
  `CREATE SCHEMA IF NOT EXISTS ${/^(\w+)\./.exec(table)?.[1] ?? "public"}; CREATE TABLE ${table} AS VALUES ${rows};`;

describeWith(POSTGRES)("a database that is in use", () => {
  test("is left alone until baseline or --force", async () => {
    const { migrate, kites, sql } = await setUp(
      { "schema.sql": KITE },
      `${IN_USE} ${CREATE_MIGRATIONS_TABLE}`,
    );
    for (const args of [[], ["--dry-run"], ["--retry"]])
      expect(await migrate(...args)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/migrate baseline.*--force/),
      });
    expect([(await migrate("baseline")).code, (await migrate()).code, await kites()]).toEqual([
      0,
      0,
      [{ name: "box" }],
    ]);
    await sql`DROP SCHEMA squeal CASCADE`;
    expect([(await migrate("--force")).code, await kites()]).toEqual([0, []]);
  });

  test("is not one that has only an extension's or a platform's tables", async () => {
    const others = `CREATE EXTENSION citext; CREATE TABLE reference (); ALTER EXTENSION citext ADD TABLE reference;
      CREATE SCHEMA auth; CREATE TABLE auth.users (id uuid PRIMARY KEY); CREATE TABLE auth.schema_migrations AS SELECT '1' AS version;`;
    const { migrate } = await setUp(
      inFolder({ "1_a.sql": "CREATE TABLE kite (owner uuid REFERENCES auth.users);" }),
      others,
    );
    expect(await migrate()).toMatchObject(succeeding("Applied"));
    const own = await setUp(
      { "schema.sql": "DROP TABLE IF EXISTS auth.users; CREATE TABLE auth.users ();" },
      others,
    );
    expect(await own.migrate()).toMatchObject(failing("database-in-use"));
  });

  test.each(HISTORIES)(
    "by %s is taken over where that left off",
    async (tool, first, second, table, rows) => {
      const header = tool === "Liquibase" ? "--liquibase formatted sql\n--changeset team:1\n" : "";
      const files = inFolder({
        [first]: header + KITE,
        [second]: header + SPAN,
        ...JOURNALS[tool],
      });
      const { migrate, kites } = await setUp(files, IN_USE + history(table, rows));
      expect(await migrate()).toMatchObject(failing("database-in-use"));
      expect(await migrate("baseline")).toMatchObject(succeeding("Marked 1 file"));
      expect([(await migrate()).code, await kites()]).toEqual([0, [{ name: "box", span: 2 }]]);
    },
  );

  test.each([
    ["dirty", "1_a.up.sql", "schema_migrations (version, dirty)", "(1, true)", "did not finish"],
    ["failed", "1_a/migration.sql", PRISMA, "('1_a', null::date, null::date)", "did not finish"],
    [
      "of other files",
      "1_a.sql",
      "schema_migrations (version)",
      "('7')",
      "none of the schema files",
    ],
    [
      "in the middle of a file",
      "a.sql",
      "databasechangelog (id, author, filename)",
      "('1', 'team', 'a.sql')",
      "team:2",
    ],
  ])("is not guessed at when its history is %s", async (_, name, table, rows, message) => {
    const text = `--changeset team:1\n${KITE}\n--changeset team:2\n${SPAN}`;
    const { migrate } = await setUp(inFolder({ [name]: text }), IN_USE + history(table, rows));
    expect(await migrate("baseline")).toMatchObject(failing(message));
    expect(await migrate()).toMatchObject(failing("database-in-use"));
    expect(await migrate("baseline", name)).toMatchObject(succeeding("Marked 1 file"));
  });

  test("keeps a gap in its history, and never gets a file that the other tool has run since", async () => {
    const files = inFolder({ "1_a.sql": KITE, "2_b.sql": SPAN, "3_c.sql": "DELETE FROM kite;" });
    const { project, migrate, kites, sql } = await setUp(
      files,
      IN_USE + history("schema_migrations (version)", "('1'), ('3')"),
    );
    expect(await migrate("baseline")).toMatchObject(
      succeeding("Still pending: migrations/2_b.sql"),
    );
    expect(await migrate()).toMatchObject(failing("--out-of-order"));
    expect((await migrate("--out-of-order")).code).toBe(0);
    project.write(inFolder({ "4_d.sql": "DELETE FROM kite;" }));
    await sql`INSERT INTO schema_migrations VALUES ('4')`;
    expect(await migrate()).toMatchObject(failing("schema_migrations says"));
    expect([(await migrate("baseline")).code, (await migrate()).code, await kites()]).toEqual([
      0,
      0,
      [{ name: "box", span: 2 }],
    ]);
  });

  test("whose schema is a dump is taken over whole", async () => {
    const { migrate } = await setUp(
      { "schema.sql": KITE },
      IN_USE + history("schema_migrations (version)", "('7')"),
    );
    expect(await migrate("baseline")).toMatchObject(succeeding("Marked 1 file"));
  });
});

describeWith(POSTGRES)("a history", () => {
  test("in the order of the first release, with files that are no longer run, is accepted", async () => {
    const old = { "2018-05-06-111500_span/up.sql": "SELECT\u00A01;", "stray.sql": "SELECT 2;" };
    const { migrate, kites } = await setUp(
      inFolder({ ...old, "20160304101500_kite/up.sql": SPAN }),
      IN_USE + recorded(old),
    );
    const { code, stderr } = await migrate();
    expect([code, await kites()]).toEqual([0, [{ name: "box", span: 2 }]]);
    expect(stderr).toMatch(/up.sql:1:7: warning \[pasted-character\]/);
    expect(stderr).toMatch(/stray.sql.*has run this file/);
  });

  test("of Flyway's takes new versions, changed repeatable files, and a baseline that it does not run", async () => {
    const view = (number) => `CREATE OR REPLACE VIEW v AS SELECT ${number} AS n;`;
    const { project, migrate, kites, sql } = await setUp(
      inFolder({ "V1__a.sql": IN_USE, "R__v.sql": view(1) }),
    );
    await migrate();
    project.write(inFolder({ "V2__b.sql": SPAN, "B2__all.sql": KITE + SPAN, "R__v.sql": view(2) }));
    expect((await migrate()).stdout).toMatch(
      /^Applied migrations\/V2__b.sql\nApplied migrations\/R__v.sql\n/,
    );
    expect([await kites(), (await sql`SELECT n FROM v`)[0].n]).toEqual([
      [{ name: "box", span: 2 }],
      2,
    ]);
    expect(await migrate("status")).toMatchObject(succeeding("0 files pending"));
  });

  test("keeps its checksums when a variable's value changes", async () => {
    const { project, migrate, kites } = await setUp(
      { "schema.sql": `${KITE} INSERT INTO kite VALUES (':NAME');` },
      "",
      { schemaVariables: { NAME: "box" } },
    );
    await migrate();
    project.configure({ schemaVariables: { NAME: "delta" } });
    expect([(await migrate()).code, await kites()]).toEqual([0, [{ name: "box" }]]);
  });

  test("is repaired after files are moved or reformatted, and only when asked", async () => {
    const { project, migrate, kites } = await setUp(
      inFolder({ "1_a.sql": IN_USE, "2_b.sql": SPAN, "3_c.sql": "SELECT 1;" }),
    );
    await migrate();
    project.remove("migrations");
    project.configure({ schema: "db" }).write({
      "db/01_kite.sql": IN_USE,
      "db/2_b.sql": SPAN.toLowerCase(),
      "db/3_c.sql": "SELECT 1;",
      "db/4_d.sql": "UPDATE kite SET span = 3;",
    });
    expect(await migrate()).toMatchObject(failing("migrate repair"));
    expect(await migrate("repair")).toMatchObject(
      failing("migrations/2_b.sql to db/2_b.sql, and edited"),
    );
    expect((await migrate()).code).toBe(1);
    expect(await migrate("repair", "--yes")).toMatchObject(succeeding("Repaired 3 records"));
    expect([(await migrate()).code, await kites()]).toEqual([0, [{ name: "box", span: 3 }]]);
    project.write({ "db/4_d.sql": "update kite set span = 3;" }).remove("db/3_c.sql");
    expect(await migrate("repair", "--yes")).toMatchObject({
      ...failing("migration-missing"),
      stdout: expect.stringContaining("Repaired 1 record"),
    });
  });
});

describeWith(POSTGRES)("on a real server", () => {
  test("files get what their own tool or session would have given them", async () => {
    const { project, url, migrate, sql } = await setUp({});
    project.write(
      inFolder({
        "1_a.up.sql": `CREATE SCHEMA public; CREATE SCHEMA app; UPDATE schema_migrations SET dirty = false;
          ALTER DATABASE ${url.split("/").at(-1)} SET search_path TO app; CREATE TYPE public.sort AS ENUM ('box');`,
        "2_b.up.sql":
          "BEGIN; SET LOCAL search_path TO public; CREATE TABLE one (); COMMIT; CREATE TABLE two ();",
        "3_c.up.sql":
          "ALTER TYPE public.sort ADD VALUE 'delta'; COMMIT; CREATE TABLE three AS SELECT 'delta'::public.sort;",
        "4_d.up.sql": "-- no-transaction\nVACUUM two; VACUUM three;",
      }),
    );
    expect(await migrate()).toMatchObject(succeeding("Applied migrations/4_d.up.sql"));
    const tables =
      await sql`SELECT schemaname || '.' || tablename AS name FROM pg_tables WHERE schemaname IN ('app', 'public') ORDER BY 1`;
    expect(tables.map(({ name }) => name)).toEqual([
      "app.three",
      "app.two",
      "public.one",
      "public.schema_migrations",
    ]);
  });

  test.each([
    ["a condition of psql's", "\\if :wipe\nDELETE FROM kite;\n\\endif", "schemaVariables"],
    ["another database", "\\connect other\nDELETE FROM kite;", '"other"'],
    [
      "a Liquibase context",
      "--changeset a:1 context:test\nDELETE FROM kite;",
      "migration-conditional",
    ],
    [
      "a comment that may start an undo",
      "DELETE FROM kite;\n-- Down migrations are not supported\nCREATE TABLE b ();",
      "--force",
    ],
  ])("a file is not run on a guess about %s", async (_, text, message) => {
    const { project, migrate, kites } = await setUp(inFolder({ "1_a.sql": IN_USE }));
    await migrate();
    project.write(inFolder({ "2_b.sql": text }));
    expect([await migrate(), await kites()]).toMatchObject([failing(message), [{ name: "box" }]]);
  });

  test("variables of psql and goose are read by their own rules", async () => {
    const { migrate, kites } = await setUp(
      inFolder({
        "1_a.sql": `\\set name box\n\\set wipe off\n${KITE} INSERT INTO kite VALUES (:'name' || ' :name');\n\\if :wipe\nDELETE FROM kite;\n\\endif`,
        "2_b.sql": `-- +goose ENVSUB ON\nINSERT INTO kite VALUES ('\${SORT:-delta}');`,
      }),
    );
    expect([(await migrate()).code, await kites()]).toEqual([
      0,
      [{ name: "box :name" }, { name: "delta" }],
    ]);
  });

  test("a change that Sqitch has reworked runs once in each version", async () => {
    const { project, migrate, kites } = await setUp(
      inFolder({ "sqitch.plan": "a 2020", "deploy/a.sql": IN_USE }),
    );
    await migrate();
    project.write(
      inFolder({
        "sqitch.plan": "a 2020\n@v1 2020\na [a@v1] 2021",
        "deploy/a@v1.sql": IN_USE,
        "deploy/a.sql": SPAN,
      }),
    );
    expect([
      (await migrate("repair", "--yes")).code,
      (await migrate()).code,
      await kites(),
    ]).toEqual([0, 0, [{ name: "box", span: 2 }]]);
  });

  test("nothing is skipped for want of an extension", async () => {
    const { migrate } = await setUp({ "schema.sql": `CREATE EXTENSION pg_net; ${KITE}` });
    expect(await migrate()).toMatchObject(failing('"pg_net" is not available'));
  });
});
