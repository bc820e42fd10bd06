import { messageOf } from "../../base/diagnostics.ts";
import { type RouteSetting, withOptions } from "../../config/app-settings.ts";
import { parseFileRoute } from "../../language/routes.ts";
import { RequestError } from "../../model/request-error.ts";
import { Refusal } from "../../server/errors.ts";
import { Bodies } from "../../server/http/bodies.ts";
import type { Exchange } from "../../server/http/exchange.ts";
import { callerCookies } from "../../server/http/origin-proof.ts";
import { foreignOrigin, type Router } from "../../server/http/router.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import type { ServedQuery } from "../../server/served-query.ts";
import { IDLE_TIMEOUT_SECONDS } from "../../server/start.ts";
import type { AppState } from "../app.ts";
import type { Handler } from "../code.ts";
import type { Route, RouteRequest } from "./route.ts";
import { type QueriesByName, RouteContext, RouteWork } from "./route-context.ts";

interface FileRoute {
  key: string;
  handler: Handler;
  options: Partial<RouteSetting>;
  queries: QueriesByName;
}

/** A browser adds these by itself, whichever site's page has made the request. */
function hasAmbientCredentials({ headers }: Request): boolean {
  const isRemembered = /^(basic|digest|negotiate|ntlm)\b/i.test(headers.get("authorization") ?? "");
  return isRemembered || callerCookies(headers).length > 0;
}

function groupByName(queries: AppState["queries"]): QueriesByName {
  const byName = new Map<string, ServedQuery[]>();
  for (const query of queries.values())
    for (const { name } of query.today) byName.getOrInsert(name, []).push(query);
  return byName;
}

/** Runs the project's route files, within their limits. */
export class RouteFiles {
  private readonly pipeline: Pipeline;
  private readonly router: Router;
  /** By their limit. Routes with the same one share a bound on the memory that bodies take. */
  private readonly bodies = new Map<number, Bodies>();
  private runningCount = 0;

  constructor({ pipeline, router }: { pipeline: Pipeline; router: Router }) {
    this.pipeline = pipeline;
    this.router = router;
    this.bodies.set(pipeline.limits.bodyBytes, router.bodies);
  }

  listRoutes({ config, code, queries }: AppState): Route[] {
    const byName = groupByName(queries);
    return Object.entries(config.settings.routes ?? {}).map(([key, setting]) => {
      const handler = code.routes.get(key) as Handler;
      const route = { key, handler, options: withOptions(setting), queries: byName };
      const pattern = parseFileRoute(key);
      const answer: Route["answer"] = (exchange, request) => this.answer(route, exchange, request);
      return { pattern, title: `the route file for "${key}"`, answer };
    });
  }

  private async answer(route: FileRoute, exchange: Exchange, url: RouteRequest): Promise<Response> {
    const { pipeline, router } = this;
    const { request } = exchange;
    const { crossSite, bodyBytes = pipeline.limits.bodyBytes } = route.options;
    const bodies = this.bodies.getOrInsertComputed(
      bodyBytes,
      () => new Bodies(pipeline.memory, bodyBytes),
    );
    exchange.route = route.key;
    let heldBytes = 0;
    try {
      if (!crossSite && !exchange.isFromAllowedOrigin && hasAmbientCredentials(request))
        throw foreignOrigin();
      if (this.runningCount >= pipeline.driver.pool.size + pipeline.limits.queue)
        throw new RequestError("UNAVAILABLE", { because: "Too many route files are running." });
      // The whole body comes first, so that a file never starts on one that is then refused.
      const body = await bodies.readBytes(request);
      heldBytes = bodies.holdBytes(body.length);
      url.server.timeout(request, 0);
      const response = await this.run(route, exchange, url, body);
      exchange.status = response.status;
      const answer = router.responses.adopt(exchange, response);
      pipeline.record(exchange, undefined, undefined);
      return answer;
    } catch (thrown) {
      return router.refuse(exchange, thrown);
    } finally {
      bodies.release(heldBytes);
      // A response may be a stream, whose reader could otherwise stall for ever.
      url.server.timeout(request, IDLE_TIMEOUT_SECONDS);
    }
  }

  private async run(
    { key, handler, options, queries }: FileRoute,
    exchange: Exchange,
    { params }: RouteRequest,
    body: Uint8Array,
  ): Promise<Response> {
    const { timeoutMs = this.pipeline.limits.statementMs } = options;
    const { method, headers, signal } = exchange.request;
    const failure = new AbortController();
    const request = new Request(exchange.publicUrl, {
      method,
      headers,
      body: body.length > 0 ? (body as BodyInit) : undefined,
      signal: AbortSignal.any([signal, failure.signal]),
    });
    const work = new RouteWork(this.pipeline, exchange, queries);
    const tooLate = Promise.withResolvers<never>();
    const timer = setTimeout(() => {
      const because = `The route ran past ${timeoutMs} ms.`;
      tooLate.reject(new Refusal("TIMEOUT", { shown: "The request took too long.", because }));
    }, timeoutMs);
    this.runningCount++;
    try {
      const context = new RouteContext(work, params);
      const response = await Promise.race([handler(request, context), tooLate.promise]);
      if (!(response instanceof Response) || response.status < 200)
        throw new TypeError("It did not return a Response.");
      await work.finish(response);
      return response;
    } catch (thrown) {
      failure.abort();
      await work.callOff();
      throw this.explain(thrown, key);
    } finally {
      this.runningCount--;
      clearTimeout(timer);
    }
  }

  /** Only a deliberate answer keeps its status, and a write whose outcome nobody knows. */
  private explain(thrown: unknown, key: string): RequestError {
    const isUnknown = thrown instanceof RequestError && thrown.code === "OUTCOME_UNKNOWN";
    if (thrown instanceof Refusal || isUnknown) return thrown as RequestError;
    // Its message may repeat any part of the body, so it is logged without its values.
    this.pipeline.log.fault(`The route file for "${key}" failed.`, thrown);
    const shown = "The server could not answer this request.";
    const because = RequestError.showsCauses ? messageOf(thrown) : shown;
    return new RequestError("INTERNAL", { shown, because });
  }
}
