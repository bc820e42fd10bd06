import type { Catalog } from "../catalog.ts";
import { builtInName } from "../functions.ts";
import { keyOf } from "../tree/bind.ts";
import { arrayOf, readInteger, readLiteral } from "../tree/constants.ts";
import { collect, functionOf, type TreeNode, typeOf } from "../tree/node.ts";
import { computeLayout, groupsHaveRows, type JoinLayout } from "./joins.ts";

/**
 * What is known of the row at hand: keys of expressions that are not NULL, and names of outer-join
 * sides that found a match.
 */
export type Facts = ReadonlySet<string>;

/** How an expression comes out. `value` is anything but NULL. */
export type Outcome = "true" | "false" | "value" | "null";

/** The facts that follow from an outcome. Undefined where the outcome cannot happen. */
type Implied = Facts | undefined;

export const NO_FACTS: Facts = new Set();
export const SUBLINK = {
  exists: 0,
  all: 1,
  any: 2,
  rowCompare: 3,
  expression: 4,
  array: 6,
} as const;
export const EXTERNAL_PARAMETER = 0;
const IS_NULL = 0;

/** The outcomes of its argument that make each kind of `IS [NOT] TRUE | FALSE | UNKNOWN` true. */
const BOOLEAN_TESTS: Outcome[][] = [
  ["true"],
  ["false", "null"],
  ["false"],
  ["true", "null"],
  ["null"],
  ["true", "false"],
];

/** How each comparison of zero with a number comes out. */
const COMPARE_ZERO: Record<string, (bound: number) => boolean> = {
  eq: (bound) => bound === 0,
  ne: (bound) => bound !== 0,
  gt: (bound) => bound < 0,
  ge: (bound) => bound <= 0,
  lt: (bound) => bound > 0,
  le: (bound) => bound >= 0,
};

const NULL_IF_ARGUMENT_IS = new Set(
  `RELABELTYPE COERCEVIAIO ARRAYCOERCEEXPR CONVERTROWTYPEEXPR COLLATEEXPR
  COERCETODOMAIN FIELDSELECT NAMEDARGEXPR GROUPED`.split(/\s+/),
);

/** What follows when all of several things happen. */
function all(implied: Implied[]): Implied {
  const possible = implied.filter((facts) => facts !== undefined);
  return possible.length < implied.length
    ? undefined
    : new Set(possible.flatMap((facts) => [...facts]));
}

/** What follows when at least one of several things happens, and it is not known which. */
function either(implied: Implied[]): Implied {
  const [first, ...others] = implied.filter((facts) => facts !== undefined);
  return first && others.reduce((common, facts) => common.intersection(facts), first);
}

/** The fact that no field of a row is NULL. */
export const allFieldsKey = (rowKey: string): string => `fields of ${rowKey}`;

/** The fact that the group at hand has a row, or one in which `value` is not NULL. */
export const countedKey = (query: TreeNode | undefined, value?: TreeNode): string =>
  `counted in ${query?.text("id")} ${value ? keyOf(value) : ""}`;

/**
 * Works out what must hold when an expression comes out a certain way. If `lower(email) = {email}`
 * is true, then `email` is not NULL, since both functions are strict.
 */
export class Reasoner {
  private readonly catalog: Catalog;
  private readonly isRequired: (parameter: number) => boolean;
  private readonly known = new Map<TreeNode, Partial<Record<Outcome, Implied>>>();

  constructor(catalog: Catalog, isRequired: (parameter: number) => boolean) {
    this.catalog = catalog;
    this.isRequired = isRequired;
  }

  /** `facts`, plus what follows from the expression having one of the outcomes. */
  assume(facts: Facts, node: TreeNode | undefined, ...outcomes: Outcome[]): Facts {
    const implied = node && this.anyOf(node, outcomes);
    return implied ? this.extend(facts, implied, node.owner) : facts;
  }

  /** Adds facts, and then those of every join condition that is now known to have held. */
  extend(facts: Facts, added: Iterable<string>, query: TreeNode | undefined): Facts {
    const result = new Set([...facts, ...added]);
    const layouts: JoinLayout[] = [];
    for (let level = query; level; level = level.owner) layouts.push(computeLayout(level));
    let pending = layouts.flatMap((layout) => layout.conditions);
    // A condition can prove that a further side has matched, whose own condition then holds too.
    let sizeBefore: number;
    do {
      sizeBefore = result.size;
      const waiting: JoinLayout["conditions"] = [];
      for (const join of pending) {
        const hasMatched = join.sides.every((side) => result.has(side));
        if (!hasMatched) waiting.push(join);
        else for (const fact of this.implied(join.condition, "true") ?? []) result.add(fact);
      }
      pending = waiting;
    } while (result.size > sizeBefore);
    // Results are cached by the identity of their facts, so an unchanged set is returned as it is.
    return result.size === facts.size ? facts : result;
  }

