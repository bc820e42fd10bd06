import { has } from "../../model/compiled-query.ts";
import { Batch } from "../batch.ts";
import { RequestError, toRequestError } from "../errors.ts";
import { answerLiveQuestion } from "../live/credentials.ts";
import type { Hub } from "../live/hub.ts";
import type { LiveSocket } from "../live/socket.ts";
import type { Pipeline } from "../pipeline.ts";
import type { ServedQuery } from "../served-query.ts";
import { Streams } from "../stream.ts";
import { streamType } from "../stream-framing.ts";
import { Bodies } from "./bodies.ts";
import { Exchange } from "./exchange.ts";
import { variablesInBody, variablesInUrl } from "./input.ts";
import type { NetworkPolicy } from "./network.ts";
import { hasOriginProof } from "./origin-proof.ts";
import { Readiness } from "./readiness.ts";
import { Responses } from "./responses.ts";

function methodNotAllowed(exchange: Exchange, allowed: string): RequestError {
  exchange.headers.set("allow", allowed);
  return new RequestError("METHOD_NOT_ALLOWED", {
    shown: `Use ${allowed.replace(",", " or")} here.`,
  });
}

/** Every request is refused or answered here. */
export class Router {
  readonly responses: Responses;
  private readonly pipeline: Pipeline;
  private readonly network: NetworkPolicy;
  private readonly hub: Hub;
  private readonly streams: Streams;
  private readonly readiness: Readiness;
  private readonly bodies: Bodies;
  private peerOf: ((request: Request) => string) | undefined;

  constructor(pipeline: Pipeline, network: NetworkPolicy, hub: Hub) {
    this.pipeline = pipeline;
    this.network = network;
    this.hub = hub;
    this.readiness = new Readiness(pipeline);
    this.streams = new Streams(pipeline);
    this.bodies = new Bodies(pipeline.memory);
    this.responses = new Responses(network, pipeline.memory);
  }

  async handle(request: Request, server: Bun.Server<LiveSocket>): Promise<Response | undefined> {
    const { pipeline, responses } = this;
    this.peerOf ??= (one) => server.requestIP(one)?.address ?? "";
    responses.server = server;
    const exchange = new Exchange(request, this.peerOf, this.network);
    const { url, method } = request;
    const searchStart = url.includes("?") ? url.indexOf("?") : url.length;
    const path = url.slice(
      url.startsWith("/") ? 0 : url.indexOf("/", "http://".length + 1),
      searchStart,
    );
    const query = path.startsWith("/q/") ? this.find(path.slice("/q/".length)) : undefined;
    let held = 0;
    try {
      if (!exchange.isFromAllowedOrigin && !(path === "/live" && hasOriginProof(request)))
        throw new RequestError("FORBIDDEN", {
          shown: "Requests from this origin are not allowed.",
        });
      if (method === "OPTIONS") return this.preflight(exchange);
      if (!query && path !== "/batch") return await this.otherRoute(path, exchange, server);
      const allowed = query?.entry.kind === "read" ? "GET, POST" : "POST";
      if (method !== "POST" && (method !== "GET" || allowed === "POST"))
        throw methodNotAllowed(exchange, allowed);
      pipeline.admit();
      const text = method === "POST" ? await this.bodies.read(request) : undefined;
      held = this.bodies.hold(text ?? url);
      // From here the query's own time limit applies, not the one for idle connections.
      server.timeout(request, 0);
      if (!query)
        return await responses.json(
          exchange,
          await new Batch(text ?? "", pipeline, exchange).run(),
        );

      const sent =
        text === undefined
          ? variablesInUrl(url.slice(searchStart + 1), pipeline.limits)
          : variablesInBody(text, pipeline.limits);
      if (has(query.entry, "stream"))
        return responses.plain(
          exchange,
          200,
          await this.streams.start(query, sent, exchange, responses),
          streamType(request),
        );
      const answer = await pipeline.run(query, sent, exchange);
      pipeline.record(exchange, query.entry, undefined);
      return responses.json(exchange, answer);
    } catch (thrown) {
      const error = toRequestError(thrown);
      pipeline.record(exchange, query?.entry ?? error.entry, error);
      return responses.error(exchange, error);
    } finally {
      this.bodies.release(held);
    }
  }

  private find(hash: string): ServedQuery | undefined {
    const { queries } = this.pipeline;
    try {
      return queries.get(hash) ?? queries.get(decodeURIComponent(hash));
    } catch {
      return undefined;
    }
  }

  private preflight(exchange: Exchange): Response {
    const { headers, request } = exchange;
    if (!request.headers.has("access-control-request-method"))
      throw methodNotAllowed(exchange, "GET, POST");
    headers.set("access-control-allow-methods", "GET, POST");
    headers.set(
      "access-control-allow-headers",
      request.headers.get("access-control-request-headers") ?? "content-type",
    );
    headers.set("access-control-max-age", "7200");
    return this.responses.plain(exchange, 204, null);
  }

  private async otherRoute(
    path: string,
    exchange: Exchange,
    server: Bun.Server<LiveSocket>,
  ): Promise<Response | undefined> {
    const { method } = exchange.request;
    if (path !== "/healthz" && path !== "/readyz" && path !== "/live")
      throw new RequestError("UNKNOWN_QUERY");
    const answer = path === "/live" ? answerLiveQuestion(exchange) : undefined;
    if (answer) return this.responses.plain(exchange, 200, answer);
    if (method !== "GET" && method !== "HEAD") throw methodNotAllowed(exchange, "GET, HEAD");
    if (path !== "/healthz" && this.responses.draining)
      throw new RequestError("UNAVAILABLE", { because: "The server is stopping." });
    if (path === "/live") return void this.hub.upgrade(exchange, server);
    if (path === "/readyz") await this.readiness.check();
    return this.responses.plain(exchange, 200, '{"status":"ok"}');
  }
}
