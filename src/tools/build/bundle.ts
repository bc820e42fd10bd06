import { existsSync, readFileSync } from "node:fs";
import { basename, join, relative } from "node:path";
import { type Diagnostic, errorAt, hasErrors, Problem, startOf } from "../../base/diagnostics.ts";
import { readIfPresent, toSlashes, workingTree } from "../../base/files.ts";
import { type Span, spanAt } from "../../base/source-file.ts";
import { listCodeFiles } from "../../config/code-files.ts";
import type { Config } from "../../config/config.ts";
import { toList } from "../../config/settings.ts";
import { listSuppliedModules } from "../../server/scopes/modules.ts";
import { hasMarker } from "../../targets/marker.ts";
import { CODE_FOLDER, type Contents } from "./contents.ts";
import {
  chooseLoader,
  findPackage,
  KEEP_ENVIRONMENT,
  loadsNativeCode,
  OWN_LOCATION,
  PackageCopies,
  printPathInBuild,
} from "./packages.ts";

const EXTERNAL_HINT = 'List the package under "build.external", and install it beside the build.';

export interface Bundles {
  contents: Contents;
  /** For each file that the config names, the path of its bundle in the build. */
  paths: Map<string, string>;
}

function findPlace({ position }: BuildMessage | ResolveMessage, config: Config): Span {
  const source = position && readIfPresent(workingTree, position.file);
  if (!source) return startOf(config.file.source);
  const before = source.text.split("\n").slice(0, Math.max(0, position.line - 1));
  const start = before.reduce((sum, line) => sum + line.length + 1, position.column - 1);
  return spanAt(source, Math.min(Math.max(0, start), source.text.length), position.length);
}

