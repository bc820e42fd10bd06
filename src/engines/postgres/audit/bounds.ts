import type { Catalog } from "../analysis/catalog.ts";
import { builtInName } from "../analysis/functions.ts";
import { SUBLINK } from "../analysis/inference/facts.ts";
import {
  computeLayout,
  groupsHaveRows,
  listFromEntries,
  queryBehind,
} from "../analysis/inference/joins.ts";
import {
  BOOL_OID,
  COMMAND,
  collect,
  entryOf,
  type TreeNode,
  typeOf,
} from "../analysis/tree/node.ts";
import { baseOf } from "../values/types.ts";
import { classifyComparison, splitConjuncts, withoutCasts } from "./operators.ts";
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

/** The two sides of `a = b`, or of `a IN (SELECT …)` over a bounded subquery. */
function findEqualSides(limits: Limits, condition: TreeNode): TreeNode[] {
  const isIn = condition.int("subLinkType") === SUBLINK.any;
  const subquery = isIn ? condition.child("subselect") : undefined;
  const test = subquery && isBounded(limits, subquery) ? condition.child("testexpr") : condition;
  if (!test || classifyComparison(limits.catalog, test) !== "equal") return [];
  return test.list("args").map(withoutCasts);
}

/** `lower(email) = …` finds about as few rows as `email = …`. */
function withoutCaseChange({ catalog }: Limits, node: TreeNode): TreeNode {
  const changesCase = /^(lower|upper)$/.test(builtInName(catalog.functionAt(node)));
  return changesCase ? withoutCasts(node.list("args")[0] ?? node) : node;
}

/** The columns of one FROM entry that must equal something, each with what it must equal. */
function findEqualities(
  limits: Limits,
  query: TreeNode,
  index: number,
): { column: number; other: TreeNode }[] {
  const { conditions, sidesOf } = computeLayout(query);
  const holding = conditions
    .filter(({ sides }) => sides.every((side) => sidesOf(index).includes(side)))
    .flatMap(({ condition }) => splitConjuncts(condition));
  return holding.flatMap((condition) =>
    findEqualSides(limits, condition).flatMap((side, position, sides) => {
      const column = withoutCaseChange(limits, side);
      const isOwn = column.tag === "VAR" && column.owner === query && column.int("varno") === index;
      return isOwn ? [{ column: column.int("varattno"), other: sides[1 - position] ?? side }] : [];
    }),
  );
}

/** The expressions behind some columns of a view or a subquery. */
function pinnedWithin(subquery: TreeNode, columns: number[]): TreeNode[] {
  return columns
    .flatMap((number) => subquery.list("targetList")[number - 1]?.child("expr") ?? [])
    .map(withoutCasts);
}

/**
 * Whether one entry of FROM gives only a few rows for each row of the bounded ones, as a table does
 * that is joined by its key: `JOIN users u ON u.id = p.author`.
 */
function isEntryBounded(
  limits: Limits,
  query: TreeNode,
  index: number,
  { unbounded, pinned }: { unbounded: Set<number>; pinned: TreeNode[] },
): boolean {
  const listEntries = (node: TreeNode): number[] =>
    collect(node, (one) => one.tag === "VAR" && one.owner === query).map((one) => one.int("varno"));
  const isPage = (other: number): boolean =>
    queryBehind(entryOf(query, other))?.has("limitCount") === true;
  const equalities = findEqualities(limits, query, index).filter(
    ({ other }) => !listEntries(other).some((one) => unbounded.has(one)),
  );
  // The children of one page of parents count as few, since that is how :nested results are
  // limited.
  if (equalities.some(({ other }) => listEntries(other).some(isPage))) return true;

  const ownPinned = pinned.filter((node) => node.tag === "VAR" && node.int("varno") === index);
  const fixed = [
    ...equalities.map(({ column }) => column),
    ...ownPinned.map((node) => node.int("varattno")),
  ];
  const entry = entryOf(query, index) as TreeNode;
  const behind = queryBehind(entry);
  if (behind)
    return !entry.flag("self_reference") && isBounded(limits, behind, pinnedWithin(behind, fixed));
  const relation = limits.catalog.relation(entry.int("relid"));
  if (relation) return relation.keys.some((key) => key.every((column) => fixed.includes(column)));
  return entry.list("functions").every((one) => isSmallCall(limits, one.child("funcexpr") ?? one));
}

