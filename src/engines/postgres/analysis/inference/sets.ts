import { baseOf } from "../../values/types.ts";
import { builtInName, yieldsNoNulls } from "../functions.ts";
import { keyOf } from "../tree/bind.ts";
import { collect, type TreeNode, typeOf, walk } from "../tree/node.ts";
import type { Context, Inference } from "./inference.ts";
import { fieldsOf } from "./json.ts";
import { evaluateOwnFunction } from "./own-functions.ts";
import { isFiniteCall } from "./times.ts";
import { converted, unknownValue, type Value } from "./value.ts";

const TEXT_OID = 25;
const INT8_OID = 20;

export const returnsSet = (node: TreeNode): boolean =>
  node.flag("funcretset") || node.flag("opretset");

/**
 * How many rows a call gives: a number, a name shared by calls that give equally many, or unknown.
 */
function rowCount(
  inference: Inference,
  call: TreeNode,
  context: Context,
): number | string | undefined {
  if (!returnsSet(call)) return 1;
  const name = builtInName(inference.catalog.functionAt(call));
  const [first, second, third] = call.list("args");
  if (name === "unnest" && first) {
    const array = inference.evaluate(first, context);
    if (typeof array.length === "number" && array.nullable) return undefined;
    return array.length ?? (first.tag === "VAR" ? keyOf(first) : undefined);
  }
  if (name !== "generate_series" || third) return undefined;
  const [from, to] = [first, second].map((bound) => {
    const { literals, nullable } = inference.evaluate(bound, context);
    return literals?.length === 1 && !nullable ? literals[0] : undefined;
  });
  return typeof from === "number" && typeof to === "number"
    ? Math.max(0, to - from + 1)
    : undefined;
}

/** Calls that run side by side are padded with NULLs to the length of the longest. */
function isPadded(
  inference: Inference,
  call: TreeNode,
  siblings: TreeNode[],
  context: Context,
): boolean {
  const others = siblings.filter((sibling) => sibling !== call);
  const own = others.length > 0 ? rowCount(inference, call, context) : undefined;
  return others.some((sibling) => {
    const theirs = rowCount(inference, sibling, context);
    return typeof own === "number" && typeof theirs === "number"
      ? own < theirs
      : own === undefined || own !== theirs;
  });
}

/** One row of a set-returning call, before any padding. */
function rowOf(inference: Inference, call: TreeNode, context: Context): Value {
  const fn = inference.catalog.functionAt(call);
  const type = typeOf(call);
  const name = builtInName(fn);
  if (fn?.body) return evaluateOwnFunction(inference, call, fn, context);
  const args = call.list("args").map((arg) => inference.evaluate(arg, context));
  const [first = unknownValue()] = args;
  if (name === "unnest" && first.element) return converted(first.element, type);
  if (/^jsonb?_each(_text)?$/.test(name)) {
    const value = {
      type: name.endsWith("_text") ? TEXT_OID : first.type,
      nullable: name.endsWith("_text"),
    };
    return {
      type,
      nullable: false,
      fields: [
        { name: "key", value: { type: TEXT_OID, nullable: false } },
        { name: "value", value },
      ],
    };
  }
  const json = /^jsonb?_array_elements$/.test(name) ? first.json?.items : undefined;
  // A series steps from its start, so its other arguments cannot make it infinite.
  const finite = isFiniteCall(inference.catalog, name, [first]);
  return { type, nullable: !fn || !yieldsNoNulls(fn), json, finite };
}

/** A set-returning call in a select list. */
export function evaluateSetCall(inference: Inference, call: TreeNode, context: Context): Value {
  const siblings: TreeNode[] = [];
  walk(call.owner?.fields.targetList, (node) => {
    if (returnsSet(node)) siblings.push(node);
    return node.tag !== "QUERY";
  });
  const value = rowOf(inference, call, context);
  const holds = (outer: TreeNode, inner: TreeNode): boolean =>
    collect(outer, (node) => node === inner).length > 0;
  const pairs = siblings.flatMap((one, index) =>
    siblings.slice(index + 1).map((other) => holds(one, other)),
  );
  // Calls inside each other run in turn. Beside further calls, they are padded level by level,
  // which is not worth following.
  const padded = pairs.includes(true)
    ? pairs.includes(false)
    : isPadded(inference, call, siblings, context);
  return padded ? { ...value, nullable: true } : value;
}

/** The columns of the functions in FROM. */
export function evaluateFunctionColumns(
  inference: Inference,
  entry: TreeNode,
  context: Context,
): Value[] {
  const functions = entry.list("functions");
  const calls = functions.map((one) => one.child("funcexpr") ?? one);
  const columns = calls.flatMap((call, index) => {
    const row = returnsSet(call)
      ? rowOf(inference, call, context)
      : inference.evaluate(call, context);
    const nullable = row.nullable || isPadded(inference, call, calls, context);
    const type = baseOf(inference.catalog.types.get(row.type));
    if (!type.fields && type.builtIn !== "record") return [{ ...row, nullable }];
    // The count takes in a table's dropped columns, which the row's fields leave out.
    return Array.from({ length: functions[index]?.int("funccolcount") ?? 0 }, (_, offset) => {
      const position = type.fields?.findIndex(({ number }) => number === offset + 1) ?? offset;
      const value = fieldsOf(inference.catalog, row)?.[position]?.value ?? unknownValue();
      return { ...value, nullable: nullable || value.nullable };
    });
  });
  return entry.flag("funcordinality") ? [...columns, { type: INT8_OID, nullable: false }] : columns;
}
