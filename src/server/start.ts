import { Failure, messageOf } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { foreignTokenWarning } from "../config/jwt-warning.ts";
import type { Router } from "./http/router.ts";
import type { Hub } from "./live/hub.ts";
import type { LiveSocket } from "./live/socket.ts";
import type { Log } from "./log.ts";
import type { Snapshot } from "./observe/metrics.ts";
import { isTracingOn } from "./observe/tracing-environment.ts";
import { reportToParent } from "./observe/worker-metrics.ts";
import type { Pipeline } from "./pipeline.ts";

/** Longer than the 60 seconds for which most load balancers keep an idle connection. */
export const IDLE_TIMEOUT_SECONDS = 75;

export interface Address {
  port: number;
  host: string;
}

export interface ServerOptions extends Address {
  /** Describe every entry against the database before serving it. */
  verify?: boolean;
  /** Run the seeds that the embedded database has not had. */
  seed?: boolean;
  /** Whether to run background jobs, and whether to do nothing else. */
  jobs?: "on" | "off" | "only";
  /** It shares its port with other processes, and reports to their parent. */
  isWorker?: boolean;
}

export interface RunningServer {
  /** Reads the whitelists again. If they are bad, the old ones stay. */
  reload(): Promise<void>;
  /** Takes no more requests, lets running ones finish, and closes the database. */
  stop(): Promise<void>;
}

export function listenFailure(error: unknown, { port, host }: Address): Failure {
  const inUse = (error as NodeJS.ErrnoException).code === "EADDRINUSE";
  return new Failure(
    inUse
      ? `Port ${port} is already in use on ${host}. Pick another with --port.`
      : `Cannot listen on ${host}:${port}: ${messageOf(error)}`,
  );
}

export function listen(
  options: ServerOptions,
  router: Pick<Router, "handle">,
  hub: Hub,
): Bun.Server<LiveSocket> {
  try {
    return Bun.serve({
      port: options.port,
      hostname: options.host,
      // Bun shares a port with other processes, and shows errors to callers, unless told not to.
      reusePort: options.isWorker === true,
      development: false,
      idleTimeout: IDLE_TIMEOUT_SECONDS,
      // The router refuses a large body itself, with a JSON error.
      maxRequestBodySize: Number.MAX_SAFE_INTEGER,
      websocket: hub.handler,
      fetch: (request, server) => router.handle(request, server),
    });
  } catch (error) {
    throw listenFailure(error, options);
  }
}

export async function startMetrics(
  { settings }: Config,
  log: Log,
  snapshots: () => Promise<Snapshot[]>,
): Promise<void> {
  const { adminPort, adminHost = "127.0.0.1" } = settings.server ?? {};
  if (adminPort === undefined) return;
  const { url } = (await import("./observe/metrics.ts")).serveMetrics(
    adminPort,
    adminHost,
    snapshots,
  );
  log.notice(`Metrics are at ${url.origin}/metrics`);
}

/**
 * Metrics and spans are loaded only if the config asks for them. Returns the function that flushes
 * them.
 */
export async function observe(
  config: Config,
  pipeline: Pipeline,
  hub: Hub,
  isWorker: boolean,
): Promise<() => Promise<unknown>> {
  const { settings } = config;
  const flushes: (() => Promise<unknown>)[] = [];
  if (settings.server?.adminPort !== undefined) {
    const snapshot = (await import("./observe/metrics.ts")).collectMetrics(pipeline, hub);
    if (isWorker) flushes.push(reportToParent(pipeline, snapshot));
    else await startMetrics(config, pipeline.log, async () => [await snapshot()]);
  }
  if (isTracingOn(settings, pipeline.log))
    flushes.push(
      (await import("./observe/tracing.ts")).exportSpans(pipeline, settings.tracing ?? {}),
    );
  return () => Promise.all(flushes.map((flush) => flush()));
}

/** A promise that a scope left behind is no reason to drop everyone else's requests. */
export function surviveStrayErrors(log: Log): void {
  process.on("unhandledRejection", (error) =>
    log.fault("A promise was rejected with nobody waiting for it.", error),
  );
  process.on("uncaughtException", (error) =>
    log.fault("An error was thrown outside any request.", error),
  );
}

export function warnOfForeignTokens({ settings }: Config, log: Log): void {
  const warning = foreignTokenWarning(settings.jwt);
  if (warning) log.notice(warning, "warn");
}
