import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { Editor } from "../support/editor.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

test("a file outside any project is checked with its neighbours, and its folder is left alone", async () => {
  const folder = new Project({
    "part.squeal": "-- name: two :fragment\n2",
    "below/bad.squeal": "-- name: two :fragment\n3",
  });
  const editor = await Editor.start(folder, { rootUri: null, args: [] });
  expect(await editor.type("q.squeal", "SELECT {> two} AS n;")).toEqual([]);
  expect(await editor.type("q.squeal", "SELECT * FROM person;")).toMatchObject([
    { code: "unknown-table" },
  ]);
  const untitled = { textDocument: { uri: "untitled:1" }, position: { line: 0, character: 0 } };
  expect(await editor.connection.sendRequest("textDocument/hover", untitled)).toBeNull();
  expect([await editor.stop(), editor.stderr]).toEqual([0, ""]);
  expect(readdirSync(folder.directory).sort()).toEqual(["below", "part.squeal"]);
});

test("each file has its own project, and a new config takes over", async () => {
  const workspace = new Project({
    "schema.sql": "CREATE TABLE a ();",
    "app/schema.sql": "CREATE TABLE b ();",
  });
  const editor = await Editor.start(workspace);
  expect(await editor.type("q.squeal", "SELECT 1 FROM a;")).toEqual([]);
  expect(await editor.type("app/q.squeal", "SELECT 1 FROM b;")).toMatchObject([
    { code: "unknown-table" },
  ]);
  workspace.write({ "app/squeal.config.json": {} });
  await editor.shows("app/q.squeal");
  expect(await editor.type("app/q.squeal", "SELECT 1 FROM a;")).toMatchObject([
    { code: "unknown-table" },
  ]);
  expect(await editor.type("q.squeal", "SELECT 2 FROM a;")).toEqual([]);
  await editor.stop();
});

test("--config names the project, and a client without Markdown gets plain text", async () => {
  const project = new Project({
    "settings/other.json": { schema: "../db", queries: "../sql/*.sql" },
    "db/1.sql": "CREATE TABLE a (n int); COMMENT ON COLUMN a.n IS '*n*';",
  });
  const capabilities = { textDocument: { hover: { contentFormat: ["plaintext"] } } };
  const editor = await Editor.start(project, {
    args: ["--config", "settings/other.json"],
    capabilities,
  });
  expect(await editor.type("sql/q.sql", "SELECT m FROM a;")).toMatchObject([
    { code: "unknown-column" },
  ]);
  expect(
    (await editor.ask("hover", "sql/q.sql", "SELECT 1 FROM a WHERE ‸n > 0;")).contents,
  ).toEqual({
    kind: "plaintext",
    value: "a.n integer\n\n*n*",
  });
  expect(await editor.type("db/1.sql", "CREATE TABLE a (unsaved int);")).toEqual([]);
  await editor.shows("sql/q.sql", "unknown-column");
  await editor.stop();

  expect(await project.run(["lsp", "--config", "missing.json"])).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("There is no config file at missing.json."),
  });
});

test.each([
  ["exit without shutdown", (editor) => editor.connection.sendNotification("exit")],
  ["a closed pipe", (editor) => editor.process.stdin.end()],
])("%s ends the server with 1", async (_, leave) => {
  const editor = await Editor.start(new Project());
  leave(editor);
  expect(await editor.exited).toBe(1);
});

describeWith(POSTGRES)("with types from a live database", () => {
  test("typing keeps one session, a save looks at the schema again, and a lost session is replaced", async () => {
    const { url, sql } = await newDatabase("CREATE TABLE a (n int)");
    const editor = await Editor.start(
      new Project().configure({ server: { connectionString: url } }),
    );
    const others =
      "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()";
    const sessions = async () => [
      ...(await sql.unsafe(`SELECT pid ${others} AND backend_type = 'client backend'`)),
    ];
    expect(await editor.type("q.squeal", "SELECT n FROM a;")).toEqual([]);
    const before = await sessions();
    expect(await editor.type("q.squeal", "SELECT m FROM a;")).toMatchObject([
      { code: "unknown-column" },
    ]);
    expect(before).toEqual(expect.arrayContaining(await sessions()));

    await sql`ALTER TABLE a ADD m text`;
    await editor.save("q.squeal");
    await editor.shows("q.squeal");
    expect(await editor.ask("completion", "q.squeal", "SELECT a.‸m FROM a;")).toHaveLength(2);

    await editor.type("q.squeal", "SELECT m, n FROM a;");
    await sql.unsafe(`SELECT pg_terminate_backend(pid, 10000) ${others}`);
    expect(await editor.type("q.squeal", "SELECT n, m FROM a;")).toEqual([]);
    await editor.stop();
  });

  test("a database that cannot be used says so in the open file", async () => {
    const { url } = await newDatabase();
    const editor = await Editor.start(
      new Project().configure({ server: { connectionString: `${url}_missing` } }),
    );
    expect(await editor.type("q.squeal", "SELECT 1;")).toMatchObject([
      { code: "failure", message: expect.stringContaining("Cannot use the database") },
    ]);
    await editor.stop();
  });
});
