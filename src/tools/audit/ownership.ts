import type { Binding, LostFilter, Path, Sometimes, TableUse } from "../../model/audit/facts.ts";
import { BY_POSSESSION, EVIDENCE, type Tie } from "../../model/audit/facts.ts";
import { looksLikeTenant } from "../../model/audit/names.ts";
import { contradiction } from "./mixed-variables.ts";
import { during, finding, type RuleDiagnostic } from "./rules.ts";
import { type Exposed, titleOf } from "./surface.ts";

const VERBS = { read: "reads", insert: "inserts into", update: "updates", delete: "deletes from" };

/** How one of today's queries treats one table. */
interface Precedent {
  query: Exposed;
  /** Of provided variables. */
  bindings: Binding[];
  /** Empty unless it filters the table in every variant. */
  ties: Tie[];
  /** Those that every way through its filter depends on. */
  variables: string[];
  reads: boolean;
  /** What it accepts in place of ownership. */
  published: string[];
  /** It has a finding of its own on the table, so what it accepts proves little. */
  isSuspect?: boolean;
}

/** A filter that a use lacks, and a query that has it. */
interface Lack {
  by: Exposed;
  tie: Tie;
  /**
   * Other queries suggest that it may be meant. That makes it a warning, and never nothing: they
   * may be faulty too.
   */
  isDoubtful?: boolean;
}

/** Whether row-level security, and not the query, decides which rows it reaches. */
export function isUnderPolicy(
  { openPolicies, action }: TableUse,
  { audience: { roles } }: Exposed,
): boolean {
  const opens = (policy: NonNullable<typeof openPolicies>[number]): boolean =>
    [action, "all"].includes(policy.action) &&
    policy.roles.some((role) => role === "public" || roles.includes(role));
  return roles.length > 0 && openPolicies !== undefined && !openPolicies.some(opens);
}

/**
 * Whether each way through the filter has a tie that counts, or stands beside one and reaches only
 * shared rows.
 */
export function isFiltered(use: TableUse, counts: (tie: Tie) => boolean = () => true): boolean {
  const ownerColumns = use.paths.flatMap(({ ties }) =>
    ties.filter(counts).map(({ column }) => column),
  );
  const isShared = ({ published, empty }: Path): boolean =>
    (use.action === "read" && published.length > 0 && ownerColumns.length > 0) ||
    empty.some((column) => ownerColumns.includes(column));
  return use.paths.every((path) => path.trusted || path.ties.some(counts) || isShared(path));
}

function precedentOf(query: Exposed, uses: TableUse[]): Precedent {
  const filtering = uses.filter((use) => use.judged && use.action !== "insert" && !use.onConflict);
  const holds = filtering.every((use) => isFiltered(use));
  const paths = holds ? filtering.flatMap((use) => use.paths) : [];
  const ties = paths
    .flatMap((path) => path.ties)
    .filter(({ evidence }) => evidence > EVIDENCE.none);
  return {
    query,
    bindings: uses.flatMap((use) => use.bindings).filter(({ sentAt }) => sentAt === undefined),
    ties,
    variables: [...new Set(ties.map(({ variable }) => variable))].filter((name) =>
      filtering.every((use) => isFiltered(use, ({ variable }) => variable === name)),
    ),
    reads: filtering.some((use) => use.action === "read"),
    published: paths.flatMap((path) => (path.ties.length === 0 ? path.published : [])),
  };
}

const shown = (variable: string): string =>
  /^[\p{L}\p{N}_]+$/u.test(variable) ? `{${variable}}` : variable;

const describeTie = (table: string, { column, variable, via }: Tie): string =>
  via.length === 0
    ? `${table}.${column} = ${shown(variable)}`
    : `${table}.${column} joined through ${[...new Set(via.toReversed())].join(" and ")} to ${shown(variable)}`;

const describeUse = ({ action, table, onConflict }: TableUse): string =>
  `${VERBS[action]} ${table}${onConflict ? " on a conflict" : ""}`;

