import { entryOf, outputsOf, type TreeNode, typeOf } from "../tree/node.ts";
import type { Context, Inference } from "./inference.ts";
import { converted, merge, unknownValue, type Value } from "./value.ts";

const OPERATION = { union: 1, intersect: 2, except: 3 } as const;
const INTEGER_OIDS = { int2: 21, int4: 23, int8: 20 };
const TEXT_OIDS = new Set([25, 1043]);
/** After this many rounds, JSON shapes and other details that could grow for ever are given up. */
const ROUNDS_WITH_DETAILS = 4;
/** Far more than any query needs. It turns a fault in the merging of values into an error. */
const MAX_ROUNDS = 5000;

/** Set operations convert their branches to a common type without saying so in the tree. */
function asType(value: Value, type: number): Value {
  if (
    type === INTEGER_OIDS.int8 &&
    (value.type === INTEGER_OIDS.int4 || value.type === INTEGER_OIDS.int2)
  ) {
    return { ...converted(value, type), small: "widened" };
  }
  return TEXT_OIDS.has(type) && TEXT_OIDS.has(value.type)
    ? { ...value, type }
    : converted(value, type);
}

function combine(operation: TreeNode, left: Value[], right: Value[]): Value[] {
  return operation.ints("colTypes").map((type, index) => {
    const [first, second] = [
      asType(left[index] ?? unknownValue(), type),
      asType(right[index] ?? unknownValue(), type),
    ];
    if (operation.int("op") === OPERATION.except) return first;
    if (operation.int("op") === OPERATION.intersect)
      return { ...first, nullable: first.nullable && second.nullable };
    return merge([first, second], type);
  });
}

const signature = (values: Value[]): string =>
  JSON.stringify(values, (key, field) => (key === "origin" ? undefined : field));

const withoutDetails = ({
  type,
  nullable,
  literals,
  small,
  onlyNull,
  dimensions,
}: Value): Value => ({
  type,
  nullable,
  literals,
  small,
  onlyNull,
  dimensions,
});

export function evaluateSetOperation(
  inference: Inference,
  query: TreeNode,
  context: Context,
  present: number[],
): Value[] {
  const recursive = query.flag("recursive");
  const branch = (node: TreeNode | undefined): Value[] => {
    if (node?.tag === "SETOPERATIONSTMT")
      return combine(node, branch(node.child("larg")), branch(node.child("rarg")));
    const subquery = entryOf(query, node?.int("rtindex") ?? 0)?.child("subquery");
    // Rows that the caller filters out still feed the recursion, so it gets no help from that
    // filter.
    return subquery ? inference.outputs(subquery, context, recursive ? [] : present) : [];
  };
  const root = query.child("setOperations");
  if (!root) return outputsOf(query).map((node) => unknownValue(typeOf(node)));
  if (!recursive) return branch(root);

  const start = branch(root.child("larg"));
  let estimate = combine(root, start, start);
  // The recursive branch is evaluated over the estimate, which widens until it stops changing.
  let previous = "";
  for (let round = 1; signature(estimate) !== previous; round++) {
    if (round > MAX_ROUNDS) throw new RangeError("The types of a recursive CTE do not settle.");
    previous = signature(estimate);
    inference.recursion.set(query, estimate);
    inference.forgetResults();
    const grown = combine(root, estimate, branch(root.child("rarg")));
    estimate = round < ROUNDS_WITH_DETAILS ? grown : grown.map(withoutDetails);
  }
  inference.recursion.delete(query);
  return estimate;
}
