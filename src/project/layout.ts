import { existsSync } from "node:fs";
import { basename, dirname, join, relative, sep } from "node:path";
import type { Migration } from "../database/migrate/history.ts";
import { compareNaturally, orderMigrations } from "../database/schema/order.ts";
import type { Config } from "./config.ts";
import { CONFIG_FILE } from "./config-name.ts";
import { listOf } from "./config-schema.ts";
import { fail } from "./diagnostics.ts";
import { Pattern, type ProjectFiles, readSource, toSlashes } from "./files.ts";
import { JsonFile } from "./json-file.ts";
import type { Source } from "./source.ts";

export function readJson<Value>(files: ProjectFiles, path: string): Partial<Value> | undefined {
  return files.read(path) && (new JsonFile(readSource(files, path)).value((text) => text) as Partial<Value>);
}

function drizzleTags(files: ProjectFiles, directory: string): string[] | undefined {
  const journal = readJson<{ entries: { tag: string }[] }>(files, join(directory, "meta", "_journal.json"));
  return Array.isArray(journal?.entries) ? journal.entries.map((entry) => entry.tag) : undefined;
}

export function schemaPatterns({ root, settings }: Config): Pattern[] {
  return listOf(settings.schema ?? ["migrations", "schema.sql"]).map((text) => new Pattern(root, text, ".sql"));
}

/** The schema's files, in the order that they run. */
export function findSchemaFiles(config: Config, files: ProjectFiles): string[] {
  const patterns = schemaPatterns(config);
  const found = patterns.map((pattern) => orderMigrations(pattern.find(files), (at) => drizzleTags(files, at)));
  if (config.settings.schema === undefined) return found.find((paths) => paths.length > 0) ?? [];
  // A folder may be there and still be empty.
  const empty = found.findIndex((paths, index) => paths.length === 0 && !existsSync(patterns[index]?.base ?? ""));
  if (empty !== -1) {
    const message = `"${listOf(config.settings.schema)[empty]}" matches no schema file.`;
    fail(config.file.spanAt(["schema", empty]), "missing-file", message, "Paths are relative to the config file.");
  }
  return [...new Set(found.flat())];
}

export function readSchema(config: Config, files: ProjectFiles): Source[] {
  return findSchemaFiles(config, files).map((path) => readSource(files, path));
}

const named = ({ root }: Config, source: Source): Migration => ({
  ...source,
  name: toSlashes(relative(root, source.path)),
});

export function readMigrations(config: Config, files: ProjectFiles): Migration[] {
  return readSchema(config, files).map((source) => named(config, source));
}

function seedPatterns({ root, settings }: Config): Pattern[] {
  return listOf(settings.seed ?? ["seed.sql", "seeds"]).map((text) => new Pattern(root, text, ".sql"));
}

/** A file that is also part of the schema has run already. */
export function readSeeds(config: Config, files: ProjectFiles): Migration[] {
  const schema = findSchemaFiles(config, files);
  const paths = seedPatterns(config).flatMap((pattern, index) => {
    if (config.settings.seed !== undefined && !existsSync(pattern.base))
      fail(config.file.spanAt(["seed", index]), "missing-file", "There is no such seed.", "Check its path.");
    return pattern.find(files).sort(compareNaturally);
  });
  return [...new Set(paths)].flatMap((path) => (schema.includes(path) ? [] : [named(config, readSource(files, path))]));
}

function queryPatterns({ root, settings }: Config, excluding: boolean): Pattern[] {
  const texts = listOf(settings.queries ?? "**/*.squeal").filter((text) => text.startsWith("!") === excluding);
  return texts.map((text) => new Pattern(root, text.replace(/^!/, ""), ".squeal"));
}

/** The folders that hold the project: its root, and any others that its patterns reach. */
export function projectDirectories(config: Config, files: ProjectFiles): string[] {
  const bases = [...queryPatterns(config, false), ...schemaPatterns(config), ...seedPatterns(config)].map(({ base }) =>
    files.read(base) ? dirname(base) : base,
  );
  const isCovered = (base: string): boolean =>
    join(base, sep).startsWith(join(config.root, sep)) && !base.slice(config.root.length).includes(`${sep}.`);
  return [...new Set([config.root, ...bases.filter((base) => !isCovered(base))])];
}

/** Every file of the project. A folder with a config of its own is another project. */
export function listProject(config: Config, files: ProjectFiles): string[] {
  const all = [...new Set(projectDirectories(config, files).flatMap((directory) => files.list(directory)))];
  const configs = all.filter((path) => basename(path) === CONFIG_FILE).map((path) => join(dirname(path), sep));
  const others = configs.filter((directory) => !join(config.root, sep).startsWith(directory));
  return all.filter((path) => !others.some((directory) => path.startsWith(directory))).sort();
}

export function findQueryFiles(config: Config, projectFiles: string[]): string[] {
  const included = queryPatterns(config, false);
  const excluded = queryPatterns(config, true);
  const schema = [...schemaPatterns(config), ...seedPatterns(config)];
  const isSchema = (path: string): boolean => /\.sql$/i.test(path) && schema.some((pattern) => pattern.matches(path));
  return projectFiles.filter((path) => {
    const matches = (pattern: Pattern): boolean => pattern.matches(path);
    return /\.(squeal|sql)$/i.test(path) && included.some(matches) && !excluded.some(matches) && !isSchema(path);
  });
}
