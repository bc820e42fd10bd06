import {
  type ColumnOrigin,
  columnOf,
  type Region,
  rootOf,
  type Value,
  variableOf,
} from "./model.ts";

/** Two columns of different scans that are equal, as after `JOIN notes n ON n.owner = u.id`. */
export interface Join {
  source: ColumnOrigin;
  target: ColumnOrigin;
}

/**
 * The sets of values that are equal wherever all the regions hold. `a = b AND b = {userId}` gives
 * one set of three.
 */
export function findEqualSets(regions: Region[]): Value[][] {
  // All occurrences of a variable have one value, so a variable is known by its name.
  const identify = (value: Value): Value | string => variableOf(value) ?? value;
  const sets = new Map<Value | string, Set<Value>>();
  for (const pair of regions.flatMap((region) => region.equalities)) {
    const merged = new Set<Value>();
    for (const side of pair.map(rootOf)) {
      merged.add(side);
      for (const member of sets.get(identify(side)) ?? []) merged.add(member);
    }
    for (const member of merged) sets.set(identify(member), merged);
  }
  return [...new Set(sets.values())].map((set) => [...set]);
}

export const listColumns = (values: Value[]): ColumnOrigin[] =>
  values.flatMap((value) => columnOf(value) ?? []);

/** The joins within sets of equal values. Each is listed in both directions. */
export function listJoins(sets: Value[][]): Join[] {
  const joins: Join[] = [];
  for (const columns of sets.map(listColumns)) {
    for (const source of columns) {
      for (const target of columns) if (source.scan !== target.scan) joins.push({ source, target });
    }
  }
  return joins;
}
