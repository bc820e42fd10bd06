import { beforeAll, expect, test } from "bun:test";
import { Project } from "../support/project.ts";

const SCOPE = 'throw new Error("Never run this.");\nexport default class {}\n';

let project: Project;
beforeAll(async () => {
  project = await Project.generated({
    "squeal.config.json": {
      scopes: { guard: "./scopes/guard.ts" },
      client: { columns: { "note.id": "./ids.js#NoteId" } },
    },
    "schema.sql": "CREATE TABLE note (id int PRIMARY KEY);",
    "notes.squeal": "@guard\nSELECT id FROM note",
    "scopes/guard.ts": SCOPE,
    "ids.ts": "export type NoteId = number;",
  });
});

const check = async () =>
  (await project.diagnostics()).map(({ severity, code }) => `${severity} ${code}`);

test("a remembered verdict does not outlast a scope or a type's module", async () => {
  for (const name of ["scopes/guard.ts", "ids.ts"]) {
    const text = project.read(name);
    expect(await check()).toEqual([]);
    project.remove(name);
    expect(await check()).toEqual(["error missing-file"]);
    project.write({ [name]: text });
  }
});

test("a syntax error is shown where it is, and in an imported file it is a warning", async () => {
  expect(await check()).toEqual([]);
  project.write({ "scopes/guard.ts": `${SCOPE}const a = ;` });
  const { code, output } = await project.run(["check"]);
  expect([code, output]).toEqual([
    1,
    expect.stringContaining("guard.ts:3:11: error [scope-syntax]"),
  ]);

  project.write({ "scopes/guard.ts": `import "./helper.js";\n${SCOPE}` });
  expect(await check()).toEqual(["warning missing-file"]);
  project.write({ "scopes/helper.ts": "const a = ;" });
  expect(await check()).toEqual(["warning scope-syntax"]);
  project.write({ "scopes/helper.ts": 'import "./guard.ts";' });
  expect(await check()).toEqual([]);
});

test("a scope that is installed or built later gets a warning", async () => {
  const later = ["./scopes/guard.js", "dist/guard.js", "./node_modules/a/b.js", "@acme/guard"];
  project.configure({ scopes: { guard: [...later, "scopes/gaurd.js"] } });
  expect((await check()).sort()).toEqual([
    "error missing-file",
    ...later.map(() => "warning missing-file"),
  ]);
  project.configure({ scopes: { guard: "./scopes/guard.ts" } });
});

test("a damaged release is to be restored, since generate cannot make it again", async () => {
  for (const text of ["<<<<<<< HEAD", "{}", "[{}]"]) {
    const { code, output } = await project.write({ "releases/v2.whitelist": text }).run(["check"]);
    expect([code, output]).toEqual([1, expect.stringMatching(/v2\.whitelist.*Restore the file/)]);
    expect(output).not.toContain("squeal generate");
  }
});
