import {
  columnOf,
  Region,
  type Rows,
  type Scan,
  type Value,
} from "../../../database/audit/model.ts";
import type { Action } from "../../../model/schema.ts";
import { COMMAND, type TreeNode } from "../analysis/tree/node.ts";
import { assume } from "./conditions.ts";
import type { Frame } from "./frame.ts";
import { withoutCasts } from "./operators.ts";
import { trace } from "./values.ts";

export const NOT_MATCHED_BY_SOURCE = 1;

export const ACTIONS: Record<number, Action | undefined> = {
  [COMMAND.insert]: "insert",
  [COMMAND.update]: "update",
  [COMMAND.delete]: "delete",
};

interface Target {
  scan: Scan;
  columns: Value[];
}

/** Starts a write, and makes references to the target mean its rows. */
function openTarget(frame: Frame, action: Action, region: Region): Target {
  const index = frame.query.int("resultRelation");
  const target = frame.scan(index, action, region);
  frame.entries.set(index, target.columns);
  return target;
}

function store(frame: Frame, { scan, columns }: Target, assignments: TreeNode[]): void {
  const place = {
    frame,
    region: scan.action === "insert" ? (scan.region.parent ?? scan.region) : scan.region,
  };
  for (const hidden of assignments.filter((one) => one.flag("resjunk")))
    trace(hidden.child("expr"), place);
  for (const assignment of assignments.filter((one) => !one.flag("resjunk"))) {
    const column = columns[assignment.int("resno") - 1] ?? {};
    const value = trace(assignment.child("expr"), place);
    if (!isDefault(assignment)) scan.stores.push([columnOf(column)?.name ?? "", value]);
    if (scan.action === "insert") scan.region.equalities.push([column, value]);
  }
}

/** Postgres fills in defaults from the catalog, and those have no place in the text. */
function isDefault(assignment: TreeNode): boolean {
  const expression = withoutCasts(assignment.child("expr") ?? assignment);
  return (
    expression.tag === "NEXTVALUEEXPR" ||
    (expression.tag !== "VAR" && expression.int("location") === -1)
  );
}

/**
 * The new row has a region of its own, since owning it says nothing of the rows that it was copied
 * from.
 */
function insert(frame: Frame, region: Region, assignments: TreeNode[]): Target {
  const target = openTarget(frame, "insert", new Region(region));
  store(frame, target, assignments);
  return target;
}

/**
 * The row that is in the way shares only the conflicting columns with the new one, so it may be
 * anyone's.
 */
function updateOnConflict(frame: Frame, conflict: TreeNode, proposed: Target): void {
  const region = new Region(proposed.scan.region);
  const existing = openTarget(frame, "update", region);
  existing.scan.collidesWith = proposed.scan;
  const inferred = conflict
    .list("arbiterElems")
    .map((element) => withoutCasts(element.child("expr") ?? element));
  const named = frame.statement.catalog.findTarget(frame.query)?.keysByConstraint[
    conflict.int("constraint")
  ];
  for (const number of named ?? inferred.map((column) => column.int("varattno"))) {
    const [old, fresh] = [existing.columns[number - 1], proposed.columns[number - 1]];
    if (old && fresh) region.equalities.push([old, fresh]);
  }
  const excluded = proposed.columns.map(
    (column) =>
      proposed.scan.stores.find(([name]) => name === columnOf(column)?.name)?.[1] ?? column,
  );
  frame.entries.set(conflict.int("exclRelIndex"), excluded);
  assume(conflict.child("onConflictWhere"), { frame, region });
  store(frame, existing, conflict.list("onConflictSet"));
}

function mergeAction(frame: Frame, clause: TreeNode, action: Action): Target {
  const place = { frame, region: new Region(frame.region) };
  if (action === "insert") {
    assume(clause.child("qual"), place);
    return insert(frame, place.region, clause.list("targetList"));
  }
  const target = openTarget(frame, action, place.region);
  // Before Postgres 17, ON is kept as the WHERE of the source.
  const on =
    frame.query.child("mergeJoinCondition") ?? frame.query.child("jointree")?.child("quals");
  if (clause.int("matchKind") !== NOT_MATCHED_BY_SOURCE) assume(on, place);
  assume(clause.child("qual"), place);
  store(frame, target, clause.list("targetList"));
  return target;
}

function unfoldTargets(frame: Frame): Target[] {
  const { query, region } = frame;
  const action = ACTIONS[query.int("commandType")];
  if (action === "update" || action === "delete") {
    const target = openTarget(frame, action, region);
    frame.unfoldFrom();
    store(frame, target, query.list("targetList"));
    return [target];
  }
  frame.entries.set(query.int("resultRelation"), []);
  frame.unfoldFrom();
  if (!action) {
    return query.list("mergeActionList").flatMap((clause) => {
      const merged = ACTIONS[clause.int("commandType")];
      return merged ? [mergeAction(frame, clause, merged)] : [];
    });
  }
  const target = insert(frame, region, query.list("targetList"));
  const conflict = query.child("onConflict");
  if (conflict?.has("onConflictSet")) updateOnConflict(frame, conflict, target);
  return [target];
}

/** Unfolds an INSERT, UPDATE, DELETE or MERGE, and gives what it returns. */
export function unfoldWrite(frame: Frame): Rows {
  const { query, statement } = frame;
  const index = query.int("resultRelation");
  if (!statement.catalog.findTarget(query)) return { columns: [] };
  const [first, ...others] = unfoldTargets(frame);
  frame.entries.set(index, first?.columns ?? []);
  const region = first && others.length === 0 ? first.scan.region : frame.region;
  return {
    columns: query.list("returningList").map((one) => trace(one.child("expr"), { frame, region })),
    region,
  };
}
