import { basename, dirname, join, relative, resolve, sep } from "node:path";
import type { ProjectFiles } from "../base/files.ts";
import type { Config } from "./config.ts";
import { CONFIG_FILE } from "./file-name.ts";

// `client.out`: where generated TypeScript goes.

export const CLIENT_FILE = "squeal.client.ts";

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
 * The project's files, and those below a `client.out` that is hidden, ignored or outside it. A
 * folder there with a config or a client of its own is another project's.
 */
export function withClientFiles(
  config: Config,
  projectFiles: string[],
  files: ProjectFiles,
): string[] {
  const clientRoot = findClientRoot(config);
  if (clientRoot === config.root || projectFiles.includes(join(clientRoot, CLIENT_FILE)))
    return projectFiles;
  const all = files.list(clientRoot);
  const foreign = all
    .filter((path) => [CONFIG_FILE, CLIENT_FILE].includes(basename(path)))
    .map(dirname)
    .filter((folder) => folder !== clientRoot);
  const own = all.filter((path) => !foreign.some((folder) => path.startsWith(folder + sep)));
  return [...new Set([...projectFiles, ...own])];
}
