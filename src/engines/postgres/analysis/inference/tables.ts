import type { Catalog, Column, Relation } from "../catalog.ts";
import { variableKey } from "../tree/bind.ts";
import { COMMAND, outputsOf, type TreeNode } from "../tree/node.ts";
import { applyArrayChecks, applyDomain } from "./array-checks.ts";
import { allowedBy, intersect } from "./checks.ts";
import { NO_FACTS } from "./facts.ts";
import { type Context, Inference } from "./inference.ts";
import { notNull, type Value } from "./value.ts";

const ON_CONFLICT_DO_NOTHING = 1;
const ON_CONFLICT_DO_UPDATE = 2;
const BPCHAR_OID = 1042;
/** A type modifier counts these bytes as well as the declared length. */
const LENGTH_HEADER = 4;

const refersTo =
  (column: Column) =>
  (node: TreeNode): boolean =>
    node.tag === "VAR" && node.int("varattno") === column.number;

function checkedColumn(
  catalog: Catalog,
  relation: Relation,
  column: Column,
): Pick<Value, "literals" | "nullable"> {
  const { reasoner } = new Inference(catalog, []);
  const checks = relation.checks.flatMap((query) =>
    outputsOf(query).map((check) => ({ query, check })),
  );
  const width = column.type === BPCHAR_OID ? column.modifier - LENGTH_HEADER : undefined;
  const literals = intersect(
    checks.map(({ check }) => allowedBy(catalog, check, refersTo(column), width)),
  );
  // A CHECK passes when it is true or NULL.
  const nullable = !checks.some(({ query, check }) =>
    reasoner.assume(NO_FACTS, check, "true", "null").has(variableKey(query, 1, column.number)),
  );
  return { literals: literals?.length ? literals : undefined, nullable };
}

function inferColumn(catalog: Catalog, relation: Relation, column: Column): Value {
  const derivedFrom = relation.definition ?? column.generatedBy;
  const derived =
    derivedFrom &&
    new Inference(catalog, []).outputs(derivedFrom)[relation.definition ? column.number - 1 : 0];
  const checked = checkedColumn(catalog, relation, column);
  const annotation = catalog.annotations.get(`${relation.oid}.${column.number}`);
  // A child table can have its own expression for a generated column.
  const trusted = relation.hasChildren ? undefined : derived;
  const value: Value = {
    ...trusted,
    type: column.type,
    nullable: checked.nullable && trusted?.nullable !== false,
    literals: intersect([annotation?.literals, checked.literals, trusted?.literals]),
    declared: annotation?.declared ?? trusted?.declared,
    json: annotation?.json ?? trusted?.json,
    fields: annotation?.fields ?? trusted?.fields,
    element: annotation?.element ?? trusted?.element,
    dimensions:
      annotation?.dimensions ?? (column.dimensions > 1 ? column.dimensions : trusted?.dimensions),
    origin: { relation, column },
    copies: (relation.definition && trusted?.copies) || [`${relation.name}.${column.name}`],
  };
  const checks = relation.checks.flatMap(outputsOf);
  return applyArrayChecks(catalog, applyDomain(catalog, value), checks, refersTo(column));
}

const storedValues = new WeakMap<Column, Value>();

/** What a table's own definition says of a column. */
export function storedValue(
  catalog: Catalog,
  relation: Relation,
  column: Column,
  withChildren = true,
): Value {
  const value = storedValues.get(column) ?? inferColumn(catalog, relation, column);
  storedValues.set(column, value);
  return (withChildren ? column.notNullInChildren : column.notNull) ? notNull(value) : value;
}

/**
 * What a variable that is stored in a column may hold. An array's CHECKs are left to Postgres, since
 * callers that were written for the first release would not compile against them.
 */
export function storableValue(catalog: Catalog, relation: Relation, column: Column): Value {
  const annotation = catalog.annotations.get(`${relation.oid}.${column.number}`);
  return {
    ...storedValue(catalog, relation, column),
    nullable: false,
    element: annotation?.element,
    mayBeFlat: !annotation?.dimensions && column.dimensions <= 1,
  };
}

/** Whether the row that RETURNING calls old or new may not exist at all. */
export function versionMayBeMissing(query: TreeNode, version: string): boolean {
  const commands = [query, ...query.list("mergeActionList")].map((node) => node.int("commandType"));
  return (
    (version === "old" && commands.includes(COMMAND.insert)) ||
    (version === "new" && commands.includes(COMMAND.delete))
  );
}

/**
 * Whether what an INSERT or UPDATE puts in a column is never NULL, even though the column allows
 * it.
 */
export function writesValue(
  inference: Inference,
  query: TreeNode,
  relation: Relation,
  column: Column,
  context: Context,
): boolean {
  const command = query.int("commandType");
  const conflict = query.child("onConflict");
  if (relation.rewritesRows || column.alwaysGenerated || !/^[rp]$/.test(relation.kind))
    return false;
  const assigns = (targets: TreeNode[]): boolean | undefined => {
    const target = targets.find(
      (one) => one.int("resno") === column.number && !one.flag("resjunk"),
    );
    return target && !inference.evaluate(target.child("expr"), context).nullable;
  };
  const assigned = assigns(query.list("targetList"));
  if (command === COMMAND.update)
    return (
      assigned ?? context.facts.has(variableKey(query, query.int("resultRelation"), column.number))
    );
  if (command !== COMMAND.insert || !assigned) return false;
  if (!conflict || conflict.int("action") === ON_CONFLICT_DO_NOTHING) return true;
  if (conflict.int("action") !== ON_CONFLICT_DO_UPDATE) return false;
  const update = conflict
    .list("onConflictSet")
    .find((one) => one.int("resno") === column.number)
    ?.child("expr");
  const copiesExcluded =
    update?.int("varno") === conflict.int("exclRelIndex") &&
    update.int("varattno") === column.number;
  return copiesExcluded || assigns(conflict.list("onConflictSet")) === true;
}
