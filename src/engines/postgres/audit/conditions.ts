import { columnOf, listInputs, literalIn, rootOf } from "../../../database/audit/model.ts";
import { assumeNull, choose, equate } from "../../../database/audit/regions.ts";
import { SUBLINK } from "../analysis/inference/facts.ts";
import type { TreeNode } from "../analysis/tree/node.ts";
import { classifyComparison, IS_NULL, withoutCasts } from "./operators.ts";
import { type Place, trace, unfoldSubquery } from "./values.ts";

/** What `IS TRUE`, `IS NOT TRUE` and `IS FALSE` say of their argument. */
const BOOLEAN_TESTS = [true, false, false];

function assumeComparison(node: TreeNode, place: Place, outcome: boolean): void {
  const { catalog, comparisons } = place.frame.statement;
  const [left = {}, right = {}] = node.list("args").map((arg) => trace(arg, place));
  const equal = (classifyComparison(catalog, node) === "equal") === outcome;
  comparisons.push([left, right]);
  if (node.tag !== "DISTINCTEXPR") place.region.require(left);
  if (node.tag === "OPEXPR" || equal) place.region.require(right);
  if (node.tag !== "SCALARARRAYOPEXPR") {
    equate(place.region, left, right, equal);
    return;
  }
  // Only `a = ANY (…)` being true, or `a <> ALL (…)` being false, makes `a` one of the items.
  if (!equal || node.flag("useOr") !== outcome) return;
  const isWrittenOut = withoutCasts(node.list("args")[1] ?? node).tag === "ARRAYEXPR";
  if (isWrittenOut && right.options) {
    choose(place, right.options, (item, branch) => equate(branch.region, left, item, true));
    return;
  }
  // `a = ANY({ids}) AND b = ANY({ids})` does not make `a` equal to `b`.
  const item = rootOf(right).origin?.kind === "caller" ? { parts: [right] } : right;
  equate(place.region, left, item, true);
}

function assumeSubquery(node: TreeNode, place: Place, outcome: boolean): void {
  const kind = node.int("subLinkType");
  const found = kind === SUBLINK.all ? !outcome : outcome;
  const { region, columns } = unfoldSubquery(node, place, found);
  if (found && region) place.region.implies.push(region);
  const test = node.child("testexpr");
  if (found) assume(test, { ...place, compared: columns }, outcome);
  else trace(test, { ...place, compared: columns });
}

function assumeCase(node: TreeNode, place: Place, outcome: boolean): void {
  const arms = node
    .list("args")
    .map((arm) => [node.has("arg") ? undefined : arm.child("expr"), arm.child("result")]);
  const possible = [...arms, [undefined, node.child("defresult")]].filter(
    ([, result]) => result?.tag !== "CONST" || literalIn(trace(result, place)) === outcome,
  );
  choose(place, possible, ([test, result], branch) => {
    assume(test, branch);
    assume(result, branch, outcome);
  });
}

function assumeCall(node: TreeNode, place: Place, outcome: boolean): void {
  const value = trace(node, place);
  const fn = place.frame.statement.catalog.functionAt(node);
  const { parts = [] } = value;
  if (literalIn(value) === !outcome || literalIn(value) === null) place.region.impossible = true;
  if (!fn) place.region.marks.push({ value, negated: !outcome });
  if (fn) place.region.operands.push(...parts);
  if (fn?.strict) for (const part of parts) place.region.require(part);
  if (fn && !fn.provider && outcome) place.region.approvals.push(parts);
  // `published_at <= now()` is a test of that column alone, like a flag.
  const [subject = {}, bound = {}] = parts;
  if (
    /^(date|timestamp).*_l[te]/.test(fn?.name ?? "") &&
    columnOf(subject) &&
    listInputs(bound).length === 0
  )
    place.region.marks.push({ value: subject, negated: !outcome });
}

/**
 * `a AND b` being true, like `a OR b` being false, settles both. Otherwise it is one or the other.
 */
function assumeLogic(node: TreeNode, place: Place, outcome: boolean): void {
  const args = node.list("args");
  const operator = node.text("boolop");
  if (operator === "not") {
    assume(args[0], place, !outcome);
  } else if (operator === (outcome ? "and" : "or")) {
    for (const arg of args) assume(arg, place, outcome);
  } else {
    choose(place, args, (arg, branch) => assume(arg, branch, outcome));
  }
}

function assumeNullTest(node: TreeNode, place: Place, outcome: boolean): void {
  const value = trace(node.child("arg"), place);
  const isNull = (node.int("nulltesttype") === IS_NULL) === outcome;
  assumeNull(place.region, value, isNull);
}

/**
 * Adds to a region what follows from a condition coming out a certain way. What it cannot follow,
 * it leaves out.
 */
export function assume(node: TreeNode | undefined, place: Place, outcome = true): void {
  if (!node) return;
  const { tag } = node;
  const argumentOutcome =
    tag === "BOOLEANTEST" && outcome ? BOOLEAN_TESTS[node.int("booltesttype")] : undefined;
  const isSubqueryTest = tag === "SUBLINK" && node.int("subLinkType") <= SUBLINK.any;
  const isComparison = classifyComparison(place.frame.statement.catalog, node) !== undefined;
  if (argumentOutcome !== undefined) assume(node.child("arg"), place, argumentOutcome);
  else if (tag === "BOOLEXPR") assumeLogic(node, place, outcome);
  else if (tag === "CASEEXPR") assumeCase(node, place, outcome);
  else if (tag === "NULLTEST") assumeNullTest(node, place, outcome);
  else if (isSubqueryTest) assumeSubquery(node, place, outcome);
  else if (isComparison) assumeComparison(node, place, outcome);
  else assumeCall(node, place, outcome);
}
