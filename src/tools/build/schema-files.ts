import { dirname, isAbsolute, join, relative } from "node:path";
import { Failure } from "../../base/diagnostics.ts";
import { isInside, type ProjectFiles, toSlashes, workingTree } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { schemaPatterns } from "../../config/layout.ts";
import { toList } from "../../config/settings.ts";
import { findEngine } from "../../engines/index.ts";
import { planSchema, readSchemaFiles } from "../../schema/read.ts";
import { type Contents, SCHEMA_FOLDER } from "./contents.ts";

export interface SchemaCopy {
  contents: Contents;
  schemaRoot: string;
  /** The config's `schema`, for the build. */
  patterns: string[] | undefined;
}

/** Every file that `squeal migrate` looks at, such as another tool's journal. */
function listSchemaInputs(config: Config): string[] {
  const paths = new Set<string>();
  const recording: ProjectFiles = {
    list: workingTree.list,
    read(path) {
      const bytes = workingTree.read(path);
      if (bytes) paths.add(path);
      return bytes;
    },
  };
  const { notRun = [] } = readSchemaFiles(config, recording, findEngine(config));
  const plans = planSchema(config, workingTree, findEngine(config));
  // Any JSON or YAML file beside the schema is read, to see whether it is Liquibase's changelog.
  const isBystander = (path: string): boolean =>
    /\.(json|ya?ml|xml)$/i.test(path) &&
    !path.endsWith("_journal.json") &&
    !Buffer.from(workingTree.read(path) ?? []).includes("databaseChangeLog");
  return [
    ...[...paths].filter((path) => !isBystander(path)),
    ...notRun.map((name) => join(config.root, name)),
    ...plans.flatMap(({ notSql }) => notSql),
  ];
}

export function copySchema(config: Config): SchemaCopy {
  const { root, settings } = config;
  const paths = listSchemaInputs(config);
  let top = root;
  while (!paths.every((path) => isInside(path, top)) && dirname(top) !== top) top = dirname(top);
  const toBuildPath = (path: string): string =>
    toSlashes(join(top === root ? "." : SCHEMA_FOLDER, relative(top, path)));
  // An entry that finds nothing, such as an empty folder, would be an error where it is missing.
  const found = schemaPatterns(config).map((pattern) => pattern.find(workingTree).length > 0);
  const patterns = toList(settings.schema)
    .filter((_, index) => found[index])
    .map((text) => (isAbsolute(text) ? toSlashes(relative(root, text)) : text));
  return {
    contents: new Map(paths.map((path) => [toBuildPath(path), { copyOf: path }])),
    schemaRoot: toBuildPath(root),
    patterns: settings.schema === undefined ? undefined : patterns,
  };
}

function describeMigrations(config: Config): string {
  const { schema } = readSchemaFiles(config, workingTree, findEngine(config));
  return JSON.stringify(
    schema.map(({ name, text, version, noTransaction }) => [name, text, version, noTransaction]),
  );
}

/** Throws unless `squeal migrate` would run the same from the build as from the project. */
export function requireSameMigrations(project: Config, built: Config): void {
  if (describeMigrations(project) === describeMigrations(built)) return;
  throw new Failure(
    'The build would not run the same schema files as the project. Name their folder under "schema", with no glob.',
  );
}
