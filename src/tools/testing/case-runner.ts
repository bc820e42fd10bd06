import { App } from "../../app/app.ts";
import { ProjectCode } from "../../app/code.ts";
import { type Diagnostic, diagnosticsOf } from "../../base/diagnostics.ts";
import { has } from "../../model/compiled-query.ts";
import type { Build } from "../../project/workspace.ts";
import { NetworkPolicy } from "../../server/http/network.ts";
import { Router } from "../../server/http/router.ts";
import { Hub } from "../../server/live/hub.ts";
import type { ScopeRegistry } from "../../server/scopes/registry.ts";
import type { ServedQuery } from "../../server/served-query.ts";
import { quietLog, toServedQueries } from "../runner/pipelines.ts";
import { Runner } from "../runner/runner.ts";
import type { TrialResult } from "../runner/trial.ts";
import { compare, type Difference } from "./compare.ts";
import { compareAnswer } from "./expectation.ts";
import { compareJobs } from "./jobs.ts";
import { type RouteCall, sendToRoute } from "./route-case.ts";
import type { Sandbox } from "./sandbox.ts";
import type { TableRows } from "./table-rows.ts";
import type { TestCase, TestFile } from "./test-file.ts";
import { TokenSigner } from "./tokens.ts";

export interface CaseResult {
  testCase: TestCase;
  durationMs: number;
  /** Absent if the fixtures did not load. `now` is what `now()` gave. */
  ran?: TrialResult & { now: string };
  /** The queries that it ran, which for a route may be several. */
  reached: ServedQuery[];
  differences: Difference[];
  /** Mistakes in the test file that only the database could find. */
  problems: Diagnostic[];
}

export const hasPassed = ({ differences, problems }: CaseResult): boolean =>
  differences.length + problems.length === 0;

/** A real database's table may be far too large to compare. */
const MAX_EXTRA_ROWS = 1000;

/** Takes cases through the server's pipeline, one at a time, and judges them. */
export class CaseRunner {
  private readonly sandbox: Sandbox;
  private readonly signer: TokenSigner;
  private readonly runner: Runner;
  private readonly router: Router;
  private readonly app: App;

  private constructor(sandbox: Sandbox, signer: TokenSigner, registry: ScopeRegistry) {
    const { pipeline } = sandbox;
    this.router = new Router(pipeline, new NetworkPolicy(signer.config), new Hub(pipeline, []));
    this.app = new App({ command: "test", pipeline, router: this.router });
    this.sandbox = sandbox;
    this.signer = signer;
    this.runner = new Runner(signer.config, registry);
  }

  static async load(build: Build, sandbox: Sandbox): Promise<CaseRunner> {
    const signer = new TokenSigner(build.config);
    const { config } = signer;
    const code = await ProjectCode.load(config, quietLog());
    const runner = new CaseRunner(sandbox, signer, code.scopes);
    const entries = build.queries.map(({ query }) => query.entry);
    // A case must not depend on how many came before it.
    const apply: ScopeRegistry["apply"] = (uses) =>
      code.scopes.apply(uses.filter(({ name }) => name !== "rateLimit"));
    const whitelisted = entries.filter((entry) => !has(entry, "server"));
    await runner.app.update({
      config,
      code,
      queries: toServedQueries(whitelisted, config, { apply }),
    });
    return runner;
  }

  close(): Promise<void> {
    return this.app.stop();
  }

  /**
   * Yields each case's result. If the file's own fixtures do not load, all its cases share that
   * problem.
   */
  async *runFile(file: TestFile): AsyncGenerator<CaseResult> {
    const problems = await this.sandbox
      .prepare(file.fixtures, [])
      .then(() => undefined, diagnosticsOf);
    for (const testCase of file.cases)
      yield problems
        ? { testCase, durationMs: 0, reached: [], differences: [], problems }
        : await this.run(file, testCase);
  }

  private async run(file: TestFile, testCase: TestCase): Promise<CaseResult> {
    const startedAt = performance.now();
    const result: CaseResult = {
      testCase,
      durationMs: 0,
      reached: [],
      differences: [],
      problems: [],
    };
    try {
      const now = await this.sandbox.prepare(file.fixtures, testCase.fixtures);
      const { expectation, subject } = testCase;
      this.sandbox.pipeline.onPrepared = (query) => result.reached.push(query);
      result.ran = { ...(await this.send(testCase)), now };
      result.differences = compareAnswer(expectation, subject?.query.entry, result.ran);
      // After a failure that was not expected, the tables would only repeat it.
      const hasFailed = result.ran.error && result.differences.length > 0 && !expectation.error;
      const { tables = [], jobs = [] } = hasFailed ? {} : expectation;
      result.differences.push(...(await compareJobs(jobs, this.sandbox.pipeline.driver)));
      for (const table of tables) result.differences.push(...(await this.compareTable(table)));
    } catch (error) {
      result.problems = diagnosticsOf(error);
    }
    return { ...result, durationMs: performance.now() - startedAt };
  }

  private async send({
    subject,
    route,
    variables,
    provided,
    claims,
    files,
    headers: written,
  }: TestCase): Promise<TrialResult> {
    const headers = claims
      ? { ...written, authorization: `${this.signer.scheme} ${await this.signer.sign(claims)}` }
      : written;
    const { pipeline } = this.sandbox;
    if (!subject)
      return sendToRoute({ router: this.router, pipeline }, route as RouteCall, headers);
    const trial = { mode: "run", variables, provided, files, headers, scopes: true } as const;
    return this.runner.run(pipeline, subject.query.entry, trial);
  }

  private async compareTable(expected: TableRows): Promise<Difference[]> {
    const { table, list } = expected;
    const limit = expected.rows.length + MAX_EXTRA_ROWS;
    const rows = await this.sandbox.use((loader) => loader.readTable(expected, limit));
    const subject = `tables.${table.text}`;
    if (rows.length < limit)
      return compare(list, [{ rows }, "rows"], subject, { unordered: true, partial: true });
    const [span, count] = [table.span, String(expected.rows.length)];
    return [
      {
        subject: `the number of rows in ${subject}`,
        span,
        expected: count,
        actual: `${limit} or more`,
      },
    ];
  }
}
