import type { RoutePattern } from "../../language/routes.ts";
import type { Exchange } from "../../server/http/exchange.ts";

/** What the router has read from a request's URL. */
export interface RouteRequest {
  params: Record<string, string>;
  /** The query string, without its `?`. */
  search: string;
  server: Pick<Bun.Server<unknown>, "timeout">;
}

/** A `@route` or a route file. */
export interface Route {
  readonly pattern: RoutePattern;
  /** How an error names it. */
  readonly title: string;
  /** It checks the origin, logs the outcome, and gives a response for a failure too. */
  answer(exchange: Exchange, request: RouteRequest): Promise<Response>;
}
