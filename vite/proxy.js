// @ts-check
import { statSync } from "node:fs";
import { request as sendRequest } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";

/** @import { IncomingMessage, ServerResponse } from "node:http" */
/** @import { DevProcess } from "./dev-process.js" */

const OWN_PATH = /^\/(q\/.*|batch|live|healthz|readyz)$/;
const VITE_PATH =
  /^\/(@(vite|id|fs)\/|@react-refresh|@vite-plugin-|node_modules\/|__open-in-editor)/;
/** These describe one connection. HTTP/2, which Vite speaks under HTTPS, forbids them. */
const HOP_HEADER = /^(:|connection$|keep-alive$|transfer-encoding$|upgrade$)/;

/** @param {string} text */
function decode(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/**
 * @param {string} pattern Such as `/api/notes/:id` or `/api/auth/*`.
 * @param {string} path
 */
function fitsPattern(pattern, path) {
  const wanted = pattern.split("/");
  const parts = path.split("/");
  if (wanted.at(-1) === "*") wanted.pop();
  else if (parts.length !== wanted.length) return false;
  return wanted.every((part, index) =>
    part.startsWith(":") ? Boolean(parts[index]) : decode(part) === decode(parts[index] ?? "/"),
  );
}

/**
 * @param {string} route A path, perhaps with a method before it and a status after it.
 * @param {IncomingMessage} request
 * @param {string} path
 */
function isForRoute(route, { method = "GET", headers }, path) {
  const words = route.trim().split(/\s+/);
  const routeMethod = words[0]?.startsWith("/") ? undefined : words.shift()?.toUpperCase();
  const [pattern = ""] = words;
  if (!fitsPattern(pattern, path)) return false;
  if (!routeMethod || routeMethod === "GET" || !/^(GET|HEAD)$/.test(method)) return true;
  // A page may share its path with a route, as `/login` does with `POST /login`.
  return routeMethod === method || !headers.accept?.includes("text/html");
}

/** @param {string} path */
function isFile(path) {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** @param {import("node:http").IncomingHttpHeaders} headers */
const dropHopHeaders = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !HOP_HEADER.test(name)));

/**
 * The Host stays, since Squeal compares it with the Origin. The forwarded headers also keep the
 * request out of the console, which refuses any proxy.
 * @param {IncomingMessage} request
 */
const forwardHeaders = ({ headers, socket }) => ({
  ...dropHopHeaders(headers),
  host: String(headers.host ?? headers[":authority"]),
  "x-forwarded-for": socket.remoteAddress ?? "",
  "x-forwarded-proto": "encrypted" in socket ? "https" : "http",
});

/** Passes Squeal's requests on to it, as they come. */
export class SquealProxy {
  /** @type {WeakSet<object>} */
  #servers = new WeakSet();
  /** @type {Set<import("node:stream").Duplex>} */
  #sockets = new Set();
  /** @type {(() => unknown)[]} */
  #detach = [];
  #dev;
  #config;

  /**
   * @param {DevProcess} dev
   * @param {import("vite").ResolvedConfig} config
   */
  constructor(dev, config) {
    this.#dev = dev;
    this.#config = config;
  }

  /** @param {IncomingMessage} request */
  #isSqueals(request) {
    const [path = ""] = (request.url ?? "").split("?");
    const { routes } = this.#dev.state;
    if (!OWN_PATH.test(path) && !routes.some((route) => isForRoute(route, request, path)))
      return false;
    // A route such as `/api/*` must not hide a source file such as `/api/notes.ts`.
    const { base, root } = this.#config;
    if (!/^(GET|HEAD)$/.test(request.method ?? "") || !path.startsWith(base)) return true;
    const inRoot = path.slice(base.length - 1);
    return !VITE_PATH.test(inRoot) && !isFile(join(root, decode(inRoot)));
  }

  /** @type {import("vite").Connect.NextHandleFunction} */
  handle = (request, response, next) => {
    // In middleware mode, a request is the only way to the server that carries the sockets.
    this.takeSockets(/** @type {{ server?: any }} */ (request.socket).server);
    if (!this.#isSqueals(request)) return next();
    const { url, failure } = this.#dev;
    if (!url) return refuse(response, failure ?? "squeal dev is starting.");
    const { method, url: path } = request;
    const headers = forwardHeaders(request);
    // Node frames the body of a DELETE only if it is told to.
    const framing = request.headers["transfer-encoding"] && { "transfer-encoding": "chunked" };
    const options = { method, path, headers: { ...headers, ...framing }, agent: false };
    const upstream = sendRequest(url.origin, options, (answer) => {
      response.writeHead(answer.statusCode ?? 502, dropHopHeaders(answer.headers));
      response.flushHeaders?.();
      pipeline(answer, response, () => undefined);
    });
    let isConnected = false;
    upstream.on("socket", (socket) => socket.on("connect", () => (isConnected = true)));
    upstream.on("error", (error) => {
      // Squeal may refuse an upload before all of it has come.
      request.resume();
      if (response.headersSent) return;
      // Once Squeal has the request, an error response would wrongly say that nothing was written.
      if (isConnected) response.destroy();
      else refuse(response, `squeal dev did not answer: ${error.message}`);
    });
    // A caller that hangs up cancels its query.
    response.on("close", () => upstream.destroy());
    request.pipe(upstream);
  };

  /** @param {import("node:events").EventEmitter | null | undefined} server */
  takeSockets(server) {
    if (!server || this.#servers.has(server)) return;
    this.#servers.add(server);
    server.on("upgrade", this.#upgrade);
    this.#detach.push(() => server.off("upgrade", this.#upgrade));
  }

  /**
   * @param {IncomingMessage} request
   * @param {import("node:stream").Duplex} socket
   * @param {Buffer} head
   */
  #upgrade = (request, socket, head) => {
    if (request.url?.split("?")[0] !== "/live") return;
    const { url } = this.#dev;
    if (!url) return void socket.destroy();
    const headers = { ...forwardHeaders(request), connection: "Upgrade", upgrade: "websocket" };
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    const upstream = connect(Number(url.port), url.hostname).setNoDelay();
    upstream.write(`GET ${request.url} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1");
    upstream.write(head);
    this.#sockets.add(socket);
    pipeline(socket, upstream, socket, () => this.#sockets.delete(socket));
  };

  close() {
    for (const detach of this.#detach) detach();
    for (const socket of this.#sockets) socket.destroy();
  }
}

/**
 * @param {ServerResponse} response
 * @param {string} message
 */
function refuse(response, message) {
  response.writeHead(503, { "content-type": "application/json", "retry-after": "1" });
  response.end(JSON.stringify({ error: { code: "UNAVAILABLE", message } }));
}
