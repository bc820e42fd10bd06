import { keyOf } from "../tree/bind.ts";
import { isTrue } from "../tree/constants.ts";
import { collect, type TreeNode, typeOf } from "../tree/node.ts";
import { allowedBy, listTypeLiterals } from "./checks.ts";
import type { Context, Inference } from "./inference.ts";
import { merge, type Value } from "./value.ts";

const IS_NOT_NULL = 1;

/** Whether a condition is true for every value that `allowedBy` lists: it has only `=`, IN and OR. */
const isPlainList = (condition: TreeNode): boolean =>
  collect(condition, (node) => node.tag === "NULLTEST" || node.text("boolop") === "and").length ===
  0;

/** Whether the branches name every value of their subject, as in `CASE state WHEN 'on' … WHEN 'off'`. */
function coversEveryValue(inference: Inference, node: TreeNode, context: Context): boolean {
  const { catalog } = inference;
  const conditions = node.list("args").flatMap((branch) => branch.child("expr") ?? []);
  const isCandidate = (part: TreeNode): boolean => /^(VAR|PARAM|GROUPED)$/.test(part.tag);
  const subject = node.child("arg") ?? collect(conditions, isCandidate)[0];
  if (!subject) return false;
  const value = inference.evaluate(subject, context);
  const literals = value.literals ?? listTypeLiterals(catalog, catalog.types.get(value.type));
  // Postgres does not enforce an annotation, and a live database does not know of it.
  const { relation, column } = value.origin ?? {};
  const isAnnotated = catalog.annotations.has(`${relation?.oid}.${column?.number}`);
  if (value.nullable || !literals || isAnnotated) return false;

  const isSubject = (part: TreeNode): boolean =>
    node.has("arg") ? part.tag === "CASETESTEXPR" : keyOf(part) === keyOf(subject);
  const covered = conditions
    .filter(isPlainList)
    .flatMap((condition) => allowedBy(catalog, condition, isSubject));
  return literals.every((literal) => covered.includes(literal));
}

/** `true`, or `x IS NOT NULL` of a plain value that never is. */
function isAlwaysTrue(
  inference: Inference,
  condition: TreeNode | undefined,
  context: Context,
): boolean {
  if (condition?.int("nulltesttype") !== IS_NOT_NULL) return isTrue(condition);
  return (
    !condition.flag("argisrow") && !inference.evaluate(condition.child("arg"), context).nullable
  );
}

export function evaluateCase(inference: Inference, node: TreeNode, context: Context): Value {
  const { reasoner } = inference;
  let { facts } = context;
  const results = node.list("args").map((branch) => {
    const matched = reasoner.assume(facts, branch.child("expr"), "true");
    facts = reasoner.assume(facts, branch.child("expr"), "false", "null");
    // In `CASE x WHEN …`, a branch is taken only if x equals something, and so is not NULL.
    const strict = inference.catalog.functionAt(branch.child("expr") ?? branch)?.strict;
    const known = strict ? reasoner.assume(matched, node.child("arg"), "value") : matched;
    return inference.evaluate(branch.child("result"), { ...context, facts: known });
  });
  const otherwise = inference.evaluate(node.child("defresult"), { ...context, facts });
  const isExhaustive =
    otherwise.onlyNull &&
    (node.list("args").some((branch) => isAlwaysTrue(inference, branch.child("expr"), context)) ||
      coversEveryValue(inference, node, context));
  return merge(isExhaustive ? results : [...results, otherwise], typeOf(node));
}
