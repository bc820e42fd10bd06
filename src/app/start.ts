import { messageOf, Problem } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { DEFAULT_LIMITS, toList } from "../config/settings.ts";
import { checkCapabilities } from "../database/capabilities.ts";
import { findEngine } from "../engines/index.ts";
import { openDatabase } from "../server/database.ts";
import { NetworkPolicy } from "../server/http/network.ts";
import { Router } from "../server/http/router.ts";
import { Hub } from "../server/live/hub.ts";
import { Log } from "../server/log.ts";
import { Pipeline } from "../server/pipeline.ts";
import { connectPoolTo } from "../server/scopes/library-pool.ts";
import {
  listen,
  observe,
  type RunningServer,
  type ServerOptions,
  surviveStrayErrors,
  warnOfForeignTokens,
} from "../server/start.ts";
import { loadQueries, verifyQueries } from "../server/whitelists.ts";
import { connectToParentCounter, tellParent } from "../server/worker-messages.ts";
import { App } from "./app.ts";
import { checkAccess } from "./check-access.ts";
import { ProjectCode } from "./code.ts";

function limitToHealthChecks(router: Router): Pick<Router, "handle"> {
  const error = { code: "NOT_FOUND", message: "This server only runs jobs." };
  return {
    handle: async (request, server) =>
      /^\/(healthz|readyz)$/.test(URL.parse(request.url, "http://localhost")?.pathname ?? "")
        ? router.handle(request, server)
        : Response.json({ error }, { status: 404 }),
  };
}

/** `squeal serve`, in one process. */
export async function startServer(config: Config, options: ServerOptions): Promise<RunningServer> {
  config.requireEnvironment("", ["server.port", "server.host"]);
  const unsupported = checkCapabilities(findEngine(config), config);
  if (unsupported.length > 0) throw new Problem(...unsupported);
  const { limits: chosenLimits, liveHeaders, shutdownDelayMs = 0 } = config.settings.server ?? {};
  const limits = { ...DEFAULT_LIMITS, ...chosenLimits };
  const network = new NetworkPolicy(config);
  const log = new Log(config.settings.log);
  surviveStrayErrors(log);
  if (!options.isWorker) warnOfForeignTokens(config, log);
  // The project's code may query as it loads. Otherwise its faults show before the database opens.
  let opening: Promise<Pipeline> | undefined;
  const openPipeline = (): Promise<Pipeline> => {
    opening ??= openDatabase(config, log, options).then(
      (driver) => new Pipeline(driver, limits, log),
    );
    return opening;
  };
  connectPoolTo(openPipeline);
  const code = await ProjectCode.load(
    config,
    log,
    options.isWorker ? connectToParentCounter() : undefined,
  );
  const isForJobs = options.jobs === "only";
  const load = async (): Promise<Pipeline["queries"]> => {
    const queries = loadQueries(config, code.scopes, log);
    if (options.verify) await verifyQueries(config, queries);
    return queries;
  };
  const queries = await load();
  const pipeline = await openPipeline();
  // A database that is not up yet has been warned of already.
  const accessChecked = checkAccess(config, pipeline, options.verify === true);
  if (options.verify) await accessChecked;
  else accessChecked.catch(() => undefined);
  const hub = new Hub(pipeline, toList(liveHeaders));
  const router = new Router(pipeline, network, hub);
  const app = new App({
    command: "serve",
    pipeline,
    router: isForJobs ? undefined : router,
    runsJobs: options.jobs !== "off",
  });
  await app.update({ config, code, queries });
  const flush = await observe(config, pipeline, hub, options.isWorker === true);
  // A server for jobs has the whitelist all the same, so that live queries hear of their writes.
  const server = listen(options, isForJobs ? limitToHealthChecks(router) : router, hub);
  const count = (): string =>
    `${pipeline.queries.size} ${pipeline.queries.size === 1 ? "query" : "queries"}`;
  const summary = `Serving ${isForJobs ? "only jobs, with health checks" : count()} at ${server.url.origin}`;
  if (options.isWorker) tellParent({ kind: "ready", summary });
  else log.notice(summary);

  return {
    async reload() {
      try {
        await app.update({ config, code, queries: await load() });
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
      const appStopped = app.stop();
      while (
        (server.pendingRequests > 0 || pipeline.sessions.count + pipeline.background.size > 0) &&
        performance.now() < giveUpAt
      )
        await Bun.sleep(10);
      await appStopped;
      await Promise.all([pipeline.driver.close(), flush()]);
      await server.stop(true);
      log.flush();
    },
  };
}
