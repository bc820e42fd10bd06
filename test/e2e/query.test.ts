import { beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { BINARY, Project } from "../support/project.ts";

const FILES = {
  "squeal.config.json": {
    scopes: { default: ["./user.ts"] },
    providedVariables: { userId: "int" },
  },
  "user.ts": scope(
    "beforeExecute({ variables }, ctx) { variables.userId = Number(ctx.get('x-user')); }",
  ),
  "schema.sql": `CREATE TABLE people (id serial PRIMARY KEY, name text NOT NULL, age int, boss int);
    INSERT INTO people (name, age, boss) VALUES ('Ada', 36, 1), ('Bo', NULL, 1), ('Cy', 20, 2);`,
  "people.squeal": `-- name: older
#age int
SELECT name, age FROM people WHERE age > {age} ORDER BY id;

-- name: staff :pluck :stream
SELECT name FROM people WHERE boss = {userId} ORDER BY id;

-- name: echo :one
#text string
#big bigint = 0
SELECT {text} AS text, {big} AS big, -1.5 AS minus, NULL::text AS nothing;

-- name: hire :transaction :one
#name string
-- step: new
INSERT INTO people (name) VALUES ({name}) RETURNING id;
SELECT name FROM people WHERE id = {new.id};

-- name: headcount :server :one :pluck
SELECT count(*) FROM people;`,
};

test("squeal query runs on the embedded database, where only --commit keeps a write", async () => {
  const project = new Project(FILES);
  const query = async (...args) => (await project.run(["query", ...args])).stdout;
  await query("hire", "--var", "name=Di");
  await query("hire", "--var", "name=Ed", "--commit");
  expect(await query("headcount", "--format", "json")).toBe("4\n");
  expect(project.has("squeal.whitelist")).toBe(false);
});

describeWith(POSTGRES)("squeal query", () => {
  let project: unknown;
  let sql: unknown;
  beforeAll(async () => {
    const database = await newDatabase(FILES["schema.sql"]);
    sql = database.sql;
    project = new Project(FILES).configure({ server: { connectionString: database.url } });
  });
  const run = (...args) => project.run(["query", ...args]);
  const printed = async (...args) => (await run(...args)).output;

  test("prints a table, JSON or CSV", async () => {
    expect(await printed("older", "--var", "age=18")).toBe(
      "name  age\n────  ───\nAda   36\nCy    20\n(2 rows)\n",
    );
    expect(await printed("older", "--var=age=30", "--format", "json")).toBe(
      '[{"name":"Ada","age":36}]\n',
    );
    expect(await printed("older", "--var", "age=99", "--format", "csv")).toBe("name,age\n");
  });

  test("values stay as typed, and cannot steer a terminal or a spreadsheet", async () => {
    const echo = (text, ...args) => printed("echo", "--var", `text=${text}`, ...args);
    expect(await echo("007", "--var", "big=9007199254740993", "--format", "json")).toBe(
      '{"text":"007","big":"9007199254740993","minus":"-1.5","nothing":null}\n',
    );
    expect(await echo('=1+"a"', "--format", "csv")).toBe(
      `text,big,minus,nothing\n"'=1+""a""",0,-1.5,\n`,
    );
    expect(await echo("\x1b[2J\nx")).toContain("\\u001b[2J\\nx");
  });

  test("takes provided variables from --provide, or from the scopes with --header", async () => {
    expect(await printed("staff", "--provide", "userId=1", "--format", "json")).toBe(
      '["Ada","Bo"]\n',
    );
    expect(await printed("staff", "--header", "X-User: 2", "--format", "json")).toBe('["Cy"]\n');
  });

  test("--dry-run needs no database; --explain and a run without --commit write nothing", async () => {
    const nowhere = ["--database", "postgres://127.0.0.1:1/none"];
    expect((await run("older", "--var", "age=3", ...nowhere)).code).toBe(1);
    expect(await printed("older", "--var", "age=3", "--dry-run")).toMatch(
      /age > \(?\$1.*;\n-- \$1 = "3"\n$/,
    );
    expect(await printed("hire", "--var", "name=Di", "--explain")).toMatch(
      /^Insert on people .*└─ Result.*Scan/s,
    );
    expect(await printed("hire", "--var", "name=Di")).toMatch(/Di\n.*Rolled back/s);
    expect(await sql`SELECT FROM people`).toHaveLength(3);
    await run("hire", "--var", "name=Di", "--commit");
    expect(await sql`SELECT FROM people`).toHaveLength(4);
  });

  test.each([
    [["oldr"], 1, 'Did you mean "older"'],
    [["older"], 1, "age"],
    [["older", "--var", "age=old"], 1, "INVALID_VARIABLES"],
    [["older", "--var", "agee=1"], 1, 'Did you mean "age"'],
    [["older", "--var", "age"], 2, "NAME=VALUE"],
    [["staff"], 1, "--provide userId=VALUE"],
    [["staff", "--var", "userId=1"], 1, "with --provide"],
    [["hire", "--commit", "--dry-run"], 2, "--commit"],
    [[], 2, "NAME"],
  ])("%j is refused", async (args, code, said) => {
    const result = await run(...args);
    expect(result.stderr).toContain(said);
    expect([result.code, result.stdout]).toEqual([code, ""]);
  });
});

test("progress and colour show on a terminal only, and NO_COLOR takes the colour away", async () => {
  const project = new Project({ "broken.squeal": "SELEC 1" });
  const onTerminal = async (env) => {
    let output = "";
    const closed = Promise.withResolvers();
    const data = (_, bytes) => {
      output += Buffer.from(bytes);
    };
    const terminal = { data, exit: closed.resolve };
    await Bun.spawn([BINARY, "check"], {
      cwd: project.directory,
      env: { TERM: "xterm", ...env },
      terminal,
    }).exited;
    await closed.promise;
    return output;
  };
  const coloured = await onTerminal({});
  expect(coloured).toContain("…");
  expect(coloured).toContain("\x1b[31merror");
  expect((await onTerminal({ NO_COLOR: "1" })).replaceAll("\x1b[K", "")).not.toContain("\x1b");
  expect((await project.run(["check"])).stderr).toStartWith("broken.squeal:1:1: error");
});

test("squeal syntax names every modifier and built-in scope", async () => {
  const { MODIFIERS } = await import("../../src/language/header.ts");
  const { stdout, code } = await new Project().run(["syntax"]);
  expect(code).toBe(0);
  for (const word of [
    ...MODIFIERS.map((name) => `:${name}`),
    "@timeout",
    "@public",
    "@rateLimit",
    "@expectRows",
    "@cache",
    "@live",
  ])
    expect(stdout).toContain(word);
});
