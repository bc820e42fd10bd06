import * as T from "@sinclair/typebox";
import { TypeCompiler } from "@sinclair/typebox/compiler";
import { assetPath } from "../../base/assets.ts";
import { DEFAULT_LIMITS } from "../../config/settings.ts";
import { tabulate } from "../../model/table.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import { toRequestError } from "../../server/errors.ts";
import { Bodies } from "../../server/http/bodies.ts";
import { parseJson } from "../../server/http/input.ts";
import type { RequestEvent } from "../../server/log.ts";
import { MemoryBudget } from "../../server/memory/budget.ts";
import { TRIAL_MODES, type Trial, type TrialResult } from "../runner/trial.ts";
import { CONSOLE_PATH, RUN_ID } from "./address.ts";
import type { ConsoleState, ShownRequest, ShownResult } from "./console-state.ts";

const REQUESTS_KEPT = 200;
const ROWS_SHOWN = 500;
/** A run's files are in its JSON. */
const RUN_BYTES = 64 * 1024 * 1024;
const REQUESTS_EVERY_MS = 100;

const FILES = new Map([
  ["", "index.html"],
  ["/page.js", "page.js"],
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

const RunRequest = TypeCompiler.Compile(
  T.Object({
    hash: T.String(),
    /** The whole answer, in place of a table of its first rows. */
    whole: T.Optional(T.Boolean()),
    trial: T.Object({
      mode: T.Union(TRIAL_MODES.map((mode) => T.Literal(mode))),
      variables: T.String(),
      provided: T.Optional(T.String()),
      files: T.Optional(
        T.Record(T.String(), T.Object({ name: T.String(), type: T.String(), base64: T.String() })),
      ),
      headers: T.Record(T.String(), T.String()),
      scopes: T.Boolean(),
    }),
  }),
);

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
  new Response(text, { status, headers: HEADERS });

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
  private readonly runTrial: (
    hash: string,
    trial: Trial,
  ) => Promise<[Entry, TrialResult] | undefined>;
  private timer: Timer | undefined;

  constructor(runTrial: DevConsole["runTrial"]) {
    this.runTrial = runTrial;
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

  observe = ({ entry, durationMs, error }: RequestEvent): void => {
    const { code: outcome = "OK", status = 200, explanation: message } = error ?? {};
    this.record({ query: entry?.name ?? "", outcome, status, durationMs, message });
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
    if (route === "/run" && request.method === "POST") return this.run(request);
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

  private async run(request: Request): Promise<Response> {
    let body: unknown;
    try {
      body = parseJson(
        await new Bodies(new MemoryBudget({ ...DEFAULT_LIMITS, bodyBytes: RUN_BYTES })).read(
          request,
        ),
        DEFAULT_LIMITS,
      );
    } catch (thrown) {
      const { status, shown } = toRequestError(thrown);
      return plain(status, shown);
    }
    if (!RunRequest.Check(body)) return plain(400, "The body does not describe a run.");
    const [entry, result] = (await this.runTrial(body.hash, body.trial)) ?? [];
    if (!entry || !result)
      return plain(404, "This version of the query is served only once the project has no errors.");
    const { code: outcome = "OK", status = 200, message } = result.error ?? {};
    this.record({
      query: `${entry.name} (by hand)`,
      outcome,
      status,
      durationMs: result.durationMs,
      message,
    });
    if (body.whole || result.answer === undefined)
      return Response.json(result, { headers: HEADERS });
    const { columns, rows } = tabulate(entry, result.answer);
    const table = { columns, rows: rows.slice(0, ROWS_SHOWN) };
    const shown: ShownResult = { ...result, answer: undefined, table, rowCount: rows.length };
    return Response.json(shown, { headers: HEADERS });
  }
}
