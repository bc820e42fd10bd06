import type { Path, Tie } from "../../model/audit/facts.ts";
import { looksPrivate, looksPrivileged, looksPublic } from "../../model/audit/names.ts";
import { findTies } from "./caller-filters.ts";
import { findEqualSets, listColumns } from "./equalities.ts";
import { isKey } from "./keys.ts";
import {
  columnOf,
  listInputs,
  type Mark,
  type Region,
  rootOf,
  type Scan,
  type Value,
} from "./model.ts";

/** Past this, further ORs are taken to filter nothing, which can only add findings. */
const MAX_PATHS = 64;

/** The regions, with all others that must hold wherever they do. */
function withImplied(regions: Region[]): Region[] {
  const all = new Set(regions);
  for (const { parent, implies } of all)
    for (const region of parent ? [parent, ...implies] : implies) all.add(region);
  return [...all];
}

function providedIn(values: Value[]): string[] {
  return values
    .flatMap(listInputs)
    .flatMap((origin) => (origin.kind === "provided" ? origin.name : []));
}

/**
 * A branch such as `{search} IS NULL`, which lets every row through as far as the audit can tell.
 */
const saysNothing = ({
  equalities,
  marks,
  implies,
  choices,
  approvals,
  operands,
  impossible,
}: Region): boolean =>
  !impossible &&
  providedIn(operands).length === 0 &&
  [equalities, marks, implies, choices, approvals].every((list) => list.length === 0);

/**
 * Whether taking a branch could tie a scan. One that only compares columns with the caller's values
 * cannot.
 */
function mayTie({ equalities, marks, implies, choices, approvals, operands }: Region): boolean {
  const isSettled = (value: Value): boolean =>
    /^(caller|constant)$/.test(rootOf(value).origin?.kind ?? "");
  return (
    approvals.length > 0 ||
    providedIn(operands).length > 0 ||
    equalities.some((pair) => !pair.some(isSettled)) ||
    marks.some(
      (mark) => publishedBy(mark) !== undefined || rootOf(mark.value).origin?.kind === "provided",
    ) ||
    implies.some(
      (region) => region.equalities.length + region.choices.length + region.implies.length > 0,
    ) ||
    choices.flat().some(mayTie)
  );
}

/**
 * Picks one branch of each OR that could tie a scan, in every combination. `a AND (b OR c)` gives
 * the regions of `a, b` and of `a, c`. A branch that `isMoot` is never picked.
 */
export function listCombinations(
  start: Region,
  isMoot: (branch: Region) => boolean = () => false,
): Region[][] {
  const done: Region[][] = [];
  const pending = [withImplied([start])];
  for (let regions = pending.pop(); regions; regions = pending.pop()) {
    const known = regions;
    if (known.some((region) => region.impossible)) continue;
    const isOpen = (branches: Region[]): boolean =>
      !branches.some((branch) => known.includes(branch) || saysNothing(branch)) &&
      branches.some(mayTie) &&
      done.length + pending.length + branches.length <= MAX_PATHS;
    const open = known
      .flatMap((region) => region.choices)
      .map((branches) => branches.filter((branch) => !isMoot(branch)))
      .filter(isOpen);
    const choice = open.find((branches) => branches.some(namesProvided)) ?? open[0];
    if (choice) pending.push(...choice.map((branch) => withImplied([...known, branch])));
    else done.push(known);
  }
  return done;
}

const namesProvided = ({ equalities }: Region): boolean =>
  equalities.flat().some((value) => rootOf(value).origin?.kind === "provided");

/** A key for a test that marks a row as public, such as `status = 'live'` or `NOT is_draft`. */
function publishedBy({ value, literal, negated }: Mark): string | undefined {
  const column = columnOf(value)?.name;
  if (column === undefined) return undefined;
  const word = typeof literal === "string" ? literal : column;
  // `published_at IS NULL` says the opposite of `published`.
  const denies = negated !== (literal === null);
  return (denies ? looksPrivate(word) : looksPublic(word)) ? `${column} ${word}` : undefined;
}

/** Whether a test lets a privileged caller see all rows: `{isAdmin}`, or `me.role = 'admin'`. */
function trusts({ value, literal, negated }: Mark, scan: Scan, ties: Map<Scan, Tie[]>): boolean {
  const { origin } = rootOf(value);
  if (negated || literal === null) return false;
  if (origin?.kind === "provided") return literal === undefined || looksPrivileged(String(literal));
  if (origin?.kind !== "column" || origin.scan === scan) return false;
  // The caller's own row says so. Being the admin of one team, by a row among several, is not that.
  const isCaller = ties
    .get(origin.scan)
    ?.some(({ via, column }) => via.length === 0 && isKey({ ...origin, name: column }));
  return isCaller === true && looksPrivileged(String(literal ?? origin.name));
}

export const isTrusted = (regions: Region[], scan: Scan, ties: Map<Scan, Tie[]>): boolean =>
  regions.some(({ marks }) => marks.some((mark) => trusts(mark, scan, ties)));

function testedVariablesIn(regions: Region[], scan: Scan): string[] {
  // The region of a new row holds what is stored in it, which is no test.
  const conditions = regions.filter((region) => scan.action !== "insert" || region !== scan.region);
  const tested = conditions.flatMap(({ equalities, marks, operands }) => [
    ...equalities.flat(),
    ...marks.map(({ value }) => value),
    ...operands,
  ]);
  return [...new Set(providedIn(tested))].sort();
}

/** Every way in which a row can pass the conditions around a scan. */
export function findPaths(scan: Scan): Path[] {
  return listCombinations(scan.region).map((regions) => {
    const sets = findEqualSets(regions);
    const ties = findTies(regions, sets);
    const marks = regions.flatMap((region) => region.marks);
    const own = marks.filter(({ value }) => columnOf(value)?.scan === scan);
    const joined = sets
      .map(listColumns)
      .filter((columns) => columns.some((column) => column.scan.relation !== scan.relation));
    return {
      ties: ties.get(scan) ?? [],
      published: own.flatMap((mark) => publishedBy(mark) ?? []),
      tests: own.map(({ value, literal, negated }) =>
        JSON.stringify([columnOf(value)?.name, literal, negated]),
      ),
      empty: own.flatMap(
        ({ value, literal, negated }) =>
          (literal === null && !negated && columnOf(value)?.name) || [],
      ),
      trusted: isTrusted(regions, scan, ties),
      lookedUpBy: joined
        .flat()
        .flatMap((column) => (column.scan === scan && isKey(column) ? column.name : [])),
      testedVariables: testedVariablesIn(regions, scan),
    };
  });
}
