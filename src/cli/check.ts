import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { type Diagnostic, errorAt, hasErrors, startOf } from "../base/diagnostics.ts";
import { isInside, type ProjectFiles, workingTree } from "../base/files.ts";
import { StagedFiles } from "../base/git.ts";
import { findConfigFile } from "../config/config.ts";
import { checkJwtSettings } from "../config/jwt-checks.ts";
import { has } from "../model/compiled-query.ts";
import { readReleases } from "../model/whitelist/releases.ts";
import { findBareImports } from "../project/bare-imports.ts";
import { checkReleases } from "../project/check-releases.ts";
import { planOutputs, staleDiagnostics } from "../project/outputs.ts";
import { type Build, Workspace } from "../project/workspace.ts";
import { findQueryFiles } from "../sources/files.ts";
import { plural, printFailure, report, say, showProgress } from "./output.ts";

interface CheckArgs {
  files: string[];
  config?: string;
  database?: string;
  format?: string;
  staged?: boolean;
}

function checkOutputs(build: Build, files: ProjectFiles): Diagnostic[] {
  if (hasErrors(build.diagnostics)) return [];
  const plan = planOutputs(build, files);
  if (!(files instanceof StagedFiles))
    return [...plan.conflicts, ...staleDiagnostics(plan, "Run squeal generate.")];
  const ignored = files.ignored(plan.writes.map(({ path }) => path));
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
    if (!existsSync(path))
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

export async function runCheck({
  files: named,
  config,
  database,
  format,
  staged,
}: CheckArgs): Promise<number> {
  try {
    const files = staged
      ? new StagedFiles(config === undefined ? process.cwd() : dirname(resolve(config)))
      : workingTree;
    if (staged && !findConfigFile(config, files) && findConfigFile(config)) {
      // The project has not been added to git yet. Staging a query without it would commit half a
      // project.
      const [query] = files
        .list(dirname(findConfigFile(config) ?? ""))
        .filter((path) => /\.squeal$/i.test(path));
      const hint = "Stage squeal.config.json and the generated files with it.";
      return report(
        query
          ? [
              errorAt(
                startOf(query),
                "missing-file",
                "This query is staged, but its config is not.",
                hint,
              ),
            ]
          : [],
        format,
      );
    }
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
      ...findBareImports(files, build.projectFiles),
    ];
    const code = report(
      concerning(
        named.map((path) => resolve(path)),
        build,
        diagnostics,
      ),
      format,
    );
    if (code === 0 && format !== "json")
      say.success(`${plural(build.queries.length, "query", "queries")} checked.`);
    return code;
  } catch (error) {
    return printFailure(error, format);
  }
}
