import type { RenderedSql, Slot } from "../../../language/render.ts";
import { compact, type Shape } from "../../../shapes/shape.ts";
import { baseOf, type PgType } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { asInput, columnShape } from "./column-shape.ts";
import { builtInName } from "./functions.ts";
import { withoutRelabel } from "./inference/checks.ts";
import { EXTERNAL_PARAMETER, SUBLINK } from "./inference/facts.ts";
import { Inference, TOP } from "./inference/inference.ts";
import { queryBehind } from "./inference/joins.ts";
import { storedValue } from "./inference/tables.ts";
import { COMMAND, collect, entryOf, outputsOf, type TreeNode, typeOf } from "./tree/node.ts";

const IMPLICIT_CAST = 2;
const VARCHAR_HEADER = 4;

/** What one occurrence of a parameter meets. A plain `IS NULL` test is not listed. */
export type Use =
  /** With `unnested`, it is the parameter's elements that are stored. */
  | {
      kind: "stored";
      column: string;
      shape: Shape;
      type: PgType;
      notNull: boolean;
      unnested: boolean;
    }
  | { kind: "compared"; column: string; shape: Shape }
  | { kind: "other" };

const isParameter = (node: TreeNode | undefined): boolean =>
  node?.tag === "PARAM" && node.int("paramkind") === EXTERNAL_PARAMETER;

const isImplicitCast = (node: TreeNode): boolean =>
  node.int("funcformat") === IMPLICIT_CAST || node.int("coerceformat") === IMPLICIT_CAST;

const operandOf = (cast: TreeNode): TreeNode | undefined =>
  cast.child("arg") ?? cast.list("args")[0];

/**
 * Each cast that Postgres put on a parameter unasked, such as the one that rounds a float into an
 * integer column.
 */
export function findImplicitCasts(queries: TreeNode[]): { parameter: number; type: number }[] {
  return collect(queries, isImplicitCast).flatMap((cast) => {
    const operand = operandOf(cast);
    return operand && isParameter(operand) && typeOf(operand) !== typeOf(cast)
      ? [{ parameter: operand.int("paramid"), type: typeOf(cast) }]
      : [];
  });
}

/**
 * The expressions behind a reference to a subquery's, a CTE's, a VALUES list's or an unnested
 * array's column.
 */
function behindReference(catalog: Catalog, reference: TreeNode): (TreeNode | undefined)[] {
  const entry = entryOf(reference.owner, reference.int("varno"));
  const index = reference.int("varattno") - 1;
  const query = entry?.flag("self_reference") ? undefined : queryBehind(entry);
  if (query) return query.has("setOperations") ? [] : [outputsOf(query)[index]];
  const calls = entry?.list("functions").map((one) => one.child("funcexpr") ?? one) ?? [];
  const unnests =
    calls.length > 0 && calls.every((call) => builtInName(catalog.functionAt(call)) === "unnest");
  return unnests
    ? [calls[index]?.list("args")[0]]
    : (entry?.rows("values_lists").map((row) => row[index]) ?? []);
}

/**
 * The parameters whose value, or whose elements, may become the value of an expression with no cast
 * by the author.
 */
function findSourceParameters(catalog: Catalog, node: TreeNode | undefined): TreeNode[] {
  if (!node) return [];
  if (isParameter(node)) return [node];
  const within = (nodes: (TreeNode | undefined)[]): TreeNode[] =>
    nodes.flatMap((inner) => findSourceParameters(catalog, inner));
  if (node.tag === "COERCEVIAIO" && !isImplicitCast(node)) {
    // JSON, and some fields of rows(…), travel as text and are cast by Squeal itself.
    const target = catalog.types.get(typeOf(node));
    return within([operandOf(node)]).filter(
      (parameter) =>
        /^jsonb?$/.test(target.name) ||
        (!target.isText && catalog.types.get(typeOf(parameter)).element?.isText),
    );
  }
  if (isImplicitCast(node) || /^(RELABELTYPE|COERCETODOMAIN)$/.test(node.tag))
    return within([operandOf(node)]);
  if (node.tag === "FUNCEXPR" && builtInName(catalog.functionAt(node)) === "unnest")
    return within(node.list("args"));
  if (node.tag === "COALESCEEXPR") return within(node.list("args"));
  if (node.tag === "CASEEXPR")
    return within([
      ...node.list("args").map((branch) => branch.child("result")),
      node.child("defresult"),
    ]);
  const subquery =
    node.int("subLinkType") === SUBLINK.expression ? node.child("subselect") : undefined;
  if (subquery) return within(outputsOf(subquery));
  return node.tag === "VAR" ? within(behindReference(catalog, node)) : [];
}

function addStoredUses(catalog: Catalog, query: TreeNode, uses: Map<TreeNode, Use>): void {
  const relation = catalog.findTarget(query);
  if (!relation || query.int("commandType") === COMMAND.select) return;
  const lists = [query, ...query.list("mergeActionList")].flatMap((node) =>
    node.list("targetList"),
  );
  for (const target of [...lists, ...(query.child("onConflict")?.list("onConflictSet") ?? [])]) {
    const column = relation.columns.find((one) => one.number === target.int("resno"));
    if (!column || target.flag("resjunk")) continue;
    for (const parameter of findSourceParameters(catalog, target.child("expr"))) {
      const { literals, json, element, dimensions } = storedValue(catalog, relation, column);
      const type = baseOf(catalog.types.get(column.type));
      const bounded =
        /^(varchar|bpchar)$/.test(type.name) && column.modifier >= VARCHAR_HEADER && !literals;
      const own = asInput(
        columnShape(catalog, {
          type: column.type,
          nullable: false,
          literals,
          json,
          element,
          dimensions,
        }),
      );
      const shape = compact({
        ...own,
        maxLength: bounded ? column.modifier - VARCHAR_HEADER : undefined,
      });
      const unnested = catalog.types.get(typeOf(parameter)).element !== undefined && !type.element;
      uses.set(parameter, {
        kind: "stored",
        column: column.name,
        shape,
        type,
        notNull: column.notNull,
        unnested,
      });
    }
  }
}

function addComparedUses(catalog: Catalog, comparison: TreeNode, uses: Map<TreeNode, Use>): void {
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

/** What a statement's placeholders stand for, and its trees. */
type Resolved = { queries: TreeNode[]; rendered: RenderedSql };

/** Every use of a variable in a statement. */
export function listUses(
  catalog: Catalog,
  { queries, rendered }: Resolved,
): (Slot & { use: Use })[] {
  const parameters = collect(queries, isParameter);
  if (parameters.length === 0) return [];
  const uses = new Map<TreeNode, Use>();
  const isEquality = (node: TreeNode): boolean =>
    node.has("opno") && /^(text|int\d+|enum_)(eq|ne)$/.test(builtInName(catalog.functionAt(node)));
  for (const query of collect(queries, (node) => node.tag === "QUERY"))
    addStoredUses(catalog, query, uses);
  for (const comparison of collect(queries, isEquality)) addComparedUses(catalog, comparison, uses);

  const nullTests = collect(queries, (node) => node.tag === "NULLTEST");
  const nullTested = new Set(nullTests.map((test) => test.child("arg")));
  return parameters.flatMap((node) => {
    const slot = rendered.slots[node.int("paramid") - 1];
    if (!slot || nullTested.has(node)) return [];
    return [{ ...slot, use: uses.get(node) ?? { kind: "other" } }];
  });
}
