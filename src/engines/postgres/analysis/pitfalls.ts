import { type Diagnostic, errorAt, warningAt } from "../../../base/diagnostics.ts";
import { warnOfConstantKey } from "../../../database/analysis/warnings.ts";
import type { Token } from "../../../language/tokens.ts";
import { mapPlaceholders } from "../dialect/render.ts";
import { PostgresError } from "../errors.ts";
import { isParameter } from "./bindings.ts";
import type { Catalog } from "./catalog.ts";
import { findNullWrites } from "./null-writes.ts";
import type { AnalysisSession } from "./session.ts";
import type { AnalysedStatement } from "./statements.ts";
import { collect, type TreeNode } from "./tree/node.ts";
import { tokenOfNode } from "./tree/place.ts";

// Finds statements that Postgres accepts when it describes them, and that then fail or do nothing.

const JOIN_FULL = 2;
/** No index matches an ON CONFLICT, or the planner has no way to run a join or a lock. */
const PLANNER_REFUSALS = /^(42P10|0A000)$/;
/** A value that the planner cannot know, as it does not know a parameter's in a generic plan. */
const UNKNOWN_VALUE = "pg_catalog.current_setting('squeal.unknown', true)";

const SORTING_CLAUSES: Record<string, string> = {
  sortClause: "ORDER BY",
  groupClause: "GROUP BY",
  distinctClause: "DISTINCT ON",
  orderClause: "ORDER BY",
  partitionClause: "PARTITION BY",
  aggorder: "ORDER BY",
};

function findVariable({ rendered }: AnalysedStatement, nodes: TreeNode[]): Token | undefined {
  const [parameter] = collect(nodes, isParameter);
  return parameter && tokenOfNode(parameter, rendered);
}

function differsByRow(catalog: Catalog, expression: TreeNode): boolean {
  const varies = (node: TreeNode): boolean => {
    const fn = catalog.functionAt(node);
    if (fn?.volatile || fn?.returnsSet) return true;
    return /^(VAR|AGGREF|WINDOWFUNC|GROUPINGFUNC|SUBLINK)$/.test(node.tag);
  };
  return collect(expression, varies).length > 0;
}

/** The expressions that a query or an aggregate sorts or groups by, and does not return. */
function listSortKeys(node: TreeNode): { clause: string; key: TreeNode }[] {
  const hidden = node
    .list(node.tag === "AGGREF" ? "args" : "targetList")
    .filter((target) => target.flag("resjunk"));
  return [node, ...node.list("windowClause")].flatMap((holder) =>
    Object.entries(SORTING_CLAUSES).flatMap(([field, clause]) => {
      const references = holder.list(field).map((item) => item.int("tleSortGroupRef"));
      const keys = hidden.filter((target) => references.includes(target.int("ressortgroupref")));
      return keys.map((key) => ({ clause, key }));
    }),
  );
}

/** `ORDER BY {sort}` with the value "name" sorts by that text, which all rows share. */
function findConstantKeys(catalog: Catalog, statement: AnalysedStatement): Diagnostic[] {
  const sorters = collect(statement.queries, (node) => /^(QUERY|AGGREF)$/.test(node.tag));
  return sorters.flatMap(listSortKeys).flatMap(({ clause, key }) => {
    const token = differsByRow(catalog, key) ? undefined : findVariable(statement, [key]);
    return token ? warnOfConstantKey(token, clause) : [];
  });
}

/** Whether an ON CONFLICT names just the columns of a unique key, which needs no planner to see. */
function namesKey(catalog: Catalog, query: TreeNode, conflict: TreeNode): boolean {
  const named = conflict.list("arbiterElems").map((one) => one.child("expr")?.int("varattno"));
  const keys = catalog.findTarget(query)?.keys ?? [];
  return keys.some((key) => key.toSorted().join() === named.toSorted().join());
}

/** The parts of a statement that only the planner checks. */
function listPlannedParts(
  catalog: Catalog,
  queries: TreeNode[],
): { parts: TreeNode[]; hint: string }[] {
  return collect(queries, (node) => node.tag === "QUERY").flatMap((query) => {
    const conflict = query.child("onConflict");
    const joins = collect(query.fields.jointree, (node) => node.int("jointype") > 0);
    const fullJoins = joins.filter((join) => join.int("jointype") === JOIN_FULL);
    const found = fullJoins.map((join) => ({
      parts: [join.child("quals") ?? []].flat(),
      hint: "Join on an equality between the two sides, and test the rest with AND or in WHERE.",
    }));
    if (conflict?.has("arbiterElems") && !namesKey(catalog, query, conflict)) {
      found.push({
        parts: [...conflict.list("arbiterElems"), conflict.child("arbiterWhere") ?? []].flat(),
        hint: "Repeat the columns and the WHERE of a unique index, with constants and no variables.",
      });
    }
    if (joins.length > 0 && query.has("rowMarks"))
      found.push({ parts: [], hint: "Name the tables to lock, as in FOR UPDATE OF a." });
    return found;
  });
}

/**
 * After five runs, Postgres may plan a prepared statement once for all values. A statement that it
 * can plan only for given values, such as `ON CONFLICT (code) WHERE state = {state}`, fails then.
 */
async function findPlanFaults(
  { catalog, database }: AnalysisSession,
  statement: AnalysedStatement,
): Promise<Diagnostic[]> {
  const { queries, rendered } = statement;
  const planned = listPlannedParts(catalog, queries);
  const start = rendered.tokenAt(0);
  if (!planned[0] || !start || queries.some((query) => query.has("utilityStmt"))) return [];
  try {
    await database.run(`EXPLAIN ${mapPlaceholders(rendered.text, () => UNKNOWN_VALUE)}`);
    return [];
  } catch (error) {
    if (!(error instanceof PostgresError)) throw error;
    if (!PLANNER_REFUSALS.test(error.fields.code)) return [];
    for (const { parts, hint } of planned) {
      const token = findVariable(statement, parts);
      const message = `Postgres cannot plan this statement for every value of ${token?.text}: ${error.message}.`;
      if (token) return [errorAt(token, "no-plan", message, hint)];
    }
    // The schema files may lack an index that the live database has.
    const message = `Postgres cannot plan this statement: ${error.message}.`;
    return [warningAt(start, "no-plan", message, planned[0].hint)];
  }
}

/** Each pitfall once, however many variants have it. */
export async function findPitfalls(
  session: AnalysisSession,
  statements: AnalysedStatement[],
): Promise<Diagnostic[]> {
  const found = new Map<string, Diagnostic>();
  for (const statement of statements) {
    const diagnostics = [
      ...findConstantKeys(session.catalog, statement),
      ...findNullWrites(session.catalog, statement),
      ...(await findPlanFaults(session, statement)),
    ];
    for (const one of diagnostics) found.set(`${one.span.start} ${one.message}`, one);
  }
  return [...found.values()];
}
