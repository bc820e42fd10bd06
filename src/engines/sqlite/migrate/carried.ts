import type { CarriedFile, CarriedSchema } from "../../../model/carried-schema.ts";
import { computeChecksum, type Migration, markUnwritten } from "../../../schema/history.ts";
import { compact } from "../../../shapes/shape.ts";
import { wantsForeignKeys } from "../schema/load.ts";
import { scripts } from "../schema/script.ts";
import { toStep } from "../schema/statements.ts";

function describeFile(file: Migration): CarriedFile {
  const statements = scripts.split(file);
  return compact({
    name: file.name,
    checksum: computeChecksum(file),
    tool: file.tool,
    repeatable: file.repeatable || undefined,
    foreignKeys: wantsForeignKeys(statements) || undefined,
    doubt: scripts.findDoubts(file).find(({ stopsMigrate }) => stopsMigrate)?.warning.message,
    replaces: file.replaces?.map(describeFile),
    steps: statements.flatMap((statement) => toStep(statement) ?? []),
  });
}

/** An empty file at the end is still being written, and is left out as `squeal migrate` leaves it. */
export function describeCarriedSchema(schema: Migration[]): CarriedSchema {
  const written = markUnwritten(schema, scripts.split).filter(({ isUnwritten }) => !isUnwritten);
  return { files: written.map(describeFile) };
}
