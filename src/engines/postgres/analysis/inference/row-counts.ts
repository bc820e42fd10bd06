import type { Catalog } from "../catalog.ts";
import { builtInName } from "../functions.ts";
import { isTrue, readInteger } from "../tree/constants.ts";
import { COMMAND, entryOf, JOIN, type TreeNode } from "../tree/node.ts";
import { queryBehind } from "./joins.ts";

// Whether a query gives at least one row, whatever the tables hold. Without a catalog, the answer
// is no wherever it would depend on a table's triggers or on a function.

const UNION = 1;
const ON_CONFLICT_DO_NOTHING = 1;

const keepsEveryRow = (condition: TreeNode | undefined): boolean => !condition || isTrue(condition);

function keepsFirstRow(query: TreeNode): boolean {
  const [limit, offset] = [query.child("limitCount"), query.child("limitOffset")];
  const isUnlimited = !limit || limit.flag("constisnull");
  return (isUnlimited || (readInteger(limit) ?? 0) > 0) && (!offset || readInteger(offset) === 0);
}

function callHasRow(call: TreeNode | undefined, catalog: Catalog | undefined): boolean {
  if (!call?.flag("funcretset")) return call !== undefined && !call.flag("opretset");
  const args = call.list("args");
  if (builtInName(catalog?.functionAt(call)) !== "generate_series" || args.length > 2) return false;
  const [from, to] = args.map(readInteger);
  return from !== undefined && to !== undefined && from <= to;
}

function entryHasRow(entry: TreeNode | undefined, catalog: Catalog | undefined): boolean {
  if (!entry || entry.flag("self_reference")) return false;
  const behind = queryBehind(entry);
  if (behind) return alwaysHasRow(behind, catalog);
  const calls = entry.list("functions").map((one) => one.child("funcexpr"));
  return entry.has("values_lists") || calls.some((call) => callHasRow(call, catalog));
}

/** `source` is all of a query's FROM and WHERE, a part of its FROM, or a branch of a UNION. */
export function sourceHasRow(
  query: TreeNode,
  source: TreeNode | undefined,
  catalog?: Catalog,
): boolean {
  const hasRow = (part: TreeNode | undefined): boolean => sourceHasRow(query, part, catalog);
  const sides = [source?.child("larg"), source?.child("rarg")];
  switch (source?.tag) {
    case "RANGETBLREF":
      return entryHasRow(entryOf(query, source.int("rtindex")), catalog);
    case "FROMEXPR":
      return keepsEveryRow(source.child("quals")) && source.list("fromlist").every(hasRow);
    case "SETOPERATIONSTMT":
      return source.int("op") === UNION && sides.some(hasRow);
    case "JOINEXPR": {
      const kind = source.int("jointype");
      if (kind === JOIN.inner) return keepsEveryRow(source.child("quals")) && sides.every(hasRow);
      return (kind !== JOIN.right && hasRow(sides[0])) || (kind !== JOIN.left && hasRow(sides[1]));
    }
    default:
      return false;
  }
}

/** Rules and updatable views need no thought here, since the tree shows what they made of it. */
function insertsEveryRow(query: TreeNode, catalog: Catalog | undefined): boolean {
  const target = catalog?.findTarget(query);
  if (!target || target.skipsInserts) return false;
  const conflict = query.child("onConflict");
  if (!conflict) return true;
  const isSkipped =
    conflict.int("action") === ON_CONFLICT_DO_NOTHING || conflict.has("onConflictWhere");
  return !isSkipped && !target.skipsUpdates;
}

export function alwaysHasRow(query: TreeNode, catalog?: Catalog): boolean {
  const command = query.int("commandType");
  const isInsert = command === COMMAND.insert && query.has("returningList");
  if (isInsert ? !insertsEveryRow(query, catalog) : command !== COMMAND.select) return false;
  const mayDropRows =
    query.has("havingQual") || query.has("rowMarks") || query.flag("hasTargetSRFs");
  if (mayDropRows || !keepsFirstRow(query)) return false;
  const isGrandTotal = query.flag("hasAggs") && !query.has("groupClause");
  const source = query.child("setOperations") ?? query.child("jointree");
  return isGrandTotal || sourceHasRow(query, source, catalog);
}
