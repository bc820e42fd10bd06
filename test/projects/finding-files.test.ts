import { expect, test } from "bun:test";
import { symlinkSync } from "node:fs";
import { Project } from "../support/project.ts";

const query = (name) => `-- name: ${name}\nSELECT 1 AS n;`;
const names = (project) =>
  project
    .whitelist()
    .map(({ name }) => name)
    .sort();

test.each([[undefined], ["queries"], ["queries/**/*.squeal"]])(
  "a linked folder is read, with queries set to %s",
  async (queries) => {
    const shared = new Project({
      "deep/er/a.squeal": query("linked"),
      "db/1.sql": "CREATE TABLE kite ();",
    });
    const project = new Project({ "squeal.config.json": { queries } });
    symlinkSync(shared.path("deep/er"), project.path("queries"));
    symlinkSync(shared.path("db"), project.path("migrations"));
    symlinkSync(project.directory, shared.path("deep/er/circle"));
    shared.linkPackages().write({ "deep/er/b.squeal": "SELECT count(*) FROM kite" });
    expect(names(await project.generate())).toEqual(["b", "linked"]);
    expect(await project.diagnostics()).toEqual([]);
    expect(await project.import("queries/a.squeal.ts")).toHaveProperty("linkedQuery");
  },
);

test("a folder that a link gives a second name is read once", async () => {
  const project = new Project({ "real/a.squeal": query("once") });
  symlinkSync(project.path("real"), project.path("alias"));
  expect(names(await project.generate())).toEqual(["once"]);
  expect(names(await project.configure({ queries: "alias" }).generate())).toEqual(["once"]);
  expect(project.has("real/a.squeal.ts")).toBe(true);
});

test("a path is a path before it is a glob, and one that finds nothing gets a warning", async () => {
  const project = await Project.generated({
    "squeal.config.json": {
      queries: ["app/[id]", "app/(shop)/[slug]/*.squeal", "quries"],
      schema: ["db/{v1}.sql", "db/*.psql"],
    },
    "db/{v1}.sql": "CREATE TABLE kite ();",
    "app/[id]/a.squeal": "SELECT count(*) FROM kite",
    "app/i/no.squeal": query("no"),
    "app/(shop)/[slug]/b.squeal": query("b"),
  });
  expect(names(project)).toEqual(["a", "b"]);
  expect((await project.diagnostics()).map(({ message }) => message)).toEqual([
    '"quries" matches no query file.',
    '"db/*.psql" matches no schema file.',
  ]);
});

test("what git ignores is skipped, unless the config names it", async () => {
  const project = await Project.generated({
    ".gitignore": "\uFEFFdist/\r\n*.squeal.ts\r\n",
    "src/.gitignore": "*.draft.squeal",
    "src/a.squeal": query("a"),
    "src/gone.squeal": query("gone"),
    "src/b.draft.squeal": query("draft"),
    "dist/a.squeal": query("copy"),
  });
  expect(names(project)).toEqual(["a", "gone"]);
  project.remove("src/gone.squeal");
  expect((await project.generate()).has("src/gone.squeal.ts")).toBe(false);
  expect(names(await project.configure({ queries: "dist" }).generate())).toEqual(["copy"]);
  project.configure({ queries: undefined }).write({ ".gitignore": "*.squeal" });
  expect(await project.diagnostics()).toContainEqual(
    expect.objectContaining({ code: "no-queries" }),
  );
});
