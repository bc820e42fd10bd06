import { baseOf } from "../../values/types.ts";
import { mayGiveNull } from "../functions.ts";
import { keyOf } from "../tree/bind.ts";
import {
  arrayOf,
  isFiniteConstant,
  readInteger,
  readJsonText,
  readLiteral,
} from "../tree/constants.ts";
import { BOOL_OID, type TreeNode, typeOf } from "../tree/node.ts";
import { evaluateAggregate } from "./aggregates.ts";
import { collectInArray, stack } from "./arrays.ts";
import { convertByText, evaluateCall } from "./calls.ts";
import { evaluateCase } from "./cases.ts";
import { listTypeLiterals } from "./checks.ts";
import { evaluateColumn } from "./columns.ts";
import { allFieldsKey, EXTERNAL_PARAMETER, SUBLINK } from "./facts.ts";
import type { Context, Inference } from "./inference.ts";
import { computeLayout } from "./joins.ts";
import { builtArray, builtObject, fieldsOf, shapeOfJson, withOptionalFields } from "./json.ts";
import { alwaysHasRow } from "./row-counts.ts";
import { converted, listDimensions, merge, notNull, unknownValue, type Value } from "./value.ts";

type Rule = (inference: Inference, node: TreeNode, context: Context) => Value;

const SUBLINK_PARAMETER = 2;
const INT4_OID = 23;
const CURRENT_SCHEMA = 14;
const JSON_CONSTRUCTOR = { object: 1, array: 2 } as const;

const evaluateAll = (inference: Inference, nodes: TreeNode[], context: Context): Value[] =>
  nodes.map((node) => inference.evaluate(node, context));

const anyNullable = (values: Value[]): boolean => values.some((value) => value.nullable);

const constant: Rule = ({ catalog }, node) => {
  const type = catalog.types.get(typeOf(node));
  if (node.flag("constisnull")) return { type: type.oid, nullable: true, onlyNull: true };
  const value: Value = { type: type.oid, nullable: false, finite: isFiniteConstant(node, type) };
  const array = type.element && arrayOf(node);
  if (array) {
    const element = { type: type.element?.oid ?? 0, nullable: array.hasNulls };
    return { ...value, element, length: array.length, dimensions: array.dimensions };
  }
  const json = /^jsonb?$/.test(type.builtIn ?? "") ? readJsonText(node, type) : undefined;
  if (json !== undefined) return { ...value, json: shapeOfJson(JSON.parse(json)) };
  const literal = readLiteral(node, type);
  return literal === undefined ? value : { ...value, literals: [literal] };
};

const parameter: Rule = (inference, node, context) => {
  const kind = node.int("paramkind");
  let values: Value[] | undefined;
  if (kind === EXTERNAL_PARAMETER) values = inference.parameters;
  if (kind === SUBLINK_PARAMETER) values = context.compared;
  return { ...(values?.[node.int("paramid") - 1] ?? unknownValue()), type: typeOf(node) };
};

/** The same bytes under another type's name. */
const relabel: Rule = (inference, node, context) => {
  const value = inference.evaluate(node.child("arg"), context);
  const type = typeOf(node) || value.type;
  const [from, to] = [inference.catalog.types.get(value.type), inference.catalog.types.get(type)];
  const literals = value.literals ?? listTypeLiterals(inference.catalog, from);
  const bothText = [from, to].every((one) => /^(text|varchar)$/.test(baseOf(one).builtIn ?? ""));
  return bothText || baseOf(from).oid === baseOf(to).oid
    ? { ...value, type, literals }
    : converted(value, type);
};

const MAX_FULL_JOINS_SPLIT = 6;

/**
 * Whether one of the nodes always has a value. Across a FULL JOIN, which one may depend on the side
 * that matched, as in `coalesce(a.id, b.id) FROM a FULL JOIN b`.
 */
function oneHasValue(
  inference: Inference,
  nodes: TreeNode[],
  context: Context,
  splits = MAX_FULL_JOINS_SPLIT,
): boolean {
  if (nodes.some((node) => !inference.evaluate(node, context).nullable)) return true;
  const query = nodes[0]?.owner;
  const has = (side: string): boolean => context.facts.has(side);
  const open = computeLayout(query).fullJoins.find(
    ({ sides, left, right }) => sides.every(has) && !has(left) && !has(right),
  );
  if (!open || splits === 0) return false;
  return [open.left, open.right].every((side) => {
    const facts = inference.reasoner.extend(context.facts, [side], query);
    return oneHasValue(inference, nodes, { ...context, facts }, splits - 1);
  });
}

