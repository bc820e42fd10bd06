import type { Config } from "../../config/config.ts";
import { isCsvPath, parseQueryRoute, type QueryRoute } from "../../language/routes.ts";
import { has } from "../../model/compiled-query.ts";
import { RequestError } from "../../model/request-error.ts";
import { isTabular } from "../../model/table.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import { badRequest } from "../../server/errors.ts";
import { isFileForListedPage, isUpload, requireFiles, type Upload } from "../../server/files.ts";
import type { Exchange } from "../../server/http/exchange.ts";
import { parseJson } from "../../server/http/input.ts";
import { foreignOrigin, type Router } from "../../server/http/router.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import { ServedQuery } from "../../server/served-query.ts";
import { StreamFraming } from "../../server/stream-framing.ts";
import { CSV_TYPE, CsvFraming, readCsvWish, toCsv } from "./csv.ts";
import type { Route, RouteRequest } from "./route.ts";
import { addUrlVariables } from "./url-variables.ts";

const ANSWER_START = '{"data":'.length;

/**
 * The query as a route runs it. A `:one` with no row is a 404, and it fails before the commit, since
 * an error must mean that nothing was written.
 */
function serveForRoute(served: ServedQuery, entry: Entry, config: Config): ServedQuery {
  if (!has(entry, "one") && served.entry.name === entry.name) return served;
  const certainRow = has(entry, "one") || undefined;
  const query = new ServedQuery({ ...entry, certainRow }, config, { apply: () => served.scopes });
  query.noRowCode = "NOT_FOUND";
  return query;
}

function hasBody({ method, headers }: Request): boolean {
  if (method === "GET" || method === "HEAD") return false;
  return headers.has("transfer-encoding") || Number(headers.get("content-length")) > 0;
}

/** The variables in a body such as `{"user": {…}}`. */
function unwrap(body: unknown, key: string): unknown {
  const [only, extra] = Object.entries(body ?? {});
  if (only?.[0] === key && !extra && !Array.isArray(body)) return only[1];
  throw badRequest(`The body must be a JSON object with the one key "${key}".`);
}

/** Changes the body in place, since it holds its numbers' digits. Provided variables stay, to be refused. */
function dropExtraKeys(body: unknown, { parameters }: ServedQuery): unknown {
  if (typeof body !== "object" || body === null || Array.isArray(body)) return body;
  for (const key of Object.keys(body)) if (!parameters.has(key)) Reflect.deleteProperty(body, key);
  return body;
}

/** One `@route` line. */
export class ServedRoute implements Route {
  readonly pattern: QueryRoute;
  readonly title: string;
  private readonly query: ServedQuery;
  private readonly pipeline: Pipeline;
  private readonly router: Router;
  private readonly isAlwaysCsv: boolean;
  private readonly status: number;

  /** `entry` is today's, and `served` is what serves its hash. */
  constructor(
    line: string,
    { entry, served, config }: { entry: Entry; served: ServedQuery; config: Config },
    { pipeline, router }: { pipeline: Pipeline; router: Router },
  ) {
    this.pattern = parseQueryRoute(line);
    this.title = `"${line}" of ${entry.name}`;
    if (this.pattern.method === "GET" && entry.kind !== "read")
      throw new Error(`${this.title} is a GET, and its query writes.`);
    this.query = serveForRoute(served, entry, config);
    this.pipeline = pipeline;
    this.router = router;
    this.isAlwaysCsv = isCsvPath(this.pattern);
    this.status = this.pattern.status ?? (has(entry, "exec") ? 204 : 200);
  }

  async answer(exchange: Exchange, { server, ...url }: RouteRequest): Promise<Response> {
    const { pipeline, router, query } = this;
    const { request } = exchange;
    let heldBytes = 0;
    let upload: Upload | undefined;
    try {
      if (!exchange.isFromAllowedOrigin && !isFileForListedPage(query, request, router.network))
        throw foreignOrigin();
      const isCsv = this.choosesCsv(request);
      pipeline.sessions.admit(query.entry.kind !== "read");
      const complete = (inBody: unknown): object =>
        addUrlVariables(
          this.pattern.ignoresExtra ? dropExtraKeys(inBody, query) : inBody,
          url,
          query,
          pipeline.limits,
        );
      upload = isUpload(query, request)
        ? await requireFiles(pipeline).readUpload(request, router.bodies, complete)
        : undefined;
      const body = hasBody(request) && !upload ? await router.bodies.read(request) : "";
      heldBytes = router.bodies.hold(body + url.search);
      server.timeout(request, 0);
      const sent = upload ?? complete(this.parseBody(body));
      if (exchange.formatError && !upload) exchange.variables = { ...sent };
      exchange.status = this.status;
      if (has(query.entry, "stream")) return await this.stream(exchange, sent, isCsv);
      const answer = await pipeline.run(query, sent, exchange);
      const file =
        has(query.entry, "file") &&
        (await requireFiles(pipeline).send(answer, exchange, router.responses));
      pipeline.record(exchange, query.entry, undefined);
      return file || this.present(exchange, answer, isCsv);
    } catch (thrown) {
      return router.refuse(exchange, thrown, query);
    } finally {
      router.bodies.release(heldBytes);
      upload?.close();
    }
  }

  private parseBody(text: string): unknown {
    if (text === "") return {};
    const body = parseJson(text, this.pipeline.limits);
    return this.pattern.bodyKey ? unwrap(body, this.pattern.bodyKey) : body;
  }

  private choosesCsv({ headers }: Request): boolean {
    const wish = this.isAlwaysCsv ? "only" : readCsvWish(headers.get("accept"));
    if (wish === "no" || has(this.query.entry, "file")) return false;
    if (isTabular(this.query.entry)) return true;
    if (wish === "rather") return false;
    const shown = "This result is not a flat table. Ask for application/json.";
    throw new RequestError("BAD_REQUEST", { shown, status: 406 });
  }

  private async stream(exchange: Exchange, sent: object, isCsv: boolean): Promise<Response> {
    const { query, router } = this;
    const framing = isCsv ? new CsvFraming(query.entry) : new StreamFraming(exchange.request);
    const rows = await router.streams.start(query, sent, exchange, router.responses, framing);
    return router.responses.plain(exchange, this.status, rows, framing.type);
  }

  private present(
    exchange: Exchange,
    answer: string,
    isCsv: boolean,
  ): Response | Promise<Response> {
    const { entry } = this.query;
    const { responses } = this.router;
    if (has(entry, "exec")) return responses.plain(exchange, this.status, null);
    // Only a scope can let a cache keep the answer, and so only then does this need saying.
    exchange.responseHeaders?.append("vary", "Accept");
    if (isCsv) return responses.json(exchange, toCsv(entry, answer), CSV_TYPE);
    const { answerKey } = this.pattern;
    const result = answer.slice(ANSWER_START, -1);
    return responses.json(exchange, answerKey ? `{"${answerKey}":${result}}` : result);
  }
}
