import type { Pipeline } from "../pipeline.ts";
import { type ParentMessage, tellParent } from "../worker-messages.ts";
import type { MetricValues, Sample, Snapshot } from "./metrics.ts";

/** A worker that is killed takes with it only what it has counted since its last report. */
const REPORT_AFTER_MS = 1000;

/**
 * Sends a worker's metrics to its parent: when asked, and soon after a request. Returns the
 * function that sends now.
 */
export function reportToParent(
  pipeline: Pipeline,
  takeSnapshot: () => Promise<Snapshot>,
): () => Promise<void> {
  let timer: Timer | undefined;
  const report = async (id?: number): Promise<void> => {
    clearTimeout(timer);
    timer = undefined;
    tellParent({ kind: "snapshot", id, snapshot: await takeSnapshot() });
  };
  pipeline.observers.push(() => {
    timer ??= setTimeout(report, REPORT_AFTER_MS).unref();
  });
  process.on("message", (message: ParentMessage) => {
    if (message.kind === "snapshot") void report(message.id);
  });
  return report;
}

interface WorkerState {
  gauges: Snapshot;
  /** The last value of each of its counters' and histograms' samples. */
  counted: Map<string, number>;
}

/**
 * Adds up workers' metrics in their parent. What a worker has counted stays counted after it ends.
 */
export class MetricTotals {
  private readonly totals = new Map<
    string,
    { metric: MetricValues; samples: Map<string, Sample> }
  >();
  private readonly workers = new Map<number, WorkerState>();

  update(pid: number, snapshot: Snapshot): void {
    const counted = this.workers.get(pid)?.counted ?? new Map<string, number>();
    this.workers.set(pid, { gauges: snapshot.filter(({ type }) => type === "gauge"), counted });
    for (const metric of snapshot) if (metric.type !== "gauge") this.addGrowth(metric, counted);
  }

  /** Drops a worker's gauges. */
  forget(pid: number): void {
    this.workers.delete(pid);
  }

  /** Snapshots whose sum is the whole server's. */
  read(): Snapshot[] {
    const totals = [...this.totals.values()].map(({ metric, samples }) => ({
      ...metric,
      values: [...samples.values()],
    }));
    return [totals, ...[...this.workers.values()].map(({ gauges }) => gauges)];
  }

  private addGrowth(metric: MetricValues, counted: Map<string, number>): void {
    const total = this.totals.get(metric.name) ?? { metric, samples: new Map<string, Sample>() };
    this.totals.set(metric.name, total);
    for (const sample of metric.values) {
      const key = JSON.stringify([sample.metricName ?? metric.name, sample.labels]);
      const growth = sample.value - (counted.get(key) ?? 0);
      counted.set(key, sample.value);
      total.samples.set(key, { ...sample, value: (total.samples.get(key)?.value ?? 0) + growth });
    }
  }
}
