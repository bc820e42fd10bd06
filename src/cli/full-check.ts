import { dirname, resolve } from "node:path";
import { type Diagnostic, errorAt, hasErrors, startOf } from "../base/diagnostics.ts";
import { exists, isInside, type ProjectFiles } from "../base/files.ts";
import { findConfigFile } from "../config/find-file.ts";
import { checkJwtSettings } from "../config/jwt-checks.ts";
import { checkStaticFolder } from "../config/static-folder.ts";
import { locateDatabaseFile } from "../engines/index.ts";
import { has } from "../model/compiled-query.ts";
import { readReleases } from "../model/whitelist/releases.ts";
import { findBareImports } from "../project/bare-imports.ts";
import { checkModules } from "../project/check-modules.ts";
import { checkReleases } from "../project/check-releases.ts";
import type { Verdict } from "../project/last-check.ts";
import { planOutputs, staleDiagnostics } from "../project/outputs.ts";
import { type Build, Workspace } from "../project/workspace.ts";
import { findQueryFiles } from "../sources/files.ts";
import { showProgress } from "./output.ts";

interface CheckRequest {
  files: string[];
  config?: string;
  database?: string;
}

function checkOutputs(build: Build, files: ProjectFiles): Diagnostic[] {
  if (hasErrors(build.diagnostics)) return [];
  const plan = planOutputs(build, files);
  if (!files.findIgnored)
    return [...plan.conflicts, ...staleDiagnostics(plan, "Run squeal generate.")];
  const ignored = files.findIgnored(plan.writes.map(({ path }) => path));
  const writes = plan.writes.filter(({ path }) => !ignored.has(path));
  return [
    ...plan.conflicts,
    ...staleDiagnostics({ ...plan, writes }, "Run squeal generate, and stage what it changes."),
  ];
}

/**
 * Leaves out what concerns only other query files. Naming any other kind of file, such as a
 * migration, keeps all.
 */
function concerning(named: string[], build: Build, diagnostics: Diagnostic[]): Diagnostic[] {
  const queryFiles = findQueryFiles(build.config, build.projectFiles);
  const isNamed = (path: string): boolean => named.some((one) => isInside(path, one));
  const strangers = named.filter((path) => !queryFiles.some((file) => isInside(file, path)));
  const unknown = strangers.flatMap((path) => {
    if (!exists(path))
      return [
        errorAt(startOf(path), "missing-file", "This file does not exist.", "Check its path."),
      ];
    return /\.squeal$/i.test(path)
      ? [
          errorAt(
            startOf(path),
            "missing-file",
            "This file is not part of the project.",
            'Add it to "queries" in the config.',
          ),
        ]
      : [];
  });
  if (named.length === 0 || strangers.length > 0) return [...diagnostics, ...unknown];
  const others = new Set(
    queryFiles.filter((path) => !isNamed(path)).flatMap((path) => [path, `${path}.ts`]),
  );
  return diagnostics.filter(
    ({ span, includer }) =>
      !others.has(span.source.path) || (includer && isNamed(includer.source.path)),
  );
}

/** Staging a query without its config would commit half a project. */
function checkUntrackedProject(root: string, staged: ProjectFiles): Diagnostic[] {
  const query = staged.list(root).find((path) => /\.squeal$/i.test(path));
  const message = "This query is staged, but its config is not.";
  const hint = "Stage squeal.config.json and the generated files with it.";
  return query ? [errorAt(startOf(query), "missing-file", message, hint)] : [];
}

export async function checkProject(
  { files: named, config, database }: CheckRequest,
  files: ProjectFiles,
): Promise<Verdict> {
  const untrackedConfig = findConfigFile(config, files) ? undefined : findConfigFile(config);
  if (untrackedConfig)
    return { diagnostics: checkUntrackedProject(dirname(untrackedConfig), files) };

  const workspace = new Workspace({ configPath: config, database, onProgress: showProgress });
  const build = await workspace.build(files);
  const releases = hasErrors(build.diagnostics) ? [] : readReleases(build.config.root, files);
  const today = build.queries.flatMap(({ query: { entry } }) =>
    has(entry, "server") ? [] : [entry],
  );
  const kept = workspace.analyser
    ? await checkReleases(build.config, releases, today, workspace.analyser)
    : [];
  workspace.analyser?.saveCache();
  const diagnostics = [
    ...build.diagnostics,
    ...checkOutputs(build, files),
    ...kept,
    ...checkJwtSettings(build.config),
    ...checkStaticFolder(build.config, locateDatabaseFile(build.config)),
    ...(hasErrors(build.diagnostics) ? [] : checkModules(build.config, files, build.projectFiles)),
    ...findBareImports(build.config, files, build.projectFiles),
  ];
  const paths = named.map((path) => resolve(path));
  return { diagnostics: concerning(paths, build, diagnostics), queryCount: build.queries.length };
}
