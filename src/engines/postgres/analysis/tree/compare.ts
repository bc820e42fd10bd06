import { type Field, TreeNode } from "./node.ts";

/** Fields that say where a node was written. */
const POSITION = /location|^stmt_len$|(^|_)list_(start|end)$/;

/** The operands of `a AND (b AND c)` are a, b and c. */
function flattenOperands(node: TreeNode, operator: string): TreeNode[] {
  return node.text("boolop") === operator
    ? node.list("args").flatMap((arg) => flattenOperands(arg, operator))
    : [node];
}

function printMeaning(field: Field): unknown {
  if (Array.isArray(field)) return field.map(printMeaning);
  if (!(field instanceof TreeNode)) return field;
  const operator = field.text("boolop");
  if (operator === "and" || operator === "or")
    return [operator, flattenOperands(field, operator).map(printMeaning)];
  const fields = Object.entries(field.fields).filter(([name]) => !POSITION.test(name));
  return [field.tag, fields.map(([name, value]) => [name, printMeaning(value)])];
}

/** Whether two trees are one statement, written with other spacing or needless parentheses. */
export const meanTheSame = (left: Field, right: Field): boolean =>
  Bun.deepEquals(printMeaning(left), printMeaning(right));
