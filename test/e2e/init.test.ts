import { describe, expect, test } from "bun:test";
import { statSync } from "node:fs";
import { dirname } from "node:path";
import { describeWith, program } from "../support/programs.ts";
import { BINARY, Project, ROOT } from "../support/project.ts";

const readSecret = (project) => /^BETTER_AUTH_SECRET=(.*)/m.exec(project.read(".env"))[1];

async function initialize(files, ...args) {
  const project = new Project(files);
  const { code, output } = await project.run(["init", ...args]);
  expect([code, output]).toEqual([0, output]);
  return { project, output };
}

test("the plain project passes its own tests", async () => {
  const { project } = await initialize({});
  expect(await project.run(["test"])).toMatchObject({
    code: 0,
    output: expect.stringContaining("1 passed"),
  });
  expect(project.has("tools")).toBe(false);
});

describeWith("git", "node")("init --template", () => {
  test("makes a secret of its own, which git ignores, and names no squeal on the registry", async () => {
    const secrets = new Set();
    for (const template of ["react", "next"]) {
      const { project } = await initialize({}, "--template", template);
      secrets.add(readSecret(project));
      expect(readSecret(project)).toMatch(/^[\da-f]{64}$/);
      expect(statSync(project.path(".env")).mode & 0o077).toBe(0);
      await project.exec(["git", "init"]);
      for (const text of [readSecret(project), BINARY])
        expect((await project.exec(["git", "grep", "--untracked", "-lF", text])).code).toBe(1);
      const { dependencies, devDependencies } = JSON.parse(project.read("package.json"));
      const packages = Object.entries({ ...dependencies, ...devDependencies });
      expect(packages.filter(([name]) => name.includes("squeal"))).toEqual([
        ["squeal-tools", "file:tools/squeal"],
      ]);
    }
    expect(secrets.size).toBe(2);
  });

  test("keeps every file that is there, and says which the app needed", async () => {
    const own = { ".env": "MINE=1\n", "index.html": "<p>Mine", "README.md": "Mine" };
    const { project, output } = await initialize(own, "--template", "react");
    for (const [name, text] of Object.entries(own)) expect(project.read(name)).toBe(text);
    expect(output).toContain("The app needs its own index.html, .env.");

    const again = await project.run(["init", "--template", "next"]);
    expect(again.output).toContain("the template was left out");
    expect(project.has("next.config.ts")).toBe(false);
    expect(await new Project().run(["init", "--template", "vue"])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("react, next"),
    });
  });

  test("the project's tools follow the binary, and find it", async () => {
    const { project } = await initialize({}, "--template", "react");
    const plugin = project.read("tools/squeal/vite.mjs");
    project.write({ "tools/squeal/vite.mjs": `${plugin}// An older one.\n` });
    expect((await project.run(["check"])).output).toContain("stale-output");
    expect((await project.generate()).read("tools/squeal/vite.mjs")).toBe(plugin);

    const run = (env) =>
      project.exec([program("node"), "tools/squeal/squeal.mjs", "check"], { env });
    expect((await run({})).code).toBe(0);
    project.remove("tools/squeal/binary-path");
    expect((await run({})).stderr).toContain("Put it on your PATH");
    expect((await run({ PATH: dirname(BINARY) })).code).toBe(0);
    expect((await run({ SQUEAL_BINARY: BINARY })).code).toBe(0);
    expect((await run({ SQUEAL_BINARY: project.directory })).stderr).toContain("is not a program");
  });
});

describe("init in an existing project", () => {
  const compilerOptions = {
    strict: true,
    composite: true,
    noEmit: true,
    erasableSyntaxOnly: true,
    verbatimModuleSyntax: true,
    skipLibCheck: true,
    module: "esnext",
    moduleResolution: "bundler",
    target: "es2022",
    types: [],
  };

  test.each([
    ["vite", "tsconfig.app.json", ["src"], "src/main.ts", "src/generated/queries"],
    ["vite", "tsconfig.json", ["env.d.ts", "./web/**/*"], "web/main.ts", "web/generated/queries"],
    ["next", "tsconfig.json", ["**/*.ts", ".next/types/**/*.ts"], "app/page.ts", "queries"],
    ["next", "tsconfig.json", ["**/*.ts"], "src/app/page.ts", "src/generated/queries"],
  ])("%s, whose %s includes %j beside %s", async (framework, tsconfig, include, source, folder) => {
    const { project, output } = await initialize({
      "package.json": { type: "module", devDependencies: { [framework]: "*" } },
      [tsconfig]: { compilerOptions, include },
      [source]: "export {};",
    });
    expect(output).toContain(`} from "./tools/squeal/${framework}.mjs";`);
    expect(output).toContain(
      framework === "vite" ? "plugins: [squeal()]" : "withSqueal(nextConfig)",
    );
    expect(output).toContain(`Import queries from ${folder}.`);
    expect(project.has(`tools/squeal/${framework}.mjs`)).toBe(true);

    const tsc = [`${ROOT}/node_modules/.bin/tsc`, "-p", tsconfig, "--listFiles"];
    const { code, stdout } = await project.linkPackages().exec(tsc);
    expect([code, stdout]).toEqual([0, expect.stringContaining(`${folder}/listNotes.squeal.ts`)]);
    expect(stdout).toContain("scopes/visitor.ts");
    expect((await project.run(["init"])).output).not.toContain("Created");
    expect(await project.diagnostics()).toEqual([]);
  });

  test("with Squeal's own package installed, the plugin comes from there", async () => {
    const { project, output } = await initialize({
      "vite.config.js": "",
      "node_modules/squeal/vite/index.js": "",
    });
    expect(output).toContain('import { squeal } from "squeal/vite";');
    expect(project.has("tools")).toBe(false);
  });
});
