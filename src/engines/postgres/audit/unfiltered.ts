import type { Catalog } from "../analysis/catalog.ts";
import { EXTERNAL_PARAMETER } from "../analysis/inference/facts.ts";
import { computeLayout } from "../analysis/inference/joins.ts";
import { keyOf } from "../analysis/tree/bind.ts";
import { readLiteral } from "../analysis/tree/constants.ts";
import { COMMAND, collect, type TreeNode, typeOf } from "../analysis/tree/node.ts";
import { classifyComparison, IS_NULL, splitConjuncts, withoutCasts } from "./operators.ts";
import { ACTIONS, NOT_MATCHED_BY_SOURCE } from "./writes.ts";

export interface Surroundings {
  catalog: Catalog;
  /** Whether the caller may leave a parameter NULL in this variant. */
  mayBeNull(parameter: TreeNode): boolean;
  /** Whether every UPDATE and DELETE in the text has a WHERE. */
  allHaveWhere: boolean;
}

export const isParameter = (node: TreeNode): boolean =>
  node.tag === "PARAM" && node.int("paramkind") === EXTERNAL_PARAMETER;

/** Whether both sides of an `=` can be one column: `id = id`, or `id = coalesce({id}, id)`. */
function comparesWithItself({ catalog, mayBeNull }: Surroundings, condition: TreeNode): boolean {
  if (classifyComparison(catalog, condition) !== "equal") return false;
  const whenVariablesAreNull = (node: TreeNode): TreeNode | undefined => {
    if (node.tag !== "COALESCEEXPR") return node;
    const args = node.list("args").map(withoutCasts);
    return args.find((arg) => !isParameter(arg) || !mayBeNull(arg));
  };
  const [left, right] = condition.list("args").map(withoutCasts).map(whenVariablesAreNull);
  return left?.tag === "VAR" && right !== undefined && keyOf(left) === keyOf(right);
}

/**
 * In `id IN (SELECT id FROM other)`, if the other table has no id, Postgres takes the outer one.
 */
function selectsItself(condition: TreeNode, isTarget: (node: TreeNode) => boolean): boolean {
  const subquery = condition.child("subselect");
  const sought = condition.child("testexpr")?.list("args")[0];
  const selected = subquery?.list("targetList")[0]?.child("expr");
  if (!sought || !selected) return false;
  const isSame = keyOf(withoutCasts(sought)) === keyOf(withoutCasts(selected));
  return isSame && collect(subquery?.fields.jointree, isTarget).length === 0;
}

/** Whether a condition tells some rows of the write's target from others, whatever is sent. */
function restricts(
  around: Surroundings,
  write: TreeNode,
  condition: TreeNode | undefined,
): boolean {
  if (!condition) return false;
  const { catalog, mayBeNull } = around;
  const args = condition.list("args");
  if (condition.text("boolop") === "and") return args.some((arg) => restricts(around, write, arg));
  if (condition.text("boolop") === "or") return args.every((arg) => restricts(around, write, arg));
  if (condition.tag === "CONST")
    return readLiteral(condition, catalog.types.get(typeOf(condition))) !== true;

  const relation = catalog.findTarget(write);
  // A view with triggers is read through a second entry.
  const isTarget = (node: TreeNode): boolean =>
    node.tag === "VAR" &&
    node.owner === write &&
    (node.int("varno") === write.int("resultRelation") || relation?.kind === "v");
  if (condition.tag === "NULLTEST") {
    const tested = withoutCasts(condition.child("arg") ?? condition);
    const testsForNull = condition.int("nulltesttype") === IS_NULL;
    // `{id} IS NULL` passes every row if the caller may leave it out.
    if (testsForNull && isParameter(tested)) return !mayBeNull(tested);
    // `id IS NOT NULL` passes every row if the column is NOT NULL.
    if (!testsForNull && isTarget(tested))
      return !relation?.columns.find(({ number }) => number === tested.int("varattno"))?.notNull;
  }
  if (comparesWithItself(around, condition) || selectsItself(condition, isTarget)) return false;
  return collect(condition, isTarget).length > 0;
}

/**
 * Postgres adds a view's own WHERE to that of a write through it. The query's own conditions are
 * those with a location in its text.
 */
function ownConditions(write: TreeNode, { allHaveWhere }: Surroundings): TreeNode[] {
  const all = computeLayout(write).conditions.flatMap(({ condition }) => splitConjuncts(condition));
  const placed = all.filter(
    (condition) => collect(condition, (node) => node.int("location") >= 0).length > 0,
  );
  return placed.length === 0 && allHaveWhere ? all : placed;
}

/** Each UPDATE and DELETE that can change every row of its table, in CTEs and MERGE too. */
export function findUnfilteredWrites(
  around: Surroundings,
  queries: TreeNode[],
): { action: string; table: string }[] {
  return collect(queries, (node) => node.tag === "QUERY").flatMap((write) => {
    const table = around.catalog.findTarget(write)?.name ?? "";
    const on = write.child("mergeJoinCondition") ?? write.child("jointree")?.child("quals");
    return [write, ...write.list("mergeActionList")].flatMap((node) => {
      const command = node.int("commandType");
      if (command !== COMMAND.update && command !== COMMAND.delete) return [];
      const conditions =
        node === write
          ? ownConditions(write, around)
          : [node.child("qual"), node.int("matchKind") === NOT_MATCHED_BY_SOURCE ? undefined : on];
      return conditions.some((one) => restricts(around, write, one))
        ? []
        : { action: ACTIONS[command] ?? "", table };
    });
  });
}
