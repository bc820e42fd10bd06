import { basename, dirname, join, resolve, sep } from "node:path";
import { type Diagnostic, warningAt } from "../base/diagnostics.ts";
import { isInside, Pattern, type ProjectFiles, readSource, realPath } from "../base/files.ts";
import { GitIgnores } from "../base/git-ignores.ts";
import { JsonFile } from "../base/json-file.ts";
import type { Config } from "./config.ts";
import { CONFIG_FILE } from "./file-name.ts";
import { toList } from "./settings.ts";

export function readJson<Value>(files: ProjectFiles, path: string): Partial<Value> | undefined {
  return (
    files.read(path) &&
    (new JsonFile(readSource(files, path)).value((text) => text) as Partial<Value>)
  );
}

/** The folder from which schema files are found and named. */
export const findSchemaRoot = ({ root, built }: Config): string =>
  built ? resolve(root, built.schemaRoot) : root;

export function schemaPatterns(config: Config): Pattern[] {
  return toList(config.settings.schema ?? ["migrations", "schema.sql"]).map(
    (text) => new Pattern(findSchemaRoot(config), text, ".sql"),
  );
}

export function seedPatterns({ root, settings }: Config): Pattern[] {
  return toList(settings.seed ?? ["seed.sql", "seeds"]).map(
    (text) => new Pattern(root, text, ".sql"),
  );
}

export function queryPatterns({ root, settings }: Config, excluding: boolean): Pattern[] {
  const texts = toList(settings.queries ?? "**/*.squeal").filter(
    (text) => text.startsWith("!") === excluding,
  );
  return texts.map((text) => new Pattern(root, text.replace(/^!/, ""), ".squeal"));
}

/** The folders that hold the project: its root, and any others that its patterns reach. */
export function projectDirectories(config: Config, files: ProjectFiles): string[] {
  const bases = [
    ...queryPatterns(config, false),
    ...schemaPatterns(config),
    ...seedPatterns(config),
  ].map(({ base }) => (files.read(base) ? dirname(base) : base));
  const isCovered = (base: string): boolean =>
    isInside(base, config.root) &&
    !base.slice(config.root.length).includes(`${sep}.`) &&
    join(realPath(base), sep) === join(realPath(config.root), base.slice(config.root.length), sep);
  return [...new Set([config.root, ...bases.filter((base) => !isCovered(base))])];
}

/**
 * A file that a link gives a second path is listed once: by the path that the config names, if it
 * names one.
 */
function listOnce(config: Config, files: ProjectFiles): string[] {
  const [root = config.root, ...others] = projectDirectories(config, files);
  if (others.length === 0) return files.list(root);
  const directories = new Map<string, string>();
  const real = (path: string): string =>
    join(directories.getOrInsertComputed(dirname(path), realPath), basename(path));
  const all = [root, ...others].flatMap((directory) => files.list(directory));
  return [...new Map(all.map((path) => [real(path), path])).values()];
}

/**
 * Leaves out what git ignores, such as the copies in `dist/`, unless the config names the ignored
 * place itself.
 */
function withoutIgnored(config: Config, paths: string[], files: ProjectFiles): string[] {
  const ignores = new GitIgnores(config.root, files);
  const named = queryPatterns(config, false).filter(
    ({ base, glob }) => ignores.hasDirectory(base) || (!glob && ignores.hasFile(base)),
  );
  // Generated files are often ignored, and must still be found beside their queries.
  const isIgnored = (path: string): boolean =>
    /\.(squeal|sql)$/i.test(path) ? ignores.hasFile(path) : ignores.hasDirectory(dirname(path));
  return paths.filter(
    (path) => !isIgnored(path) || named.some(({ base }) => path.startsWith(base)),
  );
}

/** Every file of the project. A folder with a config of its own is another project. */
export function listProject(config: Config, files: ProjectFiles): string[] {
  const all = withoutIgnored(config, listOnce(config, files), files);
  const configs = all
    .filter((path) => basename(path) === CONFIG_FILE)
    .map((path) => join(dirname(path), sep));
  const others = configs.filter((directory) => !join(config.root, sep).startsWith(directory));
  return all.filter((path) => !others.some((directory) => path.startsWith(directory))).sort();
}

/**
 * Warns of each entry under `queries` that finds nothing, since an empty whitelist is easy to miss.
 */
export function checkQueryPatterns(
  config: Config,
  queryFiles: string[],
  files: ProjectFiles,
): Diagnostic[] {
  return toList(config.settings.queries ?? "**/*.squeal").flatMap((text, index) => {
    const pattern = new Pattern(config.root, text, ".squeal");
    if (text.startsWith("!") || queryFiles.some((path) => pattern.matches(path))) return [];
    const ignores = new GitIgnores(config.root, files);
    const isIgnored = pattern.find(files).some((path) => ignores.hasFile(path));
    if (config.settings.queries === undefined && !isIgnored) return [];
    const message = `"${text}" matches ${isIgnored ? "only files that git ignores" : "no query file"}.`;
    const hint = isIgnored
      ? 'To use them, name their folder under "queries".'
      : "Paths are relative to the config file.";
    return warningAt(config.file.spanAt(["queries", index]), "no-queries", message, hint);
  });
}