/** Only the code counts, and not a comment or a string. */
function asksOwnLocation(path: string, text: string): boolean {
  const names = text.match(new RegExp(OWN_LOCATION, "g")) ?? [];
  const define = Object.fromEntries(names.map((name) => [name, "__squealPlace"]));
  const transpiler = new Bun.Transpiler({ loader: chooseLoader(path), define });
  return transpiler.transformSync(text.replace(/^#!/, "//")).includes("__squealPlace");
}

/** Looks at each module as it is bundled, for what would break once it has moved. */
function inspectModules(root: string, copies: PackageCopies, found: Diagnostic[]): Bun.BunPlugin {
  const seen = new Set<string>();
  const refuseNative = (path: string): void => {
    const name = findPackage(path)?.name ?? basename(path);
    const message = `${name} has native code, which cannot be bundled.`;
    found.push(errorAt(startOf(path), "cannot-bundle", message, EXTERNAL_HINT));
  };
  const inspect = ({ path }: Bun.OnLoadArgs): Bun.OnLoadResult => {
    if (!existsSync(path)) return undefined;
    const text = readFileSync(path, "utf8");
    const owner = findPackage(path);
    if (owner && !seen.has(owner.folder) && loadsNativeCode(owner)) refuseNative(path);
    if (owner) seen.add(owner.folder);
    const question = OWN_LOCATION.exec(text);
    if (!question) return undefined;
    if (owner)
      return { contents: copies.relocate(path, text, owner, root), loader: chooseLoader(path) };
    // Generated server code asks only so as to fail a browser's build.
    if (hasMarker({ path, text }) || !asksOwnLocation(path, text)) return undefined;
    const span = spanAt({ path, text }, question.index, question[0].length);
    const message = `This module uses ${question[0]}, but the files beside it are not in the build.`;
    const hint =
      'Import what it reads, as in: import page from "./page.html" with { type: "text" }.';
    found.push(errorAt(span, "cannot-bundle", message, hint));
    return undefined;
  };
  return {
    name: "inspect",
    setup(build) {
      build.onLoad({ filter: /\.[cm]?[jt]sx?$/ }, inspect);
      build.onLoad({ filter: /\.node$/ }, ({ path }) => {
        refuseNative(path);
        return { contents: "module.exports = {};", loader: "js" };
      });
    },
  };
}

const listErrors = ({ logs }: Bun.BuildOutput) => logs.filter(({ level }) => level === "error");

/** Whether a package has told bundlers to leave this import to run time, as it expects they will. */
function isLeftToRunTime({ source, start }: Span): boolean {
  const comments = /(\/\*[^*]*\*\/\s*)*$/.exec(source.text.slice(Math.max(0, start - 200), start));
  const isMarked = /@vite-ignore|webpackIgnore:\s*true/.test(comments?.[0] ?? "");
  return isMarked && findPackage(source.path) !== undefined;
}

/** A package often has such an import for an optional feature, so there it is only a warning. */
async function checkComputedImports(
  options: Bun.BuildConfig,
  config: Config,
): Promise<Diagnostic[]> {
  const errors = listErrors(await Bun.build({ ...options, allowUnresolved: [] }));
  const spans = errors.map((log) => findPlace(log, config));
  return spans
    .filter((span) => !isLeftToRunTime(span))
    .map((span) => {
      const message = "This import's path is computed, so what it loads is not in the build.";
      if (!findPackage(span.source.path))
        return errorAt(
          span,
          "cannot-bundle",
          message,
          "Give each module an import with a literal path.",
        );
      const hint = `That matters only if your code reaches it. ${EXTERNAL_HINT}`;
      return { ...errorAt(span, "cannot-bundle", message, hint), severity: "warning" };
    });
}

/** For each of the config's files, a name for its bundle that no other has. */
function nameEntries(config: Config): Map<string, string> {
  const names = new Map<string, string>();
  for (const { kind, name, written, path } of listCodeFiles(config)) {
    if (!existsSync(path)) {
      const message = `The ${kind} "${name}" is in ${written}, which does not exist.`;
      const hint = "Check its path, or compile it before squeal build.";
      throw new Problem(
        errorAt(config.file.spanAt([`${kind}s`, name]), "missing-file", message, hint),
      );
    }
    const stem = basename(path)
      .replace(/\.\w+$/, "")
      .replace(/[^\w-]/g, "_");
    names.getOrInsert(path, `${kind}-${names.size + 1}-${stem}`);
  }
  return names;
}

async function collectOutputs(
  outputs: Bun.BuildArtifact[],
  copies: PackageCopies,
): Promise<Contents> {
  const contents: Contents = new Map();
  const assets = outputs.filter(({ kind }) => kind === "asset").map(({ path }) => basename(path));
  for (const output of outputs) {
    const path = `${CODE_FOLDER}/${basename(output.path)}`;
    if (output.kind === "asset") {
      contents.set(path, { data: new Uint8Array(await output.arrayBuffer()) });
      continue;
    }
    let code = await output.text();
    // An import `with { type: "file" }` would give a path from the working directory.
    for (const name of assets) code = code.replaceAll(`"./${name}"`, () => printPathInBuild(name));
    // The first line tells Bun that the file needs no transpiling.
    contents.set(path, { data: code.replace("\n", () => `\n${copies.printPlaces(code)}`) });
  }
  for (const [folder, copy] of copies.folders) {
    for (const path of workingTree.list(folder).filter((one) => !/\.(d\.[cm]?ts|map)$/.test(one)))
      contents.set(`${CODE_FOLDER}/${copy}/${toSlashes(relative(folder, path))}`, { copyOf: path });
  }
  return contents;
}

/**
 * Bundles the scopes, route files and job files with all that they import. A module that several
 * of them use goes into a chunk of its own, and so stays one instance. None of the code is run.
 */
export async function bundleCode(config: Config, warnings: Diagnostic[]): Promise<Bundles> {
  const { root, settings } = config;
  const names = nameEntries(config);
  if (names.size === 0) return { contents: new Map(), paths: new Map() };
  const entries = [...names].map(([path, name]) => [
    join(root, `${name}.ts`),
    `export { default } from ${JSON.stringify(path)};`,
  ]);
  const options: Bun.BuildConfig = {
    entrypoints: entries.map(([path = ""]) => path),
    files: Object.fromEntries(entries),
    root,
    target: "bun",
    splitting: true,
    naming: { entry: "[name].js", chunk: "shared-[hash].js", asset: "file-[hash].[ext]" },
    external: [...listSuppliedModules(root), ...toList(settings.build?.external)],
    env: "disable",
    define: KEEP_ENVIRONMENT,
    // Unbundled, every import runs, whatever its package says of side effects.
    ignoreDCEAnnotations: true,
    throw: false,
  };
  const copies = new PackageCopies();
  const found: Diagnostic[] = [];
  const result = await Bun.build({ ...options, plugins: [inspectModules(root, copies, found)] });
  for (const log of listErrors(result)) {
    const message = log.message.replace(/\.? Maybe you need to "bun install"\?|\.$/, "");
    const hint = `Correct the code, or install what it imports. ${EXTERNAL_HINT.replace("List the", "Or list the")}`;
    found.push(errorAt(findPlace(log, config), "cannot-bundle", `${message}.`, hint));
  }
  if (!hasErrors(found)) found.push(...(await checkComputedImports(options, config)));
  if (hasErrors(found)) throw new Problem(...found);
  warnings.push(...found);
  return {
    contents: await collectOutputs(result.outputs, copies),
    paths: new Map([...names].map(([path, name]) => [path, `./${CODE_FOLDER}/${name}.js`])),
  };
}
