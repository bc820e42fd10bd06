import { type Diagnostic, errorAt, Problem } from "../base/diagnostics.ts";
import type { Migrator } from "../database/migrator.ts";
import {
  historyWarnings,
  type Migration,
  pendingMigrations,
  type SchemaFiles,
} from "../schema/history.ts";
import type { ScriptReader } from "../schema/scripts.ts";
import { checkNotMigratedElsewhere } from "./adopt.ts";

/** The way out of an edited or missing file, for a database that `migrate` keeps. */
export const REPAIR_ADVICE = "run squeal migrate repair if it was only moved or reformatted";

export interface ApplyOptions {
  dryRun?: boolean;
  outOfOrder?: boolean;
  /** Run an unfinished file again from its start. */
  retry?: boolean;
  /** Go ahead on a database that is in use, and on files that are in doubt. */
  force?: boolean;
  onWarnings(warnings: Diagnostic[]): void;
  onStart(file: Migration): void;
  onApplied(file: Migration): void;
}

function checkNoDoubts(pending: Migration[], scripts: ScriptReader): void {
  const errors = pending
    .flatMap(scripts.findDoubts)
    .filter(({ stopsMigrate }) => stopsMigrate)
    .map(({ warning: { span, code, message, hint } }) =>
      errorAt(
        span,
        code,
        `${message} Nothing was run.`,
        `${hint} To go ahead as it is, pass --force.`,
      ),
    );
  if (errors.length > 0) throw new Problem(...errors);
}

/**
 * Applies the files that a database lacks, and returns them. Every check comes before the first.
 */
export async function applyPending(
  migrator: Migrator,
  files: SchemaFiles,
  scripts: ScriptReader,
  options: ApplyOptions,
): Promise<Migration[]> {
  const { dryRun, outOfOrder, retry, force } = options;
  const applied = (await migrator.readApplied()).filter(({ finished }) => finished || !retry);
  options.onWarnings(historyWarnings(files, applied, scripts));
  const pending = pendingMigrations(files, applied, { remedy: REPAIR_ADVICE, outOfOrder });
  if (pending.length === 0) return pending;
  if (!force) {
    checkNoDoubts(pending, scripts);
    await checkNotMigratedElsewhere(migrator, files.schema, pending);
  }
  if (!dryRun) await migrator.createHistory();
  if (!dryRun && retry) await migrator.forgetUnfinished();
  for (const file of pending) {
    options.onStart(file);
    if (!dryRun) await migrator.apply(file);
    options.onApplied(file);
  }
  return pending;
}
