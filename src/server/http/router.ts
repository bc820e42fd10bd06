import { has } from "../../model/compiled-query.ts";
import { RequestError } from "../../model/request-error.ts";
import { runBatch } from "../batch.ts";
import { toRequestError } from "../errors.ts";
import { isFileForListedPage, isUpload, requireFiles, type Upload } from "../files.ts";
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

type Server = Bun.Server<LiveSocket>;
/** There is no response if the request has become a WebSocket. */
type Answer = Response | undefined;

interface Route {
  /** Without a list, the route checks the method itself. */
  methods?: string[];
  /** Lets a request in, though its origin is not an allowed one. */
  excusesOrigin?(request: Request): boolean;
  answer(exchange: Exchange, server: Server): Answer | Promise<Answer>;
}

/** A request's path and query string, as they were sent. */
export interface Target {
  path: string;
  /** Without its `?`. */
  search: string;
}

/** Answers paths that are not the router's own. */
export interface Mount {
  /**
   * Undefined if the path is not its own either. It checks the origin and the method itself. What
   * it throws is logged, and sent as an error.
   */
  answer(
    exchange: Exchange,
    target: Target,
    server: Server,
  ): Response | Promise<Response> | undefined;
}

const QUERY_PREFIX = "/q/";
const GET_OR_POST = ["GET", "POST"];
const GET_OR_HEAD = ["GET", "HEAD"];
const GET_HEAD_OR_POST = ["GET", "HEAD", "POST"];
const ONLY_POST = ["POST"];
const HEALTHY = '{"status":"ok"}';

export function methodNotAllowed(exchange: Exchange, methods: string[]): RequestError {
  exchange.headers.set("allow", methods.join(", "));
  return new RequestError("METHOD_NOT_ALLOWED", { shown: `Use ${methods.join(" or ")} here.` });
}

function requireMethod(exchange: Exchange, methods: string[]): void {
  if (!methods.includes(exchange.request.method)) throw methodNotAllowed(exchange, methods);
}

export const foreignOrigin = (): RequestError =>
  new RequestError("FORBIDDEN", { shown: "Requests from this origin are not allowed." });

/** Every request is refused or answered here. */
export class Router {
  readonly responses: Responses;
  readonly network: NetworkPolicy;
  readonly streams: Streams;
  readonly bodies: Bodies;
  /** The first that answers wins. */
  mounts: Mount[] = [];
  private readonly pipeline: Pipeline;
  private readonly hub: Hub;
  private readonly readiness: Readiness;
  private findPeer: ((request: Request) => string) | undefined;

  /** Every path but `/q/HASH`. */
  private readonly routes = new Map<string, Route>([
    ["/batch", { methods: ONLY_POST, answer: this.answerBatch.bind(this) }],
    ["/live", { excusesOrigin: hasOriginProof, answer: this.answerLive.bind(this) }],
    ["/healthz", { methods: GET_OR_HEAD, answer: this.answerHealth.bind(this) }],
    ["/readyz", { methods: GET_OR_HEAD, answer: this.answerReadiness.bind(this) }],
  ]);

  constructor(pipeline: Pipeline, network: NetworkPolicy, hub: Hub) {
    this.pipeline = pipeline;
    this.network = network;
    this.hub = hub;
    this.readiness = new Readiness(pipeline);
    this.streams = new Streams(pipeline);
    this.bodies = new Bodies(pipeline.memory);
    this.responses = new Responses(network, pipeline.memory);
  }

  handle(request: Request, server: Server): Promise<Answer> {
    this.findPeer ??= (one) => server.requestIP(one)?.address ?? "";
    this.responses.server = server;
    const exchange = new Exchange(request, this.findPeer, this.network);
    // Slicing the URL is much quicker than parsing it.
    const { url } = request;
    const pathStart = url.startsWith("/") ? 0 : url.indexOf("/", "http://".length + 1);
    const pathEnd = url.includes("?") ? url.indexOf("?") : url.length;
    const path = url.slice(pathStart, pathEnd);
    const search = url.slice(pathEnd + 1);
    const isQueryPath = path.startsWith(QUERY_PREFIX);
    const query = isQueryPath ? this.findQuery(path) : undefined;
    if (query) return this.answerQuery(query, search, exchange, server);
    const route = this.routes.get(path);
    if (route || isQueryPath) return this.answerRoute(route, exchange, server);
    return this.answerMounted({ path, search }, exchange, server);
  }

  private async answerMounted(target: Target, exchange: Exchange, server: Server): Promise<Answer> {
    try {
      for (const mount of this.mounts) {
        const answer = mount.answer(exchange, target, server);
        if (answer) return await answer;
      }
    } catch (thrown) {
      return this.refuse(exchange, thrown);
    }
    return this.answerRoute(undefined, exchange, server);
  }

