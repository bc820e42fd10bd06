import type { LostFilter, Path, Sometimes, TableUse } from "../../model/audit/facts.ts";
import { BY_POSSESSION, type Tie } from "../../model/audit/facts.ts";
import { looksLikeTenant } from "../../model/audit/names.ts";
import { findMissingFilter, readsPublished } from "./missing-filters.ts";
import { contradiction } from "./mixed-variables.ts";
import { findParentFilter } from "./parents.ts";
import { describePrecedent, isFiltered, isUnderPolicy, type Precedent } from "./precedents.ts";
import { during, finding, type RuleDiagnostic } from "./rules.ts";
import { type Exposed, formatTitle } from "./surface.ts";

const VERBS = { read: "reads", insert: "inserts into", update: "updates", delete: "deletes from" };

const shown = (variable: string): string =>
  /^[\p{L}\p{N}_]+$/u.test(variable) ? `{${variable}}` : variable;

const describeTie = (table: string, { column, variable, via }: Tie): string =>
  via.length === 0
    ? `${table}.${column} = ${shown(variable)}`
    : `${table}.${column} joined through ${[...new Set(via.toReversed())].join(" and ")} to ${shown(variable)}`;

const describeUse = ({ action, table, onConflict }: TableUse): string =>
  `${VERBS[action]} ${table}${onConflict ? " on a conflict" : ""}`;

/** Finds `owner = {ownerId}`, sent by the caller, where other queries have `owner = {userId}`. */
function callerIdentity(
  query: Exposed,
  use: Sometimes<TableUse>,
  precedents: Precedent[],
): RuleDiagnostic[] {
  // Among published rows, the author is one more thing to search by.
  if (readsPublished(use, precedents)) return [];
  return use.bindings.flatMap(({ column, variable, stored, sentAt }) => {
    const providedUses = precedents.flatMap(({ query: by, bindings }) =>
      bindings.flatMap((binding) =>
        binding.column === column ? { by, provided: binding.variable } : [],
      ),
    );
    const rival = providedUses.find(({ by }) => by !== query) ?? providedUses[0];
    if (sentAt === undefined || !rival || (!stored && !use.judged)) return [];
    // Among the caller's own rows, a second person is only a detail: WHERE sender = {userId} AND
    // recipient = {to}.
    const givesAway = (tie: Tie): boolean =>
      stored && use.action === "update" && tie.column === column;
    const vouches = (tie: Tie): boolean =>
      !givesAway(tie) &&
      (tie.variable === BY_POSSESSION ||
        providedUses.some(({ provided }) => provided === tie.variable));
    if (isFiltered(use, vouches)) return [];
    const does = stored
      ? `stores the caller's {${variable}} in`
      : `compares the caller's {${variable}} with`;
    const elsewhere = `${rival.by === query ? "it also" : formatTitle(rival.by)} binds to the provided ${shown(rival.provided)}`;
    const message = `${formatTitle(query)} ${does} ${use.table}.${column}, which ${elsewhere}.`;
    const hint = `A caller can send anyone's value. Use ${shown(rival.provided)}.`;
    return finding(
      query.spanAt(sentAt),
      "caller-identity",
      message,
      hint,
      `${use.table}.${column} ${variable}`,
    );
  });
}

/** Finds `tenant = {userId}`, where other queries have `tenant = {tenantId}`. */
function mixedVariable(
  query: Exposed,
  use: Sometimes<TableUse>,
  precedents: Precedent[],
): RuleDiagnostic[] {
  return use.bindings.flatMap((own) =>
    precedents.flatMap(({ query: by, bindings }) => {
      const rival = own.sentAt === undefined && by !== query && contradiction(own, bindings);
      if (!rival) return [];
      const column = `${use.table}.${own.column}`;
      const message = `${formatTitle(query)} binds ${column} to ${shown(own.variable)}, which ${formatTitle(by)} binds to ${shown(rival.variable)}.`;
      const hint =
        "With the wrong variable, a caller reaches other people's rows. Use the same one in both.";
      return finding(
        query.spanAt(use.at),
        "missing-ownership",
        message,
        hint,
        `${column} ${own.variable}`,
      );
    }),
  );
}

function suggestFilter({ onConflict, action }: TableUse): string {
  if (!onConflict) return "Add that filter, where no OR, outer join or condition can skip it.";
  return action === "delete"
    ? "REPLACE deletes whichever row has the same key. Use ON CONFLICT … DO UPDATE, with that filter in its WHERE, or OR ABORT."
    : "Put that filter in a WHERE after DO UPDATE.";
}

function missingOwnership(
  query: Exposed,
  use: Sometimes<TableUse>,
  precedents: Precedent[],
): RuleDiagnostic[] {
  const missing = findMissingFilter(query, use, precedents);
  if (!missing || !use.judged) return [];
  const filter = describeTie(use.table, missing.tie);
  const message = `${formatTitle(query)} ${describeUse(use)}${during(use.when)} without the ownership filter that ${formatTitle(missing.by)} has: ${filter}.`;
  const found = finding(
    query.spanAt(use.at),
    "missing-ownership",
    message,
    suggestFilter(use),
    `${use.action} ${use.table}`,
  );
  return [missing.isDoubtful ? { ...found, severity: "warning" } : found];
}

