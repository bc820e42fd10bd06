import { basename, dirname, join, relative } from "node:path";
import { type Diagnostic, hasErrors } from "../base/diagnostics.ts";
import { type ProjectFiles, readIfPresent, realPath } from "../base/files.ts";
import { findClientRoot, toClientPath, withClientFiles } from "../config/client-folder.ts";
import { nearestManifest, readManifest } from "../config/manifest.ts";
import { findEngine } from "../engines/index.ts";
import { has } from "../model/compiled-query.ts";
import { WHITELIST_FILE } from "../model/whitelist/entry.ts";
import { printWhitelist } from "../model/whitelist/print.ts";
import type { Migration } from "../schema/history.ts";
import { findSource } from "../sources/index.ts";
import { loadTargets } from "../targets/index.ts";
import { hasMarker } from "../targets/marker.ts";
import type { Target, TargetProject } from "../targets/target.ts";
import type { CachedAnalyser } from "./cached-analyser.ts";
import { addEditorFiles } from "./editor-files.ts";
import { addProjectTools } from "./project-tools.ts";
import type { Build } from "./workspace.ts";

/** The manifests of packages below the config, and of those outside it that hold a query file. */
function findOtherManifests(
  { config, projectFiles }: Build,
  files: ProjectFiles,
): TargetProject["manifests"] {
  const below = projectFiles.filter((path) => basename(path) === "package.json");
  const outside = projectFiles.filter(
    (path) => !path.startsWith(config.root) && /\.squeal$/i.test(path),
  );
  return [
    ...below.map((path) => readManifest(path, files)),
    ...[...new Set(outside.map(dirname))].map((directory) => nearestManifest(directory, files)),
  ].filter((manifest) => manifest !== undefined);
}

/** As `realPath`, for a folder that `generate` may not have made yet. */
function resolveLinks(directory: string): string {
  const [real, parent] = [realPath(directory), dirname(directory)];
  if (real !== directory || parent === directory) return real;
  return join(resolveLinks(parent), basename(directory));
}

async function describeProject(
  build: Build,
  files: ProjectFiles,
  analyser: CachedAnalyser,
  schema: Migration[],
): Promise<TargetProject> {
  const { config } = build;
  const { root, settings } = config;
  const realRoot = realPath(root);
  const realDirectories = new Map<string, string>();
  const findReal = (directory: string): string =>
    realDirectories.getOrInsertComputed(directory, () =>
      join(root, relative(realRoot, resolveLinks(directory))),
    );
  const queries = build.queries.map(({ path, query, syntax }) => {
    const outputStem = toClientPath(config, findSource(path)?.outputStem(path) ?? path);
    const realOutputStem = join(findReal(dirname(outputStem)), basename(outputStem));
    return { query, path, span: syntax.span, outputStem, realOutputStem };
  });
  const clientRoot = findClientRoot(config);
  const manifest = nearestManifest(clientRoot, files) ?? nearestManifest(root, files);
  const needsTables = settings.client?.tables || settings.client?.columns;
  const engine = findEngine(config);
  const hasFunctions = queries.some(({ query }) => query.server);
  return {
    root,
    clientRoot,
    realClientRoot: findReal(clientRoot),
    settings,
    locateSetting: (path) => config.file.spanAt(path),
    queries,
    engine: engine.name,
    carriedSchema: hasFunctions ? await engine.describeCarriedSchema?.(schema) : undefined,
    dialect: engine.dialect,
    tables: needsTables ? await analyser.tables() : undefined,
    enums: analyser.enums,
    manifest,
    manifests: [...(manifest ? [manifest] : []), ...findOtherManifests(build, files)],
  };
}

/** Undefined if there is no such file. */
function isWrittenBy(target: Target, path: string, files: ProjectFiles): boolean | undefined {
  const file = readIfPresent(files, path);
  return file && hasMarker(file) && (target.wrote?.(file) ?? true);
}

/** Fills in a build's `outputs` and `leftovers`. Nothing is written yet. */
export async function emit(
  build: Build,
  files: ProjectFiles,
  analyser: CachedAnalyser,
  schema: Migration[],
): Promise<void> {
  const { config, queries, outputs } = build;
  const served = queries.map(({ query }) => query.entry).filter((entry) => !has(entry, "server"));
  outputs.set(join(config.root, WHITELIST_FILE), printWhitelist(served));
  await addEditorFiles(build, files);
  await addProjectTools(build, files);
  config.requireEnvironment("targets");
  const project = await describeProject(build, files, analyser, schema);
  const report = (diagnostic: Diagnostic): unknown => build.diagnostics.push(diagnostic);
  const known = withClientFiles(config, build.projectFiles, files);
  for (const target of await loadTargets(config.settings)) {
    for (const { path, text, isReplaceable } of await target.generate(project, report)) {
      if (!isReplaceable || isWrittenBy(target, path, files) !== false) outputs.set(path, text);
    }
    const unused = target.findOwnPaths(project, known).filter((path) => !outputs.has(path));
    build.leftovers.push(...unused.filter((path) => isWrittenBy(target, path, files)));
  }
  if (!hasErrors(build.diagnostics)) return;
  outputs.clear();
  build.leftovers.length = 0;
}
