import type { LostFilter, Path, TableUse } from "./facts.ts";
import { BY_POSSESSION, EVIDENCE } from "./facts.ts";
import { looksLikeTenant } from "./names.ts";

/** One variant's uses of one table. */
interface Side {
  when: string;
  uses: TableUse[];
  paths: Path[];
}

const hasTie = (path: Path, variable: string): boolean =>
  path.ties.some((tie) => tie.variable === variable);

/** What a new row stores filters nothing. Only a tie through its parent does. */
function withoutStoredTies(use: TableUse): TableUse {
  if (use.action !== "insert") return use;
  const paths = use.paths.map((path) => ({
    ...path,
    ties: path.ties.filter(({ via }) => via.length > 0),
  }));
  return { ...use, paths };
}

/**
 * Whether a path that lacks the variable has something in its place, which the variant with the
 * filter does not.
 */
function hasSubstitute(path: Path, variable: string, filtered: Side): boolean {
  return path.ties.some(
    (tie) =>
      tie.variable !== variable &&
      (tie.variable === BY_POSSESSION ||
        !filtered.paths.some((other) => hasTie(other, tie.variable))),
  );
}

/** Whether a path reaches only rows that have no owner, or in a read, rows that are published. */
function reachesSharedRows(use: TableUse, path: Path, variable: string, filtered: Side): boolean {
  const ties = filtered.paths
    .flatMap((other) => other.ties)
    .filter((tie) => tie.variable === variable);
  if (ties.some(({ column }) => path.empty.includes(column))) return true;
  if (use.action !== "read" || path.published.length === 0) return false;
  // Rows that are published within a tenant are not for other tenants.
  const alike = filtered.paths.filter(({ published }) =>
    published.some((test) => path.published.includes(test)),
  );
  const isWithinTenant = alike.length > 0 && alike.every((other) => hasTie(other, variable));
  return !(isWithinTenant && looksLikeTenant(variable));
}

/** The uses that some rows can pass without the filter, and with nothing in its place. */
function openUses(
  side: Side,
  variable: string,
  filtered: Side,
  holds: (path: Path) => boolean,
): TableUse[] {
  return side.uses.filter((use) =>
    use.paths.some(
      (path) =>
        !holds(path) &&
        !path.trusted &&
        !hasSubstitute(path, variable, filtered) &&
        !reachesSharedRows(use, path, variable, filtered),
    ),
  );
}

/**
 * Uses cannot be paired across variants, so they are counted: a total over everyone's rows may
 * stand in both.
 */
function lostTies(side: Side, filtered: Side): LostFilter[] {
  const ties = filtered.paths
    .flatMap((path) => path.ties)
    .filter(({ evidence }) => evidence > EVIDENCE.none);
  return [...Map.groupBy(ties, (tie) => tie.variable)].flatMap(([variable, [tie]]) => {
    const holds = (path: Path): boolean => hasTie(path, variable);
    const open = openUses(side, variable, filtered, holds);
    const openAnyway = openUses(filtered, variable, filtered, holds);
    const use = open.at(-1);
    return use && open.length > openAnyway.length
      ? { use, variable, tie, keptWhen: filtered.when }
      : [];
  });
}

/**
 * Filters that tie no column: `path <@ {orgPath}`, `AND {mayEdit}`, or an EXISTS that only checks
 * the caller.
 */
function lostTests(side: Side, filtered: Side): LostFilter[] {
  const everywhere = (filtered.paths[0]?.testedVariables ?? []).filter((variable) =>
    filtered.paths.every(
      (path) => path.testedVariables.includes(variable) && !hasTie(path, variable),
    ),
  );
  return everywhere.flatMap((variable) => {
    const open = openUses(side, variable, filtered, (path) =>
      path.testedVariables.includes(variable),
    );
    const use = open[0];
    // A flag that lets an administrator see all is no loss where the rows are the caller's own.
    const isNarrower =
      filtered.paths.every((path) => path.trusted && path.ties.length === 0) && isTied(side);
    return use && open.length === side.uses.length && !isNarrower
      ? { use, variable, keptWhen: filtered.when }
      : [];
  });
}

const isTied = (side: Side): boolean => side.paths.every((path) => path.ties.length > 0);

/** Tables that are read, changed or deleted from are compared as one, and inserts apart. */
function sidesByTable(when: string, uses: TableUse[]): Map<string, Side> {
  const judged = uses.filter((use) => use.judged).map(withoutStoredTies);
  const groups = Map.groupBy(judged, ({ table, action }) => `${action === "insert"} ${table}`);
  return new Map(
    [...groups].map(([key, alike]) => [
      key,
      { when, uses: alike, paths: alike.flatMap((use) => use.paths) },
    ]),
  );
}

/** For each variant of a query, the filters that it lacks and another variant has. */
export function findLostFilters(variants: { when: string; uses: TableUse[] }[]): LostFilter[][] {
  const all = variants.map(({ when, uses }) => sidesByTable(when, uses));
  // Most variants differ only in search filters or order, so each distinct set of paths is compared
  // once.
  const distinct = new Map<string, Map<string, Side>>();
  for (const [key, side] of all.flatMap((sides) => [...sides])) {
    const known = distinct.get(key) ?? new Map<string, Side>();
    const signature = JSON.stringify(side.uses.map(({ action, paths }) => [action, paths]));
    if (!known.has(signature)) known.set(signature, side);
    distinct.set(key, known);
  }
  return all.map((sides) => {
    const lost = [...sides].flatMap(([key, side]) =>
      [...(distinct.get(key)?.values() ?? [])].flatMap((other) => [
        ...lostTies(side, other),
        ...lostTests(side, other),
      ]),
    );
    const tied = lost.filter(({ tie }) => tie);
    // A lost tie also takes its variable out of the conditions around every joined table.
    const others = lost.filter(({ variable }) => !tied.some((one) => one.variable === variable));
    const groups = Map.groupBy(
      [...tied, ...others],
      ({ use, variable }) => `${use.action} ${use.table} ${variable}`,
    );
    return [...groups.values()].flatMap((alike) => alike.slice(0, 1));
  });
}
