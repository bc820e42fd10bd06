import type { Catalog } from "../analysis/catalog.ts";
import { builtInName } from "../analysis/functions.ts";
import { withoutRelabel } from "../analysis/inference/checks.ts";
import { collect, type TreeNode } from "../analysis/tree/node.ts";

/** The numbers of the columns that a condition holds to one value each. */
function findPinnedColumns(catalog: Catalog, condition: TreeNode | undefined): number[] {
  if (condition?.text("boolop") === "and")
    return condition.list("args").flatMap((one) => findPinnedColumns(catalog, one));
  if (condition?.tag !== "OPEXPR" || !/eq$/.test(builtInName(catalog.functionAt(condition))))
    return [];
  const sides = condition.list("args").map(withoutRelabel);
  const column = sides.find((side) => side?.tag === "VAR");
  return column && collect(condition, (node) => node.tag === "VAR").length === 1
    ? [column.int("varattno")]
    : [];
}

/** True for a plain aggregate, and for one table that is searched by a unique key. */
export function givesOneRow(catalog: Catalog, query: TreeNode | undefined): boolean {
  if (!query || query.has("setOperations") || query.flag("hasTargetSRFs")) return false;
  if (query.flag("hasAggs") && !query.has("groupClause")) return true;
  const [table, second] = query.list("rtable");
  const pinned = findPinnedColumns(catalog, query.child("jointree")?.child("quals"));
  const keys = catalog.relation(table?.int("relid") ?? 0)?.keys ?? [];
  return !table || (!second && keys.some((key) => key.every((number) => pinned.includes(number))));
}
