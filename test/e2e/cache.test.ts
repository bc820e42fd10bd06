import { expect, test } from "bun:test";
import { readFileSync, statSync } from "node:fs";
import { Project } from "../support/project.ts";

const FILES = {
  "squeal.config.json": { providedVariables: { userId: "int" } },
  "schema.sql": "CREATE TABLE post (id int PRIMARY KEY, owner int NOT NULL, title text NOT NULL);",
  "parts.squeal": "-- name: fields :fragment\nid, title",
  "posts.squeal": "SELECT {>fields} FROM post WHERE owner = {userId};",
};

/** A schema that is slow to load gets a snapshot. */
const SLOW = "SELECT pg_sleep(0.5);";

const outputsOf = (project) => [project.read("posts.squeal.ts"), project.read("squeal.whitelist")];

test.each([
  ["the schema", { "schema.sql": FILES["schema.sql"].replace("text NOT NULL", "text") }],
  ["a fragment in another file", { "parts.squeal": "-- name: fields :fragment\nid" }],
  ["the config", { "squeal.config.json": { providedVariables: { userId: "int(1..9)" } } }],
])("after a change to %s, the cache gives what a fresh run gives", async (_, change) => {
  const project = await Project.generated(FILES);
  const before = outputsOf(project);
  await project.write(change).generate();
  expect(outputsOf(project)).not.toEqual(before);
  expect(outputsOf(project)).toEqual(outputsOf(await Project.generated({ ...FILES, ...change })));
});

test("an unchanged project is answered from the cache, and a damaged cache is rebuilt", async () => {
  const project = await Project.generated(FILES);
  const [path, outputs] = [".squeal/cache/analysis", outputsOf(project)];
  const [whole, { ino }] = [project.read(path), statSync(project.path(path))];
  await project.generate();
  expect(statSync(project.path(path)).ino).toBe(ino);

  for (const damaged of ["", whole.slice(0, -9), whole.replaceAll('"title"', '"other"')]) {
    expect(damaged).not.toBe(whole);
    await project.write({ [path]: damaged }).generate();
    expect(outputsOf(project)).toEqual(outputs);
    expect(project.read(path)).toBe(whole);
  }
});

test("a schema's snapshot keeps its annotations, and a damaged one is not used", async () => {
  const schema = `CREATE TABLE post (\nid int,\n-- @enum("sad", "glad")\nmood text NOT NULL\n);\n${SLOW}`;
  const project = await Project.generated({
    "schema.sql": schema,
    "posts.squeal": "SELECT id FROM post;",
  });
  const path = ".squeal/cache/schema";
  const { ino } = statSync(project.path(path));
  await project.write({ "posts.squeal": "SELECT mood FROM post;" }).generate();
  expect(project.read("posts.squeal.ts")).toContain('"glad"');
  expect(statSync(project.path(path)).ino).toBe(ino);

  const damaged = readFileSync(project.path(path)).subarray(0, -1000);
  await project
    .write({ [path]: damaged, "posts.squeal": "SELECT mood AS feeling FROM post;" })
    .generate();
  expect(project.read("posts.squeal.ts")).toMatch(/feeling.*"glad"/);
  expect(statSync(project.path(path)).ino).not.toBe(ino);
});
