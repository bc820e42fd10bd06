import { basename, dirname, join, relative } from "node:path";
import { type ProjectFiles, readIfPresent, realPath } from "../base/files.ts";
import { nearestManifest, readManifest } from "../config/manifest.ts";
import { findEngine } from "../engines/index.ts";
import { has } from "../model/compiled-query.ts";
import { WHITELIST_FILE } from "../model/whitelist/entry.ts";
import { printWhitelist } from "../model/whitelist/print.ts";
import { findSource } from "../sources/index.ts";
import { loadTargets } from "../targets/index.ts";
import { hasMarker } from "../targets/marker.ts";
import type { Target, TargetProject } from "../targets/target.ts";
import type { CachedAnalyser } from "./cached-analyser.ts";
import { addEditorFiles } from "./editor-files.ts";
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

async function describeProject(
  build: Build,
  files: ProjectFiles,
  analyser: CachedAnalyser,
): Promise<TargetProject> {
  const { root, settings } = build.config;
  const realRoot = realPath(root);
  const realDirectories = new Map<string, string>();
  const queries = build.queries.map(({ path, query }) => {
    const outputStem = findSource(path)?.outputStem(path) ?? path;
    const directory = realDirectories.getOrInsertComputed(dirname(outputStem), (written) =>
      join(root, relative(realRoot, realPath(written))),
    );
    return { query, path, outputStem, realOutputStem: join(directory, basename(outputStem)) };
  });
  const manifest = nearestManifest(root, files);
  return {
    root,
    settings,
    queries,
    dialect: findEngine(build.config).dialect,
    tables: settings.client?.tables ? await analyser.tables() : undefined,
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
): Promise<void> {
  const { config, queries, outputs } = build;
  const served = queries.map(({ query }) => query.entry).filter((entry) => !has(entry, "server"));
  outputs.set(join(config.root, WHITELIST_FILE), printWhitelist(served));
  await addEditorFiles(build, files);
  config.requireEnvironment("targets");
  const project = await describeProject(build, files, analyser);
  for (const target of await loadTargets(config.settings)) {
    for (const { path, text, isReplaceable } of await target.generate(project)) {
      if (!isReplaceable || isWrittenBy(target, path, files) !== false) outputs.set(path, text);
    }
    const unused = target
      .findOwnPaths(project, build.projectFiles)
      .filter((path) => !outputs.has(path));
    build.leftovers.push(...unused.filter((path) => isWrittenBy(target, path, files)));
  }
}
