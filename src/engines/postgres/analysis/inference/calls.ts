import { baseOf } from "../../values/types.ts";
import { builtInName, mayGiveNull } from "../functions.ts";
import { type TreeNode, typeOf } from "../tree/node.ts";
import { describeArrayCall } from "./arrays.ts";
import { listTypeLiterals } from "./checks.ts";
import type { Context, Inference } from "./inference.ts";
import { jsonCall } from "./json.ts";
import { evaluateOwnFunction } from "./own-functions.ts";
import { evaluateSetCall, returnsSet } from "./sets.ts";
import { hasAnswer, isFiniteCall } from "./times.ts";
import { converted, givesLongFraction, unknownValue, type Value } from "./value.ts";

function numberDetails(
  name: string,
  [first]: Value[],
  argumentTypes: string[],
): Partial<Value> | undefined {
  const fromSmallInteger = /^int[24]$/.test(argumentTypes.join());
  if (name === "int8" && fromSmallInteger) return { small: "widened" };
  return /^int[24]$/.test(name) && fromSmallInteger ? { literals: first?.literals } : undefined;
}

/** A function call or an operator. */
export function evaluateCall(inference: Inference, call: TreeNode, context: Context): Value {
  const fn = inference.catalog.functionAt(call);
  const type = typeOf(call);
  if (!fn) return unknownValue(type);
  if (returnsSet(call)) return evaluateSetCall(inference, call, context);
  if (fn.body) return evaluateOwnFunction(inference, call, fn, context);
  const name = builtInName(fn);
  const args = call.list("args").map((arg) => inference.evaluate(arg, context));
  const nullableArgs = args.map((arg) => arg.nullable);
  const variadicArray = call.flag("funcvariadic") && fn.argumentTypes.at(-1) === "any";
  const nullable = hasAnswer(inference.catalog, name, args)
    ? nullableArgs.includes(true)
    : mayGiveNull(fn, nullableArgs, variadicArray);
  const value: Value = { type, nullable, unmatched: args.some((arg) => arg.unmatched) };
  // Named arguments may come in any order, and details are read by position.
  if (variadicArray || call.list("args").some((arg) => arg.tag === "NAMEDARGEXPR"))
    return { ...value, nullable: nullable || nullableArgs.includes(true) };
  value.finite = isFiniteCall(inference.catalog, name, args);
  value.longFraction = givesLongFraction(name, args, type);
  return {
    ...value,
    ...numberDetails(name, args, fn.argumentTypes),
    ...describeArrayCall(inference.catalog, name, args, type),
    ...jsonCall(inference.catalog, name, args),
  };
}

/** A cast through a value's text form. */
export function convertByText(inference: Inference, value: Value, type: number): Value {
  const { catalog } = inference;
  const [from, to] = [catalog.types.get(value.type), baseOf(catalog.types.get(type))];
  const result = converted(value, type);
  if (/^jsonb?$/.test(baseOf(from).builtIn ?? "") && /^jsonb?$/.test(to.builtIn ?? ""))
    return { ...result, json: value.json };
  const labels = baseOf(from).labels && /^(text|varchar)$/.test(to.builtIn ?? "");
  return labels
    ? { ...result, literals: value.literals ?? listTypeLiterals(catalog, from) }
    : result;
}
