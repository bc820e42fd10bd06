import type { Diagnostic } from "../../../base/diagnostics.ts";
import {
  NULL_CAUSES,
  type NullCause,
  warnOfNullWrite,
  warnOfUnfilled,
} from "../../../database/analysis/warnings.ts";
import type { Token } from "../../../language/tokens.ts";
import type { PgType } from "../values/types.ts";
import {
  type Assignment,
  behindReference,
  isParameter,
  listAssignments,
  listClauses,
} from "./bindings.ts";
import type { Catalog, Column, Relation } from "./catalog.ts";
import { Inference, TOP } from "./inference/inference.ts";
import { notNull, type Value } from "./inference/value.ts";
import type { AnalysedStatement } from "./statements.ts";
import { COMMAND, collect, type TreeNode } from "./tree/node.ts";
import { tokenOfNode } from "./tree/place.ts";

// Finds writes that must or may put NULL in a NOT NULL column. Inference calls all that it does not
// know nullable, so a warning also needs a cause: an optional variable, a NULL or a nullable column.

const PASSES_NULL_ON = /^(RELABELTYPE|COERCEVIAIO|ARRAYCOERCEEXPR|COERCETODOMAIN|COLLATEEXPR)$/;

const refusesNull = (type: PgType | undefined): boolean =>
  type !== undefined && (type.notNull === true || refusesNull(type.base));

/** A BEFORE trigger may fill in any column. */
function needsValue(catalog: Catalog, relation: Relation, column: Column): boolean {
  if (column.alwaysGenerated || relation.kind === "v") return false;
  return refusesNull(catalog.types.get(column.type)) || (column.notNull && !relation.rewritesRows);
}

/** The required columns that an INSERT, or an INSERT within a MERGE, leaves out. */
export function findUnfilledColumns(catalog: Catalog, queries: TreeNode[]): string[] {
  return collect(queries, (node) => node.tag === "QUERY").flatMap((query) => {
    const relation = catalog.findTarget(query);
    if (!relation) return [];
    const inserts = listClauses(query).filter((one) => one.int("commandType") === COMMAND.insert);
    return inserts.flatMap((insert) => {
      const filled = insert.list("targetList").map((target) => target.int("resno"));
      return relation.columns
        .filter((column) => !column.hasDefault && !filled.includes(column.number))
        .filter((column) => needsValue(catalog, relation, column))
        .map(({ name }) => `${relation.name}.${name}`);
    });
  });
}

/** The expressions that make an expression NULL by being NULL, as far down as they go. */
function listLeaves(catalog: Catalog, start: TreeNode | undefined): TreeNode[] {
  const listInner = (node: TreeNode): (TreeNode | undefined)[] => {
    if (PASSES_NULL_ON.test(node.tag)) return [node.child("arg")];
    if (node.tag === "COALESCEEXPR") return node.list("args").slice(-1);
    if (node.tag === "CASEEXPR")
      return [...node.list("args").map((arm) => arm.child("result")), node.child("defresult")];
    if (node.tag === "VAR") return behindReference(catalog, node);
    const isCall = node.tag === "FUNCEXPR" || node.tag === "OPEXPR";
    return isCall && catalog.functionAt(node)?.strict ? node.list("args") : [];
  };
  const nodes = new Set(start ? [start] : []);
  for (const node of nodes) for (const inner of listInner(node)) if (inner) nodes.add(inner);
  return [...nodes].filter((node) => listInner(node).length === 0);
}

const asRequired = (value: Value): Value => ({
  ...notNull(value),
  element: value.element && notNull(value.element),
});

/** Why an assignment's value may be NULL, and where. Undefined if that is only not ruled out. */
function findCause(
  catalog: Catalog,
  { parameters, rendered }: AnalysedStatement,
  { query, clause, value }: Assignment,
): (NullCause & { token?: Token }) | undefined {
  const infer = (node: TreeNode | undefined, given: Value[]): Value => {
    const inference = new Inference(catalog, given);
    const context = inference.enter(query, TOP);
    const condition = clause.child("qual") ?? clause.child("onConflictWhere");
    const facts = inference.reasoner.assume(context.facts, condition, "true");
    return inference.evaluate(node, { ...context, facts });
  };
  if (!infer(value, parameters).nullable) return undefined;
  const leaves = listLeaves(catalog, value);
  const required = parameters.map(asRequired);
  const sent = [...leaves, ...collect(value, isParameter)].filter(isParameter);
  for (const parameter of infer(value, required).nullable ? leaves.filter(isParameter) : sent) {
    const index = parameter.int("paramid") - 1;
    const [own, slot] = [parameters[index], rendered.slots[index]];
    // A step's column is nullable wherever inference is unsure.
    if (!slot || slot.variable.includes(".")) continue;
    if (!(slot.field ? own?.element?.nullable : own?.nullable)) continue;
    return { ...NULL_CAUSES.variable(slot), token: tokenOfNode(parameter, rendered) };
  }
  for (const leaf of leaves) {
    const token = tokenOfNode(leaf, rendered);
    if (leaf.flag("constisnull") || leaf.tag === "NULLIFEXPR")
      return { ...NULL_CAUSES.constant, token };
    const { origin, nullable } = leaf.tag === "VAR" ? infer(leaf, parameters) : ({} as Value);
    // In an upsert, `excluded.name` has been checked as the new row's.
    const isExcluded = leaf.owner === query && leaf.int("varno") === clause.int("exclRelIndex");
    if (origin && nullable && !isExcluded && /^[rp]$/.test(origin.relation.kind))
      return { ...NULL_CAUSES.column(`${origin.relation.name}.${origin.column.name}`), token };
  }
  return undefined;
}

export function findNullWrites(catalog: Catalog, statement: AnalysedStatement): Diagnostic[] {
  const start = statement.rendered.tokenAt(0);
  if (!start) return [];
  const unfilled = findUnfilledColumns(catalog, statement.queries).map((column) =>
    warnOfUnfilled(start, column),
  );
  const nulls = listAssignments(catalog, statement.queries).flatMap((assignment) => {
    const { relation, column } = assignment;
    const found =
      needsValue(catalog, relation, column) && findCause(catalog, statement, assignment);
    if (!found) return [];
    return warnOfNullWrite(found.token ?? start, `${relation.name}.${column.name}`, found);
  });
  return [...unfilled, ...nulls];
}
