import type { TableUse } from "../../model/audit/facts.ts";
import { looksLikeLink, looksLikeReference, looksPersonal } from "../../model/audit/names.ts";
import type { Finding } from "./audit.ts";
import type { Ignore } from "./ignores.ts";
import { isFiltered } from "./precedents.ts";
import { type Exposed, formatTitle } from "./surface.ts";

// A table that anyone may read needs one `audit-ignore`, not one for each query. A `@public` read
// that has been accepted settles the other reads of its table that show no more than it does.

interface Read {
  query: Exposed;
  use: TableUse;
}

/** A read that an `audit-ignore` has accepted as open to anyone. */
export interface AcceptedRead extends Read {
  ignore: Ignore;
}

/** What keeps some rows out of a read: `state = 2`, or a code that the caller must know. */
function listRestrictions({ paths, bindings }: TableUse): string[] {
  const [first, ...others] = paths.map((path) => path.tests);
  const always = (first ?? []).filter((test) => others.every((tests) => tests.includes(test)));
  const links = bindings.filter(
    ({ column, sentAt }) => sentAt !== undefined && looksLikeLink(column),
  );
  return [...always, ...links.map(({ column }) => column)];
}

/** Whether making `open` public says that `other` may be public too. */
function covers(open: Read, other: Read, tablesWithDrafts: Set<string>): boolean {
  const { table, returned } = open.use;
  if (table !== other.use.table) return false;
  const kept = listRestrictions(other.use);
  if (!listRestrictions(open.use).every((restriction) => kept.includes(restriction))) return false;

  const added = other.use.returned.filter((column) => !returned.includes(column));
  // A count of rows, or a list of drafts' titles, says nothing of what else is in those rows.
  const showsRows = returned.some((column) => !looksLikeReference(column));
  const isPublished = other.use.paths.every(({ published }) => published.length > 0);
  const hasDrafts = tablesWithDrafts.has(table) && !isPublished;
  const mayAdd = other.query.audience.isPublic && showsRows && !hasDrafts;
  return mayAdd ? !added.some(looksPersonal) : added.every(looksLikeReference);
}

export const isOpenUse = (use: TableUse): boolean =>
  use.action === "read" && use.judged && !isFiltered(use);

function toRead({ query, diagnostic: { use }, silencedBy }: Finding): Read | undefined {
  return use && isOpenUse(use) && !silencedBy ? { query, use } : undefined;
}

function follow(finding: Finding, leader: Read): Finding {
  const hint = `An audit-ignore on ${formatTitle(leader.query)}, which also reads ${leader.use.table}, would settle this too.`;
  return { ...finding, diagnostic: { ...finding.diagnostic, severity: "warning", hint } };
}

/**
 * Drops the findings that an accepted read covers, and adds its line to `used`. Of the `@public`
 * reads that remain, one that covers others keeps its error, and those get warnings.
 */
export function settlePublicReads(
  findings: Finding[],
  surface: Exposed[],
  accepted: AcceptedRead[],
  used: Set<Ignore | undefined>,
): Finding[] {
  const uses = surface.flatMap(({ facts }) => facts.uses);
  const hasDrafts = (use: TableUse): boolean => use.paths.some((path) => path.published.length > 0);
  const tablesWithDrafts = new Set(uses.filter(hasDrafts).map(({ table }) => table));
  const standing = findings.filter((finding) => {
    const read = toRead(finding);
    const cover = read && accepted.find((open) => covers(open, read, tablesWithDrafts));
    used.add(cover?.ignore);
    return !cover;
  });

  const undecided = new Map<Finding, Read>();
  for (const finding of standing) {
    const read = toRead(finding);
    const isError = finding.diagnostic.severity === "error";
    if (read?.query.audience.isPublic && isError) undecided.set(finding, read);
  }
  const listCovered = (open: Read): Finding[] =>
    [...undecided].flatMap(([one, read]) => (covers(open, read, tablesWithDrafts) ? one : []));
  const widestFirst = [...undecided]
    .map(([finding, read]) => ({ finding, read, reach: listCovered(read).length }))
    .sort((left, right) => right.reach - left.reach);
  const leaders = new Map<Finding, Read>();
  for (const { finding, read } of widestFirst) {
    if (!undecided.delete(finding)) continue;
    for (const covered of listCovered(read)) {
      undecided.delete(covered);
      leaders.set(covered, read);
    }
  }
  return standing.map((finding) => {
    const leader = leaders.get(finding);
    return leader ? follow(finding, leader) : finding;
  });
}
