import {
  type ColumnReference,
  type Expression,
  listNodes,
  listRanges,
  type Select,
} from "../tree.ts";

export const isSameColumn = (
  left: Expression | undefined,
  right: Expression | undefined,
): boolean =>
  left?.kind === "column" &&
  right?.kind === "column" &&
  left.range === right.range &&
  left.index === right.index;

/**
 * Tells the columns that have one value in each group of a SELECT. Some engines let it name the
 * others too, and take those from any one row. So in
 * `SELECT group_concat(body) FROM notes HAVING owner = {userId}`, the HAVING filters no note.
 */
export function isSteadyInGroup(select: Select): (column: ColumnReference) => boolean {
  const hasAggregate = listNodes(select).some(
    (node) => node.kind === "call" && node.over === select && !node.window,
  );
  // With no aggregate, each result row is one whole row of the FROM.
  if (!hasAggregate) return () => true;
  const ranges = listRanges(select.from);
  return ({ range, index }) => {
    const grouped = select.groupBy.flatMap((key) =>
      key.kind === "column" && key.range === range ? key.index : [],
    );
    const isGrouped = (name: string): boolean => grouped.includes(range.columns.indexOf(name));
    const isKeyGrouped = range.table?.keys.some((key) => key.every(isGrouped)) === true;
    return !ranges.includes(range) || grouped.includes(index) || isKeyGrouped;
  };
}
