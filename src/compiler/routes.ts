import { fail } from "../base/diagnostics.ts";
import { didYouMean } from "../base/suggest.ts";
import { ROUTE_SCOPE } from "../language/built-in-scopes.ts";
import type { ScopeUse } from "../language/header.ts";
import type { QuerySyntax } from "../language/query-file.ts";
import {
  BadRoute,
  isCsvPath,
  listPathNames,
  parseQueryRoute,
  printQueryRoute,
  type QueryRoute,
} from "../language/routes.ts";
import { type CompiledQuery, has } from "../model/compiled-query.ts";
import { isTabular } from "../model/table.ts";

// `@route` is written as a scope is, but it only gives a query another address. It does not move
// the hash.

function parse({ argument, span }: ScopeUse): QueryRoute {
  try {
    return parseQueryRoute(argument);
  } catch (error) {
    if (!(error instanceof BadRoute)) throw error;
    return fail(span, "bad-route", error.message, `Write it as: ${ROUTE_SCOPE.example}`);
  }
}

function checkRoute({ entry, variables }: CompiledQuery, route: QueryRoute, use: ScopeUse): void {
  const refuse = (message: string, hint: string): never =>
    fail(use.span, "bad-route", message, hint);
  if (has(entry, "server"))
    refuse("A :server query cannot have a @route.", "Remove one of the two.");
  if (route.method === "GET" && entry.kind !== "read")
    refuse(
      "A GET route needs a read, and this query writes or locks.",
      "Use POST, PUT, PATCH or DELETE. Browsers and crawlers send a GET without being asked.",
    );
  if (isCsvPath(route) && !isTabular(entry))
    refuse("A path that ends in .csv needs rows that are not :nested.", "Use another path.");
  if (route.bodyKey && (route.method === "GET" || has(entry, "upload")))
    refuse("body= needs a JSON body, which a GET or an upload does not have.", "Remove it.");
  const sendsNoJson = (["exec", "stream", "file"] as const).some((one) => has(entry, one));
  if (route.answerKey && (sendsNoJson || isCsvPath(route)))
    refuse("answer= needs one JSON answer, and not :exec, :stream, :file or CSV.", "Remove it.");
  const sent = variables.filter(({ provided }) => !provided).map(({ name }) => name);
  for (const name of listPathNames(route)) {
    if (variables.some((variable) => variable.name === name && variable.shape.file))
      refuse(`"${name}" is a file, which cannot be in a path.`, "Take it out of the path.");
    if (sent.includes(name)) continue;
    if (variables.some((variable) => variable.name === name))
      refuse(
        `"${name}" is a provided variable, which no caller may set.`,
        "Take it out of the path.",
      );
    const hint = didYouMean(name, sent, `Declare it as #${name}, and use it as {${name}}.`);
    refuse(`The path has :${name}, which is no variable of ${entry.name}.`, hint);
  }
}

/** The `routes` of a query's entry. Throws a `Problem` unless they suit the query. */
export function readRoutes(
  query: CompiledQuery,
  { scopes: own }: QuerySyntax,
  uses: ScopeUse[],
): string[] | undefined {
  if (uses.length === 0) return undefined;
  return uses.map((use) => {
    if (!own.includes(use))
      fail(use.span, "bad-route", "A fragment cannot have a @route.", "Put it on the query.");
    const route = parse(use);
    checkRoute(query, route, use);
    return printQueryRoute(route);
  });
}
