import { renameSync, rmSync } from "node:fs";
import { Failure, messageOf } from "../../../base/diagnostics.ts";
import { describeMisfit, rebuildWithLeastLoss } from "../../../database/upgrade.ts";
import type { Migration } from "../../../schema/history.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import { carryJobs } from "../jobs/tables.ts";
import { selectRows } from "../sql.ts";
import { copyRows } from "./copy-rows.ts";
import { EmbeddedRunner, openStored } from "./embedded.ts";
import { readApplied } from "./history-table.ts";
import { carrySeeds } from "./seeds.ts";

/** Makes a new database in `directory`, and moves the old rows in. Returns the losses. */
async function rebuild(
  old: EmbeddedPostgres,
  directory: string,
  schema: Migration[],
  before: Migration[],
  after: Migration[],
): Promise<string[]> {
  rmSync(directory, { recursive: true, force: true });
  const runner = await EmbeddedRunner.open(directory, schema);
  try {
    for (const migration of before) await runner.apply(migration);
    const losses = await copyRows(old, runner.database).catch((error) => {
      throw new Failure(describeMisfit(messageOf(error)));
    });
    await carrySeeds(old, runner.database);
    await carryJobs(old, runner.database);
    for (const migration of after) await runner.apply(migration);
    return losses;
  } finally {
    await runner.close();
  }
}

/**
 * Builds a database from the schema files beside the stored one, moves the rows over, and swaps the
 * two. Returns false, having changed nothing, if data would be lost and `mayLose` says no.
 */
export async function pushSchema(
  directory: string,
  schema: Migration[],
  mayLose: (losses: string[]) => Promise<boolean>,
): Promise<boolean> {
  const [next, backup] = [`${directory}.next`, `${directory}.before-push`];
  const probe = await openStored(directory, schema);
  const extensions = await selectRows<{ name: string }>(
    probe,
    "SELECT extname AS name FROM pg_extension",
  );
  await probe.close();
  const old = await openStored(
    directory,
    schema,
    extensions.map(({ name }) => name),
  );
  let accepted = false;
  try {
    const losses = await rebuildWithLeastLoss(schema, await readApplied(old), (before, after) =>
      rebuild(old, next, schema, before, after),
    );
    accepted = losses.length === 0 || (await mayLose(losses));
  } finally {
    await old.close();
    if (!accepted) rmSync(next, { recursive: true, force: true });
  }
  if (!accepted) return false;
  rmSync(backup, { recursive: true, force: true });
  renameSync(directory, backup);
  renameSync(next, directory);
  return true;
}
