import type { Reference } from "../../model/audit/facts.ts";
import { findTies } from "./caller-filters.ts";
import { findEqualSets, listColumns } from "./equalities.ts";
import {
  listContents,
  type Region,
  rootOf,
  type Scan,
  type Unfolded,
  type Value,
  variableOf,
} from "./model.ts";
import { isTrusted, listCombinations } from "./paths.ts";

interface Parent {
  table: string;
  column: string;
  /** The other columns of the foreign key, such as the tenant in `(tenant, project_id)`. */
  companions: string[];
}

/** The table that a column points at: by its foreign key, or else by a name such as `post_id`. */
function findParents({ tables }: Unfolded, { relation }: Scan, column: string): Parent[] {
  const declared = relation.foreignKeys.flatMap(({ columns, parent: table, parentColumns }) => {
    const parentColumn = parentColumns[columns.indexOf(column)];
    if (parentColumn === undefined) return [];
    return { table, column: parentColumn, companions: columns.filter((one) => one !== column) };
  });
  const stem = /^(.+?)(?:_id|Id)$/.exec(column)?.[1];
  if (declared.length > 0 || stem === undefined) return declared;
  const named = tables.filter(({ name }) => name === stem || name === `${stem}s`);
  return named.map(({ label }) => ({ table: label, column: "id", companions: [] }));
}

/** Whether, where the regions hold, a stored value names a row that is tied to the caller. */
function isChecked(
  scan: Scan,
  regions: Region[],
  { value, variable, parents }: { value: Value; variable: string; parents: Parent[] },
): boolean {
  const sets = findEqualSets(regions);
  const ties = findTies(regions, sets);
  const isStored = (one: Value): boolean =>
    rootOf(one) === rootOf(value) || variableOf(one) === variable;
  const isProvided = (one: Value): boolean => rootOf(one).origin?.kind === "provided";

  const witnesses = sets.filter((set) => set.some(isStored)).flatMap(listColumns);
  if (witnesses.some((one) => one.scan.action !== "insert" && ties.has(one.scan))) return true;
  const approvals = regions.flatMap((region) => region.approvals);
  if (approvals.some((values) => values.some(isStored) && values.some(isProvided))) return true;
  // The database itself keeps `(tenant, project_id)` within the caller's tenant.
  const companions = parents.flatMap((parent) => parent.companions);
  const isInKey = ties.get(scan)?.some(({ column }) => companions.includes(column));
  return isInKey === true || isTrusted(regions, scan, ties);
}

/** The rows of other tables that a write lets the caller point at. */
export function listReferences(statement: Unfolded, scan: Scan): Reference[] {
  return scan.stores.flatMap(([column, value]) => {
    const sent = listContents(value).find((origin) => origin.kind === "caller");
    const parents = sent ? findParents(statement, scan, column) : [];
    if (!sent || parents.length === 0) return [];
    const stored = { value, variable: sent.name, parents };
    // A NULL points nowhere, so `{parent} IS NULL OR EXISTS (…)` is a whole check.
    const isMoot = (branch: Region): boolean =>
      branch.nulls.some((one) => rootOf(one) === rootOf(value) || variableOf(one) === sent.name);
    const checked = listCombinations(scan.region, isMoot).every((regions) =>
      isChecked(scan, regions, stored),
    );
    return parents.map((parent) => ({
      column,
      variable: sent.name,
      sentAt: sent.at,
      parent: parent.table,
      parentColumn: parent.column,
      isChecked: checked,
    }));
  });
}
