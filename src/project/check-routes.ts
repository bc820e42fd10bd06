import { type Diagnostic, errorAt } from "../base/diagnostics.ts";
import { isMark, ROUTE_SCOPE } from "../language/built-in-scopes.ts";
import { findOverlaps, parseFileRoute, parseQueryRoute } from "../language/routes.ts";
import type { Build } from "./workspace.ts";

/** No request may fit two routes equally well, whether they are queries or files. */
export function checkRoutes({ config, queries }: Build): Diagnostic[] {
  const { settings, file } = config;
  const ofFiles = Object.keys(settings.routes ?? {}).map((key) => ({
    pattern: parseFileRoute(key),
    span: file.spanAt(["routes", key]),
    title: `the route file for "${key}"`,
  }));
  const ofQueries = queries.flatMap(({ syntax }) =>
    syntax.scopes
      .filter((use) => isMark(ROUTE_SCOPE, use, settings))
      .map(({ argument, span }) => ({
        pattern: parseQueryRoute(argument),
        span,
        title: `"${argument}" of ${syntax.name}`,
      })),
  );
  const hint = "Change one of the paths, so that it is narrower than the other or apart from it.";
  return findOverlaps([...ofFiles, ...ofQueries]).map(([later, earlier]) =>
    errorAt(later.span, "route-overlap", `This route overlaps ${earlier.title}.`, hint),
  );
}
