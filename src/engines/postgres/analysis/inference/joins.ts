import { COMMAND, entryOf, GROUPING_SET, type TreeNode } from "../tree/node.ts";

const JOIN = { inner: 0, left: 1, full: 2, right: 3 } as const;
const NOT_MATCHED_BY_SOURCE = 1;

/**
 * Where each table stands in a query's joins. A "side" is a part of FROM that an outer join may
 * fill with NULLs.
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

const isConstantTrue = (node: TreeNode | undefined): boolean =>
  node?.tag === "CONST" &&
  node.fields.constvalue instanceof Uint8Array &&
  node.fields.constvalue.some(Boolean);

/** The query behind a subquery or a reference to a CTE. */
export function queryBehind(entry: TreeNode | undefined): TreeNode | undefined {
  if (!entry?.has("ctename")) return entry?.child("subquery");
  return entry.owner
    ?.list("cteList")
    .find((cte) => cte.text("ctename") === entry.text("ctename"))
    ?.child("ctequery");
}

function sourceHasRow(query: TreeNode, source: TreeNode | undefined): boolean {
  const entry = source?.tag === "RANGETBLREF" ? entryOf(query, source.int("rtindex")) : undefined;
  if (!entry || entry.flag("self_reference")) return false;
  const behind = queryBehind(entry);
  return behind ? alwaysHasRow(behind) : entry.has("values_lists");
}

function isPositiveConstant(node: TreeNode | undefined): boolean {
  return node?.tag === "FUNCEXPR" && node.int("funcformat") > 0
    ? isPositiveConstant(node.list("args")[0])
    : isConstantTrue(node);
}

/** Whether a query gives at least one row whatever the tables hold. */
export function alwaysHasRow(query: TreeNode): boolean {
  const limited =
    query.has("limitOffset") ||
    (query.has("limitCount") && !isPositiveConstant(query.child("limitCount")));
  const mayDropRows = ["havingQual", "setOperations", "rowMarks", "groupingSets"].some((name) =>
    query.has(name),
  );
  if (
    limited ||
    mayDropRows ||
    query.flag("hasTargetSRFs") ||
    query.int("commandType") !== COMMAND.select
  )
    return false;
  if (query.flag("hasAggs") && !query.has("groupClause")) return true;
  const from = query.child("jointree");
  return (
    from !== undefined &&
    !from.has("quals") &&
    from.list("fromlist").every((source) => sourceHasRow(query, source))
  );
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
  const layout: JoinLayout = {
    sidesOf: (entry) => sidesByEntry.get(entry) ?? [],
    conditions: [],
    fullJoins: [],
  };
  let count = 0;
  const newSide = (): string => `side ${query.text("id")}.${++count}`;

  const visit = (node: TreeNode | undefined, sides: string[]): void => {
    if (!node) return;
    const condition = node.child("quals");
    if (node.has("rtindex")) sidesByEntry.set(node.int("rtindex"), sides);
    if (node.tag !== "JOINEXPR") {
      if (condition) layout.conditions.push({ sides, condition });
      for (const source of node.list("fromlist")) visit(source, sides);
      return;
    }
    const kind = node.int("jointype");
    const alwaysMatches = isConstantTrue(condition) && sourceHasRow(query, node.child("rarg"));
    const left = kind === JOIN.inner || kind === JOIN.left ? undefined : newSide();
    const right =
      kind === JOIN.inner || kind === JOIN.right || alwaysMatches ? undefined : newSide();
    const within = (...added: (string | undefined)[]): string[] => [
      ...sides,
      ...added.filter((side) => side !== undefined),
    ];
    if (condition) layout.conditions.push({ sides: within(left, right), condition });
    if (left && right) layout.fullJoins.push({ sides, left, right });
    visit(node.child("larg"), within(left));
    visit(node.child("rarg"), within(right));
  };

  const sourceMayBeMissing = query
    .list("mergeActionList")
    .some((action) => action.int("matchKind") === NOT_MATCHED_BY_SOURCE);
  visit(
    query.child("jointree"),
    sourceMayBeMissing ? [wholeFrom(query), newSide()] : [wholeFrom(query)],
  );
  return layout;
}

const layouts = new WeakMap<TreeNode, JoinLayout>();

export function layoutOf(query: TreeNode | undefined): JoinLayout {
  if (!query) return { sidesOf: () => [], conditions: [], fullJoins: [] };
  const layout = layouts.get(query) ?? buildLayout(query);
  layouts.set(query, layout);
  return layout;
}
