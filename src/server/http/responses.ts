import { promisify } from "node:util";
import { internal, type RequestError } from "../../model/request-error.ts";
import { Hold, type MemoryBudget, SMALL_BYTES } from "../memory/budget.ts";
import { Delivery } from "./delivery.ts";
import type { Exchange } from "./exchange.ts";
import type { NetworkPolicy } from "./network.ts";

const JSON_TYPE = "application/json; charset=utf-8";
const COMPRESS_FROM = 2048;
/** Past this, compressing would hold up other requests, and is done on another thread. */
const COMPRESS_APART_FROM = 256 * 1024;
const ACCEPTS_GZIP = /(?:^|,)\s*gzip\s*(?:,|$|;\s*q=(?!0(?:\.0*)?\s*(?:,|$)))/i;

const NEVER_EXPOSED = /^(set-cookie$|access-control-)/;

const ALWAYS = { "cache-control": "no-store", "x-content-type-options": "nosniff" };
/** A Response copies its headers, and copies a Headers twice as fast as it reads an object. */
const usual = { headers: new Headers({ "content-type": JSON_TYPE, ...ALWAYS }) };
/** The same for an answer that would be compressed, had its caller accepted that. */
const usualLarge = { headers: new Headers([...usual.headers, ["vary", "Accept-Encoding"]]) };

type Body = string | Uint8Array | Blob | ReadableStream | null;

async function gzipApart(text: string): Promise<Uint8Array> {
  return promisify((await import("node:zlib")).gzip)(text, { level: 1 });
}

/** A listed origin's page may read what a same-origin page could, and so each header of a scope. */
function listExposed(fromScopes: Headers | undefined, fromRoute?: Headers): string {
  const own = ["etag", "retry-after", "x-request-id", "x-squeal-position"];
  const added = [...(fromScopes?.keys() ?? []), ...(fromRoute?.keys() ?? [])].filter(
    (name) => !NEVER_EXPOSED.test(name),
  );
  const asked = fromScopes?.get("access-control-expose-headers") ?? [];
  return [...new Set(own.concat(added, asked))].join(", ");
}

/** Builds responses, with the headers that every one of them gets. */
export class Responses {
  draining = false;
  server: Pick<Bun.Server<unknown>, "timeout"> | undefined;
  private readonly network: NetworkPolicy;
  private readonly memory: MemoryBudget;
  /** The responses that route files have returned, with the headers that they came with. */
  private readonly adopted = new WeakMap<Response, Headers>();

  constructor(network: NetworkPolicy, memory: MemoryBudget) {
    this.memory = memory;
    this.network = network;
  }

  error(exchange: Exchange, error: RequestError): Response {
    const { headers } = exchange;
    headers.set("cache-control", "no-store");
    if ((error.status === 429 || error.status === 503) && !headers.has("retry-after"))
      headers.set("retry-after", "1");
    const own = exchange.formatError?.(error);
    return this.plain(
      exchange,
      own?.status ?? error.status,
      own?.json ?? error.toJson(exchange.id),
    );
  }

  /** A successful answer: with an ETag if it came by GET, and compressed if it is large. */
  json(exchange: Exchange, text: string, type = JSON_TYPE): Response | Promise<Response> {
    const { method, headers } = exchange.request;
    const large = text.length >= COMPRESS_FROM;
    const needsOwnHeaders = exchange.responseHeaders || this.draining || this.network.hasOrigins;
    // Most answers differ only in their request id, and can share one set of headers.
    const isUsual = type === JSON_TYPE && exchange.status === 200;
    const isPlain = !large || (text.length <= SMALL_BYTES && !headers.has("accept-encoding"));
    if (isPlain && method === "POST" && isUsual && !needsOwnHeaders) {
      const shared = large ? usualLarge : usual;
      shared.headers.set("x-request-id", exchange.id);
      return new Response(text, shared);
    }
    const own = this.ownHeaders(exchange, type);
    if (large) own.vary = own.vary ? `${own.vary}, Accept-Encoding` : "Accept-Encoding";
    if (method === "GET" || method === "HEAD") {
      const tag = `"${Bun.hash(text).toString(36)}"`;
      own.etag = `W/${tag}`;
      if (headers.get("if-none-match")?.includes(tag)) return finish(exchange, 304, null, own);
    }
    // Compressing takes another copy, which a full server cannot spare.
    const compresses =
      large && (text.length < COMPRESS_APART_FROM || this.memory.fits(text.length, false));
    if (!compresses || !ACCEPTS_GZIP.test(headers.get("accept-encoding") ?? ""))
      return this.deliver(exchange, text, own);
    own["content-encoding"] = "gzip";
    if (text.length < COMPRESS_APART_FROM)
      return this.deliver(exchange, Bun.gzipSync(text, { level: 1, library: "libdeflate" }), own);
    const hold = new Hold(this.memory);
    hold.set(2 * text.length);
    this.memory.noteTraffic(text.length);
    return gzipApart(text)
      .then((body) => this.deliver(exchange, body, own))
      .finally(() => hold.set(0));
  }

