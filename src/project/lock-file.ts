import { join } from "node:path";
import { Failure } from "../base/diagnostics.ts";
import type { ProjectFiles } from "../base/files.ts";
import { decodeText } from "../base/source-file.ts";

export const LOCK_FILE = "squeal.lock";
const FORMAT = 1;

/** What a live database answered, so that a machine with no database can check the same queries. */
export interface Lock {
  /** A digest of the schema files and settings that the answers hold for. */
  inputs: string;
  answers: Map<string, unknown>;
}

export const lockPath = (root: string): string => join(root, LOCK_FILE);

/**
 * One answer to a line, in a fixed order, so that two branches that change different queries merge.
 */
export function printLock({ inputs, answers }: Lock): string {
  const lines = [...answers.keys()]
    .sort()
    .map((key) => `    ${JSON.stringify(key)}: ${JSON.stringify(answers.get(key))}`);
  return `{
  "about": "Written by squeal generate from a live database. Commit it.",
  "format": ${FORMAT},
  "inputs": ${JSON.stringify(inputs)},
  "answers": {
${lines.join(",\n")}
  }
}
`;
}

export function readLock(root: string, files: ProjectFiles): Lock | undefined {
  const bytes = files.read(lockPath(root));
  if (!bytes) return undefined;
  let stored: { format?: number; inputs?: unknown; answers?: object } | undefined;
  try {
    stored = JSON.parse(decodeText(bytes).text);
  } catch {
    // It is reported below, as any other damage is.
  }
  if ((stored?.format ?? 0) > FORMAT)
    throw new Failure(`A newer Squeal wrote ${LOCK_FILE}. Upgrade Squeal.`);
  if (typeof stored?.inputs !== "string" || !stored.answers)
    throw new Failure(
      `${LOCK_FILE} is damaged, perhaps by a merge. Run squeal generate with the database at hand.`,
    );
  return { inputs: stored.inputs, answers: new Map(Object.entries(stored.answers)) };
}
