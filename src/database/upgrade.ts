import {
  type Diagnostic,
  diagnosticsOf,
  fail,
  gather,
  Problem,
  startOf,
  warningAt,
} from "../base/diagnostics.ts";
import {
  type AppliedMigration,
  computeChecksum,
  historyWarnings,
  type Migration,
  pendingMigrations,
} from "../schema/history.ts";
import type { ScriptReader } from "../schema/scripts.ts";
import type { Upgrade, Upgraded } from "./driver.ts";

// What is done to an embedded database, and in which order, for every engine.

export interface SeedRecord {
  name: string;
  checksum: string;
}

/** The steps of an upgrade, as an engine does them. */
export interface UpgradeSteps {
  scripts: ScriptReader;
  readApplied(): Promise<AppliedMigration[]>;
  apply(pending: Migration[]): Promise<void>;
  /** Moves the rows to the edited schema. It calls `refuse`, which throws, if any would be lost. */
  push(refuse: (losses: string[]) => never): Promise<unknown>;
  readSeeded(): Promise<SeedRecord[]>;
  /** Runs a file and records it, both or neither. */
  seed(file: Migration, record: SeedRecord): Promise<void>;
}

/**
 * Runs each seed file once in a database's life. A file that fails leaves nothing behind, and is
 * tried again.
 */
async function applySeeds(steps: UpgradeSteps, seeds: Migration[]): Promise<Upgraded> {
  const before = seeds.length > 0 ? await steps.readSeeded() : [];
  const notices: string[] = [];
  const diagnostics: Diagnostic[] = [];
  try {
    for (const seed of seeds) {
      const { name } = seed;
      const checksum = computeChecksum(seed);
      const record = before.find((one) => one.name === name);
      if (record && record.checksum !== checksum) {
        const hint = "To start over with it, stop squeal dev and run squeal migrate reset.";
        diagnostics.push(
          warningAt(startOf(seed), "seed-edited", "This seed has changed since it was run.", hint),
        );
      }
      if (record || steps.scripts.split(seed).length === 0) continue;
      await steps.seed(seed, { name, checksum });
      notices.push(`Seeded from ${name}.`);
    }
  } catch (error) {
    diagnostics.push(...diagnosticsOf(error));
  }
  return { notices, diagnostics };
}

export async function runUpgrade(
  steps: UpgradeSteps,
  { schema, notRun, seeds = [], push }: Upgrade,
): Promise<Upgraded> {
  const applied = await steps.readApplied();
  const conflicts: Diagnostic[] = [];
  const pending = gather(conflicts, () =>
    pendingMigrations({ schema, notRun }, applied, {
      remedy: "run squeal migrate push, which keeps the rows",
    }),
  );
  const notices = pending?.map(({ name }) => `Applied ${name}.`) ?? [
    "Moved the rows to the edited schema.",
  ];
  if (pending) {
    if (pending.length > 0) await steps.apply(pending);
  } else if (push) {
    await steps.push((losses) => {
      const message = `The edited schema would lose ${losses.join(", and ")}.`;
      const hint =
        "Undo the edit. To accept the loss, stop squeal dev and run squeal migrate push.";
      return fail((conflicts[0] as Diagnostic).span, "migration-loses-data", message, hint);
    });
  } else throw new Problem(...conflicts);
  const seeded = await applySeeds(steps, seeds);
  const warnings = pending ? historyWarnings({ schema, notRun }, applied, steps.scripts) : [];
  return {
    notices: [...notices, ...seeded.notices],
    diagnostics: [...warnings, ...seeded.diagnostics],
  };
}

/**
 * Makes a new database from the files `before`, moves the old rows in, and runs the files `after`.
 * Returns the losses.
 */
export type Rebuild = (before: Migration[], after: Migration[]) => Promise<string[]>;

/** For a push: finds the point in the files at which the rows move over with the least loss. */
export async function rebuildWithLeastLoss(
  schema: Migration[],
  applied: AppliedMigration[],
  rebuild: Rebuild,
): Promise<string[]> {
  const files = pendingMigrations({ schema }, [], { remedy: "" });
  const count =
    files.findLastIndex(
      (file) => !file.repeatable && applied.some(({ name }) => name === file.name),
    ) + 1;
  if (count === 0 || count === files.length) return rebuild(files, []);
  // New files run after the move, so that what they do to rows is done. But a table may have moved
  // into one of them.
  const moveEarly = (): Promise<string[]> => rebuild(files.slice(0, count), files.slice(count));
  if ((await moveEarly()).length === 0) return [];
  const isWhole = await rebuild(files, []).then(
    ({ length }) => length === 0,
    () => false,
  );
  return isWhole ? [] : moveEarly();
}

export const describeMisfit = (cause: string): string =>
  `The stored rows do not fit the new schema: ${cause}. Nothing was changed. Adjust the schema, or start over with squeal migrate reset.`;
