import { type Diagnostic, warningAt } from "../../../base/diagnostics.ts";
import { distinct } from "../../../database/analysis/warnings.ts";
import { keyword } from "../../../language/tokens.ts";
import type { Semantics } from "../../../relational/catalog.ts";
import { listAssignments, listSameValues } from "../../../relational/flow.ts";
import { Inference } from "../../../relational/inference.ts";
import type { ResolvedStatement } from "../../../relational/statement.ts";
import { type Expression, listNodes, type Node } from "../../../relational/tree.ts";

// SQLite neither rounds a number to its column's type, nor has a decimal type of its own.

/** Their result is whole, whatever its storage class. */
const ROUNDING = /^(round|floor|ceil|ceiling|trunc)$/;

const isFloat = (node: Node): boolean =>
  (node.kind === "constant" && node.type === "real") ||
  (node.kind === "call" && /real|floa|doub/i.test(node.typeName ?? ""));

function findInStatement(
  semantics: Semantics,
  { tree, tokens, parameters }: ResolvedStatement,
): Diagnostic[] {
  if (!tree) return [];
  const inference = new Inference(semantics, parameters);
  const typeOf = (expression: Expression): string => inference.inferAlone(expression).type;
  const mayHaveFraction = (expression: Expression): boolean => {
    if (
      expression.kind === "call" &&
      ROUNDING.test(expression.name) &&
      expression.args.length === 1
    )
      return false;
    if (expression.kind === "call" && /^[+-]$/.test(expression.name))
      // A variable that is added to a whole number takes only whole numbers.
      return expression.args.some((one) => one.kind !== "parameter" && mayHaveFraction(one));
    return /^(real|decimal)$/.test(typeOf(expression));
  };

  const fractions = listAssignments(tree).flatMap(({ table, column, values }) => {
    const computed = listSameValues(semantics, values).filter(
      (one) => one.kind === "call" && /^([-+*/]|avg)$/.test(one.name),
    );
    if (!/^(integer|bigint)$/.test(column.value.type) || !computed.some(mayHaveFraction)) return [];
    const message = `This may store a fraction in ${table.name}.${column.name}. SQLite would not round it, and each read of that row would then fail.`;
    return warningAt(tokens[0], "inexact-number", message, "Put round(…) around it.");
  });

  const dividesWhole = (node: Node): boolean =>
    node.kind === "call" &&
    node.name === "/" &&
    typeOf(node) === "decimal" &&
    !node.args.some((one) => typeOf(one) === "real") &&
    !listNodes(node).some(isFloat);
  if (!listNodes(tree).some(dividesWhole)) return fractions;
  const at = tokens.find((token) => keyword(token) === "/") ?? tokens[0];
  const message =
    "SQLite keeps a whole DECIMAL as an integer, so this division drops the remainder: 5.00 / 2 is 2.";
  return [
    ...fractions,
    warningAt(
      at,
      "inexact-number",
      message,
      "Divide by a float, as in / 2.0, or multiply by 1.0 first.",
    ),
  ];
}

export const findNumberPitfalls = (
  semantics: Semantics,
  statements: ResolvedStatement[],
): Diagnostic[] =>
  distinct(statements.flatMap((statement) => findInStatement(semantics, statement)));
