import type { Catalog } from "../../engines/postgres/analysis/catalog.ts";
import { effectsOf } from "../../engines/postgres/analysis/effects.ts";
import { builtInName } from "../../engines/postgres/analysis/functions.ts";
import { withoutRelabel } from "../../engines/postgres/analysis/inference/checks.ts";
import { collect, type TreeNode } from "../../engines/postgres/analysis/tree/node.ts";
import { splitStatements } from "../../language/statements.ts";
import { keyword, type Token, topLevel } from "../../language/tokens.ts";
import type { Draft } from "./draft.ts";
import type { Findings } from "./probe.ts";

/** The numbers of the columns that a condition holds to one value each. */
function pinnedColumns(catalog: Catalog, condition: TreeNode | undefined): number[] {
  if (condition?.text("boolop") === "and")
    return condition.list("args").flatMap((one) => pinnedColumns(catalog, one));
  if (condition?.tag !== "OPEXPR" || !/eq$/.test(builtInName(catalog.functionAt(condition))))
    return [];
  const sides = condition.list("args").map(withoutRelabel);
  const column = sides.find((side) => side?.tag === "VAR");
  return column && collect(condition, (node) => node.tag === "VAR").length === 1
    ? [column.int("varattno")]
    : [];
}

/** True for a plain aggregate, and for one table that is searched by a unique key. */
function givesOneRow(catalog: Catalog, query: TreeNode | undefined): boolean {
  if (!query || query.has("setOperations") || query.flag("hasTargetSRFs")) return false;
  if (query.flag("hasAggs") && !query.has("groupClause")) return true;
  const [table, second] = query.list("rtable");
  const pinned = pinnedColumns(catalog, query.child("jointree")?.child("quals"));
  const keys = catalog.relation(table?.int("relid") ?? 0)?.keys ?? [];
  return !table || (!second && keys.some((key) => key.every((number) => pinned.includes(number))));
}

function mayReadSeveral({ variants, compiler: { catalog } }: Findings): boolean {
  const trees = variants.map((statements) => statements.at(-1)?.queries ?? []);
  return trees.some(
    (queries) => !givesOneRow(catalog, queries[0]) && !effectsOf(catalog, queries).writes,
  );
}

/** The other tools take the first of several rows, where Squeal's `:one` refuses a second. */
export function keepFirstRow(draft: Draft, findings: Findings | undefined): void {
  const statement = splitStatements(draft.body).at(-1)?.tokens ?? [];
  const outer = topLevel(statement);
  const has = (words: RegExp): Token | undefined =>
    outer.find((token) => words.test(keyword(token)));
  const select = has(/^select$/);
  if (!draft.modifiers.includes("one") || !select || has(/^(limit|fetch)$/)) return;
  // A limit would change what a statement writes or locks, and would cut a nested list short.
  const writes = has(/^(insert|update|delete|merge|share)$/);
  if (writes || statement.some(({ text }) => text.includes("[]__"))) return;
  if (findings ? !mayReadSeveral(findings) : !has(/^order$/)) return;
  const last = statement.at(-1) as Token;
  const gap = statement.some((token) => token.kind === "space" && token.text.includes("\n"))
    ? "\n"
    : " ";
  const limit = select.text === "select" ? "limit" : "LIMIT";
  draft.replace(last, last, [last, ...draft.synthesize(`${gap}${limit} 1`, last)]);
}
