import { baseOf } from "../../values/types.ts";
import { builtInName, mayGiveNull } from "../functions.ts";
import { type TreeNode, typeOf } from "../tree/node.ts";
import { listTypeLiterals } from "./checks.ts";
import type { Context, Inference } from "./inference.ts";
import { jsonCall } from "./json.ts";
import { evaluateSetCall, returnsSet } from "./sets.ts";
import { converted, merge, notNull, unknownValue, type Value } from "./value.ts";

const CURRENT_TIME = /^(now|(transaction|statement|clock)_timestamp)$/;
const KEEPS_FINITE = /^(date|timestamp|timestamptz|timezone|date_trunc)$/;
/** For an infinite timestamp, these fields are infinite. The others are NULL. */
const UNBOUNDED_FIELDS = /^(epoch|julian|year|isoyear|decade|century|millennium)$/i;
/** They reorder, repeat or drop an array's elements, and add none. */
const KEEPS_ELEMENTS = /^(trim_array|array_(remove|reverse|sort|shuffle|sample))$/;
const MAKES_FULL_ARRAY =
  /^(regexp_split_to_array|enum_range|tsvector_to_array|array_positions|parse_ident)$/;

const onlyLiteral = (value: Value | undefined): unknown =>
  value?.literals?.length === 1 ? value.literals[0] : undefined;

/** `extract` and `to_char` give NULL only for an infinite value or an empty format. */
function hasAnswer(inference: Inference, name: string, [first, second]: Value[]): boolean {
  const typeName = (value: Value | undefined): string =>
    baseOf(inference.catalog.types.get(value?.type ?? 0)).builtIn ?? "";
  if (name === "extract" || name === "date_part") {
    return (
      second?.finite === true ||
      /^time(tz)?$/.test(typeName(second)) ||
      UNBOUNDED_FIELDS.test(String(onlyLiteral(first)))
    );
  }
  if (name === "to_char")
    return (
      /^(int\d|float|numeric)/.test(typeName(first)) ||
      (first?.finite === true && Boolean(onlyLiteral(second)))
    );
  return name === "to_number"
    ? Boolean(onlyLiteral(second))
    : /^time(tz)?$/.test(name) && first?.finite === true;
}

function arrayDetails(
  inference: Inference,
  name: string,
  args: Value[],
  type: number,
): Partial<Value> | undefined {
  const elementType = inference.catalog.types.get(type).element?.oid;
  const [first = unknownValue(), second = unknownValue()] = args;
  if (elementType === undefined) return undefined;
  const elementsOf = (array: Value): Value[] =>
    array.length === 0 || array.onlyNull ? [] : [array.element ?? unknownValue()];
  const holding = (values: Value[]): Partial<Value> => ({ element: merge(values, elementType) });
  if (name === "array_append") return holding([...elementsOf(first), second]);
  if (name === "array_prepend") return holding([first, ...elementsOf(second)]);
  if (name === "array_cat") {
    return {
      ...holding(args.flatMap(elementsOf)),
      dimensions: Math.max(first.dimensions ?? 1, second.dimensions ?? 1),
    };
  }
  if (name === "array_remove" && second.onlyNull)
    return { element: notNull(first.element ?? unknownValue(elementType)) };
  if (KEEPS_ELEMENTS.test(name)) return { element: first.element, dimensions: first.dimensions };
  if (name === "array_fill")
    return { element: first, dimensions: typeof second.length === "number" ? second.length : 1 };
  if (name === "array_replace") return { dimensions: first.dimensions };
  const full = MAKES_FULL_ARRAY.test(name) || (name === "string_to_array" && args.length === 2);
  return full ? { element: { type: elementType, nullable: false } } : undefined;
}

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
  const name = builtInName(fn);
  const args = call.list("args").map((arg) => inference.evaluate(arg, context));
  const nullableArgs = args.map((arg) => arg.nullable);
  const variadicArray = call.flag("funcvariadic") && fn.argumentTypes.at(-1) === "any";
  const nullable = hasAnswer(inference, name, args)
    ? nullableArgs.includes(true)
    : mayGiveNull(fn, nullableArgs, variadicArray);
  const value: Value = { type, nullable, unmatched: args.some((arg) => arg.unmatched) };
  // Named arguments may come in any order, and details are read by position.
  if (variadicArray || call.list("args").some((arg) => arg.tag === "NAMEDARGEXPR"))
    return { ...value, nullable: nullable || nullableArgs.includes(true) };
  value.finite =
    CURRENT_TIME.test(name) || (KEEPS_FINITE.test(name) && args.some((arg) => arg.finite));
  return {
    ...value,
    ...numberDetails(name, args, fn.argumentTypes),
    ...arrayDetails(inference, name, args, type),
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
