import { builtInName } from "../functions.ts";
import { type TreeNode, typeOf } from "../tree/node.ts";
import { collectInArray } from "./arrays.ts";
import { countedKey, NO_FACTS } from "./facts.ts";
import type { Context, Inference } from "./inference.ts";
import { groupsHaveRows } from "./joins.ts";
import { aggregatedJson } from "./json.ts";
import { sourceHasRow } from "./row-counts.ts";
import { converted, givesLongFraction, merge, notNull, unknownValue, type Value } from "./value.ts";

const COUNTS = /^(count|regr_count|row_number|rank|dense_rank)$/;
const ALWAYS_ANSWER = /^(percent_rank|cume_dist)$/;
/** They keep NULL inputs, so one row of any kind gives an answer. */
const COLLECTORS = /^(array_agg|jsonb?_(object_)?agg(_unique)?(_strict)?)$/;
/** They give one of their inputs. */
const PICKERS = /^(min|max|any_value|mode|first_value|last_value)$/;
/** One input that is not NULL gives an answer. Sample variances and regressions need more. */
const NEED_ONE_VALUE =
  /^(sum|avg|bool_and|bool_or|every|bit_(and|or|xor)|string_agg|xmlagg|var_pop|stddev_pop|range_(intersect_)?agg)$/;

/**
 * Frame options that can leave the current row out: ends before it, starts after it, or excludes
 * it.
 */
const FRAME_MAY_BE_EMPTY = 0x1000 | 0x2000 | 0x8000 | 0x10000;

/** Whether the call sees at least one row. */
function seesRow(inference: Inference, call: TreeNode, { facts }: Context): boolean {
  const query = call.owner;
  if (!query || call.has("aggfilter")) return false;
  if (call.tag === "WINDOWFUNC") {
    const window = query
      .list("windowClause")
      .find((clause) => clause.int("winref") === call.int("winref"));
    return window !== undefined && (window.int("frameOptions") & FRAME_MAY_BE_EMPTY) === 0;
  }
  return (
    groupsHaveRows(query) ||
    facts.has(countedKey(query)) ||
    sourceHasRow(query, query.child("jointree"), inference.catalog)
  );
}

/**
 * An aggregate or a window function. Its arguments come from other rows, so guards around the call
 * do not apply.
 */
export function evaluateAggregate(inference: Inference, call: TreeNode, outer: Context): Value {
  const name = builtInName(inference.catalog.functionAt(call));
  const type = typeOf(call);
  const frame = call.owner && outer.frames.get(call.owner);
  const seen = (call.tag === "WINDOWFUNC" ? frame?.groups : frame?.rows) ?? NO_FACTS;
  const context = {
    ...outer,
    facts: inference.reasoner.assume(seen, call.child("aggfilter"), "true"),
  };
  const nodes = call
    .list("args")
    .flatMap((arg) =>
      arg.flag("resjunk") ? [] : [arg.tag === "TARGETENTRY" ? arg.child("expr") : arg],
    );
  const args = nodes.map((node) => inference.evaluate(node, context));
  const [first = unknownValue(), second, third] = args;
  const empty = !seesRow(inference, call, outer);
  // Under `HAVING count(x) > 0`, some x is not NULL, although others may be.
  const isCounted =
    call.tag === "AGGREF" && nodes[0] && outer.facts.has(countedKey(call.owner, nodes[0]));
  const lacksValue = empty || (first.nullable && !isCounted);
  const picked = { ...converted(first, type), origin: undefined, onlyNull: false };

  if (COUNTS.test(name)) return { type, nullable: false, small: "counted" };
  if (ALWAYS_ANSWER.test(name)) return { type, nullable: false };
  if (name === "ntile") return { type, nullable: first.nullable };
  if (COLLECTORS.test(name)) {
    const inputs = name.endsWith("_strict") ? args.map(notNull) : args;
    const value =
      name === "array_agg"
        ? collectInArray(inference.catalog, first, type)
        : { type, json: aggregatedJson(inference.catalog, inputs) };
    return { ...value, nullable: empty, leading: 1 };
  }
  if (PICKERS.test(name)) return { ...picked, nullable: lacksValue };
  const longFraction = givesLongFraction(name, args, type);
  if (NEED_ONE_VALUE.test(name)) return { type, nullable: lacksValue, longFraction };
  if (/^percentile_(cont|disc)$/.test(name)) {
    const fraction = inference.evaluate(call.list("aggdirectargs")[0], outer);
    return { type, nullable: lacksValue || fraction.nullable };
  }
  if (name === "lag" || name === "lead") {
    const value = merge([picked, third ?? { type, nullable: true, onlyNull: true }], type);
    return { ...value, nullable: value.nullable || second?.nullable === true };
  }
  return { ...(name === "nth_value" ? picked : { type, longFraction }), nullable: true };
}
