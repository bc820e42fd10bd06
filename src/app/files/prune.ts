import { diagnosticsOf, Failure } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import type { Analyser } from "../../database/analyser.ts";
import { type Migrator, TableUnreadable } from "../../database/migrator.ts";
import { findEngine } from "../../engines/index.ts";
import { KEY_PATTERN } from "../../model/file-key.ts";
import type { FileColumn } from "../../model/schema.ts";
import { type Entry, usesFiles } from "../../model/whitelist/entry.ts";
import { readWhitelist } from "../../model/whitelist/read.ts";
import { readReleases } from "../../model/whitelist/releases.ts";
import { filesFor } from "../../schema/baselines.ts";
import { computeStates, type Migration } from "../../schema/history.ts";
import type { ListedFile, Storage } from "./storage.ts";

// Finds the stored files that no row names. Wherever it cannot be sure, it throws.

/** A younger file may belong to an upload that has not committed yet. */
const LEAST_AGE_MS = 24 * 60 * 60 * 1000;

const refuse = (reason: string): Failure => new Failure(`No file was removed. ${reason}`);

/** An entry that was written by hand has no types, and cannot be analysed. */
const mayHandleKeys = (entry: Entry): boolean =>
  entry.columns !== undefined && (usesFiles(entry) || entry.kind === "mutation");

async function findHiddenKeys(
  analyser: Analyser,
  entry: Entry,
  release?: string,
): Promise<string[]> {
  const title = `"${entry.name}"${release === undefined ? "" : ` of release ${release}`}`;
  try {
    return ((await analyser.findHiddenKeys?.(entry)) ?? []).map((fault) => `In ${title}: ${fault}`);
  } catch (error) {
    const [first] = diagnosticsOf(error);
    // A kept query that the schema has outgrown can store nothing.
    return release === undefined ? [`${title} does not fit the schema: ${first?.message}`] : [];
  }
}

interface KeyPlaces {
  marked: FileColumn[];
  /** All of the project's tables. */
  tables: string[];
}

/** The places to search, once it is certain that no query keeps a key anywhere else. */
export async function findKeyPlaces(config: Config, schema: Migration[]): Promise<KeyPlaces> {
  const lists = [
    { name: undefined, entries: readWhitelist(config.root, workingTree) },
    ...readReleases(config.root, workingTree),
  ];
  // Only the files themselves can show a marked column under the name that later ones gave it.
  const analyser = await findEngine(config).openAnalyser({ config, schema });
  try {
    const faults: string[] = [];
    for (const { name, entries } of lists) {
      for (const entry of entries.filter(mayHandleKeys))
        faults.push(...(await findHiddenKeys(analyser, entry, name)));
    }
    if (faults.length > 0) throw refuse(`Rows may name files unseen.\n${faults.join("\n")}`);
    const marked = (await analyser.listFileColumns?.()) ?? [];
    const tables = (await analyser.introspect()).tables
      .filter(
        ({ owner, kind, isPartition }) => owner === "project" && kind === "table" && !isPartition,
      )
      .map(({ qualified }) => qualified);
    if (marked.length > 0) return { marked, tables };
    throw refuse("The schema files mark no column with -- @file, so no file would be kept.");
  } finally {
    await analyser.close();
  }
}

/** A database with other migrations may have keys in columns that these files do not mark. */
async function requireSameSchema(migrator: Migrator, schema: Migration[]): Promise<void> {
  const applied = await migrator.readApplied();
  // Another tool keeps its history. A marked column that it lacks is still an error.
  if (applied.length === 0) return;
  const files = filesFor(schema, applied);
  const unknown = applied.find(({ name }) => !files.some((file) => file.name === name));
  if (unknown)
    throw refuse(`The database has applied ${unknown.name}, which is not among the schema files.`);
  for (const [file, state] of computeStates(files, applied)) {
    if (state === "pending" || state === "unfinished")
      throw refuse(`The database has not applied ${file.name}. Run squeal migrate first.`);
  }
}

export async function findUnnamedFiles(
  storage: Storage,
  migrator: Migrator,
  { schema, marked, tables }: KeyPlaces & { schema: Migration[] },
  warn: (message: string) => void,
): Promise<ListedFile[]> {
  if (!migrator.findMatches) throw refuse(`Squeal cannot search ${migrator.description}.`);
  await requireSameSchema(migrator, schema);
  // The files are listed first, so that the rows are the newer of the two.
  const unnamed = new Map<string, ListedFile>();
  const newest = Date.now() - LEAST_AGE_MS;
  for await (const file of storage.list())
    if (file.modifiedAt < newest) unnamed.set(file.key, file);
  try {
    for await (const key of migrator.findMatches(marked, KEY_PATTERN)) unnamed.delete(key);
    // A trigger, a server function or another program may have copied a key to where no mark is.
    for (const table of tables) {
      const before = unnamed.size;
      if (before === 0) break;
      for await (const key of migrator.findMatches([{ table }], KEY_PATTERN)) unnamed.delete(key);
      if (unnamed.size < before)
        warn(`${table} has keys in a column with no -- @file mark. Their files are kept.`);
    }
  } catch (error) {
    if (!(error instanceof TableUnreadable)) throw error;
    throw refuse(error.message);
  }
  return [...unnamed.values()];
}
