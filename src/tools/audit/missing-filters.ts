import { BY_POSSESSION, EVIDENCE, type TableUse, type Tie } from "../../model/audit/facts.ts";
import { looksLikeTenant, looksPartlyPublic } from "../../model/audit/names.ts";
import { isFiltered, type Precedent } from "./precedents.ts";
import type { Exposed } from "./surface.ts";

/** An ownership filter that a use lacks, and another query that has it. */
export interface MissingFilter {
  by: Exposed;
  tie: Tie;
  /**
   * Other queries suggest that leaving it out may be meant. That makes the finding a warning. It is
   * still reported, since those queries may be faulty too.
   */
  isDoubtful?: boolean;
}

const asDoubtful = (missing: MissingFilter | undefined): MissingFilter | undefined =>
  missing && { ...missing, isDoubtful: true };

/** The queries that filter the table, if they show that it has owners: two, or one strong tie. */
function findFiltering(others: Precedent[]): Precedent[] {
  const filtering = others.filter(({ ties }) => ties.length > 0);
  const ties = filtering.flatMap((one) => one.ties);
  const isStrong = ties.some(({ evidence }) => evidence === EVIDENCE.strong);
  return isStrong || filtering.length > 1 ? filtering : [];
}

/**
 * Whether a read reaches only rows that a `@public` query shows as published. Rows that are
 * published within a tenant are not for everyone.
 */
export function readsPublished(use: TableUse, precedents: Precedent[]): boolean {
  const variables = precedents.flatMap(({ ties }) => ties).map(({ variable }) => variable);
  if (use.action !== "read" || variables.some(looksLikeTenant)) return false;
  const accepted = precedents
    .flatMap(({ publicTests }) => publicTests)
    .filter((test) => !looksPartlyPublic(test));
  return use.paths.every(({ published }) => published.some((test) => accepted.includes(test)));
}

/** Whether a use is a read that needs no owner, although other queries on the table have one. */
function isOpenRead({ audience }: Exposed, use: TableUse, filtering: Precedent[]): boolean {
  if (use.action !== "read") return false;
  // If only writes are filtered, the design is that authors edit and everyone reads.
  if (audience.isPublic && !filtering.some(({ reads }) => reads)) return true;
  const acceptedTests = filtering.flatMap(({ published }) => published);
  // A column such as `users.id`, by which a post's author may be looked up.
  const identityColumns = filtering
    .flatMap(({ bindings }) => bindings)
    .flatMap(({ column, isKey }) => (isKey ? column : []));
  return use.paths.every(
    ({ ties, published, lookedUpBy }) =>
      ties.length > 0 ||
      published.some((test) => acceptedTests.includes(test)) ||
      lookedUpBy.some((column) => identityColumns.includes(column)),
  );
}

/** A new row lacks an owner only if the caller chooses the parent that ownership comes through. */
function choosesParent(use: TableUse, { column, via }: Tie): boolean {
  // The rule on parents judges a column whose parent is known.
  if (via.length === 0 || use.references.some((one) => one.column === column)) return false;
  return use.bindings.some(
    (one) => one.column === column && one.sentAt !== undefined && !one.isKey,
  );
}

/** Whether a use finds the caller's own row by its key: `WHERE users.id = {userId}`. */
function isFoundByCallersKey(use: TableUse): boolean {
  const isByKey = ({ column, variable }: Tie): boolean =>
    !looksLikeTenant(variable) &&
    use.bindings.some((one) => one.isKey && one.column === column && one.variable === variable);
  return isFiltered(use, isByKey);
}

