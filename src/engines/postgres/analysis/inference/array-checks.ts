import type { Literal } from "../../../../language/reader.ts";
import { baseOf } from "../../values/types.ts";
import type { Catalog } from "../catalog.ts";
import { builtInName } from "../functions.ts";
import { arrayOf, readInteger, readLiteral } from "../tree/constants.ts";
import { type TreeNode, typeOf } from "../tree/node.ts";
import { BYTEWISE_COLLATIONS, intersect, withoutRelabel } from "./checks.ts";
import { listDimensions, unknownValue, type Value } from "./value.ts";

/** One thing that a CHECK says of an array. */
interface ArrayRule {
  hasNoNulls?: boolean;
  literals?: Literal[];
  dimensions?: number;
}

type IsSubject = (node: TreeNode) => boolean;

const IS_NULL = 0;

/** `tags <@ ARRAY['a', 'b']` is false if `tags` holds a NULL, since NULL equals nothing. */
function readSubsetRule(catalog: Catalog, check: TreeNode, list: TreeNode | undefined): ArrayRule {
  if (list?.tag === "CONST") return { hasNoNulls: arrayOf(list) !== undefined };
  if (list?.tag !== "ARRAYEXPR" || list.flag("multidims")) return {};
  const literals = list.list("elements").flatMap((item) => {
    const constant = withoutRelabel(item) ?? item;
    return readLiteral(constant, catalog.types.get(typeOf(constant))) ?? [];
  });
  // Array operators compare by the elements' own type, which for citext ignores case.
  const element = catalog.types.get(typeOf(check.list("args")[0] ?? check)).element;
  const isExact =
    literals.length === list.list("elements").length &&
    BYTEWISE_COLLATIONS.has(check.int("inputcollid")) &&
    Boolean(element?.labels ?? /^(text|varchar|int[24])$/.test(element?.builtIn ?? ""));
  return { hasNoNulls: true, literals: isExact && literals.length > 0 ? literals : undefined };
}

function readRules(catalog: Catalog, check: TreeNode, isSubject: IsSubject): ArrayRule[] {
  const subjectAt = (node: TreeNode | undefined): boolean => {
    const bare = withoutRelabel(node);
    return bare !== undefined && isSubject(bare);
  };
  /** Whether the node is `name(subject)` or `name(subject, NULL)`. */
  const calls = (name: string, node: TreeNode | undefined): boolean => {
    const [first, ...others] = node?.list("args") ?? [];
    const isNamed = node !== undefined && builtInName(catalog.functionAt(node)) === name;
    return isNamed && subjectAt(first) && others.every((arg) => arg.flag("constisnull"));
  };
  const findNullTested = (node: TreeNode): TreeNode | undefined =>
    node.int("nulltesttype") === IS_NULL ? node.child("arg") : undefined;

  const args = check.list("args");
  if (check.tag === "BOOLEXPR") {
    const parts = args.filter((arg) => !subjectAt(findNullTested(arg)));
    const allHold = check.text("boolop") === "and" || (check.text("boolop") === "or" && !parts[1]);
    return allHold ? parts.flatMap((part) => readRules(catalog, part, isSubject)) : [];
  }
  // `array_position` and `array_remove` also refuse a second dimension.
  const flatAndFull = [{ hasNoNulls: true, dimensions: 1 }];
  if (calls("array_position", findNullTested(check))) return flatAndFull;
  const [left, right] = args;
  switch (check.tag === "OPEXPR" && builtInName(catalog.functionAt(check))) {
    case "arraycontained":
      return subjectAt(left) ? [readSubsetRule(catalog, check, withoutRelabel(right))] : [];
    case "arraycontains":
      return subjectAt(right) ? [readSubsetRule(catalog, check, withoutRelabel(left))] : [];
    case "array_eq": {
      const [subject, other] = subjectAt(left) ? [left, right] : [right, left];
      return subjectAt(subject) && calls("array_remove", other) ? flatAndFull : [];
    }
    case "int4eq":
      if (calls("array_ndims", left)) return [{ dimensions: readInteger(right) }];
      return calls("num_nulls", left) && left?.flag("funcvariadic") && readInteger(right) === 0
        ? [{ hasNoNulls: true }]
        : [];
    default:
      return [];
  }
}

/** Adds what CHECK constraints say of an array's elements and dimensions. */
export function applyArrayChecks(
  catalog: Catalog,
  array: Value,
  checks: TreeNode[],
  isSubject: IsSubject,
): Value {
  const elementType = baseOf(catalog.types.get(array.type)).element;
  if (!elementType) return array;
  const rules = checks.flatMap((check) => readRules(catalog, check, isSubject));
  if (rules.length === 0) return array;
  const element = array.element ?? unknownValue(elementType.oid);
  return {
    ...array,
    dimensions: rules.find((rule) => rule.dimensions)?.dimensions ?? array.dimensions,
    element: {
      ...element,
      nullable: element.nullable && !rules.some((rule) => rule.hasNoNulls),
      literals: intersect([element.literals, ...rules.map((rule) => rule.literals)]),
    },
  };
}

/** Adds what a domain over an array says, so that it outlasts a cast to the type beneath. */
export function applyDomain(catalog: Catalog, value: Value): Value {
  const type = catalog.types.get(value.type);
  if (!type.base || !baseOf(type).element) return value;
  const array = { ...value, dimensions: listDimensions(value, type) };
  const isSubject = (node: TreeNode): boolean => node.tag === "COERCETODOMAINVALUE";
  return applyArrayChecks(catalog, array, catalog.checksOf(type), isSubject);
}
