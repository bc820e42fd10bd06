import { errorAt, warningAt } from "../../base/diagnostics.ts";
import { parseRowRange } from "../../language/built-in-scopes.ts";
import { listTests } from "../../language/conditions.ts";
import type { TableUse } from "../../model/audit/facts.ts";
import { has } from "../../model/compiled-query.ts";
import { ANY_TABLE, scopeArgument } from "../../model/whitelist/entry.ts";
import { findEntryFaults, tokenizeEntry } from "../../model/whitelist/entry-variants.ts";
import { during, finding, hintAtIgnore, type RuleDiagnostic } from "./rules.ts";
import { type Exposed, formatTitle } from "./surface.ts";

/**
 * Whether a mutation provides for callers whose provided variable is null: a condition tests it,
 * or every write has a filter on it, which a null passes for no row.
 */
function expectsGuests({ entry, dialect, facts }: Exposed): boolean {
  const isProvided = (name: string): boolean => entry.parameters?.[name]?.provided === true;
  const directives = tokenizeEntry(entry, dialect).filter(({ kind }) => kind === "directive");
  if (directives.flatMap(listTests).some(({ variable }) => isProvided(variable))) return true;
  const filters = ({ action, paths }: TableUse): boolean =>
    paths.every(({ ties }) =>
      ties.some(
        ({ variable, via }) => isProvided(variable) && (action !== "insert" || via.length > 0),
      ),
    );
  const writes = facts.uses.filter(({ action }) => action !== "read");
  return (
    writes.length > 0 && facts.opaque.every(({ isTrigger }) => isTrigger) && writes.every(filters)
  );
}

function unguardedMutation(query: Exposed): RuleDiagnostic[] {
  const { entry, audience, span } = query;
  if (entry.kind !== "mutation" || audience.guards.length > 0 || audience.isPublic) return [];
  if (expectsGuests(query)) return [];
  const message = `${formatTitle(query)} is a mutation with no guard, so anyone can run it.`;
  const hint =
    "Add a scope or a provided variable that cannot be null, or mark it @public. If your default scope turns callers away, list it in audit.guards.";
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

function unboundedUploads(query: Exposed): RuleDiagnostic[] {
  return Object.entries(query.entry.parameters ?? {}).flatMap(([name, { schema }]) => {
    if (!schema.file || schema.file.maxBytes !== undefined) return [];
    const message = `${formatTitle(query)} lets each call store gigabytes, since "${name}" has no upper bound.`;
    return finding(
      query.span,
      "unbounded-upload",
      message,
      "Give it one, as in file(..5MB).",
      name,
    );
  });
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

/** No rule can be applied to SQL that the audit cannot read, so that must not pass. */
function unreadSql(query: Exposed): RuleDiagnostic[] {
  return query.facts.opaque.flatMap(({ name, unreadAt, when }) => {
    if (unreadAt === undefined) return [];
    const message = `${formatTitle(query)} runs SQL that the audit cannot see into${during(when)}: ${name}.`;
    const hint = `Write it in a plainer way, or review it yourself. ${hintAtIgnore("not-audited")}`;
    return { ...errorAt(query.spanAt(unreadAt), "not-audited", message, hint), subject: name };
  });
}

/** The rules that need only the query itself. */
export const checkAlone = (query: Exposed): RuleDiagnostic[] =>
  [
    unguardedMutation,
    missingWhere,
    conditionFaults,
    exposedSecrets,
    unboundedRead,
    unboundedUploads,
    unaudited,
    unreadSql,
  ].flatMap((rule) => rule(query));
