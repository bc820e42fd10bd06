import type { Catalog } from "../analysis/catalog.ts";
import { EXTERNAL_PARAMETER } from "../analysis/inference/facts.ts";
import { layoutOf } from "../analysis/inference/joins.ts";
import { keyOf } from "../analysis/tree/bind.ts";
import { literalOf } from "../analysis/tree/constants.ts";
import { COMMAND, collect, entryOf, type TreeNode, typeOf } from "../analysis/tree/node.ts";
import { comparisonOf, conjunctsOf, IS_NULL, withoutCasts } from "./operators.ts";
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

/**
 * Whether a condition tells some rows of the write's target from others, whatever the caller sends.
 */
function restricts(
  around: Surroundings,
  write: TreeNode,
  condition: TreeNode | undefined,
): boolean {
  if (!condition) return false;
  const { catalog, mayBeNull } = around;
  const relation = catalog.relation(entryOf(write, write.int("resultRelation"))?.int("relid") ?? 0);
  // A view with triggers is read through a second entry.
  const isTarget = (node: TreeNode): boolean =>
    node.tag === "VAR" &&
    node.owner === write &&
    (node.int("varno") === write.int("resultRelation") || relation?.kind === "v");
  const args = condition.list("args");
  if (condition.text("boolop") === "and") return args.some((arg) => restricts(around, write, arg));
  if (condition.text("boolop") === "or") return args.every((arg) => restricts(around, write, arg));
  if (condition.tag === "CONST")
    return literalOf(condition, catalog.types.get(typeOf(condition))) !== true;
  const tested =
    condition.tag === "NULLTEST" ? withoutCasts(condition.child("arg") ?? condition) : undefined;
  if (tested && isParameter(tested) && condition.int("nulltesttype") === IS_NULL)
    return !mayBeNull(tested);
  if (tested && isTarget(tested) && condition.int("nulltesttype") !== IS_NULL)
    return !relation?.columns.find((column) => column.number === tested.int("varattno"))?.notNull;
  if (comparisonOf(catalog, condition) === "equal") {
    // As in id = id, and id = coalesce({id}, id).
    const fallbackOf = (node: TreeNode): TreeNode | undefined =>
      node.tag === "COALESCEEXPR"
        ? node
            .list("args")
            .map(withoutCasts)
            .find((arg) => !isParameter(arg) || !mayBeNull(arg))
        : node;
    const [left, right] = args.map((arg) => fallbackOf(withoutCasts(arg)));
    if (left?.tag === "VAR" && right && keyOf(left) === keyOf(right)) return false;
  }
  // In `id IN (SELECT id FROM other)`, where the other table has no id, Postgres takes the outer
  // one.
  const sought = condition.child("testexpr")?.list("args")[0];
  const selected = condition.child("subselect")?.list("targetList")[0]?.child("expr");
  if (sought && selected && keyOf(withoutCasts(sought)) === keyOf(withoutCasts(selected))) {
    const others = collect(condition.child("subselect")?.fields.jointree, isTarget);
    if (others.length === 0) return false;
  }
  return collect(condition, isTarget).length > 0;
}

/**
 * Postgres adds a view's own WHERE to that of a write through it. Only the query's own nodes have a
 * place.
 */
function ownConditions(write: TreeNode, { allHaveWhere }: Surroundings): TreeNode[] {
  const all = layoutOf(write).conditions.flatMap(({ condition }) => conjunctsOf(condition));
  const placed = all.filter(
    (condition) => collect(condition, (node) => node.int("location") >= 0).length > 0,
  );
  return placed.length === 0 && allHaveWhere ? all : placed;
}

/** Each UPDATE and DELETE that can change every row of its table, in CTEs and MERGE too. */
export function unfilteredWrites(
  around: Surroundings,
  queries: TreeNode[],
): { action: string; table: string }[] {
  return collect(queries, (node) => node.tag === "QUERY").flatMap((write) => {
    const table =
      around.catalog.relation(entryOf(write, write.int("resultRelation"))?.int("relid") ?? 0)
        ?.name ?? "";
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
