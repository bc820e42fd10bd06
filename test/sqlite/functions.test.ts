import { Database } from "bun:sqlite";
import { beforeAll, expect, test } from "bun:test";
import { symlinkSync } from "node:fs";
import { bindValue } from "../../src/engines/sqlite/values/bind.ts";
import { toJson } from "../../src/engines/sqlite/values/read.ts";
import { SHAPES, TYPE_NAMES } from "../../src/engines/sqlite/values/types.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project } from "../support/project.ts";
import { strictTsc } from "../support/tsc.ts";

let project: Project;
beforeAll(async () => {
  project = await Project.copyOf("sqlite-functions").generate();
});

const HISTORY = "SELECT position, name, checksum FROM squeal_migrations";

async function expectChecksToPass(where: Project, runtime: string, driver: string) {
  const { stdout, stderr } = await where.exec([runtime, "checks.mjs", driver]);
  expect(stdout || stderr).toBe("done\n");
}

test.each(["bun:sqlite", "node:sqlite"])("server functions run on %s under Bun", (driver) =>
  expectChecksToPass(project.linkPackages(), process.execPath, driver),
);

describeWith("node", "frameworks")("under Node", () => {
  let own: Project;
  beforeAll(async () => {
    own = await Project.copyOf("sqlite-functions")
      .write({ "package.json": { type: "module" } })
      .generate();
    symlinkSync(program("frameworks"), own.path("node_modules"));
  });
  test.each(["node:sqlite", "better-sqlite3"])("server functions run on %s", (driver) =>
    expectChecksToPass(own, program("node"), driver),
  );
});

test("applyMigrations and squeal migrate can each follow the other", async () => {
  const { applyMigrations } = await project.import("squeal.server.ts");
  const older = Project.copyOf("sqlite-functions");
  older.remove("migrations/2_rebuild.sql");
  const [first, second] = [older.path("first.db"), older.path("second.db")];
  const migrate = async (where: Project, file: string) =>
    expect((await where.run(["migrate", "--database", `sqlite:${file}`])).code).toBe(0);

  await migrate(older, first);
  using begunByCommand = new Database(first);
  expect(applyMigrations(begunByCommand)).toEqual(["migrations/2_rebuild.sql"]);

  using begunByApp = new Database(second);
  (await (await older.generate()).import("squeal.server.ts")).applyMigrations(begunByApp);
  await migrate(project, second);
  expect(begunByApp.query(HISTORY).all()).toEqual(begunByCommand.query(HISTORY).all());
  expect(begunByApp.query(HISTORY).all()).toHaveLength(2);
});

test("each engine's generated code has nothing of the other's", async () => {
  const text = project.read("squeal.server.ts");
  expect(text).not.toMatch(/pg_catalog|toPostgresText|\bBun\.\w|from "(node|bun):/);
  expect(await Bun.file("fixtures/example/generated/squeal.server.ts").text()).not.toMatch(
    /sqlite/i,
  );
  expect(project.has("api/_postgres.py")).toBe(false);
});

test("server files pass the strictest tsc with each built-in driver", async () => {
  project.write({
    "package.json": { type: "module" },
    "usage.ts": `import { Database, } from "bun:sqlite";
      import { DatabaseSync } from "node:sqlite";
      import { addTag, search } from "./queries.squeal.server.ts";
      import { applyMigrations, getMigrations } from "./squeal.server.ts";
      applyMigrations(new Database()) satisfies string[];
      getMigrations()[0]?.sql satisfies string | undefined;
      (await addTag(new Database(), { name: "a" })).lastInsertId satisfies number | null;
      (await search(new DatabaseSync(":memory:"))) satisfies string[];
      // @ts-expect-error
      await search({ ids: [] });`,
  });
  expect(await strictTsc(project, { types: ["bun-types"], allowImportingTsExtensions: true })).toBe(
    "",
  );
});

describeWith("python")("in Python", () => {
  const script = (name: string): string => `${program("python")}/${name}`;
  // The system's Python often has an older SQLite, without unhex.
  const system = Bun.which("python3");
  const isRecent =
    system && Bun.spawnSync([system, "-c", "from typing import NotRequired"]).success;

  test("functions run on sqlite3, and the client over HTTP", async () => {
    const url = `sqlite:${project.path("app.db")}`;
    expect((await project.run(["migrate", "--database", url])).code).toBe(0);
    const server = await project.serveOn(url);
    using db = new Database(project.path("app.db"));
    for (const python of isRecent ? [script("python"), system] : [script("python")]) {
      db.run("DELETE FROM sample");
      const { output } = await project.exec([python, "checks.py", "app.db", server.url]);
      expect(output).toMatch(/\nOK\n$/);
    }
    await server.stop();
  });

  test("each value is read and bound as each type just as the server does it", async () => {
    const texts = [
      ...["", "a", "12", "-0.50", "1e3", "9223372036854775808", "0.1234567890123456789", "NaN"],
      ...["2024-02-29", "2023-02-29", "2024-01-01T00:30:00.120+01:00", "2024-01-01 09:30", "09:30"],
      ...["infinity", "Infinity", '{"a":[1]}', "0B5A7C3E-0000-4000-8000-000000000000"],
    ];
    const values = [...texts, 0, 1, 2, -1.5, 1e-10, 1e21, 2 ** 53 - 1];
    const attempt = (work: () => unknown): unknown => {
      try {
        return work();
      } catch {
        return "refused";
      }
    };
    const cases = TYPE_NAMES.flatMap((type) => values.map((value) => ({ type, value })));
    const expected = cases.map(({ type, value }) => {
      const schema = typeof value === "string" ? SHAPES.text : SHAPES.real;
      const bound = attempt(() => bindValue({ schema, type }, [value], 0, ""));
      const read = toJson(type, Number.isSafeInteger(value) ? BigInt(value) : value);
      const stored = typeof bound === "bigint" ? [String(bound)] : bound;
      return {
        type,
        value,
        read: read === undefined ? "refused" : JSON.parse(read),
        bound: stored === Number.POSITIVE_INFINITY ? "inf" : stored,
      };
    });
    const code = `
import json, sys
from api._stored import Misfit, Unstorable, bind_value, read_cell
def attempt(work, *arguments):
    try: return work(*arguments)
    except (Misfit, Unstorable): return "refused"
cases = json.load(sys.stdin)
for case in cases:
    kind, value = case["type"], case["value"]
    schema = {"type": "string" if isinstance(value, str) else "number"}
    bound = attempt(bind_value, {"schema": schema, "type": kind}, {0: value}, 0, "")
    case["bound"] = [str(bound)] if isinstance(bound, int) else "inf" if bound == float("inf") else bound
    case["read"] = attempt(read_cell, {"key": "c", "builtIn": kind}, value)
print(json.dumps(cases, default=float))`;
    const stdin = Buffer.from(JSON.stringify(cases));
    const { output } = await project.exec([script("python"), "-c", code], { stdin });
    expect(JSON.parse(output)).toEqual(expected);
  });

  test("the package passes mypy --strict", async () => {
    const { output } = await project.exec([script("mypy"), "--strict", "api"]);
    expect(output).toStartWith("Success");
  });
});
