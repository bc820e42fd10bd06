import { baseOf } from "../../values/types.ts";
import type { Catalog, PgFunction } from "../catalog.ts";
import type { FunctionBody } from "../function-bodies.ts";
import { type TreeNode, typeOf } from "../tree/node.ts";
import { type Context, Inference, TOP } from "./inference.ts";
import { alwaysHasRow } from "./row-counts.ts";
import { converted, notNull, unknownValue, type Value } from "./value.ts";

/** Calls inside calls are followed this deep, which also ends a recursion. */
const MAX_DEPTH = 4;
const TEXT = /^(text|varchar)$/;

/**
 * Leaves out what would change how a result is sent: a count that a function returns stays a
 * string, and its rows have no unique key. A bare number is any number, as in a query.
 */
function detach({ small, origin, unmatched, onlyNull, ...value }: Value): Value {
  const isBareNumber = value.literals?.length === 1 && typeof value.literals[0] === "number";
  return {
    ...value,
    literals: isBareNumber ? undefined : value.literals,
    element: value.element && detach(value.element),
    fields: value.fields?.map((field) => ({ ...field, value: detach(field.value) })),
  };
}

/** Postgres casts each column to its declared type, and the tree does not show that. */
function assign(catalog: Catalog, value: Value, type: number): Value {
  const [from, to] = [baseOf(catalog.types.get(value.type)), baseOf(catalog.types.get(type))];
  const isText = [from, to].every(({ builtIn = "" }) => TEXT.test(builtIn));
  if (from.oid === to.oid || isText) return { ...value, type };
  // An infinite timestamp has no time of day, and a cast of the user's own may do anything.
  const keepsValues = from.builtIn && to.builtIn && !/^time(tz)?$/.test(to.builtIn);
  return { ...converted(value, type), nullable: value.nullable || !keepsValues };
}

function describeRow(catalog: Catalog, body: FunctionBody, columns: Value[], type: number): Value {
  const result = baseOf(catalog.types.get(type));
  const fields =
    result.builtIn === "record"
      ? body.outputs
      : result.fields?.map((field) => ({ name: field.name, type: field.type.oid }));
  const [only, second] = columns;
  if (only && !second) {
    const onlyType = baseOf(catalog.types.get(only.type));
    if (!fields) return result.isPseudo ? unknownValue(type) : assign(catalog, only, type);
    if (result.fields && onlyType.oid === result.oid) return { ...only, type };
    // One anonymous row may be the whole result, or its only field.
    if (onlyType.builtIn === "record" || onlyType.fields) return unknownValue(type);
  }
  if (!only || fields?.length !== columns.length) return unknownValue(type);
  return {
    type,
    nullable: false,
    fields: fields.map((field, index) => ({
      name: field.name,
      value: assign(catalog, columns[index] as Value, field.type),
    })),
  };
}

/** A call of one of the schema's functions, or one row of it, as inferred from the function's statement. */
export function evaluateOwnFunction(
  inference: Inference,
  call: TreeNode,
  fn: PgFunction,
  context: Context,
): Value {
  const { catalog, depth } = inference;
  const { body, strict, returnsSet } = fn;
  const type = typeOf(call);
  if (!body || depth >= MAX_DEPTH) return unknownValue(type);

  const firstDefault = fn.argumentTypes.length - body.defaults.length;
  const args = fn.argumentTypes.map((_, position) =>
    new Inference(catalog, [], depth + 1).evaluate(body.defaults[position - firstDefault], TOP),
  );
  for (const [index, arg] of call.list("args").entries()) {
    const position = arg.tag === "NAMEDARGEXPR" ? arg.int("argnumber") : index;
    args[position] = inference.evaluate(arg, context);
  }
  // A strict function is not run at all for a NULL argument.
  const parameters = body.parameters
    .map((position) => args[position] ?? unknownValue())
    .map((arg) => (strict ? notNull(arg) : arg));
  const columns = new Inference(catalog, parameters, depth + 1).outputs(body.query);
  const row = detach(describeRow(catalog, body, columns, type));
  const isSkipped = strict && args.some((arg) => arg.nullable);
  const mayLackRow = !returnsSet && (isSkipped || !alwaysHasRow(body.query, catalog));
  return mayLackRow ? { ...row, nullable: true } : row;
}
