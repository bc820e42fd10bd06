import { expect, test } from "bun:test";
import { cpSync, readFileSync, statSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { Project, ROOT } from "../support/project.ts";

const ANALYSIS = ".squeal/cache/analysis";
const FILES = {
  "squeal.config.json": { schema: `\${SCHEMA:-db}`, scopes: { guard: "./guard.js" } },
  "db/1.sql": "CREATE TABLE post (id int PRIMARY KEY, title text NOT NULL);",
  "other/1.sql": "CREATE TABLE post (id int PRIMARY KEY, title text);",
  "guard.js": "export default class {}",
  "q/posts.squeal": "@guard\nSELECT id, title FROM post;",
  "app.js": 'import "./q/posts.squeal";',
};

const original = await Project.generated(FILES);
await original.run(["release", "v1"]);

function copy() {
  const project = new Project();
  cpSync(original.directory, project.directory, { recursive: true });
  return project;
}

/** Keeps the file's size and times, so that only its content tells. */
function editInPlace(project, name, from, to) {
  const { atime, mtime } = statSync(project.path(name));
  expect(project.read(name)).toContain(from);
  project.write({ [name]: project.read(name).replaceAll(from, to) });
  utimesSync(project.path(name), atime, mtime);
}

const project = copy();

test("an unchanged project gets the same report, with no analysis", async () => {
  const first = await project.run(["check"]);
  expect(first).toMatchObject({ code: 0, stderr: expect.stringContaining("bare-import") });
  const analysis = readFileSync(project.path(ANALYSIS));
  project.remove(ANALYSIS);
  expect(await project.run(["check"], { env: { UNRELATED: "1" } })).toEqual(first);
  expect(await project.diagnostics()).toMatchObject([{ code: "bare-import", file: "app.js" }]);
  expect(project.has(ANALYSIS)).toBe(false);
  project.write({ [ANALYSIS]: analysis });
});

test.each([
  ["a query", () => editInPlace(project, "q/posts.squeal", "id, title", "title, id")],
  ["an output", () => editInPlace(project, "q/posts.squeal.ts", "title", "tytle")],
  ["the whitelist", () => editInPlace(project, "squeal.whitelist", "title", "tytle")],
  ["the config", () => editInPlace(project, "squeal.config.json", '"guard"', '"guart"')],
  ["a kept release", () => editInPlace(project, "releases/v1.whitelist", "title", "tytle")],
  ["a deleted output", () => project.remove("squeal.client.ts")],
  ["a deleted query", () => project.remove("q/posts.squeal")],
  ["a new query", () => project.write({ "q/new/one.squeal": "SELECT FROM" })],
  ["a new migration", () => project.write({ "db/2.sql": "ALTER TABLE post DROP title;" })],
  ["a new .env", () => project.write({ ".env": "SCHEMA=nowhere" })],
  ["a new .gitignore", () => project.write({ ".gitignore": "*.squeal" })],
  ["a variable of the config", () => ({ env: { SCHEMA: "other" } })],
])("a check after one that passed notices %s", async (_, change) => {
  expect((await project.run(["check"])).code).toBe(0);
  const { env } = change() ?? {};
  expect((await project.run(["check"], { env })).code).toBe(1);
  for (const name of ["q/new", "db/2.sql", ".env", ".gitignore"])
    if (project.has(name)) project.remove(name);
  cpSync(original.directory, project.directory, {
    recursive: true,
    filter: (path) => !path.endsWith("/.squeal"),
  });
});

test("--staged follows the index, and not the working tree", async () => {
  const staged = copy();
  const git = (...args) => staged.exec(["git", ...args]);
  const check = async () =>
    (await staged.run(["check", "--staged"], { env: { PATH: process.env.PATH } })).code;
  await git("init");
  await git("add", ".");
  expect(await check()).toBe(0);
  staged.remove(ANALYSIS);
  editInPlace(staged, "q/posts.squeal.ts", "title", "heading");
  expect(await check()).toBe(0);
  expect(staged.has(ANALYSIS)).toBe(false);
  await git("add", ".");
  expect(await check()).toBe(1);
});

const readModule = (file) => readFileSync(join(ROOT, "src", file), "utf8");

/** The files and packages that a module loads. */
function listLoaded(file, kinds, found = new Set()) {
  found.add(file);
  if (!file.endsWith(".ts")) return found;
  for (const { path, kind } of new Bun.Transpiler({ loader: "ts" }).scanImports(readModule(file))) {
    const next = path.startsWith(".") ? join(dirname(file), path) : path;
    if (kinds.includes(kind) && !found.has(next)) listLoaded(next, kinds, found);
  }
  return found;
}

test("an unchanged check loads nothing that judges a project", () => {
  const loaded = [...listLoaded("cli/check.ts", ["import-statement"])];
  expect(loaded.filter((name) => !/^(node:|base\/)/.test(name)).sort()).toEqual([
    "cli/check.ts",
    "cli/output.ts",
    "config/file-name.ts",
    "config/find-file.ts",
    "consola/core",
    "consola/utils",
    "project/cache.ts",
    "project/last-check.ts",
  ]);
});

test("a check reads the outside world only through inputs", () => {
  const READS =
    /"node:(fs|child_process)|process\.env|Bun\.(env|file|spawn|resolve)|\.scanSync\(|\bfetch\(["`\w]+\)|await import\([^"]/;
  // Engines read only their own assets, unless the database is live, which is never recorded.
  const readers = [...listLoaded("cli/full-check.ts", ["import-statement", "dynamic-import"])]
    .filter((file) => file.endsWith(".ts") && !file.startsWith("engines/"))
    .filter((file) => READS.test(readModule(file)));
  // To add a file here, see "Something that a build reads" in docs/contributing.md.
  expect(readers.sort()).toEqual([
    "base/assets.ts", // reads the binary's own files
    "base/files.ts", // defines inputs
    "base/git.ts", // defines inputs
    "base/inputs.ts",
    "cli/output.ts", // chooses colours
    "config/config.ts", // writes .env's values
    "project/cache.ts",
    "project/outputs.ts", // removes files
  ]);
});
