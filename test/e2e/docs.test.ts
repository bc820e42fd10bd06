import { expect, test } from "bun:test";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ConfigSchema } from "../../src/config/settings.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, ROOT } from "../support/project.ts";

const read = (glob) =>
  [...new Bun.Glob(glob).scanSync(ROOT)].map((name) => ({
    name,
    text: readFileSync(join(ROOT, name), "utf8"),
  }));
const pages = [...read("README.md"), ...read("docs/*.md")];
const manual = pages.map(({ text }) => text).join("\n");
const files = Object.fromEntries(
  [...manual.matchAll(/^```\w+ title="(.*)"\n([\s\S]*?)^```/gm)].map(([, name, text]) => [
    name,
    text,
  ]),
);

describeWith(POSTGRES)("the examples in the docs", () => {
  test("generate, pass tsc, and run as the least-privileged role", async () => {
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      module: "nodenext",
      target: "es2022",
      types: [],
    };
    const project = await Project.generated({
      ...files,
      "package.json": { type: "module" },
      "tsconfig.json": { compilerOptions },
    });
    await project.run(["init"]);
    expect(await project.diagnostics()).toEqual([]);
    expect(await project.linkPackages().exec([`${ROOT}/node_modules/.bin/tsc`])).toMatchObject({
      output: "",
      code: 0,
    });

    const { url } = await newDatabase(files["schema.sql"] + read("docs/deploy/role.sql")[0].text);
    project.write({
      "squeal.config.json": files["squeal.config.json"].replace(
        "{",
        `{ "server": { "connectionString": "${url.replace("postgres@", "squeal_server@")}" },`,
      ),
    });
    const server = await project.serve({ args: ["--verify"] });
    for (const { name } of project.whitelist().filter(({ kind }) => kind === "read")) {
      expect([
        name,
        await server.outcome(name, {}, { headers: { authorization: "Bearer demo" } }),
      ]).toEqual([name, "200 OK"]);
    }
    project.write({ "calls.ts": files["calls.ts"].replace("http://127.0.0.1:3773", server.url) });
    expect(await project.exec([process.execPath, "calls.ts"])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/Otter 1 1\n[\s\S]*Hello/),
    });
    expect(await (await project.import("job.ts")).publishFor("Otter", url)).toBe(1);

    const commands = read("docs/development.md")[0].text.match(/^squeal query .*/gm);
    for (const line of commands) {
      const args = line.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ""));
      expect([line, await project.run(args.slice(1))]).toMatchObject([line, { code: 0 }]);
    }
    if (!program("python")) return;
    await project
      .write({
        "squeal.config.json": files["squeal.config.json"].replace(
          "{",
          '{ "targets": { "python": { "out": "python/api" } },',
        ),
      })
      .generate();
    const { output } = await project.exec([
      `${program("python")}/python`,
      "python/example.py",
      server.url,
      url,
    ]);
    expect(output).toBe("['Hello']\nFindPersonRow(id=1, age=31)\n");
  });
});

test("every diagnostic code and every setting is in the docs", () => {
  const source = read("src/**/*.ts")
    .map(({ text }) => text)
    .join("\n");
  const codes = [
    ...source.matchAll(/(?:fail|errorAt|warningAt|new Reader)\([^"`;]*"([a-z]+(?:-[a-z]+)+)"/g),
  ].map(([, code]) => code);
  const settingsOf = ({ properties = {} }) =>
    Object.entries(properties).flatMap(([name, schema]) => [name, ...settingsOf(schema)]);
  expect(codes.length).toBeGreaterThan(50);
  expect(
    [...codes, ...settingsOf(ConfigSchema)].filter(
      (word) => word !== "$schema" && !new RegExp(`[\`.]${word}[\`.]`).test(manual),
    ),
  ).toEqual([]);
});

test("every link in the docs leads somewhere", () => {
  const anchorsIn = (path) =>
    [...readFileSync(path, "utf8").matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = pages.flatMap(({ name, text }) =>
    [...text.matchAll(/\]\(([^)#]+)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const path = join(ROOT, dirname(name), file);
      return existsSync(path) && (!anchor || anchorsIn(path).includes(anchor))
        ? []
        : [`${name}: ${link}`];
    }),
  );
  expect(broken).toEqual([]);
});
