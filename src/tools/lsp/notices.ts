import { relative } from "node:path";
import {
  type Diagnostic,
  errorAt,
  Failure,
  messageOf,
  Problem,
  startOf,
  warningAt,
} from "../../base/diagnostics.ts";
import type { Build } from "../../project/workspace.ts";
import { findQueryFiles } from "../../sources/files.ts";

// A file with no marks looks correct, so one that could not be checked says so at its top.

function blockedBy({ span, message }: Diagnostic, root: string, paths: string[]): Diagnostic[] {
  const reason = `This file is not fully checked until ${relative(root, span.source.path)} is put right.`;
  return paths.map((path) => warningAt(startOf(path), "failure", reason, message));
}

/** For a build that threw: a config that cannot be read, or a database that is down. */
export function explainFailure(error: unknown, root: string, openQueries: string[]): Diagnostic[] {
  if (error instanceof Problem) {
    const [cause] = error.diagnostics;
    return [...error.diagnostics, ...(cause ? blockedBy(cause, root, openQueries) : [])];
  }
  if (!(error instanceof Failure)) console.error(error);
  const hint = "No query is checked until this is put right.";
  return openQueries.map((path) => errorAt(startOf(path), "failure", messageOf(error), hint));
}

/** For the open files that a build left out, or that it could not check against the schema. */
export function explainUnchecked(build: Build, openQueries: string[]): Diagnostic[] {
  const { config, projectFiles, schemaProblem } = build;
  const included = findQueryFiles(config, openQueries).filter((path) =>
    projectFiles.includes(path),
  );
  const hint = 'Add it to "queries" in the config.';
  const strangers = openQueries
    .filter((path) => !included.includes(path))
    .map((path) =>
      warningAt(startOf(path), "missing-file", "This file is not part of the project.", hint),
    );
  return [...strangers, ...(schemaProblem ? blockedBy(schemaProblem, config.root, included) : [])];
}