function callerIdentity(
  query: Exposed,
  use: Sometimes<TableUse>,
  precedents: Precedent[],
): RuleDiagnostic[] {
  return use.bindings.flatMap(({ column, variable, stored, sentAt }) => {
    const rivals = precedents.flatMap(({ query: by, bindings }) =>
      bindings.flatMap((binding) =>
        binding.column === column ? { by, provided: binding.variable } : [],
      ),
    );
    const rival = rivals.find(({ by }) => by !== query) ?? rivals[0];
    if (sentAt === undefined || !rival || (!stored && !use.judged)) return [];
    // Among the caller's own rows, a second person is only a detail: WHERE sender = {userId} AND
    // recipient = {to}.
    const givesAway = (tie: Tie): boolean =>
      stored && use.action === "update" && tie.column === column;
    const vouches = (tie: Tie): boolean =>
      !givesAway(tie) &&
      (tie.variable === BY_POSSESSION || rivals.some(({ provided }) => provided === tie.variable));
    if (isFiltered(use, vouches)) return [];
    const does = stored
      ? `stores the caller's {${variable}} in`
      : `compares the caller's {${variable}} with`;
    const elsewhere = `${rival.by === query ? "it also" : titleOf(rival.by)} binds to the provided ${shown(rival.provided)}`;
    const message = `${titleOf(query)} ${does} ${use.table}.${column}, which ${elsewhere}.`;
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
      const message = `${titleOf(query)} binds ${column} to ${shown(own.variable)}, which ${titleOf(by)} binds to ${shown(rival.variable)}.`;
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

/** Those of the others that filter the table, if they are enough to call it a habit. */
function ownersAmong(others: Precedent[]): Precedent[] {
  const filtering = others.filter(({ ties }) => ties.length > 0);
  const isStrong = filtering.some(({ ties }) =>
    ties.some(({ evidence }) => evidence === EVIDENCE.strong),
  );
  return isStrong || filtering.length > 1 ? filtering : [];
}

/** Reads that need no owner, although other queries on the table have one. */
function isOpenRead({ audience }: Exposed, use: TableUse, owners: Precedent[]): boolean {
  if (use.action !== "read") return false;
  // Only the author may edit, and everyone may read.
  if (audience.isPublic && !owners.some(({ reads }) => reads)) return true;
  const shared = owners.flatMap(({ published }) => published);
  const identities = owners.flatMap(({ bindings }) =>
    bindings.flatMap(({ column, isKey }) => (isKey ? column : [])),
  );
  // The second is a look-up of the user that another row names, such as a post's author.
  return use.paths.every(
    ({ ties, published, lookedUpBy }) =>
      ties.length > 0 ||
      published.some((test) => shared.includes(test)) ||
      lookedUpBy.some((column) => identities.includes(column)),
  );
}

/** A new row lacks an owner only if the caller chooses the parent that ownership comes through. */
function choosesParent(use: TableUse, { column, via }: Tie): boolean {
  return (
    via.length > 0 &&
    use.bindings.some((one) => one.column === column && one.sentAt !== undefined && !one.isKey)
  );
}

/** The use has one filter, such as the tenant's. Finds a second that others have. */
function secondFilter(use: TableUse, owners: Precedent[], all: Lack[]): Lack | undefined {
  const having = (name: string): Precedent[] =>
    owners.filter(({ variables }) => variables.includes(name));
  const fillsSameColumn = (variable: string, own: Tie): boolean =>
    own.via.length === 0 &&
    all.some(
      ({ tie }) => tie.variable === variable && tie.via.length === 0 && tie.column === own.column,
    );
  const standsInFor = (variable: string, own: Tie): boolean =>
    [variable, BY_POSSESSION].includes(own.variable) || fillsSameColumn(variable, own);
  const isStricter = ({ variables }: Precedent): boolean =>
    isFiltered(use, ({ variable }) => variables.includes(variable));
  const lacks = all.filter(({ by, tie: { variable } }) => {
    const others = having(variable);
    // Of two queries with unrelated filters, neither is the odd one out.
    if (
      !others.some(({ query }) => query === by) ||
      (others.length < 2 && !others.some(isStricter))
    )
      return false;
    return !isFiltered(use, (own) => standsInFor(variable, own));
  });
  const unanimous = lacks.find(({ tie }) => having(tie.variable).length === owners.length);
  if (unanimous) return unanimous;
  // The caller's own row, found by its key, leaves nothing for a second filter to narrow.
  const isByKey = ({ column, variable }: Tie): boolean =>
    !looksLikeTenant(variable) &&
    use.bindings.some((one) => one.isKey && one.column === column && one.variable === variable);
  if (isFiltered(use, isByKey)) return undefined;
  // Some others lack it too. A read of the whole tenant's rows is then a usual design, and a write
  // is not.
  const likely = lacks.filter(({ tie }) => tie.evidence === EVIDENCE.strong);
  const isNeeded = ({ tie }: Lack): boolean =>
    !looksLikeTenant(tie.variable) || having(tie.variable).some(isStricter);
  if (use.action !== "read") return likely.find(isNeeded) ?? doubtful(likely[0]);
  const isPublished = ({ variable }: Tie): boolean =>
    !looksLikeTenant(variable) &&
    use.paths.every(
      ({ ties, published }) =>
        published.length > 0 || ties.some((own) => standsInFor(variable, own)),
    );
  return doubtful(likely.find(({ tie }) => !isPublished(tie)));
}

const doubtful = (lack: Lack | undefined): Lack | undefined =>
  lack && { ...lack, isDoubtful: true };

function lackedBy(query: Exposed, use: TableUse, owners: Precedent[]): Lack | undefined {
  const all = owners
    .flatMap(({ query: by, ties }) => ties.map((tie) => ({ by, tie })))
    .sort((left, right) => left.tie.via.length - right.tie.via.length);
  if (isFiltered(use)) return use.action === "insert" ? undefined : secondFilter(use, owners, all);
  if (use.action === "insert") return all.find(({ tie }) => choosesParent(use, tie));
  if (!isOpenRead(query, use, owners)) return all[0];
  const trusted = owners.map((one) => (one.isSuspect ? { ...one, published: [] } : one));
  return isOpenRead(query, use, trusted) ? undefined : doubtful(all[0]);
}

function missingOwnership(
  query: Exposed,
  use: Sometimes<TableUse>,
  precedents: Precedent[],
): RuleDiagnostic[] {
  const lacked = lackedBy(query, use, ownersAmong(precedents.filter((one) => one.query !== query)));
  if (!lacked || !use.judged) return [];
  const filter = describeTie(use.table, lacked.tie);
  const message = `${titleOf(query)} ${describeUse(use)}${during(use.when)} without the ownership filter that ${titleOf(lacked.by)} has: ${filter}.`;
  const hint = use.onConflict
    ? "Put that filter in a WHERE after DO UPDATE."
    : "Add that filter, where no OR, outer join or condition can skip it.";
  const found = finding(
    query.spanAt(use.at),
    "missing-ownership",
    message,
    hint,
    `${use.action} ${use.table}`,
  );
  return [lacked.isDoubtful ? { ...found, severity: "warning" } : found];
}

function lostFilter(
  query: Exposed,
  { use, variable, tie, when, keptWhen }: Sometimes<LostFilter>,
): RuleDiagnostic {
  const filter = tie ? describeTie(use.table, tie) : `a test of ${shown(variable)}`;
  const message = `${titleOf(query)} ${describeUse(use)}${during(when)} without the ownership filter that it has${during(keptWhen)}: ${filter}.`;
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
  const message = `${titleOf(query)} ${describeUse(use)}${during(use.when)} with an OR of which only one side has the filter ${describeTie(use.table, tenant)}.`;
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
 * A faulty query must not excuse others. One with a wrong variable teaches nothing, unless all the
 * rest have one too.
 */
function weigh(table: string, precedents: Precedent[]): Precedent[] {
  const usesOf = ({ query }: Precedent): Sometimes<TableUse>[] =>
    query.facts.uses.filter((use) => use.table === table && !isUnderPolicy(use, query));
  const sound = precedents.filter((one) =>
    usesOf(one).every((use) => mixedVariable(one.query, use, precedents).length === 0),
  );
  const teachers = sound.some(({ bindings }) => bindings.length > 0) ? sound : precedents;
  return teachers.map((one) => ({
    ...one,
    isSuspect:
      one.published.length > 0 &&
      usesOf(one).some((use) => checkUse(one.query, use, teachers).length > 0),
  }));
}

/**
 * Learns from today's queries who owns each table's rows, and gives the check of one query against
 * that.
 */
export function ownershipRules(surface: Exposed[]): (query: Exposed) => RuleDiagnostic[] {
  const precedents = new Map<string, Precedent[]>();
  for (const query of surface.filter(
    ({ release, audience }) => release === undefined && !audience.isPrivileged,
  )) {
    for (const [table, uses] of Map.groupBy(query.facts.uses, (use) => use.table))
      precedents.set(table, [...(precedents.get(table) ?? []), precedentOf(query, uses)]);
  }
  for (const [table, all] of precedents) precedents.set(table, weigh(table, all));
  return (query) => {
    if (query.audience.isPrivileged) return [];
    const found: RuleDiagnostic[] = [];
    const reported = new Set<string>();
    for (const use of query.facts.uses.filter((one) => !isUnderPolicy(one, query))) {
      const first = checkUse(query, use, precedents.get(use.table) ?? []);
      if (first.some((one) => one.code === "missing-ownership" && isError(one)))
        reported.add(use.table);
      found.push(...first);
    }
    const lost = query.facts.lostFilters.filter(
      ({ use }) => !reported.has(use.table) && !isUnderPolicy(use, query),
    );
    // Of findings about one place only the first is shown, and a warning must not hide an error.
    const all = [...found, ...lost.map((one) => lostFilter(query, one))];
    return all.sort((left, right) => Number(isError(right)) - Number(isError(left)));
  };
}
