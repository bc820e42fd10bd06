import { afterAll, expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { basename, dirname, join, relative, sep } from "node:path";
import { diagnosticsOf } from "../../src/base/diagnostics.ts";
import { workingTree } from "../../src/base/files.ts";
import { toLineAndColumn } from "../../src/base/source-file.ts";
import { emit } from "../../src/project/emit.ts";
import { Workspace } from "../../src/project/workspace.ts";
import { variablesShape } from "../../src/targets/signature.ts";
import { printShape } from "../../src/targets/typescript/shapes.ts";
import { ROOT } from "../support/project.ts";

// Each folder of fixtures/cases is a project, and expected.txt is what it compiles to. Its code is
// in generated/. UPDATE=1 rewrites both. A folder with no config or schema of its own uses the ones
// beside it.
//
// Each case runs on every engine. Postgres's files are the folder's own. Another engine's are in a
// subfolder with its name: its output, and any file whose SQL must be written another way for it.
const ENGINES = ["postgres", "sqlite"];
const CASES = join(ROOT, "fixtures", "cases");
const SUPPORT_CODE = /^squeal\.(client|server)\.|\.d\.ts$|^python\/_[a-z]/;
const options = {};
const workspace = new Workspace(options);
afterAll(() => workspace.close());

function filesOf(directory, engine) {
  const config = join(directory, "squeal.config.json");
  const read = (path) =>
    workingTree.read(join(dirname(path), engine, basename(path))) ?? workingTree.read(path);
  const readConfig = () => {
    const bytes = read(config) ?? read(join(CASES, "squeal.config.json"));
    const text = Buffer.from(bytes).toString();
    if (engine === "postgres") return bytes;
    return Buffer.from(
      text.replace(/\{(\s*\})?/, (_, end) => `{"engine": "${engine}"${end ?? ","}`),
    );
  };
  const isShared = (path) =>
    !relative(CASES, path)
      .split(sep)
      .some((part) => ENGINES.includes(part));
  return {
    read: (path) => (path === config ? readConfig() : read(path)),
    list: (folder) => workingTree.list(folder).filter(isShared),
  };
}

function summarize({ query }) {
  const { name, kind, modifiers = [], Scope, parameters = {} } = query.entry;
  const type = (shape, direction) => printShape(shape, { direction, conversions: {} }).type;
  const bound = Object.entries(parameters).flatMap(([variable, one]) =>
    one.type ? [`${variable} ${one.type}`] : [],
  );
  return [
    [
      name,
      kind,
      ...modifiers.map((modifier) => `:${modifier}`),
      ...[Scope]
        .flat()
        .slice(1)
        .map((scope) => `@${scope}`),
    ].join(" "),
    bound.length > 0 && `binds ${bound.join(", ")}`,
    query.variables.some((variable) => !variable.provided) &&
      `takes ${type(variablesShape(query), "input")}`,
    query.row && `gives ${type(query.row, "output")}`,
  ]
    .filter(Boolean)
    .join("\n");
}

/**
 * Every target's files for the queries that compile. The support code is the same for all projects,
 * and is left out.
 */
async function generate(build, directory) {
  if (build.queries.length === 0) return {};
  const targets = { python: { out: "python" }, openapi: { out: "openapi.json" } };
  const config = { ...build.config, settings: { ...build.config.settings, targets } };
  const outputs = new Map();
  // The checkout's own package.json must not decide what is generated.
  const files = {
    ...workingTree,
    read: (path) => (path.endsWith("package.json") ? undefined : workingTree.read(path)),
  };
  await emit({ ...build, config, outputs, diagnostics: [] }, files, workspace.analyser);
  const named = [...outputs].map(([path, text]) => [relative(directory, path), text]);
  return Object.fromEntries(named.filter(([name]) => !SUPPORT_CODE.test(name)));
}

const names = readdirSync(CASES).filter((name) => !name.includes(".") && !ENGINES.includes(name));

test.each(ENGINES.flatMap((engine) => names.map((name) => [name, engine])))(
  "%s on %s",
  async (name, engine) => {
    const directory = join(CASES, name);
    options.configPath = directory;
    const build = await workspace
      .build(filesOf(directory, engine))
      .catch((error) => ({ queries: [], diagnostics: diagnosticsOf(error) }));
    const { queries, diagnostics } = build;
    const problems = diagnostics.map(({ span, severity, code, message, hint }) => {
      const { line, column } = toLineAndColumn(span.source.text, span.start);
      return `${relative(directory, span.source.path)}:${line}:${column} ${severity} ${code}: ${message}\n  ${hint}`;
    });
    const actual = `${[...queries.map(summarize), ...problems].join("\n\n")}\n`;
    const output = engine === "postgres" ? directory : join(directory, engine);
    const expected = join(output, "expected.txt");
    if (process.env.UPDATE) await Bun.write(expected, actual);
    expect(actual).toBe(existsSync(expected) ? readFileSync(expected, "utf8") : "");

    const folder = join(output, "generated");
    const generated = await generate(build, directory);
    if (process.env.UPDATE) {
      rmSync(folder, { recursive: true, force: true });
      for (const [file, text] of Object.entries(generated))
        await Bun.write(join(folder, file), text);
    }
    const checkedIn = workingTree
      .list(folder)
      .map((path) => [relative(folder, path), readFileSync(path, "utf8")]);
    expect(generated).toEqual(Object.fromEntries(checkedIn));
  },
);