/** The entries of FROM that may give any number of rows. Bounding one can bound the next. */
function findUnboundedEntries(limits: Limits, query: TreeNode, pinned: TreeNode[]): Set<number> {
  const unbounded = new Set(listFromEntries(query));
  let sizeBefore: number;
  do {
    sizeBefore = unbounded.size;
    for (const index of unbounded)
      if (isEntryBounded(limits, query, index, { unbounded, pinned })) unbounded.delete(index);
  } while (unbounded.size < sizeBefore);
  return unbounded;
}

/** Whether a call gives few rows. A set from one of the schema's own functions may be any size. */
function isSmallCall(limits: Limits, call: TreeNode): boolean {
  const fn = limits.catalog.functionAt(call);
  if (builtInName(fn) !== "generate_series") return !fn?.returnsSet || fn.provider !== null;
  return call
    .list("args")
    .every((arg) => collect(arg, isParameter).length === 0 || hasCeiling(limits, arg));
}

/** Whether a query has an aggregate such as `json_agg`, whose one value grows with its rows. */
function gathersRows({ catalog }: Limits, query: TreeNode): boolean {
  const aggregates = collect(query.fields.targetList, (node) => node.tag === "AGGREF");
  return aggregates.some(
    (node) => node.owner === query && GATHERS_ROWS.test(builtInName(catalog.functionAt(node))),
  );
}

function hasLargeSetInSelectList(limits: Limits, query: TreeNode): boolean {
  if (!query.flag("hasTargetSRFs")) return false;
  const calls = collect(query.fields.targetList, (node) => node.tag === "FUNCEXPR");
  return !calls.every((call) => isSmallCall(limits, call));
}

/** The expressions of GROUP BY and DISTINCT. */
function listGroupingExpressions(query: TreeNode): TreeNode[] {
  const clauses = [...query.list("groupClause"), ...query.list("distinctClause")];
  const references = clauses.map((clause) => clause.int("tleSortGroupRef"));
  return query
    .list("targetList")
    .filter((target) => references.includes(target.int("ressortgroupref")))
    .flatMap((target) => target.child("expr") ?? []);
}

/**
 * Whether a query's result stays small however the tables grow. `pinned` are the columns to which
 * an outer query gives one value each.
 */
export function isBounded(limits: Limits, query: TreeNode, pinned: TreeNode[] = []): boolean {
  if (query.int("commandType") !== COMMAND.select) return true;
  // A grand total, as in `SELECT count(*) FROM notes`, is one row, and a LIMIT does nothing to it.
  const isTotal = !groupsHaveRows(query) && !query.has("groupClause");
  if (isTotal && (query.flag("correlated") || !gathersRows(limits, query))) return true;
  if (!isTotal && hasCeiling(limits, query.child("limitCount"))) return true;
  if (hasLargeSetInSelectList(limits, query)) return false;
  if (query.has("setOperations")) {
    const branches = query.list("rtable").flatMap((entry) => entry.child("subquery") ?? []);
    return branches.every((branch) => isBounded(limits, branch));
  }

  const unbounded = findUnboundedEntries(limits, query, pinned);
  if (unbounded.size === 0) return true;
  // Any number of rows make few groups under `GROUP BY status`.
  const hasFewValues = (node: TreeNode): boolean =>
    typeOf(node) === BOOL_OID ||
    baseOf(limits.catalog.types.get(typeOf(node))).labels !== undefined ||
    pinned.includes(node) ||
    (node.tag === "VAR" && !unbounded.has(node.int("varno")));
  const groups = listGroupingExpressions(query);
  return groups.length > 0 && groups.every(hasFewValues);
}
