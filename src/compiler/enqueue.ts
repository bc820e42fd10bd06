import { type Diagnostic, errorAt } from "../base/diagnostics.ts";
import { didYouMean } from "../base/suggest.ts";
import type { Config } from "../config/config.ts";
import { hasJob } from "../config/jobs.ts";
import { ENQUEUE_SCOPE, isMark } from "../language/built-in-scopes.ts";
import type { ScopeUse } from "../language/header.ts";
import { has } from "../model/compiled-query.ts";
import type { Entry } from "../model/whitelist/entry.ts";

const listUses = (scopes: ScopeUse[], { settings }: Config): ScopeUse[] =>
  scopes.filter((use) => isMark(ENQUEUE_SCOPE, use, settings));

export function checkJobNames(scopes: ScopeUse[], config: Config): Diagnostic[] {
  return listUses(scopes, config).flatMap(({ argument: name, span }) => {
    if (hasJob(config.settings, name)) return [];
    if (!/^\S+$/.test(name)) {
      const hint = `Write it as: ${ENQUEUE_SCOPE.example}`;
      return errorAt(span, "bad-scope", "@enqueue needs the name of one job.", hint);
    }
    const advice = `Add it to the config: "jobs": { "${name}": "./jobs/${name}.ts" }`;
    const hint = didYouMean(name, Object.keys(config.settings.jobs ?? {}), advice);
    return errorAt(span, "unknown-job", `There is no job "${name}".`, hint);
  });
}

function findMisfit(entry: Entry): [message: string, hint: string] | undefined {
  if (has(entry, "server"))
    return ["A :server query cannot have @enqueue.", "Call ctx.enqueue after the function."];
  if (entry.kind === "read")
    return ["@enqueue needs a mutation, and this query only reads.", "Use ctx.enqueue in a scope."];
  if (entry.columns?.length && !has(entry, "exec") && !has(entry, "execresult")) return undefined;
  return [
    "@enqueue adds a job for each result row, and this query returns none.",
    "Add RETURNING with the job's data, and use :one or :many.",
  ];
}

export function checkEnqueueFits(scopes: ScopeUse[], config: Config, entry: Entry): Diagnostic[] {
  const misfit = findMisfit(entry);
  if (!misfit) return [];
  return listUses(scopes, config).map(({ span }) => errorAt(span, "bad-scope", ...misfit));
}
