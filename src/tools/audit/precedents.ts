import {
  type Binding,
  EVIDENCE,
  type Path,
  type TableUse,
  type Tie,
} from "../../model/audit/facts.ts";
import type { OpenPolicy } from "../../model/schema.ts";
import type { Exposed } from "./surface.ts";

/**
 * How one of today's queries treats one table. Nobody tells the audit who owns a table's rows, so
 * it learns that from the filters of the project's other queries.
 */
export interface Precedent {
  query: Exposed;
  /** The provided variables that it compares with columns, or stores in them. */
  bindings: Binding[];
  /** Its ownership filters. Empty unless it filters the table in every variant. */
  ties: Tie[];
  /** What ties the rows that it inserts to the caller, through another table. */
  insertTies: Tie[];
  /** The provided variables that every way through its filter depends on. */
  variables: string[];
  /** It shows the table's rows, and not only to check a write or to return what it wrote. */
  reads: boolean;
  /** It lets callers read rows that are not theirs, and that is meant. */
  shares: boolean;
  /** For a `@public` query: the tests that mark the rows which it shows to anyone. */
  publicTests: string[];
  /** The tests that it accepts in place of ownership, such as `status = 'live'`. */
  published: string[];
  /** It has a finding of its own on the table, so what it accepts proves little. */
  isSuspect?: boolean;
}

/** Whether row-level security, and not the query, decides which rows a use reaches. */
export function isUnderPolicy({ openPolicies, action }: TableUse, query: Exposed): boolean {
  const { roles } = query.audience;
  const applies = (policy: OpenPolicy): boolean =>
    [action, "all"].includes(policy.action) &&
    policy.roles.some((role) => role === "public" || roles.includes(role));
  return roles.length > 0 && openPolicies !== undefined && !openPolicies.some(applies);
}

/**
 * Whether every way through a use's filter has a tie that `counts`. Beside such a way, another may
 * reach shared rows: `owner = {userId} OR owner IS NULL`, or in a read, `… OR published`.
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

/**
 * `uses` are all of the query's uses of one table. `isAccepted` says that an `audit-ignore` lets it
 * do without a filter.
 */
export function describePrecedent(
  query: Exposed,
  uses: TableUse[],
  isAccepted: boolean,
): Precedent {
  const { isPublic } = query.audience;
  const reads = uses.filter((use) => use.judged && use.action === "read");
  const isWritten = uses.some((use) => use.action !== "read");
  const isShown = (use: TableUse): boolean =>
    query.entry.kind === "read" || (use.returned.length > 0 && !isWritten);
  const untied = reads.flatMap((use) => use.paths).filter((path) => path.ties.length === 0);
  const filtering = uses.filter((use) => use.judged && use.action !== "insert" && !use.onConflict);
  const isAlwaysFiltered = filtering.every((use) => isFiltered(use));
  const paths = isAlwaysFiltered ? filtering.flatMap((use) => use.paths) : [];
  const ties = paths.flatMap((path) => path.ties).filter((tie) => tie.evidence > EVIDENCE.none);
  const isAlwaysFilteredBy = (name: string): boolean =>
    filtering.every((use) => isFiltered(use, ({ variable }) => variable === name));
  return {
    query,
    bindings: uses.flatMap((use) => use.bindings).filter(({ sentAt }) => sentAt === undefined),
    ties,
    insertTies: uses
      .filter((use) => use.action === "insert" && isFiltered(use))
      .flatMap((use) => use.paths.flatMap((path) => path.ties.filter(({ via }) => via.length > 0))),
    variables: [...new Set(ties.map(({ variable }) => variable))].filter(isAlwaysFilteredBy),
    reads: reads.some(isShown),
    shares: untied.some((path) => isPublic || isAccepted || path.published.length > 0),
    publicTests: isPublic ? untied.flatMap((path) => path.published) : [],
    published: paths.flatMap((path) => (path.ties.length === 0 ? path.published : [])),
  };
}