  private anyOf(node: TreeNode, outcomes: Outcome[]): Implied {
    return either(outcomes.map((outcome) => this.implied(node, outcome)));
  }

  private implied(node: TreeNode | undefined, outcome: Outcome): Implied {
    if (!node) return NO_FACTS;
    const known = this.known.get(node) ?? {};
    if (!(outcome in known)) {
      const own = outcome !== "null" && this.isRepeatable(node) ? new Set([keyOf(node)]) : NO_FACTS;
      known[outcome] = all([own, this.fromParts(node, outcome)]);
      this.known.set(node, known);
    }
    return known[outcome];
  }

  /** Whether writing the expression a second time gives the same value. */
  private isRepeatable(node: TreeNode): boolean {
    const varies = (part: TreeNode): boolean =>
      /^(SUBLINK|CASETESTEXPR)$/.test(part.tag) ||
      (part.tag === "PARAM" && part.int("paramkind") !== EXTERNAL_PARAMETER) ||
      (functionOf(part) !== 0 && this.catalog.functionAt(part)?.volatile !== false);
    return node.tag !== "BOOLEXPR" && collect(node, varies).length === 0;
  }

  private fromParts(node: TreeNode, outcome: Outcome): Implied {
    const args = node.list("args");
    switch (node.tag) {
      case "BOOLEXPR":
        return this.fromLogic(node, outcome);
      case "NULLTEST":
      case "BOOLEANTEST":
      case "DISTINCTEXPR":
        if (outcome === "null") return undefined;
        return outcome === "value" ? NO_FACTS : this.fromTest(node, outcome === "true");
      case "CONST": {
        if (node.flag("constisnull") !== (outcome === "null")) return undefined;
        const literal = readLiteral(node, this.catalog.types.get(typeOf(node)));
        return typeof literal === "boolean" && outcome !== "value" && outcome !== String(literal)
          ? undefined
          : NO_FACTS;
      }
      case "PARAM": {
        const required =
          node.int("paramkind") === EXTERNAL_PARAMETER && this.isRequired(node.int("paramid"));
        return outcome === "null" && required ? undefined : NO_FACTS;
      }
      case "COALESCEEXPR": {
        const ofArguments = args.map((arg) => this.implied(arg, outcome));
        return outcome === "null" ? all(ofArguments) : either(ofArguments);
      }
      default:
        if (outcome !== "null") return this.fromValue(node, outcome);
        // A count is never NULL.
        return node.tag === "OPEXPR" && this.compareZero(node) !== undefined ? undefined : NO_FACTS;
    }
  }

  private fromLogic(node: TreeNode, outcome: Outcome): Implied {
    const each = (wanted: Outcome): Implied[] =>
      node.list("args").map((arg) => this.implied(arg, wanted));
    if (outcome === "value") return this.anyOf(node, ["true", "false"]);
    if (outcome === "null") {
      // One operand is NULL, and none settles the matter: none is true in an OR, or false in an AND.
      const neutral = node.text("boolop") === "or" ? "false" : "true";
      const unsettled = node.list("args").map((arg) => this.anyOf(arg, [neutral, "null"]));
      return all([either(each("null")), ...unsettled]);
    }
    if (node.text("boolop") === "not") return all(each(outcome === "true" ? "false" : "true"));
    // `a AND b` being true, like `a OR b` being false, says the same of both operands.
    const settlesAll = node.text("boolop") === (outcome === "true" ? "and" : "or");
    return settlesAll ? all(each(outcome)) : either(each(outcome));
  }

  private fromTest(node: TreeNode, passed: boolean): Implied {
    const arg = node.child("arg");
    if (node.tag === "DISTINCTEXPR") {
      // Not distinct from something that has a value means having one too.
      const args = node.list("args");
      const oneHasValue = args.some((one) => !this.implied(one, "null"));
      return !passed && oneHasValue ? all(args.map((one) => this.implied(one, "value"))) : NO_FACTS;
    }
    if (!arg) return NO_FACTS;
    if (node.tag === "BOOLEANTEST") {
      const passing = BOOLEAN_TESTS[node.int("booltesttype")];
      const outcomes: Outcome[] = ["true", "false", "null"];
      return passing
        ? this.anyOf(
            arg,
            outcomes.filter((outcome) => passing.includes(outcome) === passed),
          )
        : NO_FACTS;
    }
    const hasValue = (node.int("nulltesttype") === IS_NULL) !== passed;
    if (!node.flag("argisrow")) return this.implied(arg, hasValue ? "value" : "null");
    // A row IS NULL when all its fields are, and IS NOT NULL when none is.
    const fields =
      hasValue && passed && this.isRepeatable(arg) ? new Set([allFieldsKey(keyOf(arg))]) : NO_FACTS;
    return hasValue ? all([this.implied(arg, "value"), fields]) : NO_FACTS;
  }