/** Finds a write that can point at another's row, as when a task is moved to any project. */
function uncheckedParents(
  query: Exposed,
  use: Sometimes<TableUse>,
  precedents: Map<string, Precedent[]>,
): RuleDiagnostic[] {
  return use.references.flatMap((reference) => {
    const { column, variable, sentAt, parent, parentColumn } = reference;
    const missing = findParentFilter(query, use, reference, precedents.get(parent) ?? []);
    if (!missing) return [];
    const filter = describeTie(parent, missing.tie);
    const message = `${formatTitle(query)} ${describeUse(use)}${during(use.when)} with ${column} set to the caller's {${variable}}, which can be anyone's row of ${parent}. ${formatTitle(missing.by)} has the filter ${filter}.`;
    const hint = `Write only WHERE EXISTS (SELECT 1 FROM ${parent} WHERE ${parentColumn} = {${variable}} AND …), with that filter.`;
    const subject = `${use.table}.${column}`;
    return finding(query.spanAt(sentAt), "missing-ownership", message, hint, subject);
  });
}

function lostFilter(
  query: Exposed,
  { use, variable, tie, when, keptWhen }: Sometimes<LostFilter>,
): RuleDiagnostic {
  const filter = tie ? describeTie(use.table, tie) : `a test of ${shown(variable)}`;
  const message = `${formatTitle(query)} ${describeUse(use)}${during(when)} without the ownership filter that it has${during(keptWhen)}: ${filter}.`;
  const hint =
    "Keep that filter outside the conditions, or add /*# else */ false. To let some callers past it, write OR {flag} with a provided flag.";
  return finding(
    query.spanAt(use.at),
    "missing-ownership",
    message,
    hint,
    `${use.action} ${use.table}`,
  );
}

/**
 * As in `status = 'live' OR owner = {userId} AND org = {orgId}`: published rows stand in for the
 * owner, and not for the tenant too.
 */
function escapedTenant(query: Exposed, use: Sometimes<TableUse>): RuleDiagnostic[] {
  const hasTwoFilters = ({ ties }: Path): boolean =>
    new Set(ties.map(({ variable }) => variable)).size > 1;
  const tied = use.paths.filter(({ ties }) => ties.length > 0);
  const isOpen = use.paths.some(
    ({ ties, published, trusted }) => ties.length === 0 && published.length > 0 && !trusted,
  );
  const tenant = tied[0]?.ties.find(({ variable }) => looksLikeTenant(variable));
  if (!use.judged || !isOpen || !tenant || !tied.every(hasTwoFilters)) return [];
  const message = `${formatTitle(query)} ${describeUse(use)}${during(use.when)} with an OR of which only one side has the filter ${describeTie(use.table, tenant)}.`;
  const hint = "Put the OR in parentheses, and that filter outside them.";
  return [
    finding(query.spanAt(use.at), "missing-ownership", message, hint, `${use.action} ${use.table}`),
  ];
}

/** One mistake gives one finding: that of the first rule with an error, or else a warning. */
function checkUse(
  query: Exposed,
  use: Sometimes<TableUse>,
  precedents: Precedent[],
): RuleDiagnostic[] {
  const byRule = [
    callerIdentity(query, use, precedents),
    mixedVariable(query, use, precedents),
    missingOwnership(query, use, precedents),
    escapedTenant(query, use),
  ];
  return byRule.find((findings) => findings.some(isError)) ?? byRule.flat();
}

const isError = ({ severity }: RuleDiagnostic): boolean => severity === "error";

/**
 * A faulty query must not excuse others. One that has a wrong variable is left out, unless all
 * have one. One that has a finding is marked as suspect.
 */
function discountFaulty(table: string, precedents: Precedent[]): Precedent[] {
  const usesOf = ({ query }: Precedent): Sometimes<TableUse>[] =>
    query.facts.uses.filter((use) => use.table === table && !isUnderPolicy(use, query));
  const sound = precedents.filter((one) =>
    usesOf(one).every((use) => mixedVariable(one.query, use, precedents).length === 0),
  );
  const trusted = sound.some(({ bindings }) => bindings.length > 0) ? sound : precedents;
  return trusted.map((one) => ({
    ...one,
    isSuspect:
      one.published.length > 0 &&
      usesOf(one).some((use) => checkUse(one.query, use, trusted).length > 0),
  }));
}

/**
 * Learns from today's queries who owns each table's rows, and gives the check of one query against
 * that. `isAccepted` says whether an `audit-ignore` lets a use do without a filter.
 */
export function ownershipRules(
  surface: Exposed[],
  isAccepted: (query: Exposed, use: TableUse) => boolean,
): (query: Exposed) => RuleDiagnostic[] {
  const precedents = new Map<string, Precedent[]>();
  for (const query of surface.filter(
    ({ release, audience }) => release === undefined && !audience.isPrivileged,
  )) {
    for (const [table, uses] of Map.groupBy(query.facts.uses, (use) => use.table)) {
      const accepted = uses.some((use) => isAccepted(query, use));
      const precedent = describePrecedent(query, uses, accepted);
      precedents.set(table, [...(precedents.get(table) ?? []), precedent]);
    }
  }
  for (const [table, all] of precedents) precedents.set(table, discountFaulty(table, all));
  return (query) => {
    if (query.audience.isPrivileged) return [];
    const found: RuleDiagnostic[] = [];
    const reported = new Set<string>();
    for (const use of query.facts.uses.filter((one) => !isUnderPolicy(one, query))) {
      const first = checkUse(query, use, precedents.get(use.table) ?? []);
      if (first.some((one) => one.code === "missing-ownership" && isError(one)))
        reported.add(use.table);
      const ofParents = first.some(isError) ? [] : uncheckedParents(query, use, precedents);
      found.push(...[...first, ...ofParents].map((one) => ({ ...one, use })));
    }
    const lost = query.facts.lostFilters.filter(
      ({ use }) => !reported.has(use.table) && !isUnderPolicy(use, query),
    );
    // Of findings about one place only the first is shown, and a warning must not hide an error.
    const all = [...found, ...lost.map((one) => lostFilter(query, one))];
    return all.sort((left, right) => Number(isError(right)) - Number(isError(left)));
  };
}
