import { renameSync } from "node:fs";
import type { DatabaseSync } from "node:sqlite";
import { Failure } from "../../../base/diagnostics.ts";
import { describeMisfit, rebuildWithLeastLoss } from "../../../database/upgrade.ts";
import type { Migration } from "../../../schema/history.ts";
import { countOrphans, findNewOrphans } from "../schema/foreign-keys.ts";
import { loadSchemaFile, openForSchema } from "../schema/load.ts";
import { isNativeError } from "../schema/native-error.ts";
import { backUp, removeDatabase } from "./backup.ts";
import { copyRows } from "./copy-rows.ts";
import type { DatabaseFile } from "./database-file.ts";
import { readSeeded, recordFile, recordSeed } from "./history.ts";
import { dropEverything, listObjects } from "./objects.ts";
import { readApplied } from "./records.ts";

export const BEFORE_PUSH = ".before-push";

const attach = (database: DatabaseSync, path: string): unknown =>
  database.prepare("ATTACH ? AS source").run(path);

/** `copy` is a file with the same content as `old`, whose own file is locked. */
function moveRows(old: DatabaseSync, copy: string, next: DatabaseSync): string[] {
  attach(next, copy);
  next.exec("PRAGMA foreign_keys = OFF; BEGIN");
  try {
    const losses = copyRows(next, { withHistory: false });
    const orphans = findNewOrphans(countOrphans(old), countOrphans(next));
    if (orphans)
      throw new Failure(
        describeMisfit(`rows of ${orphans.table} would refer to no row of ${orphans.parent}`),
      );
    for (const record of readSeeded(old)) recordSeed(next, record);
    next.exec("COMMIT; DETACH source");
    return losses;
  } catch (error) {
    throw isNativeError(error) ? new Failure(describeMisfit(error.message)) : error;
  }
}

function rebuild(
  old: DatabaseSync,
  copy: string,
  path: string,
  before: Migration[],
  after: Migration[],
): string[] {
  removeDatabase(path);
  using next = openForSchema(path);
  next.exec("PRAGMA synchronous = OFF");
  const apply = (file: Migration): void =>
    loadSchemaFile(next, file, { beforeCommit: () => recordFile(next, file) });
  before.forEach(apply);
  const losses = moveRows(old, copy, next);
  after.forEach(apply);
  return losses;
}

/** Gives a database the content of another, in the transaction that it has open. */
function replaceContent(database: DatabaseSync, path: string): void {
  dropEverything(database);
  attach(database, path);
  for (const { type, sql } of listObjects(database, "source"))
    if (type !== "shadow") database.exec(sql);
  copyRows(database, { withHistory: true });
  for (const name of ["user_version", "application_id"])
    database.exec(
      `PRAGMA main.${name} = ${database.prepare(`PRAGMA source.${name}`).get()?.[name]}`,
    );
}

/**
 * Builds a database from the schema files beside the stored one, moves the rows over, and copies it
 * back. The stored one keeps its file, which a server may have open, and takes no other write
 * meanwhile. Returns false, having changed nothing, if data would be lost and `mayLose` says no.
 */
export async function pushSchema(
  file: DatabaseFile,
  schema: Migration[],
  mayLose: (losses: string[]) => Promise<boolean>,
): Promise<boolean> {
  const { database, path } = file;
  const [next, copy] = [`${path}.next`, `${path}.old`];
  removeDatabase(copy);
  try {
    return await file.write(async () => {
      await backUp(path, copy);
      const losses = await rebuildWithLeastLoss(
        schema,
        readApplied(database),
        async (before, after) => rebuild(database, copy, next, before, after),
      );
      if (losses.length > 0 && !(await mayLose(losses))) return false;
      replaceContent(database, next);
      removeDatabase(path + BEFORE_PUSH);
      renameSync(copy, path + BEFORE_PUSH);
      return true;
    });
  } finally {
    const isAttached = database
      .prepare("SELECT 1 FROM pragma_database_list WHERE name = 'source'")
      .get();
    if (isAttached) database.exec("DETACH source");
    removeDatabase(next);
    removeDatabase(copy);
  }
}
