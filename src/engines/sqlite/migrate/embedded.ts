import { existsSync } from "node:fs";
import { fail, startOf } from "../../../base/diagnostics.ts";
import type { EmbeddedDatabase, Upgrade, Upgraded } from "../../../database/driver.ts";
import { runUpgrade, type UpgradeSteps } from "../../../database/upgrade.ts";
import type { Migration } from "../../../schema/history.ts";
import { EMBEDDED_FILE, findDatabaseFile } from "../location.ts";
import { scripts } from "../schema/script.ts";
import { createDatabase, DatabaseFile } from "./database-file.ts";
import { readSeeded, recordFile, recordSeed } from "./history.ts";
import { listExistingTables } from "./migrator.ts";
import { BEFORE_PUSH, pushSchema } from "./push.ts";
import { readApplied } from "./records.ts";

/** Someone may have put another tool's database here, whose tables a file could drop. */
function requireOwnDatabase({ database }: DatabaseFile, pending: Migration[]): void {
  if (readApplied(database).length > 0) return;
  if (listExistingTables(database).every(({ isToolTable }) => isToolTable)) return;
  fail(
    startOf(pending[0] ?? ""),
    "database-in-use",
    `${EMBEDDED_FILE} has tables, and no record of a migration by Squeal. Nothing was run.`,
    "To record the files that it has already, run squeal migrate baseline. To run them all the same, run squeal migrate --force.",
  );
}

async function upgradeFile(path: string, upgrade: Upgrade): Promise<Upgraded> {
  using file = await DatabaseFile.openToChange(path);
  const { database } = file;
  const steps: UpgradeSteps = {
    scripts,
    readApplied: async () => readApplied(database),
    async apply(pending) {
      requireOwnDatabase(file, pending);
      for (const migration of pending)
        await file.apply(migration, () => recordFile(database, migration));
    },
    push: (refuse) => pushSchema(file, upgrade.schema, refuse),
    readSeeded: async () => readSeeded(database),
    seed: (seed, record) => file.apply(seed, () => recordSeed(database, record)),
  };
  return await runUpgrade(steps, upgrade);
}

/** Makes the file if it is missing. An upgrade changes it in place, so connections may stay open. */
export function createEmbeddedDatabase(root: string): EmbeddedDatabase {
  const path = findDatabaseFile(root, undefined);
  if (!existsSync(path)) createDatabase(path).close();
  return { location: EMBEDDED_FILE, upgrade: (upgrade) => upgradeFile(path, upgrade) };
}

export async function pushEmbedded(
  root: string,
  schema: Migration[],
  mayLose: (losses: string[]) => Promise<boolean>,
): Promise<string | undefined> {
  using file = await DatabaseFile.openToChange(findDatabaseFile(root, undefined));
  return (await pushSchema(file, schema, mayLose)) ? EMBEDDED_FILE + BEFORE_PUSH : undefined;
}
