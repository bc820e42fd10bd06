import { beforeAll, describe, expect, test } from "bun:test";
import { chmodSync, readdirSync, statSync } from "node:fs";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const codesOf = (diagnostics) => diagnostics.map(({ code, file }) => `${code} ${file}`);

async function initialized(...args) {
  const project = new Project();
  expect(await project.run(["init", ...args])).toMatchObject({ code: 0 });
  return project;
}

describe("usage", () => {
  test.each([
    [["--help"], 0, "generate"],
    [["check", "-h"], 0, "--staged"],
    [[], 2, "USAGE"],
    [["genrate"], 2, "Did you mean generate?"],
    [["check", "--stage"], 2, "Did you mean --staged?"],
    [["serve", "--port"], 2, "needs a value"],
    [["serve", "--port", "70000"], 2, "0 to 65535"],
    [["check", "--format", "xml"], 2, "text, json"],
    [["generate", "extra"], 2, "Unexpected argument"],
    [["generate", "--config", "none.json"], 1, "no config file"],
  ])("squeal %j exits with %d", async (args, code, text) => {
    expect(await new Project().run(args)).toMatchObject({
      code,
      output: expect.stringContaining(text),
    });
  });
});

describe("init", () => {
  test("gives a project that serves at once, and keeps its rows over a restart", async () => {
    const project = await initialized();
    for (const command of ["check", "generate"])
      expect((await project.run([command])).code).toBe(0);
    const first = await project.serve();
    expect(first.output).toContain("embedded Postgres");
    const added = await first.call("addNote", { body: "Mine" });
    const cookie = added.headers.get("set-cookie").split(";")[0];
    expect((await project.run(["serve", "--port", "0"])).output).toContain(
      "Another Squeal is using",
    );
    expect(await first.stop()).toBe(0);

    project.write({ "migrations/0002_more.sql": "INSERT INTO notes (body) VALUES ('Later');" });
    const second = await project.serve();
    const bodies = async (headers) =>
      (await second.data("listNotes", {}, { headers })).map((note) => note.body);
    expect(await bodies({ cookie })).toEqual(["Later", "Mine", "Welcome to Squeal."]);
    expect(await bodies({})).toEqual(["Later", "Welcome to Squeal."]);
    await second.stop();

    project.write({ "migrations/0002_more.sql": "SELECT 'edited';" });
    expect(await project.run(["serve", "--port", "0"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("migration-edited"),
    });
  });

  test("never overwrites, and adds to .gitignore once", async () => {
    const project = new Project({
      "app/.gitignore": "dist\r\n/.env",
      "app/queries/addNote.squeal": "SELECT 1;",
    });
    for (const _ of [1, 2]) expect((await project.run(["init", "app"])).code).toBe(0);
    expect(project.read("app/queries/addNote.squeal")).toBe("SELECT 1;");
    expect(project.read("app/.gitignore")).toBe("dist\r\n/.env\r\n.squeal/\r\n");
    expect(
      JSON.parse(project.read("app/squeal.schema.json")).properties.server.properties.port.type,
    ).toBe("integer");
  });
});

describeWith(POSTGRES)("with real Postgres", () => {
  test("the scaffold serves through a connection string from .env, and an unset one is an error", async () => {
    const project = await initialized();
    const { url, sql } = await newDatabase(project.read("migrations/0001_notes.sql"));
    // biome-ignore lint/suspicious/noTemplateCurlyInString: the config's own syntax
    project.configure({ server: { connectionString: "${DATABASE_URL}" } });
    expect((await project.run(["check"])).code).toBe(0);
    expect(await project.run(["serve"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("DATABASE_URL"),
    });
    project.write({ ".env": Buffer.from(`\uFEFFDATABASE_URL="${url}"\r\n`, "utf16le") });
    expect(await (await project.serve()).data("listNotes")).toMatchObject([
      { body: "Welcome to Squeal." },
    ]);
    expect(project.has(".squeal/data")).toBe(false);

    const whitelist = project.read("squeal.whitelist");
    await project.generate("--database", url);
    expect(project.read("squeal.whitelist")).toBe(whitelist);
    expect(
      await sql`SELECT count(*)::int AS notes, (SELECT last_value::int FROM notes_id_seq) AS last FROM notes`,
    ).toEqual([{ notes: 1, last: 1 }]);
  });

  test("with no schema files, types come from the connection string", async () => {
    const { url } = await newDatabase("CREATE TABLE t (a int NOT NULL)");
    const project = await Project.generated({
      "squeal.config.json": { server: { connectionString: url } },
      "q.squeal": "SELECT * FROM t",
    });
    expect(project.whitelist()[0].columns).toEqual([{ name: "a", type: "int4", nullable: false }]);
    const { code, output } = await project.run([
      "check",
      "--database",
      url.replace("postgres@", "nobody:sesame@"),
    ]);
    expect([code, output.includes("sesame"), output.trim().split("\n").length]).toEqual([
      1,
      false,
      1,
    ]);
  });
});

describe("generate and check", () => {
  const files = {
    "squeal.config.json": {},
    "a.squeal": "// Says one.\n-- SELECT secret FROM old;\nSELECT 1;",
    "sub/b c.squeal": "#n int\nSELECT {n} AS n;",
  };
  const outputs = ["a.squeal.ts", "sub/b c.squeal.ts", "squeal.client.ts", "squeal.whitelist"];

  test("give the same bytes anywhere, from files however saved, and touch nothing unchanged", async () => {
    const project = await Project.generated(files);
    const messy = new Project(
      Object.fromEntries(
        Object.entries(files).map(([name, text]) => {
          return [
            name,
            Buffer.from(
              `\uFEFF${typeof text === "string" ? text.replaceAll("\n", "  \r\n") : "{ /* none */ }"}`,
              "utf16le",
            ),
          ];
        }),
      ),
    );
    expect(
      (await messy.run(["generate"], { cwd: "sub", env: { TZ: "Asia/Tokyo", LANG: "tr_TR" } }))
        .code,
    ).toBe(0);
    for (const name of outputs) expect(messy.read(name)).toBe(project.read(name));
    expect(project.read("a.squeal.ts")).toContain("/** Says one. */");
    expect(project.read("a.squeal.ts")).not.toMatch(/SELECT|secret/);

    project.write({ "a.squeal.ts": project.read("a.squeal.ts").replaceAll("\n", "\r\n") });
    const times = () => outputs.map((name) => statSync(project.path(name)).mtimeMs);
    const before = times();
    await project.generate();
    expect(times()).toEqual(before);
  });

  test("a failed run reports every error and leaves the last good output", async () => {
    const project = await Project.generated(files);
    const before = outputs.map((name) => project.read(name));
    project.write({
      "a.squeal": "SELECT 2;",
      "bad.squeal": "\n\tSELECT nope;",
      "latin1.squeal": Buffer.from("SELECT 'é'", "latin1"),
    });
    const { code, stderr } = await project.run(["generate"]);
    expect(code).toBe(1);
    expect(stderr).toContain(
      'bad.squeal:2:9: error [unknown-column]: column "nope" does not exist\n  2 |   SELECT nope;\n    |          ^^^^\n  hint: ',
    );
    expect(stderr).toContain("latin1.squeal:1:9: error [bad-encoding]");
    expect(outputs.map((name) => project.read(name))).toEqual(before);

    const [first] = await project.diagnostics();
    expect(first).toEqual({
      severity: "error",
      code: "unknown-column",
      message: expect.any(String),
      file: "bad.squeal",
      line: 2,
      column: 9,
      hint: expect.any(String),
    });
    expect(codesOf(await project.diagnostics("latin1.squeal", "a.squeal"))).toEqual([
      "bad-encoding latin1.squeal",
    ]);
  });

  test("check finds stale output and bare imports; generate removes only its own files", async () => {
    const project = await Project.generated({
      ...files,
      "mine.squeal.ts": "export const mine = 1;",
      "app.ts": 'import { aQuery } from "./a.squeal";',
    });
    project.remove("sub/b c.squeal");
    project.write({ "a.squeal": "SELECT 2;" });
    expect(codesOf(await project.diagnostics())).toEqual([
      "stale-output a.squeal.ts",
      "bare-import app.ts",
      "stale-output squeal.whitelist",
      "stale-output sub/b c.squeal.ts",
    ]);
    await project.generate();
    expect([readdirSync(project.path("sub")), project.whitelist().length]).toEqual([[], 1]);
    expect((await project.run(["check"])).code).toBe(0);

    project.write({ "mine.squeal": "SELECT 3;" });
    expect(await project.run(["generate"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("foreign-file"),
    });
    expect(project.read("mine.squeal.ts")).toBe("export const mine = 1;");
  });

  test("--watch survives errors in queries, the schema and the config", async () => {
    const project = new Project({ ...files, "squeal.config.json": "{" });
    const watcher = project.start(["generate", "--watch"]);
    await watcher.waitFor(/config-syntax[\s\S]*Watching/);
    project.write({ "squeal.config.json": {}, "new/deep/c.squeal": "SELECT a FROM t;" });
    await watcher.waitFor(/unknown-table/);
    project.write({ "schema.sql": "CREATE TABEL t (a int);" });
    await watcher.waitFor(/schema-error/);
    project.write({ "schema.sql": "CREATE TABLE t (a int);" });
    await until(() => project.has("new/deep/c.squeal.ts"));
    project.remove("new/deep/c.squeal");
    await until(() => !project.has("new/deep/c.squeal.ts"));
    expect(await watcher.stop()).toBe(0);
  });
});

describeWith("git")("the pre-commit hook", () => {
  test("judges what is staged, beside the hook that was there", async () => {
    const project = new Project();
    const git = (...args) =>
      project.exec(["git", "-c", "user.name=Test", "-c", "user.email=test@example.test", ...args]);
    const commit = () => git("commit", "-m", "Change");
    await git("init");
    project.write({ ".git/hooks/pre-commit": "#!/bin/sh\necho earlier hook >&2\nexit 0\n" });
    chmodSync(project.path(".git/hooks/pre-commit"), 0o755);
    for (const _ of [1, 2])
      expect(
        (await project.exec([`${import.meta.dir}/../../dist/squeal`, "init", "my app", "--hook"]))
          .code,
      ).toBe(0);
    await git("add", "-A");
    expect(await commit()).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/^earlier hook\n[^\n]*checked.\n$/),
    });

    const query = "my app/queries/extra.squeal";
    await project.write({ [query]: "SELECT nope;" }).exec(["git", "add", "-A"]);
    project.write({ [query]: "SELECT 1;" });
    expect(await commit()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("unknown-column"),
    });

    await git("add", "-A");
    await project.generate("--config", "my app");
    expect(await commit()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("stale-output"),
    });

    await git("add", "-A");
    project.write({ [query]: "broken, but not staged", "my app/untracked.squeal": "also broken" });
    expect((await commit()).code).toBe(0);
  });
});

