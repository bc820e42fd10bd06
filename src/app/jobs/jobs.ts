import { listJobs } from "../../config/jobs.ts";
import { ConnectionLost } from "../../database/connection.ts";
import type { JobStore } from "../../database/jobs.ts";
import type { AppHost, AppState, Feature } from "../app.ts";
import type { Handler } from "../code.ts";
import type { JobMetrics } from "./metrics.ts";
import { Sender } from "./sender.ts";
import { requireJobTables } from "./tables.ts";
import { Worker } from "./worker.ts";

/** Under `dev`, a job that is cut short simply runs again after the next start. */
const DEV_GRACE_MS = 1000;
/** A server starts without its database, so the check of the tables must not wait long for one. */
const CHECK_WAIT_MS = 5000;

/** Background jobs. Every command can add them, and `serve` and `dev` run them. */
export class Jobs implements Feature {
  private readonly host: AppHost;
  private readonly store: JobStore;
  private readonly sender: Sender;
  private hasTables = false;
  private worker: Worker | undefined;
  private metrics: JobMetrics | undefined;

  private constructor(host: AppHost, store: JobStore) {
    this.host = host;
    this.store = store;
    this.sender = new Sender(store, host.pipeline);
    this.sender.noteCommit = () => this.worker?.wake();
  }

  static async open(host: AppHost): Promise<Jobs> {
    return new Jobs(host, await host.pipeline.driver.openJobStore());
  }

  async update({ config: { settings }, code }: AppState): Promise<void> {
    const { command, pipeline, rehearsal, runsJobs } = this.host;
    await this.prepareTables();
    const jobs = listJobs(settings);
    this.sender.jobs = jobs;
    pipeline.jobs = this.sender;
    if (rehearsal) rehearsal.jobs = this.sender;
    if (command === "serve" && settings.server?.adminPort !== undefined) await this.addMetrics();
    if (!runsJobs) return;
    const definitions = jobs.map((job) => ({
      ...job,
      handler: code.jobs.get(job.name) as Handler,
    }));
    this.worker?.redefine(definitions);
    this.worker ??= new Worker(this.store, pipeline, definitions);
    this.worker.onEnd = this.metrics?.observe;
  }

  /** A test's database gets its tables with each connection, and a real one from `migrate`. */
  private async prepareTables(): Promise<void> {
    const { store, host } = this;
    if (this.hasTables || host.command === "test") return;
    if (host.pipeline.driver.embedded) await store.installTables();
    // `squeal query` may be for a query that adds no job.
    if (host.command === "query") return;
    const checked = store.checkTables().catch((error) => {
      if (!(error instanceof ConnectionLost)) throw error;
    });
    const state = await Promise.race([checked, Bun.sleep(CHECK_WAIT_MS)]);
    if (state) requireJobTables(state);
    this.hasTables = state === "current";
  }

  private async addMetrics(): Promise<void> {
    if (this.metrics) return;
    const metrics = new (await import("./metrics.ts")).JobMetrics();
    this.metrics = metrics;
    this.host.pipeline.metricSources.push(() => metrics.takeSnapshot(this.store, this.sender.jobs));
  }

  async stop(): Promise<void> {
    const { command, pipeline } = this.host;
    // Under `serve`, requests that are still running may add jobs.
    if (command === "dev") this.sender.jobs = [];
    await this.worker?.stop(command === "dev" ? DEV_GRACE_MS : pipeline.limits.shutdownMs);
  }
}
