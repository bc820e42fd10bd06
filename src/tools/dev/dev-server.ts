import { join } from "node:path";
import {
  type Diagnostic,
  errorAt,
  Failure,
  hasErrors,
  Problem,
  warningAt,
} from "../../base/diagnostics.ts";
import { workingTree, writeFiles } from "../../base/files.ts";
import type { Span } from "../../base/source-file.ts";
import type { Config } from "../../config/config.ts";
import { findEngine } from "../../engines/index.ts";
import { type Entry, WHITELIST_FILE } from "../../model/whitelist/entry.ts";
import type { CachedAnalyser } from "../../project/cached-analyser.ts";
import { applyPlan, type OutputPlan, planOutputs } from "../../project/outputs.ts";
import type { Build, Workspace } from "../../project/workspace.ts";
import { badRequest } from "../../server/errors.ts";
import { NetworkPolicy } from "../../server/http/network.ts";
import { Log } from "../../server/log.ts";
import { loadQueries } from "../../server/whitelists.ts";
import { Runner } from "../runner/runner.ts";
import type { Trial, TrialResult } from "../runner/trial.ts";
import { CodeLoader } from "./code-loader.ts";
import { DevConsole } from "./console.ts";
import { describeQueries } from "./describe.ts";
import { Stage } from "./stage.ts";

/** For the settings that `dev` can do without. Those of `jwt` are errors, once the scopes load. */
const warnOfUnset = ({ unset }: Config): Diagnostic[] =>
  [...unset].flatMap(([setting, { span, code, message }]) =>
    setting.startsWith("jwt.")
      ? []
      : [warningAt(span, code, message, "squeal dev goes on without this setting.")],
  );

/**
 * Returns false if `step` fails, and adds why to `diagnostics`. `span` is the setting behind it.
 */
async function tryStep(
  step: () => Promise<unknown>,
  span: Span,
  diagnostics: Diagnostic[],
): Promise<boolean> {
  try {
    await step();
    return true;
  } catch (error) {
    if (error instanceof Problem) diagnostics.push(...error.diagnostics);
    else if (error instanceof Failure)
      diagnostics.push(errorAt(span, "failure", error.message, "The last good state is served."));
    else throw error;
    return false;
  }
}

/**
 * Keeps the generated files, the database and the server in step with the project's last good
 * state.
 */
export class DevServer {
  readonly console = new DevConsole();
  readonly loader = new CodeLoader();
  readonly log: Log;
  port: number;
  /**
   * The build whose queries the console runs. It has errors only if none without has been served
   * yet.
   */
  shown: Build | undefined;
  private readonly workspace: Workspace;
  private stage: Stage | undefined;
  private runner: Runner | undefined;
  private lastTurn: Promise<unknown> = Promise.resolve();

  constructor(workspace: Workspace, { settings }: Config, port: number) {
    this.workspace = workspace;
    this.port = port;
    this.log = new Log({ format: "text", ...settings.log });
  }

  get databaseUrl(): string | undefined {
    return this.stage?.databaseUrl;
  }

  /** Opens the database and the port, anew if the `server` settings have changed. */
  async setStage(config: Config): Promise<Stage> {
    // A setting whose variable is unset is left out, so the settings alone may look the same as
    // before.
    config.requireEnvironment("server", ["server.port", "server.host"]);
    if (this.stage && Bun.deepEquals(this.stage.config.settings.server, config.settings.server))
      return this.stage;
    // Whatever is wrong with the new settings must show before the old stage is taken down.
    new NetworkPolicy(config);
    const database = await findEngine(config).describeDatabase(config);
    await this.close();
    this.stage = await Stage.open(config, this.log);
    this.port = this.stage.listen(this.port, this.console);
    this.console.show({ database });
    if (config.settings.server?.connectionString !== undefined)
      this.log.notice(`This is not the embedded database, but ${database}.`);
    return this.stage;
  }

  /** Returns what is wrong with the project, or throws it. */
  refresh(): Promise<Diagnostic[]> {
    return this.inTurn(() =>
      this.buildAndServe().finally(() => {
        this.stage?.endFirstBuild();
        this.workspace.analyser?.saveCache();
      }),
    );
  }

