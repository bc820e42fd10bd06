import { AggregatorRegistry, Counter, Gauge, Histogram, Registry } from "prom-client";
import { Failure, messageOf } from "../../base/diagnostics.ts";
import type { Hub } from "../live/hub.ts";
import { nameOutcome, type RequestEvent } from "../log.ts";
import type { Pipeline } from "../pipeline.ts";

const DURATION_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

export interface Sample {
  value: number;
  labels: object;
  /** In a histogram: the name of the bucket, the sum or the count. */
  metricName?: string;
}

export interface MetricValues {
  name: string;
  type: unknown;
  values: Sample[];
}

/** Plain data, so that workers can send it to be added up. */
export type Snapshot = MetricValues[];

/**
 * Counts request events. A label is only ever a whitelisted name, a route's key or an outcome, so their number
 * is bounded.
 */
export function collectMetrics(pipeline: Pipeline, hub: Hub): () => Promise<Snapshot> {
  const registry = new Registry();
  const registers = [registry];
  const requests = new Counter({
    name: "squeal_requests_total",
    help: "Requests, by query and outcome.",
    labelNames: ["query", "outcome"],
    registers,
  });
  const durations = new Histogram({
    name: "squeal_request_duration_seconds",
    help: "Time to answer, by query.",
    labelNames: ["query"],
    buckets: DURATION_BUCKETS,
    registers,
  });
  const connections = new Gauge({
    name: "squeal_pool_connections",
    help: "Connections to the primary, by state.",
    labelNames: ["state"],
    registers,
  });
  const paths = new Counter({
    name: "squeal_quick_statements_total",
    help: "Statements that were sent by a quick path, by path.",
    labelNames: ["path"],
    registers,
  });
  const gauges: [Gauge, () => number][] = (
    [
      ["squeal_pool_size", "The most connections to the primary.", () => pipeline.driver.pool.size],
      [
        "squeal_pool_waiting",
        "Requests that wait for a connection.",
        () => pipeline.driver.pool.counts.waiting,
      ],
      ["squeal_live_subscriptions", "Open live subscriptions.", () => hub.subscriptionCount],
      ["process_resident_memory_bytes", "Resident memory.", () => process.memoryUsage.rss()],
    ] as const
  ).map(([name, help, read]) => [new Gauge({ name, help, registers }), read]);

  pipeline.observers.push(({ entry, route, status, error, durationMs }: RequestEvent) => {
    const query = entry?.name ?? route ?? "";
    requests.inc({ query, outcome: nameOutcome(error, status) });
    durations.observe({ query }, durationMs / 1000);
  });
  return async () => {
    for (const state of ["idle", "busy"] as const)
      connections.set({ state }, pipeline.driver.pool.counts[state]);
    paths.reset();
    for (const [path, count] of Object.entries(pipeline.sessions.grouping.counts))
      paths.inc({ path }, count);
    for (const [gauge, read] of gauges) gauge.set(read());
    const others = await Promise.all(pipeline.metricSources.map((read) => read()));
    return [...(await registry.getMetricsAsJSON()), ...others.flat()];
  };
}

/**
 * Metrics name every query, so they get a port of their own, which is not meant for the internet.
 */
export function serveMetrics(
  port: number,
  hostname: string,
  snapshots: () => Promise<Snapshot[]>,
): Bun.Server<undefined> {
  const metrics = async (): Promise<Response> => {
    const registry = AggregatorRegistry.aggregate(await snapshots());
    return new Response(await registry.metrics(), {
      headers: { "content-type": registry.contentType },
    });
  };
  try {
    return Bun.serve({
      port,
      hostname,
      reusePort: false,
      development: false,
      routes: { "/metrics": metrics },
      fetch: () => new Response("Try /metrics.\n", { status: 404 }),
    });
  } catch (error) {
    throw new Failure(`Cannot serve metrics on ${hostname}:${port}: ${messageOf(error)}`);
  }
}
