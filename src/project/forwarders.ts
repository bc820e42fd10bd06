import { basename, dirname, join } from "node:path";
import type { ProjectFiles } from "../base/files.ts";
import { decodeText } from "../base/source-file.ts";
import { nearestManifest, readManifest } from "../config/manifest.ts";
import { CLIENT_FILE } from "../targets/typescript/client.ts";
import { emitForwarder, isForwarder } from "../targets/typescript/forwarder.ts";
import { SERVER_FILE } from "../targets/typescript/server.ts";
import type { Build } from "./workspace.ts";

// No import suits every tool. tsc refuses `.ts` without a setting; Next.js, Node and Deno take
// `.js` at its word. A real `.js` file that forwards to the `.ts` one satisfies them all.

/** They compile file by file, and would take a forwarder for the source of the same name. */
const CONFUSED_BY_FORWARDERS = ["ts-jest", "@swc/jest", "@swc/cli", "@babel/cli"];

/** In the config's own package, in one below it, or in one that holds a query file. */
function usesNext({ config, projectFiles }: Build, files: ProjectFiles): boolean {
  const inner = projectFiles.filter((path) => basename(path) === "package.json");
  const manifests = [
    nearestManifest(config.root, files),
    ...inner.map((path) => readManifest(path, files)),
  ];
  const outside = projectFiles.filter(
    (path) => !path.startsWith(config.root) && /\.squeal$/i.test(path),
  );
  for (const directory of new Set(outside.map(dirname)))
    manifests.push(nearestManifest(directory, files));
  return manifests.some((manifest) => manifest?.packages.includes("next"));
}

/**
 * Node and Deno can import a query's `.ts` file, so they need only what generated files themselves
 * import.
 */
function forwardedFiles(build: Build, files: ProjectFiles): string[] {
  const { root, settings } = build.config;
  const { jsFiles, importExtension = ".js" } = settings.client ?? {};
  const modules = [...build.outputs.keys()].filter((path) => path.endsWith(".ts"));
  if (jsFiles !== undefined) return jsFiles ? modules : [];
  if (importExtension !== ".js") return [];
  if (usesNext(build, files)) return modules;
  const { type, packages = [] } = nearestManifest(root, files) ?? {};
  if (type === "commonjs" || CONFUSED_BY_FORWARDERS.some((name) => packages.includes(name)))
    return [];
  return modules.filter(
    (path) => path === join(root, CLIENT_FILE) || path === join(root, SERVER_FILE),
  );
}

/**
 * Adds forwarders for the TypeScript outputs. A file that is in the way, such as tsc's output, does
 * the same job.
 */
export function addForwarders(build: Build, files: ProjectFiles): void {
  for (const target of forwardedFiles(build, files)) {
    const path = target.replace(/\.ts$/, ".js");
    const existing = files.read(path);
    if (!existing || isForwarder(decodeText(existing).text))
      build.outputs.set(path, emitForwarder(target));
  }
}
