import { Failure, messageOf } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { foreignTokenWarning } from "../config/jwt-warning.ts";
import { DEFAULT_LIMITS, toList } from "../config/settings.ts";
import { openDatabase } from "./database.ts";
import { NetworkPolicy } from "./http/network.ts";
import { Router } from "./http/router.ts";
import { Hub } from "./live/hub.ts";
import type { LiveSocket } from "./live/socket.ts";
import { Log } from "./log.ts";
import type { Snapshot } from "./observe/metrics.ts";
import { isTracingOn } from "./observe/tracing-environment.ts";
import { reportToParent } from "./observe/worker-metrics.ts";
import { Pipeline } from "./pipeline.ts";
import { ScopeRegistry } from "./scopes/registry.ts";
import { loadQueries, verifyQueries } from "./whitelists.ts";
import { connectToParentCounter, tellParent } from "./worker-messages.ts";

/** Longer than the 60 seconds for which most load balancers keep an idle connection. */
const IDLE_TIMEOUT_SECONDS = 75;

export interface Address {
  port: number;
  host: string;
}

export interface ServerOptions extends Address {
  /** Describe every entry against the database before serving it. */
  verify?: boolean;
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
async function observe(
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

export async function startServer(config: Config, options: ServerOptions): Promise<RunningServer> {
  config.requireEnvironment("", ["server.port", "server.host"]);
  const { limits: chosenLimits, liveHeaders, shutdownDelayMs = 0 } = config.settings.server ?? {};
  const limits = { ...DEFAULT_LIMITS, ...chosenLimits };
  const network = new NetworkPolicy(config);
  const log = new Log(config.settings.log);
  surviveStrayErrors(log);
  if (!options.isWorker) warnOfForeignTokens(config, log);
  const scopes = await ScopeRegistry.load(
    config,
    log,
    options.isWorker ? connectToParentCounter() : undefined,
  );
  const load = async (): Promise<Pipeline["queries"]> => {
    const queries = loadQueries(config, scopes, log);
    if (options.verify) await verifyQueries(config, queries);
    return queries;
  };
  const queries = await load();
  const driver = await openDatabase(config, log);
  const pipeline = new Pipeline(driver, limits, log);
  pipeline.queries = queries;
  const hub = new Hub(pipeline, toList(liveHeaders));
  const router = new Router(pipeline, network, hub);
  const flush = await observe(config, pipeline, hub, options.isWorker === true);
  const server = listen(options, router, hub);
  const count = (): string =>
    `${pipeline.queries.size} ${pipeline.queries.size === 1 ? "query" : "queries"}`;
  const summary = `Serving ${count()} at ${server.url.origin}`;
  if (options.isWorker) tellParent({ kind: "ready", summary });
  else log.notice(summary);

  return {
    async reload() {
      try {
        pipeline.queries = await load();
        hub.disconnectAll();
        log.notice(`Reloaded the whitelists: ${count()}.`);
      } catch (error) {
        log.notice(`Kept the old whitelists: ${messageOf(error)}`, "error");
      }
    },
    async stop() {
      router.responses.draining = true;
      hub.close();
      log.notice("Stopping, once the running requests are done.");
      // /readyz fails from here, and a load balancer needs a moment to notice.
      await Bun.sleep(shutdownDelayMs);
      const giveUpAt = performance.now() + limits.shutdownMs;
      void server.stop();
      while (
        (server.pendingRequests > 0 || pipeline.sessions.count > 0) &&
        performance.now() < giveUpAt
      )
        await Bun.sleep(10);
      await Promise.all([driver.close(), flush()]);
      await server.stop(true);
      log.flush();
    },
  };
}