/** COALESCE, GREATEST and LEAST all pass over NULLs. */
const firstWithValue: Rule = (inference, node, context) => {
  const values = evaluateAll(inference, node.list("args"), context);
  const certain = values.findIndex((value) => !value.nullable);
  const reachable =
    node.tag === "COALESCEEXPR" && certain !== -1 ? values.slice(0, certain + 1) : values;
  const merged = merge(reachable, typeOf(node));
  const acrossFullJoin = certain === -1 && computeLayout(node.owner).fullJoins.length > 0;
  return certain !== -1 || (acrossFullJoin && oneHasValue(inference, node.list("args"), context))
    ? notNull(merged)
    : merged;
};

const sublink: Rule = (inference, node, context) => {
  const query = node.child("subselect");
  const kind = node.int("subLinkType");
  if (kind === SUBLINK.exists) return { type: BOOL_OID, nullable: false };
  const columns = query ? inference.outputs(query, context) : [];
  const [first = unknownValue()] = columns;
  const mayBeEmpty = !query || !alwaysHasRow(query, inference.catalog);
  if (kind === SUBLINK.expression)
    return {
      ...first,
      nullable: first.nullable || mayBeEmpty,
      unmatched: first.unmatched || mayBeEmpty,
    };
  if (kind === SUBLINK.array) {
    const { types } = inference.catalog;
    const type = types.get(first.type).element ? first.type : types.arrayOf(first.type);
    return collectInArray(inference.catalog, first, type);
  }
  if (kind !== SUBLINK.any && kind !== SUBLINK.all && kind !== SUBLINK.rowCompare)
    return unknownValue();
  const { nullable } = inference.evaluate(node.child("testexpr"), {
    ...context,
    compared: columns,
  });
  return { type: BOOL_OID, nullable: nullable || (kind === SUBLINK.rowCompare && mayBeEmpty) };
};

const arrayConstructor: Rule = (inference, node, context) => {
  const items = evaluateAll(inference, node.list("elements"), context);
  const type = typeOf(node);
  const elementType = node.int("element_typeid");
  if (!node.flag("multidims"))
    return {
      type,
      nullable: false,
      element:
        items.length > 0 ? merge(items, elementType) : { type: elementType, nullable: false },
      dimensions: 1,
      length: items.length,
      leading: items.length,
    };
  const inner = merge(items, type);
  const isEven = typeof inner.length === "number" && !inner.nullable;
  return {
    ...stack(inner, type),
    length: isEven ? items.length * Number(inner.length) : undefined,
  };
};

const arrayConversion: Rule = (inference, node, context) => {
  const array = inference.evaluate(node.child("arg"), context);
  const element =
    array.element &&
    inference.evaluate(node.child("elemexpr"), { ...context, subject: array.element });
  return {
    ...converted(array, typeOf(node)),
    element,
    dimensions: array.dimensions,
    length: array.length,
    leading: array.leading,
  };
};

const rowConstructor: Rule = (inference, node, context) => {
  const type = inference.catalog.types.get(typeOf(node));
  const values = evaluateAll(inference, node.list("args"), context);
  const names = baseOf(type).fields?.map((field) => field.name) ?? node.names("colnames");
  const fields =
    names.length === values.length
      ? values.map((value, index) => ({ name: names[index] ?? "", value }))
      : undefined;
  return { type: type.oid, nullable: false, fields };
};

const fieldSelection: Rule = (inference, node, context) => {
  const arg = node.child("arg");
  const row = inference.evaluate(arg, context);
  const declared = baseOf(inference.catalog.types.get(row.type)).fields;
  const position = declared
    ? declared.findIndex((one) => one.number === node.int("fieldnum"))
    : node.int("fieldnum") - 1;
  const value = converted(
    fieldsOf(inference.catalog, row)?.[position]?.value ?? unknownValue(),
    typeOf(node),
  );
  if (arg && context.facts.has(allFieldsKey(keyOf(arg)))) return notNull(value);
  return { ...value, nullable: value.nullable || row.nullable };
};

/** An index may be out of range, but a slice is then only empty. */
const subscript: Rule = (inference, node, context) => {
  const container = inference.evaluate(node.child("refexpr"), context);
  const type = typeOf(node);
  if (node.has("refassgnexpr") || !baseOf(inference.catalog.types.get(container.type)).element)
    return unknownValue(type);
  if (!node.has("reflowerindexpr")) {
    const element = converted(container.element ?? unknownValue(), type);
    const [first, second] = node.list("refupperindexpr");
    const index = readInteger(first) ?? 0;
    const isFlat = !second && listDimensions(container).join() === "1";
    const isThere =
      isFlat && !container.nullable && index >= 1 && index <= (container.leading ?? 0);
    return isThere ? element : { ...element, nullable: true };
  }
  const bounds = evaluateAll(
    inference,
    [...node.list("reflowerindexpr"), ...node.list("refupperindexpr")],
    context,
  );
  return {
    type,
    nullable: anyNullable([container, ...bounds]),
    element: container.element,
    dimensions: container.dimensions,
  };
};

