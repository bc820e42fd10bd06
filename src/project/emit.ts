import { basename, dirname, join, relative } from "node:path";
import { readTemplate } from "../base/assets.ts";
import { hasErrors } from "../base/diagnostics.ts";
import { type ProjectFiles, realPath } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { nearestManifest } from "../config/manifest.ts";
import { type CompiledQuery, has } from "../model/compiled-query.ts";
import { WHITELIST_FILE } from "../model/whitelist/entry.ts";
import { printWhitelist } from "../model/whitelist/print.ts";
import {
  CLIENT_FILE,
  emitClient,
  emitQueryFile,
  emitTables,
  TABLES_FILE,
  type TypeScriptOptions,
} from "../targets/typescript/client.ts";
import { emitServerFile, emitServerRuntime, SERVER_FILE } from "../targets/typescript/server.ts";
import type { CachedAnalyser } from "./cached-analyser.ts";
import { addEditorFiles } from "./editor-files.ts";
import { addForwarders } from "./forwarders.ts";
import type { Build } from "./workspace.ts";

const REACT_QUERY = "@tanstack/react-query";

function typeScriptOptions({ root, settings }: Config, files: ProjectFiles): TypeScriptOptions {
  const manifest = nearestManifest(root, files);
  const packages = manifest?.packages ?? [];
  const queryPackage = packages.includes(REACT_QUERY)
    ? REACT_QUERY
    : packages.find((name) =>
        /^@tanstack\/((vue|svelte|solid|preact)-query|query-core)$/.test(name),
      );
  const hooks =
    settings.client?.hooks === undefined
      ? queryPackage === REACT_QUERY
      : settings.client.hooks === "react";
  return {
    clientPath: join(root, CLIENT_FILE),
    hooks,
    queryPackage: hooks ? REACT_QUERY : queryPackage === REACT_QUERY ? undefined : queryPackage,
    importExtension: settings.client?.importExtension ?? ".js",
    conversions: settings.client?.types ?? {},
    mayBeCommonJs:
      manifest !== undefined && manifest.type !== "module" && !packages.includes("vite"),
  };
}

/**
 * By a file's first query. While watching, the cache gives back the very same objects for a file
 * that is unchanged.
 */
const emitted = new WeakMap<object, { inputs: unknown[]; text: string }>();

function emitIfChanged(
  emitFile: typeof emitQueryFile,
  path: string,
  queries: CompiledQuery[],
  options: TypeScriptOptions,
): string {
  const [key = {}] = queries;
  const inputs = [path, JSON.stringify(options), queries.length, ...queries];
  const known = emitted.get(key);
  if (known?.inputs.every((input, index) => input === inputs[index])) return known.text;
  const text = emitFile(path, queries, options);
  emitted.set(key, { inputs, text });
  return text;
}

/**
 * Runtimes and bundlers resolve a file's imports from where it really is, which for a linked folder
 * is elsewhere.
 */
const pastLinks = (root: string, path: string): string =>
  join(root, relative(realPath(root), realPath(dirname(path))), basename(path));

/** Fills in the text of each generated file. */
export async function emit(
  build: Build,
  files: ProjectFiles,
  analyser: CachedAnalyser,
): Promise<void> {
  const { config, queries, outputs, diagnostics } = build;
  const { root, settings } = config;
  const options = typeScriptOptions(config, files);
  const served = queries.filter(({ query }) => !has(query.entry, "server"));
  const ofServer = queries.filter(({ query }) => has(query.entry, "server"));
  for (const [some, suffix, emitFile] of [
    [served, ".ts", emitQueryFile],
    [ofServer, ".server.ts", emitServerFile],
  ] as const) {
    for (const [path, inFile] of Map.groupBy(some, (one) => one.path + suffix)) {
      const compiled = inFile.map((one) => one.query);
      outputs.set(path, emitIfChanged(emitFile, pastLinks(root, path), compiled, options));
    }
  }
  if (hasErrors(diagnostics)) return;
  outputs.set(options.clientPath, emitClient(await readTemplate(CLIENT_FILE)));
  if (ofServer.length > 0)
    outputs.set(
      join(root, SERVER_FILE),
      emitServerRuntime(await readTemplate(SERVER_FILE), options),
    );
  outputs.set(join(root, WHITELIST_FILE), printWhitelist(served.map(({ query }) => query.entry)));
  if (settings.client?.tables)
    outputs.set(join(root, TABLES_FILE), emitTables(await analyser.tables(), options));
  addForwarders(build, files);
  await addEditorFiles(build, files);
  if (settings.targets) await (await import("./targets.ts")).emitTargets(build);
}
