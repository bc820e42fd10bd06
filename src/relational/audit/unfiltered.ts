import {
  type Expression,
  isCall,
  listNodes,
  listRows,
  listSources,
  type Node,
  type Range,
  type WriteClause,
} from "../tree.ts";
import { findTruth } from "./conditions.ts";
import { isSameColumn } from "./groups.ts";
import { withoutCasts } from "./values.ts";

interface Variables {
  /** Whether the caller may leave a parameter NULL in this variant. */
  mayBeNull(index: number): boolean;
}

const names = (node: Node, target: Range): boolean =>
  listNodes(node).some((one) => one.kind === "column" && one.range === target);

/** Whether both sides of an `=` can be one column: `id = id`, or `id = coalesce({id}, id)`. */
function comparesWithItself(variables: Variables, args: Expression[]): boolean {
  const whenVariablesAreNull = (side: Expression): Expression | undefined =>
    side.kind === "call" && side.name === "coalesce"
      ? side.args
          .map(withoutCasts)
          .find((arg) => arg.kind !== "parameter" || !variables.mayBeNull(arg.index))
      : side;
  const [left, right] = args.map(whenVariablesAreNull);
  return isSameColumn(left, right);
}

/** In `id IN (SELECT id FROM other)`, if the other table has no id, the outer one is meant. */
function selectsItself([sought, list]: Expression[], target: Range): boolean {
  if (list?.kind !== "subquery" || list.query.kind !== "select") return false;
  const { from, where } = list.query;
  const selected = listRows(list.query)[0]?.[0];
  return (
    isSameColumn(sought, selected && withoutCasts(selected)) &&
    ![from, where].some((part) => part && names(part, target))
  );
}

/** Whether a condition tells some rows of the write's target from others, whatever is sent. */
function restricts(variables: Variables, target: Range, written: Expression): boolean {
  const condition = withoutCasts(written);
  if (condition.kind === "constant")
    return findTruth(condition) === false || condition.value === null;
  if (condition.kind !== "call") return names(condition, target);
  const args = condition.args.map(withoutCasts);
  const [first] = args;
  const { name } = condition;
  if (name === "and") return args.some((arg) => restricts(variables, target, arg));
  if (name === "or") return args.every((arg) => restricts(variables, target, arg));
  // `{id} IS NULL` passes every row if the caller may leave it out.
  if (name === "is null" && first?.kind === "parameter") return !variables.mayBeNull(first.index);
  // `id IS NOT NULL` passes every row if the column is NOT NULL.
  const [tested] = name === "not" && isCall(first, "is null") ? first.args : [];
  if (tested?.kind === "column" && tested.range === target)
    return target.table?.columns[tested.index]?.value.nullable !== false;
  if (/^(=|is)$/.test(name) && comparesWithItself(variables, args)) return false;
  if (name === "in" && selectsItself(args, target)) return false;
  return names(condition, target);
}

/** Whether an UPDATE or a DELETE can change every row of its table. */
export function isUnfiltered(variables: Variables, { query, target }: WriteClause): boolean {
  if (!target || query.kind !== "select") return false;
  const ofJoins = listSources(query.from).map((source) =>
    source.kind === "join" && source.type === "inner" ? source.on : undefined,
  );
  return ![query.where, ...ofJoins].some(
    (condition) => condition && restricts(variables, target, condition),
  );
}