const arrayComparison: Rule = (inference, node, context) => {
  const [left = unknownValue(), array = unknownValue()] = evaluateAll(
    inference,
    node.list("args"),
    context,
  );
  const fn = inference.catalog.functionAt(node);
  const compared =
    array.length !== 0 &&
    (!fn || mayGiveNull(fn, [left.nullable, array.element?.nullable ?? true], false));
  return { type: BOOL_OID, nullable: array.nullable || compared };
};

const jsonConstructor: Rule = (inference, node, context) => {
  const type = node.child("returning")?.int("typid") ?? 0;
  const kind = node.int("type");
  // JSON_ARRAY(SELECT …) of no rows is NULL before Postgres 19, and types must hold for the server
  // too.
  if (node.has("orig_query")) return { type, nullable: true };
  if (node.has("func")) {
    const { nullable, json } = inference.evaluate(node.child("func"), context);
    return { type, nullable, json };
  }
  const { catalog } = inference;
  const args = evaluateAll(inference, node.list("args"), context);
  const skipsNulls = node.flag("absent_on_null");
  if (kind === JSON_CONSTRUCTOR.object) {
    const json = builtObject(catalog, args, false);
    return { type, nullable: false, json: skipsNulls ? withOptionalFields(json) : json };
  }
  if (kind === JSON_CONSTRUCTOR.array)
    return { type, nullable: false, json: builtArray(catalog, args, skipsNulls) };
  // JSON(), JSON_SCALAR() and JSON_SERIALIZE() convert one value.
  return { type, nullable: args.length !== 1 || anyNullable(args) };
};

const nullWhenAnyOf =
  (...lists: string[]): Rule =>
  (inference, node, context) => {
    const nodes = lists.flatMap((name) => node.list(name));
    return { type: typeOf(node), nullable: anyNullable(evaluateAll(inference, nodes, context)) };
  };

const neverNull: Rule = (_, node) => ({ type: typeOf(node), nullable: false });

const RULES: Record<string, Rule> = {
  VAR: evaluateColumn,
  CONST: constant,
  PARAM: parameter,
  FUNCEXPR: evaluateCall,
  OPEXPR: evaluateCall,
  AGGREF: evaluateAggregate,
  WINDOWFUNC: evaluateAggregate,
  CASEEXPR: evaluateCase,
  COALESCEEXPR: firstWithValue,
  MINMAXEXPR: firstWithValue,
  SUBLINK: sublink,
  ARRAYEXPR: arrayConstructor,
  ARRAYCOERCEEXPR: arrayConversion,
  ROWEXPR: rowConstructor,
  FIELDSELECT: fieldSelection,
  SUBSCRIPTINGREF: subscript,
  SCALARARRAYOPEXPR: arrayComparison,
  JSONCONSTRUCTOREXPR: jsonConstructor,
  JSONISPREDICATE: (inference, node, context) => ({
    type: BOOL_OID,
    nullable: inference.evaluate(node.child("expr"), context).nullable,
  }),
  JSONVALUEEXPR: (inference, node, context) =>
    inference.evaluate(node.child("formatted_expr") ?? node.child("raw_expr"), context),
  RELABELTYPE: relabel,
  COERCETODOMAIN: relabel,
  COLLATEEXPR: relabel,
  NAMEDARGEXPR: relabel,
  BOOLEXPR: nullWhenAnyOf("args"),
  ROWCOMPAREEXPR: nullWhenAnyOf("largs", "rargs"),
  NULLTEST: neverNull,
  BOOLEANTEST: neverNull,
  DISTINCTEXPR: neverNull,
  NEXTVALUEEXPR: neverNull,
  GROUPINGFUNC: () => ({ type: INT4_OID, nullable: false }),
  MERGESUPPORTFUNC: (_, node) => ({
    type: typeOf(node),
    nullable: false,
    literals: ["INSERT", "UPDATE", "DELETE"],
  }),
  SQLVALUEFUNCTION: (_, node) => ({
    type: typeOf(node),
    nullable: !(node.int("op") < CURRENT_SCHEMA),
    finite: true,
  }),
  CASETESTEXPR: (_, node, { subject }) => converted(subject ?? unknownValue(), typeOf(node)),
  COERCEVIAIO: (inference, node, context) =>
    convertByText(inference, inference.evaluate(node.child("arg"), context), typeOf(node)),
  CONVERTROWTYPEEXPR: (inference, node, context) =>
    converted(inference.evaluate(node.child("arg"), context), typeOf(node)),
  GROUPED: (inference, node, context) => ({
    ...inference.evaluate(node.child("arg"), context),
    nullable: true,
  }),
  NULLIFEXPR: (inference, node, context) => ({
    ...converted(inference.evaluate(node.list("args")[0], context), typeOf(node)),
    nullable: true,
  }),
};

/** A node with no rule may be anything that its type allows. */
export function evaluateNode(inference: Inference, node: TreeNode, context: Context): Value {
  return RULES[node.tag]?.(inference, node, context) ?? unknownValue(typeOf(node));
}
