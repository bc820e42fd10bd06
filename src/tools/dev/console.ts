import { assetPath } from "../../base/assets.ts";
import { DEFAULT_LIMITS } from "../../config/settings.ts";
import type { TableOutline } from "../../model/schema.ts";
import { toRequestError } from "../../server/errors.ts";
import { Bodies } from "../../server/http/bodies.ts";
import { parseJson } from "../../server/http/input.ts";
import { nameOutcome, type RequestEvent } from "../../server/log.ts";
import { MemoryBudget } from "../../server/memory/budget.ts";
import type { Action } from "./actions.ts";
import { CONSOLE_PATH, RUN_ID } from "./address.ts";
import type { ConsoleState, ShownRequest } from "./console-state.ts";

const REQUESTS_KEPT = 200;
/** A run's files are in its JSON. */
const BODY_BYTES = 64 * 1024 * 1024;
const REQUESTS_EVERY_MS = 100;

const FILES = new Map([
  ["", "index.html"],
  ["/page.js", "page.js"],
  ["/sections.css", "sections.css"],
  ["/page.css", "page.css"],
]);

const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
  "cross-origin-resource-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
  "x-content-type-options": "nosniff",
};

export const isLoopbackName = (hostname: string): boolean =>
  /^(localhost|127\.0\.0\.1|\[::1\])$/i.test(hostname);

/**
 * Only the console's own page, or a program on this machine. The Host check stops a name that has
 * been pointed at loopback, and a proxy. `server.origins` does not count here.
 */
function isOwnRequest({ headers }: Request, port: number | undefined): boolean {
  const own = URL.parse(`http://${headers.get("host")}`);
  return (
    own !== null &&
    own.href === `${own.origin}/` &&
    isLoopbackName(own.hostname) &&
    Number(own.port || 80) === port &&
    (headers.get("origin") ?? own.origin) === own.origin &&
    /^(same-origin|none)$/.test(headers.get("sec-fetch-site") ?? "none") &&
    !["forwarded", "x-forwarded-for", "x-forwarded-host"].some((name) => headers.has(name))
  );
}

const plain = (status: number, text: string): Response =>
  new Response(text, {
    status,
    headers: { ...HEADERS, "content-type": "text/plain; charset=utf-8" },
  });

const printEvent = (name: string, data: unknown): string =>
  `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;

/** The routes of the web console. */
export class DevConsole {
  private state: ConsoleState = {
    database: "",
    queries: [],
    diagnostics: [],
    tables: [],
    routes: [],
  };
  private readonly requests: ShownRequest[] = [];
  private readonly pages = new Set<ReadableStreamDefaultController<string>>();
  private timer: Timer | undefined;
  /** By the last part of their paths. */
  actions: Record<string, Action> = {};

  get tables(): TableOutline[] {
    return this.state.tables;
  }

  show(changes: Partial<ConsoleState>): void {
    this.state = { ...this.state, ...changes };
    this.send(printEvent("state", this.state));
  }

  record(request: Omit<ShownRequest, "time">): void {
    this.requests.unshift({ ...request, time: new Date().toISOString() });
    this.requests.length = Math.min(this.requests.length, REQUESTS_KEPT);
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.send(printEvent("requests", this.requests));
    }, REQUESTS_EVERY_MS);
  }

  observe = ({ entry, route, status, durationMs, error }: RequestEvent): void => {
    const [query, outcome] = [entry?.name ?? route ?? "", nameOutcome(error, status)];
    this.record({ query, outcome, status, durationMs, message: error?.explanation });
  };

  private send(text: string): void {
    for (const page of this.pages) page.enqueue(text);
  }

  /** Undefined for a request that is not the console's. */
  handle(request: Request, server: Bun.Server<unknown>): Response | Promise<Response> | undefined {
    const path = URL.parse(request.url, "http://localhost")?.pathname ?? "";
    if (path !== "/" && !`${path}/`.startsWith(`${CONSOLE_PATH}/`)) return undefined;
    if (!isOwnRequest(request, server.port))
      return plain(403, "The console answers only its own page, on loopback.");
    const route = path.slice(CONSOLE_PATH.length).replace(/\/$/, "");
    server.timeout(request, 0);
    const action = Object.hasOwn(this.actions, route.slice(1)) && this.actions[route.slice(1)];
    if (action && request.method === "POST") return this.act(action, request);
    if (request.method !== "GET") return plain(405, "Use GET here.");
    if (route === "/id") return plain(200, RUN_ID);
    if (route === "/events") return this.events();
    const file = FILES.get(route);
    return file
      ? new Response(Bun.file(assetPath(`console/${file}`)), { headers: HEADERS })
      : plain(404, "Not found.");
  }

  private events(): Response {
    let page: ReadableStreamDefaultController<string>;
    const stream = new ReadableStream<string>({
      start: (controller) => {
        page = controller;
        this.pages.add(page);
        page.enqueue(
          `retry: 500\n${printEvent("state", this.state)}${printEvent("requests", this.requests)}`,
        );
      },
      cancel: () => void this.pages.delete(page),
    });
    return new Response(stream, { headers: { ...HEADERS, "content-type": "text/event-stream" } });
  }

  private async act(action: Action, request: Request): Promise<Response> {
    try {
      const text = await new Bodies(new MemoryBudget(DEFAULT_LIMITS), BODY_BYTES).read(request);
      const answer = await action(parseJson(text, DEFAULT_LIMITS) as never);
      return Response.json(answer ?? null, { headers: HEADERS });
    } catch (thrown) {
      // The developer is better served by the database's own words than by what a caller is told.
      const { status, message } = toRequestError(thrown);
      return plain(status, message);
    }
  }
}
