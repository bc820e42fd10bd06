import { beforeAll, describe, expect, test } from "bun:test";
import { cpSync, readdirSync, statSync, symlinkSync } from "node:fs";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const OUT = ".squeal/build";
const SECRET = "hunter2-hunter2-hunter2-hunter2-hunter2";

const listFiles = (project, folder = ".") =>
  readdirSync(project.path(folder), { recursive: true })
    .filter((name) => statSync(project.path(`${folder}/${name}`)).isFile())
    .sort();

async function build(project, args = [], options = {}) {
  const result = await project.run(["build", ...args], options);
  if (result.code !== 0) throw new Error(result.output);
  return result;
}

const APP = {
  "squeal.config.json": {
    server: { static: "dist", connectionString: `\${DATABASE_URL:-}` },
    scopes: {
      default: ["./scopes/count.ts"],
      audit: "./other/count.ts",
      token: ["@squeal/jwt"],
    },
    routes: { "GET /calls": { file: "./routes/calls.ts", crossSite: true } },
    jwt: { secret: `\${JWT_SECRET}` },
    providedVariables: { facts: "string" },
    client: { out: `\${CLIENT_OUT}` },
  },
  ".env": `JWT_SECRET=${SECRET}\nCLIENT_OUT=generated\nGREETING=${SECRET}`,
  "tsconfig.json": {
    compilerOptions: { experimentalDecorators: true, paths: { "~/*": ["./lib/*"] } },
  },
  "migrations/0001_notes.sql": "CREATE TABLE notes (body text NOT NULL);",
  "seed.sql": `INSERT INTO notes VALUES ('${SECRET}');`,
  "facts.squeal": ":one :pluck\n@audit\nSELECT {facts};",
  "old.squeal": ":one :pluck\nSELECT 1;",
  "notes.squeal": ":server :one :pluck\nSELECT count(*)::int FROM notes;",
  "lib/state.ts": "export const state = { calls: 0 };",
  "routes/calls.ts": `import { pool } from "@squeal/server";
import { state } from "../lib/state.js";
export default async () => Response.json([state.calls, (await pool.query("SELECT 1 AS n")).rows]);`,
  "lib/page.html": "<p>Grüße</p>",
  "lib/logo.bin": "logo",
  "scopes/count.ts": `import { Scope, singleton } from "@squeal/server";
import { state } from "~/state";
// Neither this __dirname nor the next is a question.
const text = "import.meta.url";
@singleton
export default class extends Scope { beforeExecute() { state.calls += text.length / 15; } }`,
  "other/count.ts": `import { readFileSync } from "node:fs";
import common from "common";
import { modern } from "@acme/modern";
import { notes } from "../generated/notes.squeal.server.js";
import page from "../lib/page.html" with { type: "text" };
import logo from "../lib/logo.bin" with { type: "file" };
${scope(`async beforeExecute({ variables }, { db }) {
  const { state } = await import("../lib/state.js");
  const { GREETING } = process.env;
  variables.facts = JSON.stringify([state.calls, await notes(db), page, readFileSync(logo, "utf8"), common(), modern(), GREETING, process.env.NODE_ENV]);
}`)}`,
  "node_modules/common/index.js": `try { require("not-installed"); } catch {}
module.exports = () => require("fs").readFileSync(__dirname + "/data/wörds.txt", "utf8") + process.env.NODE_ENV;`,
  "node_modules/common/data/wörds.txt": "common ",
  "node_modules/@acme/modern/package.json": { type: "module", exports: "./lib/main.js" },
  "node_modules/@acme/modern/lib/main.js": `import { readFileSync } from "node:fs";
export const modern = () => readFileSync(new URL("../words.txt", import.meta.url), "utf8");`,
  "node_modules/@acme/modern/words.txt": "modern",
  "dist/index.html": "Home",
  "dist/.well-known/security.txt": "Contact",
  "dist/.env": SECRET,
};

