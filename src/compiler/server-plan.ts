import type { QueryAnalysis } from "../database/analyser.ts";
import {
  ISOLATION_LEVELS,
  parseIsolation,
  parseRowRange,
  parseTimeout,
} from "../language/built-in-scopes.ts";
import { listForks, type Template } from "../language/template.ts";
import { type CompiledQuery, has } from "../model/compiled-query.ts";
import type { ServerPlan } from "../model/server-plan.ts";
import { type Entry, scopeLines, splitScopeLine } from "../model/whitelist/entry.ts";
import { compact, objectOf, withoutSources } from "../shapes/shape.ts";

const RETURNS = ["one", "stream", "exec", "execresult"] as const;

/** The arguments of each use of one scope. */
function parseScope<Parsed>(
  entry: Entry,
  scope: string,
  parse: (argument: string) => Parsed | undefined,
): Parsed[] {
  const uses = scopeLines(entry).map(splitScopeLine);
  return uses.flatMap(({ name, argument }) => (name === scope ? (parse(argument) ?? []) : []));
}

/**
 * The built-in scopes that are about the statement, and so apply without a request. Where one is
 * used twice, the stricter use wins.
 */
function planScopes(entry: Entry): Pick<ServerPlan, "timeoutMs" | "isolation" | "expectRows"> {
  const timeouts = parseScope(entry, "timeout", parseTimeout);
  const levels = parseScope(entry, "isolation", parseIsolation);
  const ranges = parseScope(entry, "expectRows", parseRowRange);
  const min = Math.max(...ranges.map((range) => range.min));
  const max = Math.min(...ranges.map((range) => range.max));
  const status = ranges.find((range) => range.status)?.status;
  return {
    timeoutMs: timeouts.length > 0 ? Math.min(...timeouts) : undefined,
    isolation: ISOLATION_LEVELS.find((level) => levels.includes(level)),
    expectRows:
      ranges.length > 0
        ? compact({ min, max: Number.isFinite(max) ? max : undefined, status })
        : undefined,
  };
}

/** All that generated code needs to run a `:server` query by itself. */
export async function planForServer(
  { entry, variables, hasInsertId }: CompiledQuery,
  template: Template,
  analysis: QueryAnalysis,
): Promise<ServerPlan> {
  const { variants, results } = await analysis.planStatements(entry);
  const withDefault = variables.filter((variable) => variable.default !== undefined);
  // A server function checks each row against its schema, which covers the forced columns.
  const groups = (entry.groups ?? []).map(({ forced, ...group }) => group);
  return compact({
    name: entry.name,
    returns: RETURNS.find((modifier) => has(entry, modifier)) ?? "many",
    certainRow: entry.certainRow,
    pluck: has(entry, "pluck") || undefined,
    hasInsertId,
    groups: has(entry, "nested") ? groups : undefined,
    writes: entry.kind === "read" ? undefined : (entry.writes ?? []),
    ...planScopes(entry),
    variables: withoutSources(
      objectOf(variables.map(({ name, shape, optional }) => [name, shape, optional])),
    ),
    defaults: Object.fromEntries(withDefault.map((variable) => [variable.name, variable.default])),
    forks: listForks(template),
    variants,
    results,
  });
}
