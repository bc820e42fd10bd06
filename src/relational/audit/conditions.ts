import {
  columnOf,
  listInputs,
  literalIn,
  Region,
  rootOf,
  type Value,
} from "../../database/audit/model.ts";
import { assumeNull, choose, equate } from "../../database/audit/regions.ts";
import { looksLikeReference } from "../../model/audit/names.ts";
import { type Call, type Expression, listNodes, type Subquery, splitCase } from "../tree.ts";
import { listItems, type Place, trace, unfoldSubquery, withoutCasts } from "./values.ts";

const TELLS_TIME = /^(current_(date|timestamp)|now|date|datetime|unixepoch|julianday|strftime)$/;

/** What a constant is as a condition. Null passes neither way. Undefined for anything else. */
export function findTruth(expression: Expression | undefined): boolean | null | undefined {
  if (expression?.kind !== "constant") return undefined;
  const { value } = expression;
  if (typeof value === "number") return value !== 0;
  return typeof value === "boolean" || value === null ? value : undefined;
}

/** One side of a comparison. */
interface Operand {
  value: Value;
  /** It may be a flag that is kept as 0 or 1. */
  mayBeFlag: boolean;
}

function readOperand(expression: Expression, place: Place): Operand {
  const value = trace(expression, place);
  const column = columnOf(value);
  const isBoolean =
    expression.kind === "parameter" && place.frame.statement.isBooleanParameter(expression.index);
  return { value, mayBeFlag: column ? !looksLikeReference(column.name) : isBoolean };
}

const readOperands = (expression: Expression, place: Place): Operand[] =>
  listItems(expression).map((item) => readOperand(item, place));

/** `published = 0` says what `published = false` does. */
function readBeside({ value }: Operand, other: Operand): Value {
  const literal = literalIn(value);
  const isFlag = other.mayBeFlag && (literal === 0 || literal === 1);
  return isFlag ? { origin: { kind: "constant", literal: literal === 1 } } : value;
}

/** Records that two values, or two rows of values, are equal or differ. */
function compare(
  { frame, region }: Place,
  lefts: Operand[],
  rights: Operand[],
  { equal, takesNull = false }: { equal: boolean; takesNull?: boolean },
): void {
  for (const [index, left] of lefts.entries()) {
    const right = rights[index] ?? { value: {}, mayBeFlag: false };
    frame.statement.comparisons.push([left.value, right.value]);
    // Two rows may differ in any one column.
    if (!equal && lefts.length > 1) continue;
    if (!takesNull) for (const { value } of [left, right]) region.require(value);
    equate(region, readBeside(left, right), readBeside(right, left), equal);
  }
}

function assumeComparison(
  { name, args: [left, right] }: Call,
  place: Place,
  outcome: boolean,
): void {
  if (!left || !right) return;
  if (name === "is" && right.kind === "constant" && typeof right.value === "boolean") {
    // NULL passes `IS NOT FALSE`, so that says nothing of its operand.
    if (outcome || right.value) assume(left, place, outcome && right.value);
    else trace(left, place);
    return;
  }
  const equal = (name !== "<>") === outcome;
  compare(place, readOperands(left, place), readOperands(right, place), {
    equal,
    takesNull: name === "is",
  });
}

/** Gives the subquery's columns. Where it found no row, it can only have removed others. */
function assumeSubquery(subquery: Subquery, place: Place, found: boolean): Value[] {
  const { region, columns } = unfoldSubquery(subquery, place, found);
  if (found && region) place.region.implies.push(region);
  return columns;
}

function assumeIn({ args: [operand, ...items] }: Call, place: Place, outcome: boolean): void {
  if (!operand) return;
  const lefts = readOperands(operand, place);
  const [first] = items;
  const rows =
    first?.kind === "subquery" && first.use === "list"
      ? [assumeSubquery(first, place, outcome).map((value) => ({ value, mayBeFlag: false }))]
      : items.map((item) => readOperands(item, place));
  const [only] = rows;
  if (!outcome) {
    // `status NOT IN ('draft')` is a test of the column. More than that says nothing.
    const isSingle = rows.length === 1 && first?.kind === "constant";
    const target = isSingle ? place : { ...place, region: new Region() };
    for (const row of rows) compare(target, lefts, row, { equal: false });
  } else if (only && rows.length === 1) {
    compare(place, lefts, only, { equal: true });
  } else {
    if (only) for (const { value } of lefts) place.region.require(value);
    else place.region.impossible = true;
    choose(place, rows, (row, branch) =>
      compare(branch, lefts, row, { equal: true, takesNull: true }),
    );
  }
}