  private findQuery(path: string): ServedQuery | undefined {
    const { queries } = this.pipeline;
    const hash = path.slice(QUERY_PREFIX.length);
    try {
      return queries.get(hash) ?? queries.get(decodeURIComponent(hash));
    } catch {
      return undefined;
    }
  }

  /** The fast path, which nearly every request takes. */
  private async answerQuery(
    query: ServedQuery,
    search: string,
    exchange: Exchange,
    server: Server,
  ): Promise<Response> {
    const { pipeline, responses, bodies } = this;
    const { request } = exchange;
    let heldBytes = 0;
    let upload: Upload | undefined;
    try {
      if (!exchange.isFromAllowedOrigin && !isFileForListedPage(query, request, this.network))
        throw foreignOrigin();
      if (request.method === "OPTIONS") return this.answerPreflight(exchange);
      const sendsFile = query.usesFiles && has(query.entry, "file");
      const readMethods = sendsFile ? GET_HEAD_OR_POST : GET_OR_POST;
      requireMethod(exchange, query.entry.kind === "read" ? readMethods : ONLY_POST);
      pipeline.sessions.admit(query.entry.kind !== "read");
      upload = isUpload(query, request)
        ? await requireFiles(pipeline).readUpload(request, bodies)
        : undefined;
      const body = request.method === "POST" && !upload ? await bodies.read(request) : undefined;
      heldBytes = bodies.hold(body ?? request.url);
      // From here the query's own time limit applies, not the one for idle connections.
      server.timeout(request, 0);
      const sent =
        body === undefined
          ? (upload ?? variablesInUrl(search, pipeline.limits))
          : variablesInBody(body, pipeline.limits);
      if (has(query.entry, "stream")) {
        const rows = await this.streams.start(query, sent, exchange, responses);
        return responses.plain(exchange, 200, rows, streamType(request));
      }
      const answer = await pipeline.run(query, sent, exchange);
      const file = sendsFile && (await requireFiles(pipeline).send(answer, exchange, responses));
      pipeline.record(exchange, query.entry, undefined);
      return file || responses.json(exchange, answer);
    } catch (thrown) {
      return this.refuse(exchange, thrown, query);
    } finally {
      bodies.release(heldBytes);
      upload?.close();
    }
  }

  private async answerRoute(
    route: Route | undefined,
    exchange: Exchange,
    server: Server,
  ): Promise<Answer> {
    const { request } = exchange;
    try {
      if (!exchange.isFromAllowedOrigin && !route?.excusesOrigin?.(request)) throw foreignOrigin();
      if (request.method === "OPTIONS") return this.answerPreflight(exchange);
      if (!route) throw new RequestError("UNKNOWN_QUERY");
      if (route.methods) requireMethod(exchange, route.methods);
      return await route.answer(exchange, server);
    } catch (thrown) {
      return this.refuse(exchange, thrown);
    }
  }

  /** Logs the failure of a request, and returns its response. */
  refuse(exchange: Exchange, thrown: unknown, query?: ServedQuery): Response {
    const error = toRequestError(thrown);
    this.pipeline.record(exchange, query?.entry ?? error.entry, error);
    return this.responses.error(exchange, error);
  }

  answerPreflight(exchange: Exchange, methods = GET_OR_POST): Response {
    const { headers, request } = exchange;
    if (!request.headers.has("access-control-request-method"))
      throw methodNotAllowed(exchange, GET_OR_POST);
    headers.set("access-control-allow-methods", methods.join(", "));
    headers.set(
      "access-control-allow-headers",
      request.headers.get("access-control-request-headers") ?? "content-type",
    );
    headers.set("access-control-max-age", "7200");
    return this.responses.plain(exchange, 204, null);
  }

  private async answerBatch(exchange: Exchange, server: Server): Promise<Response> {
    const { pipeline, bodies } = this;
    pipeline.sessions.admit(false);
    const body = await bodies.read(exchange.request);
    const heldBytes = bodies.hold(body);
    try {
      server.timeout(exchange.request, 0);
      return await this.responses.json(exchange, await runBatch(body, pipeline, exchange));
    } finally {
      bodies.release(heldBytes);
    }
  }

  /** A client may ask a question over HTTP here, before it opens its WebSocket. */
  private answerLive(exchange: Exchange, server: Server): Answer {
    const answer = answerLiveQuestion(exchange);
    if (answer) return this.responses.plain(exchange, 200, answer);
    requireMethod(exchange, GET_OR_HEAD);
    this.requireNotStopping();
    this.hub.upgrade(exchange, server);
    return undefined;
  }

  private answerHealth(exchange: Exchange): Response {
    return this.responses.plain(exchange, 200, HEALTHY);
  }

  private async answerReadiness(exchange: Exchange): Promise<Response> {
    this.requireNotStopping();
    await this.readiness.check();
    return this.responses.plain(exchange, 200, HEALTHY);
  }

  private requireNotStopping(): void {
    if (this.responses.draining)
      throw new RequestError("UNAVAILABLE", { because: "The server is stopping." });
  }
}
