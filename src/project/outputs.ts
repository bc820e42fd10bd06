import { rmSync } from "node:fs";
import { basename } from "node:path";
import { type Diagnostic, errorAt, startOf } from "../base/diagnostics.ts";
import { type ProjectFiles, readIfPresent, writeFiles } from "../base/files.ts";
import { type SourceFile, spanAt } from "../base/source-file.ts";
import { FORMAT, WHITELIST_FILE } from "../model/whitelist/entry.ts";
import { hasMarker } from "../targets/marker.ts";
import type { Build } from "./workspace.ts";

/** How the generated files differ from what the sources now give. */
export interface OutputPlan {
  writes: { path: string; text: string; existing: SourceFile | undefined }[];
  removals: SourceFile[];
  /** Files in the way that Squeal did not write. */
  conflicts: Diagnostic[];
}

function conflictWith(existing: SourceFile): Diagnostic | undefined {
  const isWhitelist = basename(existing.path) === WHITELIST_FILE;
  // JSON has no comments, but only Squeal writes a format. This also holds for a file with merge
  // conflicts in it.
  const formats = [...existing.text.matchAll(/"format":\s*(\d+)/g)].map((match) =>
    Number(match[1]),
  );
  if (isWhitelist && formats.some((format) => format > FORMAT)) {
    return errorAt(
      startOf(existing),
      "foreign-file",
      "A newer Squeal wrote this whitelist.",
      "Upgrade Squeal.",
    );
  }
  const isOurs = isWhitelist
    ? formats.length > 0 || /^\s*\[\s*\]\s*$/.test(existing.text)
    : hasMarker(existing);
  if (isOurs || existing.text.trim() === "") return undefined;
  const message = "Squeal would generate this file, but did not write the one that is here.";
  return errorAt(
    startOf(existing),
    "foreign-file",
    message,
    "Move or delete it. Squeal never overwrites it.",
  );
}

export function planOutputs(
  { outputs, leftovers }: Pick<Build, "outputs" | "leftovers">,
  files: ProjectFiles,
): OutputPlan {
  const plan: OutputPlan = { writes: [], removals: [], conflicts: [] };
  for (const [path, text] of outputs) {
    const existing = readIfPresent(files, path);
    if (existing?.text === text) continue;
    const conflict = existing && conflictWith(existing);
    if (conflict) plan.conflicts.push(conflict);
    else plan.writes.push({ path, text, existing });
  }
  plan.removals.push(...leftovers.flatMap((path) => readIfPresent(files, path) ?? []));
  return plan;
}

export function staleDiagnostics({ writes, removals }: OutputPlan, hint: string): Diagnostic[] {
  const stale = writes.map(({ path, text, existing }) => {
    if (!existing)
      return errorAt(startOf(path), "stale-output", "This generated file is missing.", hint);
    let difference = 0;
    while (difference < text.length && text[difference] === existing.text[difference]) difference++;
    return errorAt(
      spanAt(existing, difference),
      "stale-output",
      "This generated file is out of date.",
      hint,
    );
  });
  return [
    ...stale,
    ...removals.map((orphan) =>
      errorAt(startOf(orphan), "stale-output", "The query behind this file is gone.", hint),
    ),
  ];
}

export function applyPlan({ writes, removals }: OutputPlan): void {
  writeFiles(writes);
  for (const { path } of removals) rmSync(path, { force: true });
}
