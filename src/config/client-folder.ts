import { basename, dirname, join, relative, resolve, sep } from "node:path";
import type { ProjectFiles } from "../base/files.ts";
import type { Config } from "./config.ts";
import { CONFIG_FILE } from "./file-name.ts";

// `client.out`: where generated TypeScript goes.

/** The folder of the files that all queries share. */
export const findClientRoot = ({ root, settings }: Config): string =>
  resolve(root, settings.client?.out ?? ".");

/**
 * Where the files for a path of the project go. Below `client.out`, folders repeat those below the
 * config, and `_` stands for `..`.
 */
export function toClientPath(config: Config, path: string): string {
  if (config.settings.client?.out === undefined) return path;
  const steps = relative(config.root, path).split(sep);
  return join(findClientRoot(config), ...steps.map((step) => (step === ".." ? "_" : step)));
}

/**
 * The files below `client.out`, which may be hidden, ignored or outside the project. A folder in it
 * with a config or a client of its own is another project's.
 */
export function listClientFolder(config: Config, files: ProjectFiles): string[] {
  if (config.settings.client?.out === undefined) return [];
  const clientRoot = findClientRoot(config);
  const all = files.list(clientRoot);
  const foreign = all
    .filter((path) => [CONFIG_FILE, "squeal.client.ts"].includes(basename(path)))
    .map(dirname)
    .filter((folder) => folder !== clientRoot);
  return all.filter((path) => !foreign.some((folder) => path.startsWith(folder + sep)));
}
