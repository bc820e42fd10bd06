import { dirname } from "node:path";
import { hasErrors } from "../base/diagnostics.ts";
import { readIfPresent, workingTree } from "../base/files.ts";
import { SOURCE_FILE, Watcher } from "../base/watch.ts";
import { findConfigFile } from "../config/find-file.ts";
import { projectDirectories } from "../config/layout.ts";
import { has } from "../model/compiled-query.ts";
import { readReleases } from "../model/whitelist/releases.ts";
import { checkReleases } from "../project/check-releases.ts";
import { lockPath, printLock } from "../project/lock-file.ts";
import { applyPlan, type OutputPlan, planOutputs } from "../project/outputs.ts";
import { type Build, Workspace } from "../project/workspace.ts";
import { plural, printFailure, report, say, showProgress } from "./output.ts";

interface GenerateArgs {
  config?: string;
  database?: string;
  format?: string;
  watch?: boolean;
}

/** `squeal.lock`, if the types came from a live database and it has changed. */
async function planLock(build: Build, { analyser }: Workspace): Promise<OutputPlan["writes"]> {
  const { config, queries } = build;
  if (!analyser?.newLock) return [];
  // `check` asks about the kept releases too, and `audit` about every query.
  const today = queries.flatMap(({ query: { entry } }) => (has(entry, "server") ? [] : [entry]));
  await checkReleases(config, readReleases(config.root, workingTree), today, analyser);
  await (await import("../tools/audit/surface.ts")).listExposedQueries(
    build,
    workingTree,
    analyser,
  );
  const [path, text] = [lockPath(config.root), printLock(analyser.newLock)];
  return readIfPresent(workingTree, path)?.text === text
    ? []
    : [{ path, text, existing: undefined }];
}

/** Builds, and writes the result only if all of it is good. */
export async function generateOnce(
  workspace: Workspace,
  format: string | undefined,
): Promise<{ code: number; build?: Build }> {
  try {
    const build = await workspace.build(workingTree);
    const plan = hasErrors(build.diagnostics) ? undefined : planOutputs(build, workingTree);
    if (!plan || plan.conflicts.length > 0)
      return { code: report([...build.diagnostics, ...(plan?.conflicts ?? [])], format), build };
    plan.writes.push(...(await planLock(build, workspace)));
    applyPlan(plan);
    report(build.diagnostics, format);
    const changes = [
      `${plural(plan.writes.length, "file")} written`,
      ...(plan.removals.length > 0 ? [`${plan.removals.length} removed`] : []),
    ];
    if (format !== "json")
      say.success(`${plural(build.queries.length, "query", "queries")}: ${changes.join(", ")}.`);
    return { code: 0, build };
  } catch (error) {
    return { code: printFailure(error, format) };
  } finally {
    workspace.analyser?.saveCache();
  }
}

export async function runGenerate({
  config,
  database,
  format,
  watch,
}: GenerateArgs): Promise<number> {
  const workspace = new Workspace({ configPath: config, database, onProgress: showProgress });
  if (!watch) return (await generateOnce(workspace, format)).code;

  const watcher = new Watcher(
    (path) => SOURCE_FILE.test(path),
    async () => {
      const { build } = await generateOnce(workspace, format);
      for (const directory of build ? projectDirectories(build.config, workingTree) : [])
        watcher.add(directory);
      // Even if the cache answered everything, the first edit should not have to wait for Postgres
      // to start.
      await workspace.analyser?.open().catch(() => undefined);
    },
  );
  const configFile = findConfigFile(config);
  watcher.add(configFile ? dirname(configFile) : process.cwd());
  await watcher.trigger();
  if (format !== "json") say.info("Watching for changes. Press Ctrl-C to stop.");
  return new Promise((stop) => {
    for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop(0));
  });
}
