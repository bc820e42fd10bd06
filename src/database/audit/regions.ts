import { columnOf, literalIn, Region, type Rows, rootOf, type Value, variableOf } from "./model.ts";

// The ways in which an unfolding records what a condition or a union says.

/** Records that at least one of several alternatives holds, each in a region of its own. */
export function choose<Item, Place extends { region: Region }>(
  place: Place,
  items: Item[],
  fill: (item: Item, branch: Place) => void,
): void {
  const branches = items.map((item) => {
    const region = new Region(place.region);
    fill(item, { ...place, region });
    return region;
  });
  place.region.choices.push(branches);
}

/**
 * Records `left = right`, or with `equal` false, `left <> right`. A constant side makes it a mark.
 */
export function equate(region: Region, left: Value, right: Value, equal: boolean): void {
  const [constant, value] =
    rootOf(left).origin?.kind === "constant" ? [left, right] : [right, left];
  const literal = literalIn(constant);
  if (typeof literal === "boolean") region.marks.push({ value, negated: literal !== equal });
  else if (literal !== undefined) region.marks.push({ value, literal, negated: !equal });
  else if (equal && rootOf(constant).origin?.kind !== "constant")
    region.equalities.push([left, right]);
}

/** Records `value IS NULL`, or with `isNull` false, `value IS NOT NULL`. */
export function assumeNull(region: Region, value: Value, isNull: boolean): void {
  if (isNull) region.nulls.push(value);
  else region.require(value);
  if (columnOf(value)) region.marks.push({ value, literal: null, negated: !isNull });
}

/**
 * The columns of a UNION or of VALUES with several rows. Each column equals that of whichever
 * branch the row came from.
 */
export function unite(region: Region, branches: Required<Rows>[]): Value[] {
  region.choices.push(branches.map((branch) => branch.region));
  return (branches[0]?.columns ?? []).map((_, index) => {
    const options = branches.map((branch) => branch.columns[index] ?? {});
    const variables = new Set(options.map(variableOf));
    if (variables.size === 1 && !variables.has(undefined)) return options[0] ?? {};
    const column = { options };
    for (const branch of branches)
      branch.region.equalities.push([column, branch.columns[index] ?? {}]);
    return column;
  });
}
