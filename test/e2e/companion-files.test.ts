import { describe, expect, test } from "bun:test";
import { Project } from "../support/project.ts";

const FILES = { "squeal.config.json": {}, "db/one.squeal": "SELECT 1 AS one;" };
const NEXT = { dependencies: { next: "16" } };
const forwardersOf = (project) => [...new Bun.Glob("**/*.js").scanSync(project.directory)].sort();

describe("forwarding .js files", () => {
  const all = ["db/one.squeal.js", "squeal.client.js"];
  test.each([
    ["any project", {}, ["squeal.client.js"]],
    ["Next.js", { "package.json": NEXT }, all],
    ["Next.js in a folder below", { "web/package.json": NEXT }, all],
    ["jsFiles: true", { "squeal.config.json": { client: { jsFiles: true } } }, all],
    [
      "jsFiles: false",
      { "package.json": NEXT, "squeal.config.json": { client: { jsFiles: false } } },
      [],
    ],
    [
      ".ts imports",
      { "package.json": NEXT, "squeal.config.json": { client: { importExtension: ".ts" } } },
      [],
    ],
    ["CommonJS", { "package.json": { type: "commonjs" } }, []],
    ["ts-jest", { "package.json": { devDependencies: { "ts-jest": "29" } } }, []],
  ])("for %s", async (_, files, expected) => {
    expect(forwardersOf(await Project.generated({ ...FILES, ...files }))).toEqual(expected);
  });

  test("go with their query, while a compiler's output is neither replaced nor removed", async () => {
    const project = await Project.generated({
      ...FILES,
      "package.json": NEXT,
      "two.squeal": "SELECT 2 AS two;",
    });
    const compiled = project.read("two.squeal.ts");
    await project.write({ "two.squeal.js": compiled }).generate();
    project.remove("two.squeal");
    project.remove("db/one.squeal");
    await project.generate();
    expect(forwardersOf(project)).toEqual(["squeal.client.js", "two.squeal.js"]);
    expect(project.read("two.squeal.js")).toBe(compiled);
  });
});

describe("the files for editors", () => {
  const names = ["squeal-server.d.ts", "squeal.schema.json"];
  async function initialised() {
    const project = new Project();
    await project.run(["init"]);
    return { project, current: names.map((name) => project.read(name)) };
  }

  test("are brought up to date from what an earlier init wrote, wherever they are", async () => {
    const { project, current } = await initialised();
    project.remove("squeal-server.d.ts");
    project.write({
      "types/squeal-server.d.ts":
        '// Editor types for scopes.\ndeclare module "@squeal/server" {}\n',
      "squeal.schema.json": {
        description: "Squeal's configuration. Paths are relative to this file.",
      },
    });
    expect((await project.diagnostics()).map(({ code }) => code)).toEqual([
      "stale-output",
      "stale-output",
    ]);
    await project.generate();
    expect([project.read("types/squeal-server.d.ts"), project.read("squeal.schema.json")]).toEqual(
      current,
    );
    expect(project.has("squeal-server.d.ts")).toBe(false);
  });

  test("come back where they are needed, and appear nowhere else", async () => {
    const { project, current } = await initialised();
    for (const name of names) project.remove(name);
    await project.generate();
    expect(names.map((name) => project.read(name))).toEqual(current);
    const plain = await Project.generated(FILES);
    expect(names.filter((name) => plain.has(name))).toEqual([]);
  });

  test("are left alone if they are the user's own, or only reformatted", async () => {
    const { project, current } = await initialised();
    const own = ["// Mine\n", JSON.stringify(JSON.parse(current[1]), null, "\t")];
    await project.write({ [names[0]]: own[0], [names[1]]: own[1] }).generate();
    expect(names.map((name) => project.read(name))).toEqual(own);
  });
});