  private deliver(
    exchange: Exchange,
    body: string | Uint8Array,
    own: Record<string, string>,
  ): Response {
    const { status } = exchange;
    if (body.length <= SMALL_BYTES) return finish(exchange, status, body, own);
    return finish(exchange, status, new Delivery(body, this.memory, exchange, this).stream, own);
  }

  /**
   * Bun closes a broken response's connection only once its reader has caught up, or it has been
   * idle for too long.
   */
  closeSoon({ request }: Exchange): void {
    this.server?.timeout(request, 1);
  }

  plain(exchange: Exchange, status: number, body: Body, type = JSON_TYPE): Response {
    return finish(exchange, status, body, this.ownHeaders(exchange, type));
  }

  /** A route file's own response. It gets the usual headers only where it has none of its own. */
  adopt(exchange: Exchange, given: Response): Response {
    // A file may return one object to every caller, and must not pass on the last one's cookies.
    const original = this.adopted.get(given);
    if (original && given.body) throw internal("A route file returned a Response a second time.");
    const response = original
      ? new Response(null, { status: given.status, headers: original })
      : given;
    const { headers } = response;
    if (!original) this.adopted.set(given, new Headers(headers));
    const hasOwnCors = headers.has("access-control-allow-origin");
    const { "content-type": _, ...own } = this.ownHeaders(exchange, "", headers);
    for (const [name, value] of [...(exchange.responseHeaders ?? []), ...Object.entries(own)]) {
      if (name === "vary" || name === "set-cookie") headers.append(name, value);
      else if (!headers.has(name) && !(hasOwnCors && name.startsWith("access-control-")))
        headers.set(name, value);
    }
    keepCookiesPrivate(headers);
    return response;
  }

  private ownHeaders(exchange: Exchange, type: string, added?: Headers): Record<string, string> {
    const own: Record<string, string> = {
      "content-type": type,
      ...ALWAYS,
      "x-request-id": exchange.id,
    };
    if (this.draining) own.connection = "close";
    if (!this.network.hasOrigins) return own;
    const origin = exchange.request.headers.get("origin");
    own.vary = "Origin";
    if (this.network.lists(origin)) {
      own["access-control-allow-origin"] = origin;
      own["access-control-allow-credentials"] = "true";
      own["access-control-expose-headers"] = listExposed(exchange.responseHeaders, added);
    }
    return own;
  }
}

/** A shared cache would hand one caller's cookie to the next. */
function keepCookiesPrivate(headers: Headers): void {
  if (!headers.has("set-cookie")) return;
  const chosen = headers.get("cache-control")?.replace(/\bpublic\b/i, "private") ?? "";
  headers.set(
    "cache-control",
    /\b(private|no-store)\b/i.test(chosen) ? chosen : `private, ${chosen}`,
  );
}

/** Scopes may add headers and choose the caching. The rest is not theirs to change. */
function finish(
  { responseHeaders: headers }: Exchange,
  status: number,
  body: Body,
  own: Record<string, string>,
): Response {
  if (!headers) return new Response(body as BodyInit, { status, headers: own });
  for (const [name, value] of Object.entries(own)) {
    if (name === "vary") headers.append(name, value);
    else if (name !== "cache-control" || !headers.has(name)) headers.set(name, value);
  }
  keepCookiesPrivate(headers);
  return new Response(body as BodyInit, { status, headers });
}
