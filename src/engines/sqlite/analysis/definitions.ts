import type { Literal } from "../../../language/reader.ts";
import { foldCase } from "../../../language/tokens.ts";
import { type Expression, isCall } from "../../../relational/tree.ts";
import type { SyntaxNode } from "./syntax/parser.ts";
import { readKey, readPlain } from "./syntax/statements.ts";

// Reads from a CREATE TABLE what SQLite's pragmas do not tell.

export interface Definition {
  /** The conditions that each row's CHECKs have found not to be false. */
  checks: Expression[];

  /** The folded names of the columns that compare in some way other than byte by byte. */
  collated: Set<string>;
  /** Each column's DEFAULT, and each generated column's expression, by its folded name. */
  defaults: Map<string, Expression>;
  generated: Map<string, Expression>;
  /** The columns of each key that says ON CONFLICT REPLACE. */
  replacingKeys: string[][];
}

export const emptyDefinition = (): Definition => ({
  checks: [],

  collated: new Set(),
  defaults: new Map(),
  generated: new Map(),
  replacingKeys: [],
});

const splitAt = (operator: string, condition: Expression): Expression[] =>
  condition.kind === "call" && condition.name === operator
    ? condition.args.flatMap((part) => splitAt(operator, part))
    : [condition];

export function readDefinition(table: SyntaxNode): Definition {
  const definition = emptyDefinition();
  const readConstraints = (constraints: SyntaxNode[], column = ""): void => {
    for (const constraint of constraints) {
      const [check, fallback, generated] = ["check_expr", "default_expr", "generated_expr"].map(
        (field) => constraint.optional(field),
      );
      if (check) definition.checks.push(...splitAt("and", readPlain(check)));

      if (fallback) definition.defaults.set(column, readPlain(fallback));
      if (generated) definition.generated.set(column, readPlain(generated));
      const isKey = /^(UNIQUE|PRIMARY_KEY)$/.test(constraint.text("kind") ?? "");
      if (isKey && constraint.text("onconf") === "REPLACE")
        definition.replacingKeys.push(column ? [column] : readKey(constraint.list("pk_columns")));
      if (!/^binary$/i.test(constraint.text("collation_name") ?? "binary"))
        definition.collated.add(column);
    }
  };
  for (const column of table.list("columns"))
    readConstraints(column.list("constraints"), foldCase(column.text("column_name") ?? ""));
  for (const group of table.list("table_constraints")) readConstraints(group.children);
  return definition;
}

const isColumn = (expression: Expression | undefined, name: string): boolean =>
  expression?.kind === "name" && foldCase(expression.name) === foldCase(name);

const isNullTest = (test: Expression | undefined, name: string): boolean =>
  isCall(test, "is null") && isColumn(test.args[0], name);

/** `CHECK (name IS NOT NULL)` */
export const refusesNull = ({ checks }: Definition, name: string): boolean =>
  checks.some((check) => isCall(check, "not") && isNullTest(check.args[0], name));

function listAllowed(test: Expression, name: string): Literal[] | undefined {
  if (isNullTest(test, name)) return [];
  if (test.kind !== "call" || !/^(in|=)$/.test(test.name) || !isColumn(test.args[0], name))
    return undefined;
  // With a NULL in the list, no value makes the test false.
  const items = test.args
    .slice(1)
    .map((item) => (item.kind === "constant" ? (item.value ?? undefined) : undefined));
  return items.every((item) => item !== undefined) ? items : undefined;
}

/** The values that `CHECK (name IN (…))`, or the same with OR, allows a column. */
export function findLabels(
  { checks, collated }: Definition,
  name: string,
  type: string,
): Literal[] | undefined {
  // Under NOCASE, 'DRAFT' passes for 'draft'.
  if (collated.has(foldCase(name))) return undefined;
  const suits = (label: Literal): boolean =>
    type === "integer" ? Number.isInteger(label) : type === "text" && typeof label === "string";
  const lists = checks.flatMap((check) => {
    const options = splitAt("or", check).map((test) => listAllowed(test, name));
    return options.every((option) => option?.every(suits))
      ? [new Set(options.flatMap((option) => option ?? []))]
      : [];
  });
  const [first = [], ...others] = lists;
  const labels = [...first].filter((label) => others.every((other) => other.has(label)));
  return labels.length > 0 ? labels : undefined;
}
