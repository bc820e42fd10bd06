import type { Catalog } from "../analysis/catalog.ts";
import { builtInName } from "../analysis/functions.ts";
import type { TreeNode } from "../analysis/tree/node.ts";

const CAST_NODES =
  /^(RELABELTYPE|COERCEVIAIO|ARRAYCOERCEEXPR|COERCETODOMAIN|COLLATEEXPR|NAMEDARGEXPR)$/;
/** `funcformat` of a cast, whether written or implied. */
const CAST_FORMATS = new Set([1, 2]);
const PATTERN_OR_SUBNET = /regex|^network_su[bp]/;
const MEMBERSHIP = /^(arraycontains|arrayoverlap|jsonb_exists|jsonb_contains)$/;

export const IS_NULL = 0;

/** The operand of a cast; undefined for any other node. */
export function castOperand(node: TreeNode): TreeNode | undefined {
  if (CAST_NODES.test(node.tag)) return node.child("arg");
  return node.tag === "FUNCEXPR" && CAST_FORMATS.has(node.int("funcformat"))
    ? node.list("args")[0]
    : undefined;
}

export function withoutCasts(node: TreeNode): TreeNode {
  const operand = castOperand(node);
  return operand ? withoutCasts(operand) : node;
}

/**
 * Whether an operator is `=` or `<>`, for whatever type. A list that holds a value counts as equal
 * to it.
 */
export function classifyComparison(
  catalog: Catalog,
  node: TreeNode,
): "equal" | "unequal" | undefined {
  const fn = node.has("opno") && node.tag !== "NULLIFEXPR" ? catalog.functionAt(node) : undefined;
  if (!fn?.provider || node.list("args").length !== 2 || PATTERN_OR_SUBNET.test(fn.name))
    return undefined;
  if (node.tag === "DISTINCTEXPR" || /ne$/.test(fn.name)) return "unequal";
  return /eq$/.test(fn.name) || MEMBERSHIP.test(builtInName(fn)) ? "equal" : undefined;
}

/** The conditions that AND joins, at any depth. */
export function splitConjuncts(node: TreeNode | undefined): TreeNode[] {
  if (!node) return [];
  return node.text("boolop") === "and" ? node.list("args").flatMap(splitConjuncts) : [node];
}
