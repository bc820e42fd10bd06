import type { Diagnostic } from "../base/diagnostics.ts";
import {
  distinct,
  NULL_CAUSES,
  warnOfConstantKey,
  warnOfNullWrite,
  warnOfUnfilled,
} from "../database/analysis/warnings.ts";
import type { Column, Semantics, Table } from "./catalog.ts";
import { type Assignment, findStoredColumn, listAssignments, listIngredients } from "./flow.ts";
import { Inference } from "./inference.ts";
import type { ResolvedStatement } from "./statement.ts";
import { type Expression, listNodes, listRows, type Node, type Statement } from "./tree.ts";
import { notNull, type Value } from "./value.ts";

// Finds statements that a database accepts, and that then fail or do nothing.

const needsValue = (table: Table, { value, isGenerated, fallbackNames }: Column): boolean =>
  table.kind === "table" && !value.nullable && !isGenerated && !fallbackNames;

/** The required columns that an INSERT leaves out, each as `table.column`. */
export function findUnfilledColumns(statement: Statement | undefined): string[] {
  if (statement?.kind !== "write") return [];
  const {
    table,
    clauses: [first],
  } = statement;
  if (!table || first?.verb !== "insert") return [];
  return table.columns
    .filter(
      (column) => needsValue(table, column) && !column.default && !first.columns.includes(column),
    )
    .map(({ name }) => `${table.name}.${name}`);
}

/** Inference calls all that it does not know nullable, so a warning also needs a cause. */
function findNullWrite(
  semantics: Semantics,
  statement: ResolvedStatement,
  assignment: Assignment,
): Diagnostic[] {
  const { tokens, parameters, occurrences } = statement;
  const { table, column, clause, index, values } = assignment;
  const mayBeNull = (given: Value[]): boolean =>
    new Inference(semantics, given).inferColumns(clause.query)[index]?.nullable === true;
  if (!needsValue(table, column) || !mayBeNull(parameters)) return [];
  const name = `${table.name}.${column.name}`;
  const isFromVariable = !mayBeNull(parameters.map(notNull));
  for (const part of isFromVariable ? listIngredients(semantics, values) : values) {
    const occurrence =
      part.kind === "parameter" && parameters[part.index]?.nullable && occurrences[part.index];
    // A step's column is nullable wherever inference is unsure.
    if (occurrence && !occurrence.variable.includes("."))
      return [warnOfNullWrite(occurrence.token, name, NULL_CAUSES.variable(occurrence))];
    if (part.kind === "constant" && part.value === null && !isFromVariable)
      return [warnOfNullWrite(tokens[0], name, NULL_CAUSES.constant)];
    const stored = findStoredColumn(part);
    if (stored?.column.value.nullable && stored.table.kind === "table" && !isFromVariable)
      return [
        warnOfNullWrite(
          tokens[0],
          name,
          NULL_CAUSES.column(`${stored.table.name}.${stored.column.name}`),
        ),
      ];
  }
  return [];
}

/** The expressions that a query or an aggregate sorts or groups by, and does not return. */
function listSortKeys(node: Node): { clause: string; key: Expression }[] {
  if (node.kind === "call") return (node.orderBy ?? []).map((key) => ({ clause: "ORDER BY", key }));
  if (node.kind !== "select") return [];
  const returned = listRows(node).flat();
  return [
    ...node.orderBy.map((key) => ({ clause: "ORDER BY", key })),
    ...node.groupBy.map((key) => ({ clause: "GROUP BY", key })),
  ].filter(({ key }) => !returned.includes(key));
}

/** `ORDER BY {sort}` with the value "name" sorts by that text, which all rows share. */
function findConstantKeys(
  semantics: Semantics,
  tree: Statement,
  { occurrences }: ResolvedStatement,
): Diagnostic[] {
  const varies = (node: Node): boolean =>
    node.kind === "column" ||
    node.kind === "subquery" ||
    (node.kind === "call" &&
      (!!node.over || semantics.findFunction(node.name, node.args.length)?.isVolatile === true));
  return listNodes(tree)
    .flatMap(listSortKeys)
    .flatMap(({ clause, key }) => {
      const nodes = listNodes(key);
      const parameter = nodes.some(varies)
        ? undefined
        : nodes.find((node) => node.kind === "parameter");
      const occurrence = parameter && occurrences[parameter.index];
      return occurrence ? warnOfConstantKey(occurrence.token, clause) : [];
    });
}

/** Each pitfall once, however many variants have it. */
export function findPitfalls(semantics: Semantics, statements: ResolvedStatement[]): Diagnostic[] {
  const found = statements.flatMap((statement) => {
    const { tree, tokens } = statement;
    if (!tree) return [];
    // OR REPLACE stores the default in place of a NULL.
    const assignments =
      tree.kind === "write" && tree.onConflict === "replace" ? [] : listAssignments(tree);
    return [
      ...findConstantKeys(semantics, tree, statement),
      ...findUnfilledColumns(tree).map((column) => warnOfUnfilled(tokens[0], column)),
      ...assignments.flatMap((assignment) => findNullWrite(semantics, statement, assignment)),
    ];
  });
  return distinct(found);
}