function assumeCase(call: Call, place: Place, outcome: boolean): void {
  const { conditions, results } = splitCase(call);
  const isPossible = (result: Expression): boolean =>
    [outcome, undefined].some((truth) => truth === findTruth(result));
  const arms = results.map((result, index) => ({ test: conditions[index], result }));
  // A row passes only if these tests fail. They say nothing of it, but may read tables.
  for (const { test, result } of arms)
    if (!isPossible(result)) assume(test, { ...place, region: new Region(place.region) }, false);
  choose(
    place,
    arms.filter(({ result }) => isPossible(result)),
    ({ test, result }, branch) => {
      assume(test, branch);
      assume(result, branch, outcome);
    },
  );
}

/** `a AND b` being true, like `a OR b` being false, settles both. Otherwise it is one or the other. */
function assumeLogic(call: Call, place: Place, outcome: boolean): void {
  const args = splitAt(call.name, call);
  if (call.name === (outcome ? "and" : "or")) for (const arg of args) assume(arg, place, outcome);
  else choose(place, args, (arg, branch) => assume(arg, branch, outcome));
}

/** The conditions that AND or OR joins, at any depth. */
export function splitAt(operator: string, condition: Expression | undefined): Expression[] {
  if (condition?.kind !== "call" || condition.name !== operator)
    return condition ? [condition] : [];
  return condition.args.flatMap((arg) => splitAt(operator, arg));
}

/** `published_at <= datetime('now')` is a test of that column alone, like a flag. */
function isPastTest({ name, args: [, bound] }: Call, [subject = {}, limit = {}]: Value[]): boolean {
  if (!bound || !/^<=?$/.test(name) || !columnOf(subject)) return false;
  const tellsTime = listNodes(bound).some(
    (node) => node.kind === "call" && TELLS_TIME.test(node.name),
  );
  return tellsTime && listInputs(limit).every(({ kind }) => kind === "constant");
}

function assumeCall(call: Call, place: Place, outcome: boolean): void {
  const { region, frame } = place;
  const value = trace(call, place);
  const { parts = [] } = value;
  if (call.name === "coalesce") {
    region.marks.push({ value, negated: !outcome });
    return;
  }
  region.operands.push(value);
  const { isStrict } = frame.statement.catalog.findFunction(call.name, call.args.length) ?? {};
  const required = isStrict ? parts : call.name === "between" ? parts.slice(0, 1) : [];
  for (const part of required) region.require(part);
  if (isPastTest(call, parts)) region.marks.push({ value: parts[0] ?? {}, negated: !outcome });
}

/** A flag, a variable or a constant that stands as a condition on its own. */
function assumeValue(expression: Expression, place: Place, outcome: boolean): void {
  const truth = findTruth(expression);
  const value = trace(expression, place);
  if (truth !== undefined && truth !== outcome) place.region.impossible = true;
  if (rootOf(value).origin?.kind !== "constant")
    place.region.marks.push({ value, negated: !outcome });
}

/**
 * Adds to a region what follows from a condition coming out a certain way. What it cannot follow,
 * it leaves out.
 */
export function assume(written: Expression | undefined, place: Place, outcome = true): void {
  if (!written) return;
  const condition = withoutCasts(written);
  if (condition.kind === "subquery" && condition.use === "exists")
    assumeSubquery(condition, place, outcome);
  else if (condition.kind !== "call") assumeValue(condition, place, outcome);
  else if (condition.name === "not") assume(condition.args[0], place, !outcome);
  else if (/^(and|or)$/.test(condition.name)) assumeLogic(condition, place, outcome);
  else if (/^(=|<>|is)$/.test(condition.name)) assumeComparison(condition, place, outcome);
  else if (condition.name === "in") assumeIn(condition, place, outcome);
  else if (condition.name === "case") assumeCase(condition, place, outcome);
  else if (condition.name === "is null")
    assumeNull(place.region, trace(condition.args[0], place), outcome);
  else assumeCall(condition, place, outcome);
}
