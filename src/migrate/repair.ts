import type { Repair } from "../database/migrator.ts";
import { filesFor } from "../schema/baselines.ts";
import {
  type AppliedMigration,
  computeChecksum,
  computeStates,
  type Migration,
  missingRecords,
  type SchemaFiles,
} from "../schema/history.ts";

export interface DescribedRepair extends Repair {
  description: string;
}

/** A file's own name, with its folder's where the tool calls every file the same. */
const ownName = (name: string): string =>
  /(?:[^/]+\/(?:up|migration)\.sql|[^/]+)$/i.exec(name)?.[0] ?? name;

/**
 * Finds applied files that have been edited, and those that are gone and have a new file of the
 * same name or text.
 */
export function findRepairs(files: SchemaFiles, applied: AppliedMigration[]): DescribedRepair[] {
  const states = computeStates(filesFor(files.schema, applied), applied);
  const repairs: DescribedRepair[] = [];
  const gone = new Set(missingRecords(files, applied));
  const unrecorded = new Set(
    [...states.keys()].filter((file) => !applied.some(({ name }) => name === file.name)),
  );
  const hasItsName = (record: AppliedMigration, file: Migration): boolean =>
    ownName(record.name) === ownName(file.name);
  const hasItsText = (record: AppliedMigration, file: Migration): boolean =>
    record.checksum === computeChecksum(file);
  const hasBoth: typeof hasItsName = (record, file) =>
    hasItsName(record, file) && hasItsText(record, file);
  for (const matches of [hasBoth, hasItsText, hasItsName]) {
    for (const record of gone) {
      const file = unrecorded.values().find((one) => matches(record, one));
      if (!file) continue;
      gone.delete(record);
      unrecorded.delete(file);
      const description = `moved      ${record.name} to ${file.name}${hasItsText(record, file) ? "" : ", and edited"}`;
      repairs.push({ recordedName: record.name, file, description });
    }
  }
  for (const [file, state] of states) {
    const record = applied.find(({ name }) => name === file.name);
    if (state !== "edited" || !record) continue;
    // `sqitch rework` copies the applied text to a new name, and the old name gets the next change.
    const copy = unrecorded.values().find((one) => hasItsText(record, one));
    if (copy) unrecorded.delete(copy);
    const description = copy
      ? `moved      ${file.name} to ${copy.name}`
      : `edited     ${file.name}`;
    repairs.push({ recordedName: file.name, file: copy ?? file, description });
  }
  return repairs;
}
