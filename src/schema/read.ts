import { basename, dirname, join, relative } from "node:path";
import { type Diagnostic, fail } from "../base/diagnostics.ts";
import {
  exists,
  type Pattern,
  type ProjectFiles,
  readIfPresent,
  readSource,
  toSlashes,
} from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { findSchemaRoot, schemaPatterns, seedPatterns } from "../config/layout.ts";
import { toList } from "../config/settings.ts";
import { type FolderFile, type FolderPlan, planFolder } from "./folder.ts";
import { type Migration, markUnwritten, type SchemaFiles } from "./history.ts";
import { warnOfFilesNotRun } from "./not-run.ts";
import { compareNaturally } from "./order.ts";
import type { ScriptReader } from "./scripts.ts";

interface Reads {
  scripts: ScriptReader;
}

const toRecordedName = (config: Config, path: string): string =>
  toSlashes(relative(findSchemaRoot(config), path));

function planPattern(
  pattern: Pattern,
  files: ProjectFiles,
  { nameInFiles }: ScriptReader,
): FolderPlan {
  const paths = pattern.find(files);
  const homes = new Set(paths.map((path) => dirname(path)));
  // Maven and Gradle keep Flyway's classes apart from its SQL.
  const classes = ["java", "kotlin"].map((folder) =>
    dirname(pattern.base).replace(/(?<=[\\/]main[\\/])resources\b/, folder),
  );
  const others = [
    ...files
      .list(pattern.base)
      .filter((path) => !/\.sql$/i.test(path) && (!pattern.glob || homes.has(dirname(path)))),
    ...classes.flatMap((folder) =>
      folder === dirname(pattern.base)
        ? []
        : files.list(folder).filter((path) => /^[VR][\d._]*__/.test(basename(path))),
    ),
  ];
  const read = (path: string): string | undefined => readIfPresent(files, path)?.text;
  return planFolder({ base: pattern.base, paths, others, read, nameInFiles });
}

/**
 * One plan for each entry under `schema`. With no such setting, the first default that has files.
 */
export function planSchema(config: Config, files: ProjectFiles, { scripts }: Reads): FolderPlan[] {
  const patterns = schemaPatterns(config);
  const plans = patterns.map((pattern) => planPattern(pattern, files, scripts));
  if (config.settings.schema === undefined) {
    const used = plans.find((plan) => plan.files.length > 0);
    return used ? [used] : plans;
  }
  // A folder may be there and still be empty.
  const empty = plans.findIndex(
    (plan, index) => plan.files.length === 0 && !exists(patterns[index]?.base ?? ""),
  );
  if (empty !== -1) {
    const message = `"${toList(config.settings.schema)[empty]}" matches no schema file.`;
    fail(
      config.file.spanAt(["schema", empty]),
      "missing-file",
      message,
      "Paths are relative to the config file.",
    );
  }
  return plans;
}

/** Diesel and Flyway say so in a file beside the migration, and Pop in its name. */
function runsOutsideTransaction(path: string, files: ProjectFiles): boolean {
  const beside = readIfPresent(
    files,
    basename(path) === "up.sql" ? `${dirname(path)}/metadata.toml` : `${path}.conf`,
  );
  const setting = /^\s*(run_in_transaction|executeInTransaction)\s*=\s*false/m;
  return (
    /\.(autocommit|notx)\./.test(basename(path)) ||
    (beside !== undefined && setting.test(beside.text))
  );
}

function readFile(
  config: Config,
  files: ProjectFiles,
  scripts: ScriptReader,
  path: string,
  tool?: string,
): Migration {
  const include =
    tool === "tern" ? (other: string) => readSource(files, join(dirname(path), other)) : undefined;
  const source = scripts.prepare(
    readSource(files, path),
    config.settings.schemaVariables ?? {},
    include,
  );
  return { ...source, name: toRecordedName(config, path), tool };
}

/**
 * The schema's files, in the order that they run. `warnings` is told of whatever is not run, or may
 * be misread.
 */
export function readMigrations(
  config: Config,
  files: ProjectFiles,
  { scripts }: Reads,
  warnings?: Diagnostic[],
): Migration[] {
  const plans = planSchema(config, files, { scripts });
  const toMigration = (
    { path, replaces, ...rest }: FolderFile,
    tool: string | undefined,
  ): Migration => ({
    ...readFile(config, files, scripts, path, tool),
    ...rest,
    replaces: replaces?.map((file) => toMigration(file, tool)),
    noTransaction: runsOutsideTransaction(path, files),
  });
  const byPath = new Map<string, Migration>();
  for (const { files: planned, tool } of plans) {
    for (const file of planned)
      byPath.getOrInsertComputed(file.path, () => toMigration(file, tool));
  }
  const migrations = [...byPath.values()];
  warnings?.push(
    ...warnOfFilesNotRun(config, plans, migrations),
    ...migrations.flatMap(scripts.findDoubts).map(({ warning }) => warning),
  );
  return migrations;
}

/** The schema's files, with what is needed to hold them against a database's history. */
export function readSchemaFiles(
  config: Config,
  files: ProjectFiles,
  engine: Reads,
  warnings?: Diagnostic[],
): SchemaFiles {
  const schema = markUnwritten(
    readMigrations(config, files, engine, warnings),
    engine.scripts.split,
  );
  const isRun = new Set(schema.map(({ path }) => path));
  const patterns = schemaPatterns(config).filter(
    (pattern) =>
      config.settings.schema !== undefined || schema.some(({ path }) => pattern.matches(path)),
  );
  const notRun = patterns.flatMap((pattern) =>
    pattern.find(files).filter((path) => !isRun.has(path)),
  );
  return { schema, notRun: notRun.map((path) => toRecordedName(config, path)) };
}

/** A file that is also part of the schema has run already. */
export function readSeeds(config: Config, files: ProjectFiles, { scripts }: Reads): Migration[] {
  const schema = planSchema(config, files, { scripts }).flatMap((plan) =>
    plan.files.map(({ path }) => path),
  );
  const paths = seedPatterns(config).flatMap((pattern, index) => {
    if (config.settings.seed !== undefined && !exists(pattern.base))
      fail(
        config.file.spanAt(["seed", index]),
        "missing-file",
        "There is no such seed.",
        "Check its path.",
      );
    return pattern.find(files).sort(compareNaturally);
  });
  return [...new Set(paths)].flatMap((path) =>
    schema.includes(path) ? [] : [readFile(config, files, scripts, path)],
  );
}