/** For a use that has one filter, such as the tenant's: a second one that other queries have. */
function findSecondFilter(
  use: TableUse,
  filtering: Precedent[],
  candidates: MissingFilter[],
): MissingFilter | undefined {
  const filteringBy = (variable: string): Precedent[] =>
    filtering.filter(({ variables }) => variables.includes(variable));
  const includesOwnFilter = ({ variables }: Precedent): boolean =>
    isFiltered(use, ({ variable }) => variables.includes(variable));
  // `owner = {viewerId}` does the job of another query's `owner = {userId}`.
  const isOnSameColumn = (variable: string, own: Tie): boolean =>
    own.via.length === 0 &&
    candidates.some(
      ({ tie }) => tie.variable === variable && tie.via.length === 0 && tie.column === own.column,
    );
  const standsInFor = (variable: string, own: Tie): boolean =>
    own.variable === variable || own.variable === BY_POSSESSION || isOnSameColumn(variable, own);

  const missing = candidates.filter(({ by, tie: { variable } }) => {
    const others = filteringBy(variable);
    if (!others.some(({ query }) => query === by)) return false;
    // Of two queries with unrelated filters, neither is the odd one out.
    if (others.length < 2 && !others.some(includesOwnFilter)) return false;
    return !isFiltered(use, (own) => standsInFor(variable, own));
  });
  const inAllOthers = missing.find(
    ({ tie }) => filteringBy(tie.variable).length === filtering.length,
  );
  if (inAllOthers) return inAllOthers;
  // One row leaves nothing for a second filter to narrow.
  if (isFoundByCallersKey(use)) return undefined;

  // Some other queries lack the filter too. Reading all of a tenant's rows is then a usual design,
  // and writing them is not.
  const strong = missing.filter(({ tie }) => tie.evidence === EVIDENCE.strong);
  if (use.action !== "read") {
    const isNeeded = ({ tie: { variable } }: MissingFilter): boolean =>
      !looksLikeTenant(variable) || filteringBy(variable).some(includesOwnFilter);
    return strong.find(isNeeded) ?? asDoubtful(strong[0]);
  }
  const isReplacedByPublishing = ({ variable }: Tie): boolean =>
    !looksLikeTenant(variable) &&
    use.paths.every(
      ({ ties, published }) =>
        published.length > 0 || ties.some((own) => standsInFor(variable, own)),
    );
  return asDoubtful(strong.find(({ tie }) => !isReplacedByPublishing(tie)));
}

/**
 * For a read that checks the caller against the table which an insert checks, and does not tie its
 * own rows to that check: `FROM item WHERE EXISTS (SELECT FROM member WHERE user_id = {userId})`.
 */
function findLooseCheck(
  query: Exposed,
  use: TableUse,
  precedents: Precedent[],
): MissingFilter | undefined {
  const isChecked = ({ variable, via }: Tie): boolean =>
    query.facts.uses.some(
      (other) =>
        other.table !== use.table &&
        via.includes(other.table) &&
        other.returned.length === 0 &&
        isFiltered(other, (tie) => tie.variable === variable),
    );
  const isLoose = use.paths.every(({ ties, published }) => ties.length + published.length === 0);
  if (use.action !== "read" || query.audience.isPublic || !isLoose) return undefined;
  const candidates = precedents.flatMap(({ query: by, insertTies }) =>
    insertTies.map((tie) => ({ by, tie })),
  );
  return asDoubtful(candidates.find(({ by, tie }) => by !== query && isChecked(tie)));
}

/** The filter that a use should have, judging by how other queries treat its table. */
export function findMissingFilter(
  query: Exposed,
  use: TableUse,
  precedents: Precedent[],
): MissingFilter | undefined {
  const filtering = findFiltering(precedents.filter((one) => one.query !== query));
  // The filter with the fewest joins is the one to suggest.
  const candidates = filtering
    .flatMap(({ query: by, ties }) => ties.map((tie) => ({ by, tie })))
    .sort((left, right) => left.tie.via.length - right.tie.via.length);
  if (use.action === "insert")
    return isFiltered(use) ? undefined : candidates.find(({ tie }) => choosesParent(use, tie));
  if (isFiltered(use)) return findSecondFilter(use, filtering, candidates);
  if (readsPublished(use, precedents)) return undefined;
  if (!isOpenRead(query, use, filtering))
    return candidates[0] ?? findLooseCheck(query, use, precedents);
  // The read may look open only because of a query that is faulty itself.
  const trusted = filtering.map((one) => (one.isSuspect ? { ...one, published: [] } : one));
  return isOpenRead(query, use, trusted) ? undefined : asDoubtful(candidates[0]);
}