  /** What follows from a node having a value, mostly that its strict arguments have one too. */
  private fromValue(node: TreeNode, outcome: Outcome): Implied {
    const haveValues = (nodes: (TreeNode | undefined)[]): Implied =>
      all(nodes.map((one) => this.implied(one, "value")));
    const args = node.list("args");
    const strict = this.catalog.functionAt(node)?.strict === true;
    if (NULL_IF_ARGUMENT_IS.has(node.tag)) return haveValues([node.child("arg")]);
    switch (node.tag) {
      case "VAR":
        return new Set(
          node.has("version") ? [] : computeLayout(node.owner).sidesOf(node.int("varno")),
        );
      case "FUNCEXPR":
      case "OPEXPR":
        return all([strict ? haveValues(args) : NO_FACTS, this.fromCount(node, outcome)]);
      case "NULLIFEXPR":
        return haveValues([args[0]]);
      case "SUBSCRIPTINGREF":
        return node.has("refassgnexpr") ? NO_FACTS : haveValues([node.child("refexpr")]);
      case "ROWCOMPAREEXPR":
        return haveValues([node.list("largs")[0], node.list("rargs")[0]]);
      case "SCALARARRAYOPEXPR": {
        // With an empty array, ANY is false and ALL is true whatever stands on the left.
        const compared = outcome === String(node.flag("useOr")) || isNotEmpty(args[1]);
        return haveValues(strict && compared ? args : [args[1]]);
      }
      case "SUBLINK": {
        const kind = node.int("subLinkType");
        if (kind === SUBLINK.exists)
          return outcome === "true" ? this.fromRowOf(node.child("subselect")) : NO_FACTS;
        const decided =
          (kind === SUBLINK.any && outcome === "true") ||
          (kind === SUBLINK.all && outcome === "false");
        return decided ? this.implied(node.child("testexpr"), outcome) : NO_FACTS;
      }
      default:
        return NO_FACTS;
    }
  }

  /** A subquery that has a row has met its conditions, which may be about the outer row. */
  private fromRowOf(query: TreeNode | undefined): Implied {
    if (!query || !groupsHaveRows(query)) return NO_FACTS;
    const always = computeLayout(query).conditions.filter(({ sides }) => sides.length === 1);
    return all(always.map(({ condition }) => this.implied(condition, "true")));
  }

  /** For a comparison such as `count(x) > 0`: how it comes out if the count is zero. */
  private compareZero(comparison: TreeNode): boolean | undefined {
    const [count, other] = comparison.list("args");
    const bound = readInteger(other);
    if (!count || bound === undefined || builtInName(this.catalog.functionAt(count)) !== "count")
      return undefined;
    const operator = /^int8[24]?(\w\w)$/.exec(builtInName(this.catalog.functionAt(comparison)));
    return count.tag === "AGGREF" ? COMPARE_ZERO[operator?.[1] ?? ""]?.(bound) : undefined;
  }

  /** What follows from an outcome that a count of zero would not give. */
  private fromCount(comparison: TreeNode, outcome: Outcome): Facts {
    const [count] = comparison.list("args");
    const forZero = this.compareZero(comparison);
    if (!count || forZero === undefined || outcome !== String(!forZero)) return NO_FACTS;
    const counted = count.list("args")[0]?.child("expr");
    const ofValue = counted && this.isRepeatable(counted) ? [countedKey(count.owner, counted)] : [];
    return new Set([countedKey(count.owner), ...ofValue]);
  }
}

function isNotEmpty(array: TreeNode | undefined): boolean {
  if (array?.tag === "ARRAYCOERCEEXPR" || array?.tag === "RELABELTYPE")
    return isNotEmpty(array.child("arg"));
  if (array?.tag === "CONST") return (arrayOf(array)?.length ?? 0) > 0;
  return (
    array?.tag === "ARRAYEXPR" && !array.flag("multidims") && array.list("elements").length > 0
  );
}
