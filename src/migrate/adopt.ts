import { errorAt, Failure, Problem, startOf } from "../base/diagnostics.ts";
import { type ExistingTable, type Migrator, TableUnreadable } from "../database/migrator.ts";
import { filesFor } from "../schema/baselines.ts";
import type { AppliedMigration, Migration } from "../schema/history.ts";
import { HISTORY_FORMATS, type History } from "./other-histories.ts";

// Taking over a database that something else has built.

interface FoundHistory extends History {
  tool: string;
  table: ExistingTable;
}

async function readHistory(migrator: Migrator, table: ExistingTable): Promise<FoundHistory[]> {
  const format = HISTORY_FORMATS.find(
    (one) =>
      (one.table?.test(table.name) ?? true) &&
      one.columns.every((column) => table.columns.includes(column)),
  );
  if (!format) return [];
  const rows = await migrator.readTable(table);
  return rows.length === 0
    ? []
    : [{ ...format.read(rows, migrator.liquibaseName), tool: format.tool, table }];
}

/** Every file, also those that a baseline stands for. */
const withReplaced = (files: Migration[]): Migration[] =>
  files.flatMap((file) => [...withReplaced(file.replaces ?? []), file]);

/**
 * A database may have several: that of a former tool, of a library, or of each tenant. The best fit
 * comes first.
 */
async function readHistories(
  migrator: Migrator,
  tables: ExistingTable[],
  files: Migration[],
): Promise<FoundHistory[]> {
  const found: FoundHistory[] = [];
  for (const table of tables) found.push(...(await readHistory(migrator, table)));
  const all = withReplaced(files);
  const score = (history: FoundHistory): number[] => {
    const count = all.filter((file) => history.hasApplied(file)).length;
    const isFoldersTool = all.some(({ tool }) => tool === history.tool);
    return [
      Number(count > 0),
      Number(isFoldersTool),
      Number(!history.isOneNumber),
      Number(history.table.isVisible),
      count,
    ];
  };
  const ranked = found.map((history) => ({ history, scores: score(history) }));
  ranked.sort((a, b) => {
    const differences = b.scores.map((value, index) => value - (a.scores[index] ?? 0));
    return differences.find((difference) => difference !== 0) ?? 0;
  });
  return ranked.map(({ history }) => history);
}

/**
 * Throws if `pending` may have been applied by other means. A file that is run twice can drop a
 * table that has rows.
 */
export async function checkNotMigratedElsewhere(
  migrator: Migrator,
  files: Migration[],
  pending: Migration[],
): Promise<void> {
  const tables = await migrator.listExistingTables(files);
  const refuse = (file: Migration | undefined, message: string): never => {
    const hint =
      "To record the files that it has already, run squeal migrate baseline. To run them all the same, pass --force.";
    throw new Problem(
      errorAt(startOf(file ?? ""), "database-in-use", `${message} Nothing was run.`, hint),
    );
  };
  // The history is read after the tables: behind a pooler, another run may have made both in the
  // meantime.
  const used = tables.filter(({ isToolTable }) => !isToolTable);
  if (used.length > 0 && (await migrator.readApplied()).length === 0) {
    const names = `${used
      .slice(0, 3)
      .map(({ shownName }) => shownName)
      .join(", ")}${used.length > 3 ? ", …" : ""}`;
    refuse(
      pending[0],
      `This database has tables (${names}), and no record of a migration by Squeal.`,
    );
  }
  const [history] = await readHistories(migrator, tables, files).catch((error) => {
    // A role that may not read another tool's table is not taking over from that tool.
    if (error instanceof TableUnreadable) return [];
    throw error;
  });
  const twice = pending.find(
    (file) =>
      !file.repeatable &&
      history?.hasApplied(file) &&
      (!history.isOneNumber || file.tool === history.tool),
  );
  if (history && twice)
    refuse(twice, `The table ${history.table.shownName} says that this file has been applied.`);
}

export interface Baseline {
  marked: Migration[];
  /** What `migrate` would run next. */
  left: Migration[];
  /** The other tool's table, if one was read. */
  source?: string;
}

function lastFileNamed(files: Migration[], name: string): Migration {
  const exact = files.filter((file) => `/${file.name}`.endsWith(`/${name}`));
  const matches =
    exact.length > 0 ? exact : files.filter((file) => `/${file.name}`.includes(`/${name}`));
  if (!matches[0] || matches.length > 1)
    throw new Failure(`"${name}" names ${matches.length} schema files, not one.`);
  return matches[0];
}

/**
 * Which files to record: those up to `lastName`; else those in another tool's history; else all.
 */
export async function planBaseline(
  migrator: Migrator,
  schema: Migration[],
  applied: AppliedMigration[],
  lastName: string | undefined,
): Promise<Baseline> {
  if (schema.length === 0) throw new Failure("There are no schema files.");
  const split = (
    files: Migration[],
    isDone: (file: Migration, index: number) => boolean,
  ): Baseline => {
    const isNew = (file: Migration): boolean => !applied.some(({ name }) => name === file.name);
    return {
      marked: files.filter(isDone).filter(isNew),
      left: files.filter((file, index) => !isDone(file, index) && isNew(file)),
    };
  };
  if (lastName !== undefined) {
    const last = lastFileNamed(withReplaced(schema), lastName);
    const files = filesFor(schema, [...applied, last]);
    return split(files, (_, index) => index <= files.indexOf(last));
  }
  const [history] = await readHistories(
    migrator,
    await migrator.listExistingTables(schema),
    schema,
  );
  // A dump has no version, and stands for the whole history.
  if (
    !history ||
    (schema.every(({ version, tool }) => version === undefined && tool === undefined) &&
      !schema.some(history.hasApplied))
  )
    return split(filesFor(schema, applied), () => true);
  const source = `${history.table.shownName} (${history.tool})`;
  const byHand = "name the last file that the database has: squeal migrate baseline FILE";
  if (history.unfinished)
    throw new Failure(
      `${source} says that ${history.unfinished} did not finish. Settle it with that tool, or ${byHand}`,
    );
  const done = withReplaced(schema).filter((file) => history.hasApplied(file));
  if (done.length === 0)
    throw new Failure(
      `${source} lists none of the schema files. Check "schema" in the config, or ${byHand}`,
    );
  const files = filesFor(schema, [...applied, ...done]);
  // A file that is not the tool's, such as a dump that the migrations build on, came before those
  // that it has run.
  const last = files.findLastIndex((file) => done.includes(file) && !file.repeatable);
  const isBase = (file: Migration, index: number): boolean =>
    index < last && file.version === undefined && !file.repeatable && file.tool !== history.tool;
  return { ...split(files, (file, index) => done.includes(file) || isBase(file, index)), source };
}