describe("serve", () => {
  const entry = {
    Query: "SELECT 1, {age} + 1 AS next WHERE {name} IS NULL;",
    hash: "42364a0",
    Scope: "default",
    variables: { age: "number", name: "string?" },
  };
  const guarded = (source) => ({
    "squeal.whitelist": [],
    "squeal.config.json": { scopes: { guard: ["./guard.js"] } },
    "guard.js": source,
  });

  test.each([
    ["no whitelist", {}, "Run squeal generate"],
    ["a damaged whitelist", { "squeal.whitelist": "[{" }, "not valid JSON"],
    ["a newer whitelist", { "squeal.whitelist": [{ ...entry, format: 3 }] }, "Upgrade Squeal"],
    ["an entry with no Scope", { "squeal.whitelist": [{ ...entry, Scope: undefined }] }, "/Scope"],
    [
      "an unknown scope",
      { "squeal.whitelist": [{ ...entry, Scope: ["default", "guard"] }] },
      'the scope "guard"',
    ],
    [
      "two statements",
      { "squeal.whitelist": [{ ...entry, Query: "SELECT 1; SELECT 2" }] },
      "exactly one statement",
    ],
    [
      "one hash for two entries",
      { "squeal.whitelist": [entry, { ...entry, Query: "SELECT 2" }] },
      "two different entries",
    ],
    [
      "a variable that has become provided",
      { "squeal.whitelist": [entry], "squeal.config.json": { providedVariables: { age: "int" } } },
      "providedVariables",
    ],
    [
      "a missing scope",
      { ...guarded(""), "squeal.config.json": { scopes: { guard: ["./gone.js"] } } },
      "no such file",
    ],
    ["a scope with a syntax error", guarded("export default class {"), "guard.js:1"],
    ["a scope with no class", guarded("export const a = 1;"), "not a class"],
    ["a scope that imports a missing package", guarded('import "left-pad";'), "left-pad"],
    [
      "a misnamed scope",
      guarded(scope('static name = "gard";', "@singleton")),
      'static name is "gard"',
    ],
    [
      "a mistyped hook",
      guarded(scope("beforeExcute() {}")),
      "Did you mean a method beforeExecute?",
    ],
    [
      "a bad connection string",
      {
        "squeal.whitelist": [],
        "squeal.config.json": { server: { connectionString: "mysql://a:sesame@b/c" } },
      },
      "postgres://",
    ],
  ])("stops with one line on %s", async (_, files, text) => {
    const { code, output } = await new Project(files).run(["serve", "--port", "0"]);
    expect([code, output.trimEnd().split("\n")]).toEqual([1, [expect.stringContaining(text)]]);
  });

  describe("with a whitelist written by hand", () => {
    let server: unknown;
    beforeAll(async () => {
      server = await new Project({ "squeal.whitelist": [entry] }).serve();
    });

    test("serves it as a mutation", async () => {
      expect((await server.post("/q/42364a0", { variables: { age: 1 } })).text).toBe(
        '{"data":[{"1":1,"next":2}]}',
      );
      expect(
        (await server.post("/q/42364a0", { variables: { age: 1.5 } })).error.details,
      ).toMatchObject([{ path: "/age" }]);
      expect((await server.send("/q/42364a0")).status).toBe(405);
    });

    test("generate leaves it alone", async () =>
      expect((await server.project.run(["generate"])).stderr).toContain("foreign-file"));

    test("a port in use stops a second server; --port beats PORT, which beats the file", async () => {
      const { port } = new URL(server.url);
      const other = new Project({
        "squeal.whitelist": [],
        "squeal.config.json": {
          server: { port: 0, connectionString: "postgres://127.0.0.1:1/none" },
        },
      });
      expect(await other.run(["serve"], { env: { PORT: port } })).toMatchObject({
        code: 1,
        stderr: `error: Port ${port} is already in use on 127.0.0.1. Pick another with --port.\n`,
      });
      expect((await (await other.serve({ env: { PORT: port } })).send("/healthz")).status).toBe(
        200,
      );
    });
  });
});
