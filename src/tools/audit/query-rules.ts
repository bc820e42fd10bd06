import { warningAt } from "../../base/diagnostics.ts";
import { parseRowRange } from "../../language/built-in-scopes.ts";
import { has } from "../../model/compiled-query.ts";
import { ANY_TABLE, scopeArgument } from "../../model/whitelist/entry.ts";
import { findEntryFaults } from "../../model/whitelist/entry-variants.ts";
import { during, finding, type RuleDiagnostic } from "./rules.ts";
import { type Exposed, formatTitle } from "./surface.ts";

function unguardedMutation(query: Exposed): RuleDiagnostic[] {
  const { entry, audience, span } = query;
  if (entry.kind !== "mutation" || audience.guards.length > 0 || audience.isPublic) return [];
  const message = `${formatTitle(query)} is a mutation with no guard, so anyone can run it.`;
  const hint =
    "Add a scope or a provided variable, or mark it @public. If your default scope turns callers away, list it in audit.guards.";
  return [finding(span, "unguarded-mutation", message, hint)];
}

function missingWhere(query: Exposed): RuleDiagnostic[] {
  return query.facts.unfiltered.map(({ action, table, at, when }) => {
    const target = table === ANY_TABLE ? "its tables" : table;
    const message = `${formatTitle(query)} can ${action} every row of ${target}${during(when)}: no WHERE limits it.`;
    return finding(
      query.spanAt(at),
      "missing-where",
      message,
      "Add a WHERE that always tests a column of that table.",
      `${action} ${table}`,
    );
  });
}

function exposedSecrets(query: Exposed): RuleDiagnostic[] {
  if (query.audience.isRefusing) return [];
  return query.facts.secrets.flatMap(({ name, output, isOwn, at, when }) => {
    if (isOwn) return [];
    const alias = `.${name}`.endsWith(`.${output}`) || output === "" ? "" : ` in "${output}"`;
    const message = `${formatTitle(query)} has no guarding scope, and returns ${name}${alias}${during(when)}, which looks like a secret.`;
    return finding(
      query.spanAt(at),
      "exposed-secret",
      message,
      "Leave the column out, filter its rows by a provided variable, or guard the query with a scope.",
      name,
    );
  });
}

function unboundedRead(query: Exposed): RuleDiagnostic[] {
  const { entry, facts } = query;
  const [first] = facts.unbounded;
  const expected = parseRowRange(scopeArgument(entry, "expectRows") ?? "");
  if (!first || has(entry, "one") || has(entry, "stream") || Number.isFinite(expected?.max))
    return [];
  const message = `${formatTitle(query)} can return any number of rows${during(first.when)}.`;
  const hint =
    "Add a LIMIT, as a constant or a variable such as #limit int(1..100) = 20, or use :stream.";
  return [finding(query.spanAt(first.at), "unbounded-read", message, hint)];
}

function conditionFaults(query: Exposed): RuleDiagnostic[] {
  return findEntryFaults(query.entry, query.dialect).map(({ code, at, message, hint }) =>
    finding(query.spanAt(at.start), code, `${formatTitle(query)}: ${message}`, hint),
  );
}

function unaudited(query: Exposed): RuleDiagnostic[] {
  if (query.facts.fault === undefined) return [];
  const message = `${formatTitle(query)} was not audited, since ${query.dialect.title} does not accept it: ${query.facts.fault}`;
  return [
    warningAt(
      query.span,
      "not-audited",
      message,
      "Run squeal check, which says how to mend or revoke it.",
    ),
  ];
}

/** The rules that need only the query itself. */
export const checkAlone = (query: Exposed): RuleDiagnostic[] =>
  [
    unguardedMutation,
    missingWhere,
    conditionFaults,
    exposedSecrets,
    unboundedRead,
    unaudited,
  ].flatMap((rule) => rule(query));
