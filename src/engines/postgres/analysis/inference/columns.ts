import { baseOf } from "../../values/types.ts";
import { variableKey } from "../tree/bind.ts";
import { entryOf, type TreeNode, typeOf } from "../tree/node.ts";
import { allFieldsKey } from "./facts.ts";
import type { Context, Inference } from "./inference.ts";
import { computeLayout, queryBehind } from "./joins.ts";
import { evaluateFunctionColumns } from "./sets.ts";
import { storedValue, versionMayBeMissing, writesValue } from "./tables.ts";
import { converted, merge, type NamedValue, notNull, unknownValue, type Value } from "./value.ts";

const RELATION = 0;

function tableColumn(
  inference: Inference,
  reference: TreeNode,
  entry: TreeNode,
  number: number,
  context: Context,
): Value {
  const relation = inference.catalog.relation(entry.int("relid"));
  const column = relation?.columns.find((one) => one.number === number);
  // A system column, such as ctid, has a negative number, and a table always has a value for it.
  if (!relation || !column) return { type: 0, nullable: number > 0 || relation?.kind === "v" };
  const { owner } = reference;
  const isWriteTarget = owner?.int("resultRelation") === reference.int("varno");
  // What a trigger on a view returns need not be anything that the view could show.
  if (isWriteTarget && relation.kind === "v") return unknownValue(column.type);
  // A row that is written to a partitioned table lands in one of its partitions.
  const withChildren = entry.flag("inh") || (isWriteTarget && relation.kind === "p");
  const value = storedValue(inference.catalog, relation, column, withChildren);

  // In `UPDATE t SET a = 1 RETURNING a`, the column is not NULL even if the table allows that.
  const version = reference.text("version");
  const isAsWritten = version !== "" && version !== "old";
  if (!value.nullable || !isAsWritten || !owner) return value;
  return writesValue(inference, owner, relation, column, context) ? notNull(value) : value;
}

/** One column of a range table entry, in a row where that entry is real. */
function columnOf(
  inference: Inference,
  reference: TreeNode,
  entry: TreeNode,
  number: number,
  context: Context,
): Value {
  const index = number - 1;
  const behind = queryBehind(entry);
  if (behind && entry.flag("self_reference"))
    return inference.recursion.get(behind)?.[index] ?? unknownValue();
  if (behind) {
    const names = entry.child("eref")?.names("colnames") ?? [];
    const isKnown = (position: number): boolean =>
      context.facts.has(variableKey(reference.owner, reference.int("varno"), position + 1));
    return (
      inference.outputs(behind, context, [...names.keys()].filter(isKnown))[index] ?? unknownValue()
    );
  }
  if (entry.has("values_lists")) {
    const values = entry.rows("values_lists").map((row) => inference.evaluate(row[index], context));
    return merge(values, entry.ints("coltypes")[index] ?? 0);
  }
  if (entry.has("functions"))
    return evaluateFunctionColumns(inference, entry, context)[index] ?? unknownValue();
  if (entry.has("joinaliasvars"))
    return inference.evaluate(entry.slots("joinaliasvars")[index], context);
  return entry.int("rtekind") === RELATION
    ? tableColumn(inference, reference, entry, number, context)
    : unknownValue();
}

function wholeRow(
  inference: Inference,
  reference: TreeNode,
  entry: TreeNode,
  context: Context,
): Value {
  const type = inference.catalog.types.get(typeOf(reference));
  // A function's row can itself be NULL, and Postgres leaves its field names to the function.
  if (entry.has("functions") || entry.has("tablefunc")) return unknownValue(type.oid);
  const declared = baseOf(type).fields;
  const columns = (entry.child("eref")?.names("colnames") ?? []).flatMap((name, index) =>
    name ? [{ name, number: index + 1 }] : [],
  );
  const fields = columns.map(({ name, number }, position): NamedValue => {
    const value = columnOf(inference, reference, entry, number, context);
    const known = context.facts.has(
      variableKey(reference.owner, reference.int("varno"), number, reference.text("version")),
    );
    return { name: declared?.[position]?.name ?? name, value: known ? notNull(value) : value };
  });
  return { type: type.oid, nullable: false, fields };
}

/** The value of a column reference. */
export function evaluateColumn(inference: Inference, reference: TreeNode, outer: Context): Value {
  const { owner } = reference;
  const entry = entryOf(owner, reference.int("varno"));
  if (!owner || !entry) return unknownValue(typeOf(reference));
  const sides = computeLayout(owner).sidesOf(reference.int("varno"));
  const unmatched = !sides.every((side) => outer.facts.has(side));
  const context = unmatched
    ? { ...outer, facts: inference.reasoner.extend(outer.facts, sides, owner) }
    : outer;
  const number = reference.int("varattno");
  const found =
    number === 0
      ? wholeRow(inference, reference, entry, context)
      : columnOf(inference, reference, entry, number, context);
  const value = converted(found, typeOf(reference));
  const row = variableKey(owner, reference.int("varno"), 0, reference.text("version"));
  if (number >= 0 && outer.facts.has(allFieldsKey(row))) return notNull(value);
  if (unmatched) return { ...value, nullable: true, unmatched };
  return versionMayBeMissing(owner, reference.text("version"))
    ? { ...value, nullable: true }
    : value;
}
