import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { JobOptions } from "../../config/jobs.ts";
import type { JobStore } from "../../database/jobs.ts";
import type { JobEvent } from "../../server/log.ts";
import type { Snapshot } from "../../server/observe/metrics.ts";

const DURATION_BUCKETS = [0.01, 0.1, 0.5, 1, 5, 15, 60, 300, 900];
const COUNTED_STATES = ["waiting", "running", "retrying", "failed"] as const;
/** A scrape must not wait for a database that is down. */
const COUNT_WAIT_MS = 500;

/** A label is only ever a name from the config, or one of a few words. */
export class JobMetrics {
  private readonly registry = new Registry();
  private readonly attempts = new Counter({
    name: "squeal_job_attempts_total",
    help: "Attempts that have ended, by job and outcome.",
    labelNames: ["name", "outcome"],
    registers: [this.registry],
  });
  private readonly durations = new Histogram({
    name: "squeal_job_duration_seconds",
    help: "Time that an attempt took, by job.",
    labelNames: ["name"],
    buckets: DURATION_BUCKETS,
    registers: [this.registry],
  });
  private readonly stored = new Gauge({
    name: "squeal_jobs",
    help: "Jobs in the database, by job and state.",
    labelNames: ["name", "state"],
    // Every worker counts the same table.
    aggregator: "max",
    registers: [this.registry],
  });
  private counting: Promise<void> | undefined;

  readonly observe = ({ name, outcome, durationMs }: JobEvent): void => {
    this.attempts.inc({ name, outcome });
    this.durations.observe({ name }, durationMs / 1000);
  };

  async takeSnapshot(store: JobStore, jobs: JobOptions[]): Promise<Snapshot> {
    this.counting ??= this.countStored(store, jobs).finally(() => {
      this.counting = undefined;
    });
    await Promise.race([this.counting, Bun.sleep(COUNT_WAIT_MS)]);
    return this.registry.getMetricsAsJSON();
  }

  private async countStored(store: JobStore, jobs: JobOptions[]): Promise<void> {
    const counts = await store.count(COUNTED_STATES).catch(() => undefined);
    this.stored.reset();
    if (!counts) return;
    for (const { name } of jobs)
      for (const state of COUNTED_STATES) {
        const found = counts.find((one) => one.name === name && one.state === state);
        this.stored.set({ name, state }, found?.count ?? 0);
      }
  }
}