  /** The analyser has one connection, so whatever uses the workspace waits for its turn. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.lastTurn.then(work);
    this.lastTurn = turn.catch(() => undefined);
    return turn;
  }

  useBuild<T>(work: (build: Build, analyser: CachedAnalyser) => Promise<T>): Promise<T> {
    return this.inTurn(() => {
      const { shown, workspace } = this;
      if (!shown || !workspace.analyser) throw badRequest("The project's schema does not load.");
      return work(shown, workspace.analyser);
    });
  }

  requireStage(): Stage {
    if (!this.stage) throw badRequest("The database is not open.");
    return this.stage;
  }

  /**
   * Builds, upgrades the database, loads the scopes, writes the files and serves. Once a good state
   * is being served, the first step to fail ends the refresh. Until then, it gets as far as it can.
   */
  private async buildAndServe(): Promise<Diagnostic[]> {
    const build = await this.workspace.build(workingTree);
    const plan = hasErrors(build.diagnostics) ? undefined : planOutputs(build, workingTree);
    const diagnostics = [...build.diagnostics, ...(plan?.conflicts ?? [])];
    const isGood = plan !== undefined && !hasErrors(diagnostics);
    const hasGoodState = this.shown !== undefined && !hasErrors(this.shown.diagnostics);
    if (!isGood && hasGoodState) return diagnostics;
    const { config } = build;
    const stage = await this.setStage(config);
    diagnostics.push(...warnOfUnset(config));
    const attempt = (setting: string, step: () => Promise<unknown>): Promise<boolean> =>
      tryStep(step, config.file.spanAt([setting]), diagnostics);
    // A schema that does not load compiles no query.
    const schemaLoads = isGood || build.queries.length > 0;
    const upgraded =
      schemaLoads &&
      (await attempt("schema", async () => diagnostics.push(...(await stage.upgrade(config)))));
    if (!upgraded && hasGoodState) return diagnostics;
    // Scopes may import generated files. What browsers already use waits until the scopes are known
    // to load.
    const goesFirst = ({ path, existing }: OutputPlan["writes"][number]): boolean =>
      !hasGoodState || !existing || path.endsWith(".server.ts");
    if (isGood && upgraded) writeFiles(plan.writes.filter(goesFirst));
    const scopesLoad = await attempt("scopes", () => this.loader.refresh(config, this.log));
    if (!scopesLoad && hasGoodState) return diagnostics;
    if (isGood && upgraded)
      applyPlan({ ...plan, writes: plan.writes.filter((write) => !goesFirst(write)) });
    await attempt("scopes", () => this.serve(stage, build, schemaLoads));
    return diagnostics;
  }

  /** At a broken start, the whitelist on disk is the last good state. */
  private async serve(stage: Stage, build: Build, schemaLoads: boolean): Promise<void> {
    const { code } = this.loader;
    const { config } = build;
    if (!code) return;
    const hasWhitelist = workingTree.read(join(config.root, WHITELIST_FILE)) !== undefined;
    const queries = hasWhitelist
      ? loadQueries(config, code.scopes, this.log)
      : stage.pipeline.queries;
    await stage.serve({ config, code, queries });
    this.runner = new Runner(config, code.scopes);
    this.shown = build;
    const tables = schemaLoads ? await this.workspace.analyser?.outline() : undefined;
    const routes = [
      ...Object.keys(config.settings.routes ?? {}),
      ...queries.values().flatMap(({ today }) => today.flatMap((entry) => entry.routes ?? [])),
    ];
    this.console.show({ queries: describeQueries(build), tables: tables ?? [], routes });
  }

  /** Runs one of the project's queries, or one of `drafts`. */
  async run(
    hash: string,
    trial: Trial,
    drafts: Entry[],
  ): Promise<[Entry, TrialResult] | undefined> {
    await this.lastTurn;
    const { stage, runner } = this;
    const own = this.shown?.queries.map(({ query }) => query.entry) ?? [];
    const entry = [...own, ...drafts].find((one) => one.hash === hash);
    if (!entry || !stage || !runner) return undefined;
    return [
      entry,
      await runner.run(trial.mode === "commit" ? stage.pipeline : stage.rehearsal, entry, trial),
    ];
  }

  async close(): Promise<void> {
    await this.stage?.close();
    this.stage = undefined;
    this.log.flush();
  }
}
