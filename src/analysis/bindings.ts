import { baseOf } from "../database/types.ts";
import { compact, type Shape, unionOf } from "../shapes/shape.ts";
import type { Catalog } from "./catalog.ts";
import { asInput, columnShape } from "./column-shape.ts";
import { builtInName } from "./functions.ts";
import { withoutRelabel } from "./inference/checks.ts";
import { EXTERNAL_PARAMETER } from "./inference/facts.ts";
import { Inference, TOP } from "./inference/inference.ts";
import { storedValue } from "./inference/tables.ts";
import { COMMAND, collect, entryOf, outputsOf, type TreeNode, typeOf } from "./tree/node.ts";

const IMPLICIT_CAST = 2;
const VARCHAR_HEADER = 4;

/** What one occurrence of a parameter meets. A plain `IS NULL` test is not listed. */
export type Use = { kind: "stored" | "compared"; column: string; shape: Shape } | { kind: "other" };

const isParameter = (node: TreeNode | undefined): boolean =>
  node?.tag === "PARAM" && node.int("paramkind") === EXTERNAL_PARAMETER;

const isImplicitCast = (node: TreeNode): boolean =>
  node.int("funcformat") === IMPLICIT_CAST || node.int("coerceformat") === IMPLICIT_CAST;

const operandOf = (cast: TreeNode): TreeNode | undefined => cast.child("arg") ?? cast.list("args")[0];

/** Each cast that Postgres put on a parameter unasked, such as the one that rounds a float into an integer column. */
export function implicitCasts(queries: TreeNode[]): { parameter: number; type: number }[] {
  return collect(queries, isImplicitCast).flatMap((cast) => {
    const operand = operandOf(cast);
    return operand && isParameter(operand) && typeOf(operand) !== typeOf(cast)
      ? [{ parameter: operand.int("paramid"), type: typeOf(cast) }]
      : [];
  });
}

/** The parameters whose value may become the value of an expression, unchanged. */
function sourcesOf(catalog: Catalog, node: TreeNode | undefined): TreeNode[] {
  if (!node) return [];
  if (isParameter(node)) return [node];
  const within = (nodes: (TreeNode | undefined)[]): TreeNode[] => nodes.flatMap((inner) => sourcesOf(catalog, inner));
  const sentAsText = node.tag === "COERCEVIAIO" && /^jsonb?$/.test(catalog.types.get(typeOf(node)).name);
  if (isImplicitCast(node) || sentAsText || /^(RELABELTYPE|COERCETODOMAIN)$/.test(node.tag))
    return within([operandOf(node)]);
  if (node.tag === "COALESCEEXPR") return within(node.list("args"));
  const entry = node.tag === "VAR" ? entryOf(node.owner, node.int("varno")) : undefined;
  const subquery = entry?.child("subquery");
  const index = node.int("varattno") - 1;
  return within(subquery ? [outputsOf(subquery)[index]] : (entry?.rows("values_lists").map((row) => row[index]) ?? []));
}

function storedUses(catalog: Catalog, query: TreeNode, uses: Map<TreeNode, Use>): void {
  const relation = catalog.relation(entryOf(query, query.int("resultRelation"))?.int("relid") ?? 0);
  if (!relation || query.int("commandType") === COMMAND.select) return;
  const lists = [query, ...query.list("mergeActionList")].flatMap((node) => node.list("targetList"));
  for (const target of [...lists, ...(query.child("onConflict")?.list("onConflictSet") ?? [])]) {
    const column = relation.columns.find((one) => one.number === target.int("resno"));
    if (!column || target.flag("resjunk")) continue;
    const { literals, json, element, dimensions } = storedValue(catalog, relation, column);
    const bounded =
      /^(varchar|bpchar)$/.test(baseOf(catalog.types.get(column.type)).name) && column.modifier >= VARCHAR_HEADER;
    if (!bounded && !literals && !json && !element && (dimensions ?? 0) < 2) continue;
    const shape = asInput(
      columnShape(catalog, { type: column.type, nullable: false, literals, json, element, dimensions }),
    );
    const maxLength = bounded && !literals ? column.modifier - VARCHAR_HEADER : undefined;
    for (const parameter of sourcesOf(catalog, target.child("expr"))) {
      uses.set(parameter, { kind: "stored", column: column.name, shape: compact({ ...shape, maxLength }) });
    }
  }
}

function comparedUses(catalog: Catalog, comparison: TreeNode, uses: Map<TreeNode, Use>): void {
  const sides = comparison.list("args").map(withoutRelabel);
  const parameter = sides.find(isParameter);
  const reference = sides.find((side) => side?.tag === "VAR");
  if (!parameter || !reference) return;
  const { origin } = new Inference(catalog, []).evaluate(reference, TOP);
  const literals = origin && storedValue(catalog, origin.relation, origin.column).literals;
  if (!origin || !literals) return;
  const one = columnShape(catalog, { type: origin.column.type, nullable: false, literals });
  const isList = comparison.tag === "SCALARARRAYOPEXPR" && parameter === sides[1];
  uses.set(parameter, {
    kind: "compared",
    column: origin.column.name,
    shape: isList ? { type: "array", items: { ...one, nullable: true } } : one,
  });
}

/** Every use of each parameter, by its number. */
export function usesOfParameters(catalog: Catalog, queries: TreeNode[]): [parameter: number, use: Use][] {
  const uses = new Map<TreeNode, Use>();
  const parameters = collect(queries, isParameter);
  if (parameters.length === 0) return [];
  const nullTested = new Set(collect(queries, (node) => node.tag === "NULLTEST").map((test) => test.child("arg")));
  const isEquality = (node: TreeNode): boolean =>
    node.has("opno") && /^(text|int\d+|enum_)(eq|ne)$/.test(builtInName(catalog.functionAt(node)));
  for (const query of collect(queries, (node) => node.tag === "QUERY")) storedUses(catalog, query, uses);
  for (const comparison of collect(queries, isEquality)) comparedUses(catalog, comparison, uses);
  return parameters
    .filter((node) => !nullTested.has(node))
    .map((node) => [node.int("paramid"), uses.get(node) ?? { kind: "other" }]);
}

/**
 * The shapes that a variable must fit. Storing it in a column always binds it to that column's values. Comparing
 * does so only if that is all it is used for: `{status} = 'all' OR status = {status}` needs a value of its own.
 */
export function placesOf(uses: Use[]): { column: string; shape: Shape }[] {
  const compared = uses.flatMap((use) => (use.kind === "compared" ? [use] : []));
  if (compared[0] && compared.length === uses.length) {
    return [{ column: compared[0].column, shape: unionOf(compared.map((use) => use.shape)) }];
  }
  return uses.flatMap((use) => (use.kind === "stored" ? [use] : []));
}
