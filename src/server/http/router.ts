import { has } from "../../analysis/compiled-query.ts";
import type { Entry } from "../../whitelist/entry.ts";
import type { Engine } from "../engine.ts";
import { RequestError, toRequestError } from "../errors.ts";
import type { ServedQuery } from "../served-query.ts";
import { Streams } from "../stream.ts";
import { Exchange } from "./exchange.ts";
import { readBody, variablesInBody, variablesInUrl } from "./input.ts";
import type { NetworkPolicy } from "./network.ts";

const JSON_TYPE = "application/json; charset=utf-8";
const READY_TIMEOUT_MS = 2000;
/** Bodies of requests under way, counted in largest bodies. A full queue of large ones would not fit in memory. */
const BODIES_AT_ONCE = 16;

type Body = string | Uint8Array<ArrayBuffer> | ReadableStream | null;

/** Every request is refused or answered here. */
export class Router {
  queries: ReadonlyMap<string, ServedQuery>;
  draining = false;
  private readonly engine: Engine;
  private readonly network: NetworkPolicy;
  private readonly streams: Streams;
  private bodyBytes = 0;
  private peerOf: ((request: Request) => string) | undefined;

  constructor(queries: ReadonlyMap<string, ServedQuery>, engine: Engine, network: NetworkPolicy) {
    this.queries = queries;
    this.engine = engine;
    this.network = network;
    this.streams = new Streams(engine);
  }

  async handle(request: Request, server: Bun.Server<undefined>): Promise<Response> {
    this.peerOf ??= (one) => server.requestIP(one)?.address ?? "";
    const exchange = new Exchange(request, this.peerOf, this.network);
    const { url, method } = request;
    const searchStart = url.includes("?") ? url.indexOf("?") : url.length;
    const path = url.slice(url.startsWith("/") ? 0 : url.indexOf("/", "http://".length + 1), searchStart);
    const query = path.startsWith("/q/") ? this.find(path.slice("/q/".length)) : undefined;
    let held = 0;
    try {
      if (!this.network.allows(request.headers))
        throw new RequestError("FORBIDDEN", { shown: "Requests from this origin are not allowed." });
      if (method === "OPTIONS") return this.preflight(exchange);
      if (path === "/healthz" || path === "/readyz") return await this.health(path, exchange);
      if (!query) throw new RequestError("UNKNOWN_QUERY");
      const allowed = query.entry.kind === "read" ? "GET, POST" : "POST";
      if (method !== "POST" && (method !== "GET" || allowed === "POST")) throw methodNotAllowed(exchange, allowed);
      this.engine.admit();
      const { limits } = this.engine;
      const text = method === "POST" ? await readBody(request, limits) : undefined;
      held = text?.length ?? 0;
      this.bodyBytes += held;
      if (this.bodyBytes > BODIES_AT_ONCE * limits.bodyBytes)
        throw new RequestError("UNAVAILABLE", { because: "Too many large requests are under way." });
      const sent =
        text === undefined ? variablesInUrl(url.slice(searchStart + 1), limits) : variablesInBody(text, limits);
      // From here the query's own time limit applies, not the one for idle connections.
      server.timeout(request, 0);
      if (has(query.entry, "stream")) {
        const rows = await this.streams.start(query, sent, exchange, (error) =>
          this.record(exchange, query.entry, error),
        );
        return this.respond(exchange, 200, rows, "application/x-ndjson");
      }
      const data = await this.engine.run(query, sent, exchange);
      this.record(exchange, query.entry, undefined);
      return this.respond(exchange, 200, `{"data":${data}}`);
    } catch (thrown) {
      return this.refuse(exchange, query?.entry, toRequestError(thrown));
    } finally {
      this.bodyBytes -= held;
    }
  }

  private find(hash: string): ServedQuery | undefined {
    try {
      return this.queries.get(hash) ?? this.queries.get(decodeURIComponent(hash));
    } catch {
      return undefined;
    }
  }

  private record(exchange: Exchange, entry: Entry | undefined, error: RequestError | undefined): void {
    const durationMs = performance.now() - exchange.startedAt;
    this.engine.log.request({ requestId: exchange.id, entry, durationMs, error }, exchange.secrets);
  }

  private refuse(exchange: Exchange, entry: Entry | undefined, error: RequestError): Response {
    this.record(exchange, entry, error);
    const { headers } = exchange;
    headers.set("cache-control", "no-store");
    if ((error.status === 429 || error.status === 503) && !headers.has("retry-after")) headers.set("retry-after", "1");
    return this.respond(exchange, error.status, error.toJson(exchange.id));
  }

  private respond(exchange: Exchange, status: number, body: Body, type = JSON_TYPE): Response {
    const own: Record<string, string> = {
      "content-type": type,
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
      "x-request-id": exchange.id,
    };
    if (this.draining) own.connection = "close";
    if (this.network.hasOrigins) {
      const origin = exchange.request.headers.get("origin");
      own.vary = "Origin";
      if (this.network.lists(origin)) {
        own["access-control-allow-origin"] = origin;
        own["access-control-allow-credentials"] = "true";
        own["access-control-expose-headers"] = "retry-after, x-request-id";
      }
    }
    const headers = exchange.responseHeaders;
    if (!headers) return new Response(body, { status, headers: own });
    for (const [name, value] of Object.entries(own)) {
      if (name === "vary") headers.append(name, value);
      else if (name !== "cache-control" || !headers.has(name)) headers.set(name, value);
    }
    return new Response(body, { status, headers });
  }

  private preflight(exchange: Exchange): Response {
    const { headers, request } = exchange;
    if (!request.headers.has("access-control-request-method")) throw methodNotAllowed(exchange, "GET, POST");
    headers.set("access-control-allow-methods", "GET, POST");
    headers.set(
      "access-control-allow-headers",
      request.headers.get("access-control-request-headers") ?? "content-type",
    );
    headers.set("access-control-max-age", "7200");
    return this.respond(exchange, 204, null);
  }

  private async health(path: string, exchange: Exchange): Promise<Response> {
    const { method } = exchange.request;
    if (method !== "GET" && method !== "HEAD") throw methodNotAllowed(exchange, "GET, HEAD");
    if (path === "/readyz") {
      if (this.draining) throw new RequestError("UNAVAILABLE", { because: "The server is stopping." });
      const session = this.engine.openSession({ writes: false, timeoutMs: READY_TIMEOUT_MS });
      const timer = setTimeout(() => session.stop(new RequestError("UNAVAILABLE")), READY_TIMEOUT_MS);
      try {
        await session.open(false);
        await session.run("SELECT 1");
      } catch (cause) {
        throw new RequestError("UNAVAILABLE", { because: toRequestError(cause).message });
      } finally {
        clearTimeout(timer);
        session.end();
      }
    }
    return this.respond(exchange, 200, '{"status":"ok"}');
  }
}

function methodNotAllowed(exchange: Exchange, allowed: string): RequestError {
  exchange.headers.set("allow", allowed);
  return new RequestError("METHOD_NOT_ALLOWED", { shown: `Use ${allowed.replace(",", " or")} here.` });
}
