import { basename, dirname } from "node:path";
import { type Diagnostic, startOf, warningAt } from "../base/diagnostics.ts";
import { isInside } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { schemaPatterns, seedPatterns } from "../config/layout.ts";
import { toList } from "../config/settings.ts";
import type { FolderPlan } from "./folder.ts";
import type { Migration } from "./history.ts";

// Warnings for files that someone might expect to be a part of the schema.

const REASONS = {
  undo: "its name looks like an undo",
  stray: "the folder's migration tool would not run it",
};
const MOST_NAMES = 5;

/**
 * Whether a file has some other use: under another entry of `schema`, as a seed, or as a template.
 */
function isUsedOtherwise(config: Config, run: Migration[], path: string): boolean {
  if (run.some((file) => file.path === path)) return true;
  if (seedPatterns(config).some((pattern) => pattern.matches(path))) return true;
  // The folders below tern's hold what its files include.
  const ternFolders = run.filter(({ tool }) => tool === "tern").map((file) => dirname(file.path));
  return ternFolders.some((folder) => isInside(path, folder) && dirname(path) !== folder);
}

function warnOfSkipped(path: string, reason: keyof typeof REASONS): Diagnostic {
  const message = `This file is not run: ${REASONS[reason]}.`;
  const hint = 'To run it all the same, list it by name under "schema" in the config.';
  return warningAt(startOf(path), "migration-skipped", message, hint);
}

function warnOfCode(paths: string[]): Diagnostic[] {
  const [first] = paths;
  if (first === undefined) return [];
  const names = paths.slice(0, MOST_NAMES).map((path) => basename(path));
  if (paths.length > MOST_NAMES) names.push(`and ${paths.length - MOST_NAMES} more`);
  const message = `Migrations that are not SQL were not run: ${names.join(", ")}.`;
  const hint =
    "If they change the schema, take types from a migrated database: squeal migrate pull, or --database.";
  return [warningAt(startOf(first), "migration-not-sql", message, hint)];
}

function warnOfEmptyGlob(config: Config, index: number): Diagnostic[] {
  const written = toList(config.settings.schema)[index];
  if (written === undefined || !schemaPatterns(config)[index]?.glob) return [];
  const span = config.file.spanAt(["schema", index]);
  return [
    warningAt(span, "missing-file", `"${written}" matches no schema file.`, "Check the pattern."),
  ];
}

export function warnOfFilesNotRun(
  config: Config,
  plans: FolderPlan[],
  run: Migration[],
): Diagnostic[] {
  return plans.flatMap(({ doubtful, notSql, files }, index) => {
    const skipped = [...doubtful].filter(([path]) => !isUsedOtherwise(config, run, path));
    const warnings = [
      ...skipped.map(([path, reason]) => warnOfSkipped(path, reason)),
      ...warnOfCode(notSql),
    ];
    return files.length === 0 && warnings.length === 0 ? warnOfEmptyGlob(config, index) : warnings;
  });
}