describeWith(POSTGRES)("a build, moved to another path", () => {
  let moved: Project;
  let oldHash: string;
  beforeAll(async () => {
    const project = await Project.generated(APP);
    symlinkSync("../.env", project.path("dist/link.txt"));
    oldHash = project.whitelist().find(({ name }) => name === "old").hash;
    await project.run(["release", "v1"]);
    await project.write({ "old.squeal": ":one :pluck\nSELECT 2;" }).generate();
    expect((await build(project, [], { env: { NODE_ENV: "building" } })).stderr).toBe("");
    moved = new Project();
    cpSync(project.path(OUT), moved.directory, { recursive: true });
    const texts = listFiles(moved).map((name) => moved.read(name));
    expect(texts.join()).not.toContain(project.directory);
    project.remove(".");
  });

  test("has no secret, and no node_modules", () => {
    const names = listFiles(moved);
    expect(names.filter((name) => moved.read(name).includes(SECRET))).toEqual([]);
    expect(names.filter((name) => name.includes("node_modules"))).toEqual([]);
    expect(JSON.parse(moved.read("squeal.config.json")).jwt.secret).toBe(`\${JWT_SECRET}`);
  });

  test("migrates, and serves its code, its kept release and its front end", async () => {
    const env = {
      DATABASE_URL: (await newDatabase("SELECT 1")).url,
      JWT_SECRET: SECRET,
      GREETING: "hello",
      NODE_ENV: "production",
    };
    expect((await moved.run(["migrate"], { env })).output).toContain("migrations/0001_notes.sql");
    const server = await moved.serve({ env, args: ["--verify"] });
    expect(JSON.parse(await server.data("facts"))).toEqual([
      1,
      0,
      "<p>Grüße</p>",
      "logo",
      "common production",
      "modern",
      "hello",
      "production",
    ]);
    expect((await server.send("/calls")).text).toBe('[1,[{"n":1}]]');
    expect((await server.post(`/q/${oldHash}`, { variables: {} })).data).toBe(1);
    expect((await server.send("/")).text).toBe("Home");
    expect((await server.send("/.well-known/security.txt")).text).toBe("Contact");
  });

  test("is not generated over", async () => {
    const before = moved.read("squeal.whitelist");
    expect((await moved.run(["generate"])).stderr).toContain("This folder is a build");
    expect(moved.read("squeal.whitelist")).toBe(before);
  });
});

describeWith(POSTGRES)("schema files", () => {
  test("above the config keep their names, and their tool's order", async () => {
    const project = new Project({
      "apps/api/squeal.config.json": { schema: ["../../db/**/*.sql", "extra.sql"] },
      "apps/api/extra.sql": "CREATE VIEW v AS SELECT * FROM b;",
      "apps/api/all.squeal": "SELECT * FROM v;",
      "db/meta/_journal.json": { entries: [{ tag: "z" }, { tag: "a" }] },
      "db/z.sql": "CREATE TABLE a (id int);",
      "db/a.sql": "CREATE TABLE b (LIKE a);",
      "db/credentials.json": { password: SECRET },
    });
    const database = ["--database", (await newDatabase("SELECT 1")).url];
    const options = { cwd: "apps/api" };
    await project.run(["generate"], options);
    expect((await project.run(["migrate", ...database], options)).code).toBe(0);
    await build(project, ["--out", "../../out"], options);
    for (const name of ["db", "apps"]) project.remove(name);
    const { stdout } = await project.run(["migrate", "status", ...database], { cwd: "out" });
    expect(stdout.match(/^applied +.*/gm).map((line) => line.split(/ +/)[1])).toEqual([
      "../../db/z.sql",
      "../../db/a.sql",
      "extra.sql",
    ]);
    expect(listFiles(project, "out").join()).not.toContain("credentials");
  });
});

