import { Failure, messageOf } from "../../base/diagnostics.ts";
import { findOverlaps, ROUTE_METHODS } from "../../language/routes.ts";
import type { Exchange } from "../../server/http/exchange.ts";
import {
  foreignOrigin,
  type Mount,
  methodNotAllowed,
  type Router,
  type Target,
} from "../../server/http/router.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import type { AppHost, AppState, Feature } from "../app.ts";
import { RouteFiles } from "./file-route.ts";
import { ServedRoute } from "./query-route.ts";
import type { Route, RouteRequest } from "./route.ts";
import { RouteErrors } from "./route-errors.ts";
import { RouteTable } from "./route-table.ts";

const listMethods = (routes: Route[]): string[] => [
  ...new Set(routes.flatMap(({ pattern }) => pattern.method ?? ROUTE_METHODS)),
];

/** Answers the paths of `@route` lines and of route files. */
export class Routes implements Feature, Mount {
  readonly mount = this;
  private readonly host: { pipeline: Pipeline; router: Router };
  private readonly files: RouteFiles;
  private table = new RouteTable<Route>([]);
  private errors: RouteErrors | undefined;
  private hasStaticFiles = false;

  constructor({ pipeline, router }: AppHost) {
    this.host = { pipeline, router: router as Router };
    this.files = new RouteFiles(this.host);
  }

  update(state: AppState): void {
    const routes = [...this.files.listRoutes(state), ...this.listQueryRoutes(state)];
    // The config may have changed since `generate` looked.
    for (const [one, other] of findOverlaps(routes))
      throw new Failure(`Two routes overlap: ${other.title}, and ${one.title}.`);
    this.table = new RouteTable(routes);
    const { routeErrors } = state.code;
    this.errors =
      routeErrors.size > 0 ? new RouteErrors(routeErrors, this.host.pipeline.log) : undefined;
    this.hasStaticFiles = state.config.settings.server?.static !== undefined;
  }

  private listQueryRoutes({ config, queries }: AppState): Route[] {
    try {
      return [...queries.values()].flatMap((served) =>
        served.today.flatMap((entry) =>
          (entry.routes ?? []).map(
            (line) => new ServedRoute(line, { entry, served, config }, this.host),
          ),
        ),
      );
    } catch (error) {
      throw new Failure(`A route in the whitelist cannot be served: ${messageOf(error)}`);
    }
  }

  answer(
    exchange: Exchange,
    { path, search }: Target,
    server: RouteRequest["server"],
  ): Response | Promise<Response> | undefined {
    const { method, headers } = exchange.request;
    this.errors?.attachTo(exchange, path);
    const isPreflight = method === "OPTIONS" && headers.has("access-control-request-method");
    // A listed origin gets Squeal's own CORS. Any other is left to a route file that wants it.
    const isOwnPreflight = isPreflight && exchange.isFromAllowedOrigin;
    const match = isOwnPreflight ? undefined : this.table.find(method, path);
    if (match) return match.route.answer(exchange, { params: match.params, search, server });

    const others = this.table.listAt(path);
    if (others.length === 0 || this.leavesToStaticFiles(exchange.request, others)) return undefined;
    if (!exchange.isFromAllowedOrigin) throw foreignOrigin();
    if (isOwnPreflight) return this.host.router.answerPreflight(exchange, listMethods(others));
    throw methodNotAllowed(exchange, listMethods(others));
  }

  /** A page may share its path with a route, as `/login` does with `POST /login`. */
  private leavesToStaticFiles({ method, headers }: Request, others: Route[]): boolean {
    if (!this.hasStaticFiles || (method !== "GET" && method !== "HEAD")) return false;
    const isWanted = /\btext\/html\b/.test(headers.get("accept") ?? "");
    const isWide = ({ pattern }: Route): boolean => pattern.segments[0]?.kind !== "literal";
    return isWanted || others.every(isWide);
  }
}
