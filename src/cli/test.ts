import { join, resolve } from "node:path";
import { type Diagnostic, gather, hasErrors, Problem } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import { findClientRoot } from "../config/client-folder.ts";
import { loadConfig } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import { applyPlan, planOutputs } from "../project/outputs.ts";
import { type Build, Workspace } from "../project/workspace.ts";
import { type CaseResult, CaseRunner, hasPassed } from "../tools/testing/case-runner.ts";
import { findGaps } from "../tools/testing/coverage.ts";
import { selectTests } from "../tools/testing/discovery.ts";
import { emitMock, MOCK_FILE } from "../tools/testing/mock.ts";
import { Sandbox } from "../tools/testing/sandbox.ts";
import { readTestFile, requireDistinctNames, type TestFile } from "../tools/testing/test-file.ts";
import {
  asDiagnostics,
  plural,
  printFailure,
  report,
  say,
  shownPath,
  showProgress,
} from "./output.ts";
import { printFailures, printFileResults, printGaps, writeJunit } from "./test-report.ts";
import { UsageError } from "./usage.ts";

interface TestArgs {
  files: string[];
  coverage?: boolean;
  junit?: string;
  mock?: boolean;
  database?: string;
  config?: string;
}

async function buildQueries({ config: configPath, database }: TestArgs): Promise<Build> {
  const workspace = new Workspace({
    configPath,
    database,
    skipOutputs: true,
    onProgress: showProgress,
  });
  const build = await workspace.build(workingTree);
  workspace.analyser?.saveCache();
  if (hasErrors(build.diagnostics)) throw new Problem(...build.diagnostics);
  return build;
}

function readTestFiles(paths: string[], build: Build, { database }: Sandbox): TestFile[] {
  const diagnostics: Diagnostic[] = [];
  const files = paths.flatMap(
    (path) => gather(diagnostics, () => readTestFile(path, build, database, diagnostics)) ?? [],
  );
  requireDistinctNames(files, diagnostics);
  if (diagnostics.length > 0) throw new Problem(...diagnostics);
  return files;
}

async function runFiles(
  files: TestFile[],
  build: Build,
  sandbox: Sandbox,
  results: CaseResult[],
): Promise<void> {
  const runner = await CaseRunner.load(build, sandbox);
  showProgress("Starting the database");
  const foreign = await sandbox.use(({ transaction }) => transaction.foreignSequences);
  if (foreign.length > 0)
    say.warn(
      `Another role owns ${foreign.join(", ")}. Ids that cases take from there are not given back.`,
    );
  const total = files.reduce((sum, { cases }) => sum + cases.length, 0);
  for (const file of files) {
    const first = results.length;
    for await (const result of runner.runFile(file))
      showProgress(`Ran ${results.push(result)} of ${total} cases`);
    printFileResults(file.source.path, results.slice(first));
  }
  await runner.close();
}

function writeMock(build: Build, results: CaseResult[]): void {
  const path = join(findClientRoot(build.config), MOCK_FILE);
  const outputs = new Map([[path, emitMock(build, results)]]);
  const plan = planOutputs({ outputs, leftovers: [] }, workingTree);
  if (plan.conflicts.length > 0) throw new Problem(...plan.conflicts);
  applyPlan(plan);
  say.success(`${shownPath(path)} ${plan.writes.length > 0 ? "written" : "is up to date"}.`);
}

/** Adds to `results` as it goes, so that they outlive a failure of the run. */
async function testProject(args: TestArgs, results: CaseResult[]): Promise<number> {
  const sandbox = await Sandbox.open(loadConfig(args.config), args.database);
  // Embedded Postgres starts in its own process while the queries are checked. A failure shows at
  // its next use.
  const started =
    args.database === undefined && sandbox.use(() => undefined).catch(() => undefined);
  try {
    const build = await buildQueries(args);
    const named = args.files.map((path) => resolve(path));
    const { paths, queries } = selectTests(build, named);
    await runFiles(readTestFiles(paths, build, sandbox), build, sandbox, results);
    const problems = results.flatMap((result) => result.problems);
    if (args.coverage) printGaps(findGaps(queries, results, findEngine(build.config).dialect));
    report(problems, undefined);
    printFailures(results);
    const failed = results.filter((result) => !hasPassed(result)).length;
    say.log(
      `\n${plural(results.length, "case")}: ${results.length - failed} passed, ${failed} failed.`,
    );
    if (args.mock && failed > 0) say.warn(`${MOCK_FILE} is written only when every case passes.`);
    else if (args.mock) writeMock(build, results);
    return failed > 0 ? 1 : 0;
  } finally {
    // Stopped halfway, it would leave its unpacked extensions behind.
    await started;
    await sandbox.close();
  }
}

export async function runTest(args: TestArgs): Promise<number> {
  if (args.mock && args.files.length > 0)
    throw new UsageError("--mock needs every case. Name no files with it.");
  const results: CaseResult[] = [];
  let stoppedBy: Diagnostic[] = [];
  const code = await testProject(args, results).catch((error) => {
    stoppedBy = asDiagnostics(error);
    return printFailure(error);
  });
  if (args.junit !== undefined) writeJunit(args.junit, results, stoppedBy);
  return code;
}
