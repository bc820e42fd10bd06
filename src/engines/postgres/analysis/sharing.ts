// Decides whether a query may run on one connection, or in one transaction, with other callers'.

import type { TableDependencies } from "../../../database/analyser.ts";
import { FIRST_USER_OID } from "../introspect.ts";
import type { PgType } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { builtInName, isHarmless } from "./functions.ts";
import type { AnalysedStatement } from "./statements.ts";
import { COMMAND, collect, functionOf, type TreeNode, typeOf } from "./tree/node.ts";

/** Built-ins whose answer is the same throughout a transaction. */
const TELLS_TRANSACTION = /^(now|transaction_timestamp|age|txid_.*|pg_current_(xact|snapshot).*)$/;

const isInsert = (node: TreeNode): boolean =>
  node.tag === "QUERY" && node.int("commandType") === COMMAND.insert;

/** Whether making a value of this type runs a domain's CHECK that calls more than built-ins. */
function checksWithFunction({ checks = [], base, element, fields = [] }: PgType): boolean {
  const calls = checks.flatMap((tree) => [...tree.matchAll(/funcid (\d+)/g)]);
  if (calls.some(([, oid]) => Number(oid) >= FIRST_USER_OID)) return true;
  const parts = [base, element, ...fields.map(({ type }) => type)];
  return parts.some((part) => part !== undefined && checksWithFunction(part));
}

/**
 * Whether a rollback undoes all that a statement's own expressions do. A column's default may take
 * a number from a sequence, but the statement's text may not.
 */
function leavesNoTrace(catalog: Catalog, { queries, rendered }: AnalysedStatement): boolean {
  const nodes = collect(queries, () => true);
  const isNextval = (node: TreeNode): boolean =>
    builtInName(catalog.functionAt(node)) === "nextval";
  const targets = nodes.filter(isInsert).map((insert) => insert.list("targetList"));
  const defaults = new Set(/nextval/i.test(rendered.text) ? [] : collect(targets, isNextval));
  const isUndone = (node: TreeNode): boolean => {
    const makesValue = node.tag !== "VAR";
    if (makesValue && checksWithFunction(catalog.types.get(typeOf(node)))) return false;
    if (functionOf(node) === 0 || defaults.has(node)) return true;
    const fn = catalog.functionAt(node);
    return Boolean(fn?.provider && isHarmless(fn));
  };
  return queries.length > 0 && nodes.every(isUndone);
}

/**
 * Whether a statement only adds rows, and would store the same in a transaction that began a moment
 * earlier. Callers that shared one `now()` would get ties that they do not expect.
 */
function onlyAddsRows(catalog: Catalog, { queries }: AnalysedStatement): boolean {
  const isPlain = (node: TreeNode): boolean => {
    if (node.tag === "ONCONFLICTEXPR") return node.list("onConflictSet").length === 0;
    if (node.tag === "QUERY")
      return (
        isInsert(node) || (node.int("commandType") === COMMAND.select && !node.has("rowMarks"))
      );
    // CURRENT_TIMESTAMP and its kin, and text such as 'now' that is read as a time when it runs.
    if (node.tag === "SQLVALUEFUNCTION" || node.tag === "COERCEVIAIO")
      return !/^(time|date)/.test(catalog.types.get(typeOf(node)).name);
    return !TELLS_TRANSACTION.test(builtInName(catalog.functionAt(node)));
  };
  return queries.every(isInsert) && collect(queries, () => true).every(isPlain);
}

/** `hasHiddenEffects` says that the tables' triggers, policies or constraints may do anything. */
export function findSharing(
  catalog: Catalog,
  statements: AnalysedStatement[],
  hasHiddenEffects: boolean,
): TableDependencies["sharing"] {
  if (hasHiddenEffects || !statements.every((one) => leavesNoTrace(catalog, one))) return {};
  const onlyAdds = statements.every((one) => onlyAddsRows(catalog, one));
  return onlyAdds ? { repeatable: true, sharesCommit: true } : { repeatable: true };
}
