import type { Config } from "../project/config.ts";
import { DEFAULT_LIMITS, listOf } from "../project/config-schema.ts";
import { Failure, messageOf } from "../project/diagnostics.ts";
import { openDatabase } from "./database.ts";
import { Engine } from "./engine.ts";
import { NetworkPolicy } from "./http/network.ts";
import { Router } from "./http/router.ts";
import { Hub } from "./live/hub.ts";
import type { LiveSocket } from "./live/socket.ts";
import { Log } from "./log.ts";
import { ScopeRegistry } from "./scopes/registry.ts";
import { loadQueries } from "./whitelists.ts";

/** Longer than the 60 seconds for which most load balancers keep an idle connection. */
const IDLE_TIMEOUT_SECONDS = 75;

export interface Address {
  port: number;
  host: string;
}

export interface RunningServer {
  /** Takes no more requests, lets running ones finish, and closes the database. */
  stop(): Promise<void>;
}

function listen({ port, host }: Address, router: Router, hub: Hub): Bun.Server<LiveSocket> {
  try {
    return Bun.serve({
      port,
      hostname: host,
      // Bun shares a port with other processes, and shows errors to callers, unless told not to.
      reusePort: false,
      development: false,
      idleTimeout: IDLE_TIMEOUT_SECONDS,
      // The router refuses a large body itself, with a JSON error.
      maxRequestBodySize: Number.MAX_SAFE_INTEGER,
      websocket: hub.handler,
      fetch: (request, server) => router.handle(request, server),
    });
  } catch (error) {
    const inUse = (error as NodeJS.ErrnoException).code === "EADDRINUSE";
    throw new Failure(
      inUse
        ? `Port ${port} is already in use on ${host}. Pick another with --port.`
        : `Cannot listen on ${host}:${port}: ${messageOf(error)}`,
    );
  }
}

export async function startServer(config: Config, address: Address): Promise<RunningServer> {
  for (const section of ["server", "jwt", "log"]) config.requireEnvironment(section, ["server.port", "server.host"]);
  const limits = { ...DEFAULT_LIMITS, ...config.settings.server?.limits };
  const network = new NetworkPolicy(config);
  const log = new Log(config.settings.log);
  // A promise that a scope left behind is no reason to drop everyone else's requests.
  process.on("unhandledRejection", (error) => log.fault("A promise was rejected with nobody waiting for it.", error));
  process.on("uncaughtException", (error) => log.fault("An error was thrown outside any request.", error));
  const queries = loadQueries(config, await ScopeRegistry.load(config));
  const database = await openDatabase(config, log);
  const engine = new Engine(database, limits, log);
  engine.queries = queries;
  const hub = new Hub(engine, listOf(config.settings.server?.liveHeaders));
  const router = new Router(engine, network, hub);
  let server: Bun.Server<LiveSocket>;
  try {
    server = listen(address, router, hub);
  } catch (error) {
    await database.pool.close();
    throw error;
  }
  log.notice(`Serving ${queries.size} ${queries.size === 1 ? "query" : "queries"} at ${server.url.origin}`);

  return {
    async stop() {
      router.responses.draining = true;
      hub.close();
      log.notice("Stopping, once the running requests are done.");
      const giveUpAt = performance.now() + limits.shutdownMs;
      void server.stop();
      while ((server.pendingRequests > 0 || engine.isBusy) && performance.now() < giveUpAt) await Bun.sleep(10);
      await database.pool.close();
      await server.stop(true);
      log.flush();
    },
  };
}