describe("the folder", () => {
  let project: Project;
  beforeAll(async () => {
    project = await Project.generated({
      "squeal.config.json": { schema: "**/*.sql", server: { static: "dist" } },
      "db/1.sql": "CREATE TABLE t (id int);",
      "all.squeal": "SELECT id FROM t;",
      "dist/old.js": "",
      "dist/docs": "",
      "notes/keep.txt": "Mine",
    });
  });

  test("is not taken for part of the project", async () => {
    await build(project, ["--out", "deploy"]);
    expect(await project.diagnostics()).toEqual([]);
    const first = listFiles(project, "deploy");
    await build(project, ["--out", "deploy"]);
    expect(listFiles(project, "deploy")).toEqual(first);
  });

  test("loses the last build's files, and nothing else", async () => {
    project.remove("dist");
    project.write({ "dist/docs/new.js": "", "deploy/.squeal/files/upload": "", "deploy/.env": "" });
    const manifest = JSON.parse(project.read("deploy/squeal.build.json"));
    symlinkSync("../notes", project.path("deploy/linked"));
    manifest.files.push("../notes/keep.txt", "linked/keep.txt");
    project.write({ "deploy/squeal.build.json": manifest });
    expect((await build(project, ["--out", "deploy"])).stderr).toContain(".env");
    project.remove("deploy/linked");
    expect(listFiles(project, "deploy")).toEqual([
      ".env",
      ".squeal/files/upload",
      "_static/docs/new.js",
      "db/1.sql",
      "squeal.build.json",
      "squeal.config.json",
      "squeal.whitelist",
    ]);
    expect(project.read("notes/keep.txt")).toBe("Mine");
  });

  test.each([
    ["notes", "did not write it"],
    [".", "did not write it"],
    ["notes/keep.txt", "is a file"],
    ["dist/server", "within server.static"],
  ])("cannot be %s", async (out, message) => {
    const before = listFiles(project);
    const { code, stderr } = await project.run(["build", "--out", out]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
    expect(listFiles(project)).toEqual(before);
  });

  test("needs none of the variables that only a server does, which serve then asks for", async () => {
    const s3 = { bucket: `\${BUCKET}`, secretAccessKey: `\${S3_SECRET}` };
    project.configure({ storage: { s3 } });
    expect((await build(project, ["--out", "for-s3"])).stderr).toBe("");
    const { code, stderr } = await project.run(["serve", "--port", "0"], { cwd: "for-s3" });
    expect([code, stderr]).toEqual([1, expect.stringContaining("environment variable BUCKET")]);
  });

  test("is not written from stale files, or without the front end", async () => {
    project.write({ "all.squeal": "SELECT id FROM t WHERE id > 0;" });
    expect((await project.run(["build"])).stderr).toContain("[stale-output]");
    (await project.generate()).remove("dist");
    expect((await project.run(["build"])).stderr).toContain("Build the front end first");
    expect(project.has(OUT)).toBe(false);
  });
});

describe("code that cannot be bundled", () => {
  let project: Project;
  const buildWith = async (code) => {
    project.write({ "user.js": `${code}\n${scope("")}` });
    const { stdout } = await project.run(["build", "--format", "json"]);
    return JSON.parse(stdout).diagnostics.map(
      ({ severity, file, line, message }) => `${severity} ${file}:${line} ${message}`,
    );
  };
  beforeAll(async () => {
    project = await Project.generated({
      "squeal.config.json": { scopes: { default: "./user.js" } },
      "one.squeal": "SELECT 1 AS one;",
      "user.js": scope(""),
      "node_modules/addon/index.js": 'module.exports = require("./addon.node");',
      "node_modules/addon/addon.node": "",
      "node_modules/gyp/index.js": "",
      "node_modules/gyp/package.json": { gypfile: true },
      "node_modules/plugins/index.js": "exports.load = (name) => require(name);",
      "node_modules/marked/index.js": "exports.load = (name) => import(/* @vite-ignore */ name);",
    });
  });

  test.each([
    ['\nimport "absent";', 'error user.js:2 Could not resolve: "absent".'],
    ['import "addon";', "error node_modules/addon/addon.node:1 addon has native code"],
    ['import "gyp";', "error node_modules/gyp/index.js:1 gyp has native code"],
    ["\nawait import(process.env.PLUGIN);", "error user.js:2 This import's path is computed"],
    ['\nBun.file(import.meta.dir + "/a");', "error user.js:2 This module uses import.meta.dir"],
    ["console.log(__dirname);", "error user.js:1 This module uses __dirname"],
  ])("%j is an error", async (code, expected) => {
    expect(await buildWith(code)).toEqual([expect.stringContaining(expected)]);
    expect(project.has(OUT)).toBe(false);
  });

  test("a package's import that is marked for run time gets no warning", async () => {
    expect(await buildWith('import "marked";')).toEqual([]);
    project.remove(OUT);
  });

  test("a package may be left out, and doubtful things are warned of", async () => {
    project.configure({
      build: { external: ["addon"] },
      scopes: { default: ["./user.js", "@squeal/jwt"] },
      jwt: { secret: `\${JWT_SECRET:-${SECRET}}` },
    });
    expect(await buildWith('import "addon"; import "plugins";')).toEqual([
      expect.stringContaining("warning node_modules/plugins/index.js:1 This import's path"),
      expect.stringContaining("jwt.secret has a secret in it"),
    ]);
    // What a package does cannot be seen in a bundle, so a batch must be told.
    expect(JSON.parse(project.read(`${OUT}/squeal.build.json`)).writingScopes).toHaveLength(1);
  });
});
