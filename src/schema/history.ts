import { relative, resolve } from "node:path";
import {
  type Diagnostic,
  errorAt,
  gather,
  Problem,
  startOf,
  warningAt,
} from "../base/diagnostics.ts";
import type { SourceFile } from "../base/source-file.ts";
import { filesFor } from "./baselines.ts";
import { compareNaturally, hasDate } from "./order.ts";
import type { ScriptReader } from "./scripts.ts";

/**
 * A schema file under the name that the database records: its path from the project's root, with
 * slashes.
 */
export interface Migration extends SourceFile {
  name: string;
  /** The migration tool whose folder it is in, and the version by which that tool knows it. */
  tool?: string;
  version?: string;
  /** It runs again whenever it changes. */
  repeatable?: boolean;
  /** A baseline is for new databases. Others take these files in its place. */
  replaces?: Migration[];
  noTransaction?: boolean;
  /** Neither it nor any file after it has a statement yet. */
  isUnwritten?: boolean;
}

export interface AppliedMigration {
  name: string;
  checksum: string;
  /** False for a file that ran outside a transaction and was cut short. */
  finished: boolean;
}

/**
 * Of the decoded text as written, so that line ends, encoding and a last line break make no
 * difference.
 */
export const computeChecksum = ({ text, written }: SourceFile): string =>
  Bun.SHA256.hash((written?.text ?? text).trimEnd(), "hex");

/** A project's schema files. */
export interface SchemaFiles {
  schema: Migration[];
  /** The names of the files beside them that are not run. An earlier release may have run them. */
  notRun?: string[];
}

/**
 * Sets `isUnwritten`. It splits the last file, which may be a large dump, so a build does without.
 */
export function markUnwritten(schema: Migration[], split: ScriptReader["split"]): Migration[] {
  const last = schema.findLastIndex(
    (file) => !file.repeatable && gather([], () => split(file).length) !== 0,
  );
  return schema.map((file, index) =>
    index > last && !file.repeatable ? { ...file, isUnwritten: true } : file,
  );
}

export type FileState = "applied" | "pending" | "edited" | "unfinished" | "empty";

/**
 * An empty file at the end, as from `migrate new`, is still being written. Recorded now, it could
 * not be filled in.
 */
export function computeStates(
  files: Migration[],
  applied: AppliedMigration[],
): Map<Migration, FileState> {
  const records = new Map(applied.map((record) => [record.name, record]));
  const last = files.findLastIndex(
    (file) => !file.repeatable && (records.has(file.name) || !file.isUnwritten),
  );
  const stateOf = (file: Migration, index: number): FileState => {
    const record = records.get(file.name);
    if (!record) return index > last && !file.repeatable ? "empty" : "pending";
    if (!record.finished) return "unfinished";
    return record.checksum === computeChecksum(file)
      ? "applied"
      : file.repeatable
        ? "pending"
        : "edited";
  };
  return new Map(files.map((file, index) => [file, stateOf(file, index)]));
}

/** The files that a database with this history lacks. It never throws. */
export function listPendingNames(
  schema: Migration[],
  applied: AppliedMigration[],
  split: ScriptReader["split"],
): string[] {
  const files = filesFor(markUnwritten(schema, split), applied);
  return [...computeStates(files, applied)].flatMap(([{ name }, state]) =>
    state === "pending" ? name : [],
  );
}

/**
 * The first release sorted dates by their digits alone, and the order that it left off in still
 * holds.
 */
const wasLaterBefore = (file: Migration, applied: Migration): boolean =>
  hasDate(file.name) && hasDate(applied.name) && compareNaturally(file.name, applied.name) > 0;

const toAbsolutePath = ([file]: Migration[], name: string): string =>
  file ? resolve(file.path, relative(file.name, name)) : name;

interface PendingOptions {
  /** The way out of an edited or missing file, to follow "or". */
  remedy: string;
  outOfOrder?: boolean;
}

/**
 * The files still to apply. Throws if the files no longer tell the history that the database has.
 */
export function pendingMigrations(
  { schema, notRun = [] }: SchemaFiles,
  applied: AppliedMigration[],
  { remedy, outOfOrder }: PendingOptions,
): Migration[] {
  const files = filesFor(schema, applied);
  const states = computeStates(files, applied);
  const problems = files.flatMap((file, index) => {
    const state = states.get(file);
    if (state === "unfinished") {
      const message =
        "This file runs outside a transaction and did not finish, so part of it may be applied.";
      const hint = `Undo that part and run squeal migrate --retry, or finish it by hand and run squeal migrate baseline ${file.name}`;
      return [errorAt(startOf(file), "migration-unfinished", message, hint)];
    }
    if (state === "edited") {
      const hint = `Undo the edit and put the change in a new file, or ${remedy}.`;
      return [
        errorAt(
          startOf(file),
          "migration-edited",
          "This file has changed since the database applied it.",
          hint,
        ),
      ];
    }
    if (state !== "pending" || file.repeatable || outOfOrder) return [];
    const later = files
      .slice(index)
      .findLast(
        (other) =>
          states.get(other) !== "pending" &&
          states.get(other) !== "empty" &&
          !other.repeatable &&
          !wasLaterBefore(file, other),
      );
    const message = `This file is new, but sorts before ${later?.name}, which is applied already.`;
    const hint = "Rename it to come last, or run squeal migrate --out-of-order.";
    return later ? [errorAt(startOf(file), "migration-order", message, hint)] : [];
  });
  for (const { name } of missingRecords({ schema, notRun }, applied)) {
    const message = "The database applied this file, which is gone.";
    problems.push(
      errorAt(
        startOf(toAbsolutePath(files, name)),
        "migration-missing",
        message,
        `Bring it back, or ${remedy}.`,
      ),
    );
  }
  if (problems.length > 0) throw new Problem(...problems);
  return files.filter((file) => states.get(file) === "pending");
}

export function missingRecords(
  { schema, notRun = [] }: SchemaFiles,
  applied: AppliedMigration[],
): AppliedMigration[] {
  const known = new Set([...schema.map(({ name }) => name), ...notRun]);
  return applied.filter(({ name }) => !known.has(name));
}

/** Where a database may differ from a new one that is built from the same files. */
export function historyWarnings(
  { schema, notRun = [] }: SchemaFiles,
  applied: AppliedMigration[],
  scripts: ScriptReader,
): Diagnostic[] {
  const files = filesFor(schema, applied);
  const message = "This database has run this file, which is not a part of the schema.";
  const hint = "Check what it did to the database.";
  return applied.flatMap(({ name }) => {
    const file = files.find((one) => one.name === name);
    if (file) return scripts.warnIfApplied(file);
    return notRun.includes(name)
      ? warningAt(startOf(toAbsolutePath(files, name)), "migration-skipped", message, hint)
      : [];
  });
}
