import { isTrue } from "../tree/constants.ts";
import { entryOf, GROUPING_SET, JOIN, type TreeNode } from "../tree/node.ts";
import { sourceHasRow } from "./row-counts.ts";

const NOT_MATCHED_BY_SOURCE = 1;

/**
 * Where each table stands in a query's joins. A "side" is a part of FROM that an outer join may
 * fill with NULLs: in `a LEFT JOIN (b LEFT JOIN c)`, `b` is inside one side and `c` inside two.
 */
export interface JoinLayout {
  /**
   * Every side that a range table entry is inside. Its columns are real only if all of them
   * matched.
   */
  sidesOf(entry: number): string[];
  /** Each condition is true of a row in which all its `sides` matched. */
  conditions: { sides: string[]; condition: TreeNode }[];
  /** Where all of `sides` matched, so did at least one of `left` and `right`. */
  fullJoins: { sides: string[]; left: string; right: string }[];
}

/** The query behind a subquery or a reference to a CTE. */
export function queryBehind(entry: TreeNode | undefined): TreeNode | undefined {
  if (!entry?.has("ctename")) return entry?.child("subquery");
  return entry.owner
    ?.list("cteList")
    .find((cte) => cte.text("ctename") === entry.text("ctename"))
    ?.child("ctequery");
}

function isNeverEmptySet(set: TreeNode): boolean {
  if (set.int("kind") === GROUPING_SET.sets) return set.list("content").every(isNeverEmptySet);
  return set.int("kind") === GROUPING_SET.simple && set.ints("content").length > 0;
}

/**
 * Whether each output row comes from at least one input row. A grand total has a row even when
 * there are none.
 */
export function groupsHaveRows(query: TreeNode): boolean {
  if (query.has("groupingSets")) return query.list("groupingSets").some(isNeverEmptySet);
  return query.has("groupClause") || !(query.flag("hasAggs") || query.has("havingQual"));
}

/** The outermost side: all of FROM, which is there unless the row is a grand total over nothing. */
export const wholeFrom = (query: TreeNode): string => `side ${query.text("id")}`;

function buildLayout(query: TreeNode): JoinLayout {
  const sidesByEntry = new Map<number, string[]>();
  const conditions: JoinLayout["conditions"] = [];
  const fullJoins: JoinLayout["fullJoins"] = [];
  let sideCount = 0;
  const newSide = (): string => {
    sideCount++;
    return `${wholeFrom(query)}.${sideCount}`;
  };

  const visitJoin = (join: TreeNode, sides: string[]): void => {
    const kind = join.int("jointype");
    const condition = join.child("quals");
    // `LEFT JOIN LATERAL (SELECT count(*) …) ON true` always finds its row.
    const alwaysMatches = isTrue(condition) && sourceHasRow(query, join.child("rarg"));
    const leftIsCertain = kind === JOIN.inner || kind === JOIN.left;
    const rightIsCertain = kind === JOIN.inner || kind === JOIN.right || alwaysMatches;
    const left = leftIsCertain ? [] : [newSide()];
    const right = rightIsCertain ? [] : [newSide()];
    if (condition) conditions.push({ sides: [...sides, ...left, ...right], condition });
    if (left[0] && right[0]) fullJoins.push({ sides, left: left[0], right: right[0] });
    visit(join.child("larg"), [...sides, ...left]);
    visit(join.child("rarg"), [...sides, ...right]);
  };

  const visit = (node: TreeNode | undefined, sides: string[]): void => {
    if (!node) return;
    if (node.has("rtindex")) sidesByEntry.set(node.int("rtindex"), sides);
    if (node.tag === "JOINEXPR") {
      visitJoin(node, sides);
      return;
    }
    const where = node.child("quals");
    if (where) conditions.push({ sides, condition: where });
    for (const source of node.list("fromlist")) visit(source, sides);
  };

  // `MERGE … WHEN NOT MATCHED BY SOURCE` acts on rows for which all of FROM is NULL.
  const sourceMayBeMissing = query
    .list("mergeActionList")
    .some((action) => action.int("matchKind") === NOT_MATCHED_BY_SOURCE);
  const outermost = sourceMayBeMissing ? [wholeFrom(query), newSide()] : [wholeFrom(query)];
  visit(query.child("jointree"), outermost);
  return { sidesOf: (entry) => sidesByEntry.get(entry) ?? [], conditions, fullJoins };
}

const layouts = new WeakMap<TreeNode, JoinLayout>();

export function computeLayout(query: TreeNode | undefined): JoinLayout {
  if (!query) return { sidesOf: () => [], conditions: [], fullJoins: [] };
  return layouts.getOrInsertComputed(query, buildLayout);
}

/** The one-based indexes of the tables, subqueries and functions in FROM. Joins are left out. */
export function listFromEntries(query: TreeNode): number[] {
  const { sidesOf } = computeLayout(query);
  const indexes = query.list("rtable").map((_, position) => position + 1);
  return indexes.filter(
    (index) => sidesOf(index).length > 0 && !entryOf(query, index)?.has("joinaliasvars"),
  );
}
