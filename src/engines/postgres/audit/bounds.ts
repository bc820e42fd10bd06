import type { Catalog } from "../analysis/catalog.ts";
import { builtInName } from "../analysis/functions.ts";
import { SUBLINK } from "../analysis/inference/facts.ts";
import { groupsHaveRows, layoutOf, queryBehind } from "../analysis/inference/joins.ts";
import {
  BOOL_OID,
  COMMAND,
  collect,
  entryOf,
  type TreeNode,
  typeOf,
} from "../analysis/tree/node.ts";
import { baseOf } from "../values/types.ts";
import { comparisonOf, conjunctsOf, withoutCasts } from "./operators.ts";
import { isParameter } from "./unfiltered.ts";

const LEAST = 1;
const GATHERS_ROWS = /^(array|string|xml|jsonb?(_object)?)_?agg/;

export interface Limits {
  catalog: Catalog;
  /** Whether validation keeps a parameter from being as large as the caller likes. */
  hasMaximum(parameter: TreeNode): boolean;
  mayBeNull(parameter: TreeNode): boolean;
}

/** Whether a number has a ceiling. `LIMIT NULL` is no limit. */
function hasCeiling(
  limits: Limits,
  expression: TreeNode | undefined,
  hasFallback = false,
): boolean {
  const node = expression && withoutCasts(expression);
  if (!node) return false;
  if (node.tag === "CONST") return !node.flag("constisnull");
  if (isParameter(node)) return limits.hasMaximum(node) && (hasFallback || !limits.mayBeNull(node));
  const args = node.list("args");
  if (node.tag === "MINMAXEXPR" && node.int("op") === LEAST)
    return args.some((arg) => hasCeiling(limits, arg));
  const fallsBack = (position: number): boolean =>
    node.tag === "COALESCEEXPR" && position < args.length - 1;
  return (
    args.length > 0 && args.every((arg, position) => hasCeiling(limits, arg, fallsBack(position)))
  );
}

/** Pairs of a column and what it must equal, in the rows of one entry. */
function equalitiesFor(
  limits: Limits,
  query: TreeNode,
  index: number,
): [column: number, other: TreeNode][] {
  const layout = layoutOf(query);
  const holding = layout.conditions.filter(({ sides }) =>
    sides.every((side) => layout.sidesOf(index).includes(side)),
  );
  return holding
    .flatMap(({ condition }) => conjunctsOf(condition))
    .flatMap((condition) => {
      const subquery =
        condition.int("subLinkType") === SUBLINK.any ? condition.child("subselect") : undefined;
      const test =
        subquery && isBounded(limits, subquery)
          ? (condition.child("testexpr") ?? condition)
          : condition;
      const sides =
        comparisonOf(limits.catalog, test) === "equal" ? test.list("args").map(withoutCasts) : [];
      return sides.flatMap((side, position): [number, TreeNode][] => {
        const column = /^(lower|upper)$/.test(builtInName(limits.catalog.functionAt(side)))
          ? withoutCasts(side.list("args")[0] ?? side)
          : side;
        const isOwn =
          column.tag === "VAR" && column.owner === query && column.int("varno") === index;
        return isOwn ? [[column.int("varattno"), sides[1 - position] ?? side]] : [];
      });
    });
}

/** The expressions behind some columns of a view or a subquery. */
function pinnedWithin(subquery: TreeNode, columns: number[]): TreeNode[] {
  return columns
    .flatMap((number) => subquery.list("targetList")[number - 1]?.child("expr") ?? [])
    .map(withoutCasts);
}

/** The entries of FROM that may give any number of rows. */
function openEntries(limits: Limits, query: TreeNode, pinned: TreeNode[]): Set<number> {
  const layout = layoutOf(query);
  const open = new Set(
    [...query.list("rtable").keys()]
      .map((position) => position + 1)
      .filter(
        (index) => layout.sidesOf(index).length > 0 && !entryOf(query, index)?.has("joinaliasvars"),
      ),
  );
  const entriesIn = (node: TreeNode): number[] =>
    collect(node, (one) => one.tag === "VAR" && one.owner === query).map((one) => one.int("varno"));
  const isPage = (index: number): boolean =>
    queryBehind(entryOf(query, index))?.has("limitCount") === true;
  const closes = (index: number): boolean => {
    const entry = entryOf(query, index) as TreeNode;
    const known = equalitiesFor(limits, query, index).filter(
      ([, other]) => !entriesIn(other).some((one) => open.has(one)),
    );
    const fixed = [
      ...known.map(([column]) => column),
      ...pinned.flatMap((node) =>
        node.tag === "VAR" && node.int("varno") === index ? node.int("varattno") : [],
      ),
    ];
    // The children of one page of parents, which is how :nested results are limited.
    if (known.some(([, other]) => entriesIn(other).some(isPage))) return true;
    const behind = queryBehind(entry);
    if (behind)
      return (
        !entry.flag("self_reference") && isBounded(limits, behind, pinnedWithin(behind, fixed))
      );
    const relation = limits.catalog.relation(entry.int("relid"));
    if (relation) return relation.keys.some((key) => key.every((column) => fixed.includes(column)));
    return entry
      .list("functions")
      .every((one) => isSmallCall(limits, one.child("funcexpr") ?? one));
  };
  for (let size = -1; size !== open.size; ) {
    size = open.size;
    for (const index of open) if (closes(index)) open.delete(index);
  }
  return open;
}

function isSmallCall(limits: Limits, call: TreeNode): boolean {
  const fn = limits.catalog.functionAt(call);
  if (builtInName(fn) !== "generate_series") return !fn?.returnsSet || fn.provider !== null;
  return call
    .list("args")
    .every((arg) => collect(arg, isParameter).length === 0 || hasCeiling(limits, arg));
}

/**
 * Whether a query's result stays small however the tables grow. `pinned` are columns that each have
 * one value.
 */
export function isBounded(limits: Limits, query: TreeNode, pinned: TreeNode[] = []): boolean {
  const { catalog } = limits;
  if (query.int("commandType") !== COMMAND.select) return true;
  const gathers = collect(
    query.fields.targetList,
    (node) =>
      node.tag === "AGGREF" &&
      node.owner === query &&
      GATHERS_ROWS.test(builtInName(catalog.functionAt(node))),
  );
  const isTotal = !groupsHaveRows(query) && !query.has("groupClause");
  if (isTotal && (gathers.length === 0 || query.flag("correlated"))) return true;
  if (!isTotal && hasCeiling(limits, query.child("limitCount"))) return true;
  const sets = query.flag("hasTargetSRFs")
    ? collect(query.fields.targetList, (node) => node.tag === "FUNCEXPR")
    : [];
  if (!sets.every((call) => isSmallCall(limits, call))) return false;
  if (query.has("setOperations"))
    return query
      .list("rtable")
      .every(
        (entry) => !entry.has("subquery") || isBounded(limits, entry.child("subquery") as TreeNode),
      );
  const references = [...query.list("groupClause"), ...query.list("distinctClause")].map((one) =>
    one.int("tleSortGroupRef"),
  );
  const groups = query
    .list("targetList")
    .flatMap((target) =>
      references.includes(target.int("ressortgroupref")) ? (target.child("expr") ?? []) : [],
    );
  const open = openEntries(limits, query, pinned);
  const hasFewValues = (node: TreeNode): boolean =>
    typeOf(node) === BOOL_OID ||
    baseOf(catalog.types.get(typeOf(node))).labels !== undefined ||
    pinned.includes(node) ||
    (node.tag === "VAR" && !open.has(node.int("varno")));
  return open.size === 0 || (groups.length > 0 && groups.every(hasFewValues));
}
