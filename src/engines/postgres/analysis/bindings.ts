import type { Literal } from "../../../language/reader.ts";
import type { RenderedSql, Slot } from "../../../language/render.ts";
import { asInput } from "../../../shapes/input.ts";
import { type Shape, withoutSources } from "../../../shapes/shape.ts";
import { baseOf, type PgType } from "../values/types.ts";
import { boundShape } from "./bound-shape.ts";
import type { Catalog, Column, Relation } from "./catalog.ts";
import { columnShape, inputShape } from "./column-shape.ts";
import { builtInName } from "./functions.ts";
import { withoutRelabel } from "./inference/checks.ts";
import { EXTERNAL_PARAMETER, SUBLINK } from "./inference/facts.ts";
import { Inference, TOP } from "./inference/inference.ts";
import { queryBehind } from "./inference/joins.ts";
import { storableValue, storedValue } from "./inference/tables.ts";
import { readLiteral } from "./tree/constants.ts";
import { COMMAND, collect, entryOf, outputsOf, type TreeNode, typeOf } from "./tree/node.ts";

const IMPLICIT_CAST = 2;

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

export const isParameter = (node: TreeNode | undefined): boolean =>
  node?.tag === "PARAM" && node.int("paramkind") === EXTERNAL_PARAMETER;

export const isImplicitCast = (node: TreeNode): boolean =>
  node.int("funcformat") === IMPLICIT_CAST || node.int("coerceformat") === IMPLICIT_CAST;

export const operandOf = (cast: TreeNode): TreeNode | undefined =>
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
export function behindReference(catalog: Catalog, reference: TreeNode): (TreeNode | undefined)[] {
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
export function findSourceParameters(catalog: Catalog, node: TreeNode | undefined): TreeNode[] {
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

/** One value that an INSERT, an UPDATE or a MERGE writes to one column. */
export interface Assignment {
  query: TreeNode;
  /** The query itself, one WHEN of a MERGE, or the ON CONFLICT of an upsert. */
  clause: TreeNode;
  relation: Relation;
  column: Column;
  value: TreeNode | undefined;
}

/** The parts of a write that can each assign to columns. */
export const listClauses = (query: TreeNode): TreeNode[] => [
  query,
  ...query.list("mergeActionList"),
  ...[query.child("onConflict") ?? []].flat(),
];

export function listAssignments(catalog: Catalog, queries: TreeNode[]): Assignment[] {
  const writes = collect(
    queries,
    (node) => node.tag === "QUERY" && node.int("commandType") !== COMMAND.select,
  );
  return writes.flatMap((query) => {
    const relation = catalog.findTarget(query);
    if (!relation) return [];
    return listClauses(query).flatMap((clause) =>
      [...clause.list("targetList"), ...clause.list("onConflictSet")].flatMap((target) => {
        const column = relation.columns.find((one) => one.number === target.int("resno"));
        if (!column || target.flag("resjunk")) return [];
        return { query, clause, relation, column, value: target.child("expr") };
      }),
    );
  });
}

/**
 * The constants that a CASE tests a parameter against before it gives that parameter, such as
 * "same" in `CASE WHEN {to} = 'same' THEN state ELSE {to} END`. The column need not allow them.
 */
function listSentinels(catalog: Catalog, value: TreeNode | undefined, id: number): Literal[] {
  const isOwn = (node: TreeNode): boolean => isParameter(node) && node.int("paramid") === id;
  const mentions = (node: TreeNode | undefined): boolean => collect(node, isOwn).length > 0;
  const tests = collect(value, (node) => node.tag === "CASEEXPR").flatMap((choice) => {
    const conditions = choice.list("args").map((arm) => arm.child("expr") ?? arm);
    const comparisons = collect(conditions, (node) => node.has("opno"));
    return mentions(choice.child("arg")) ? comparisons : comparisons.filter(mentions);
  });
  const equalities = tests.filter((test) => /(eq|ne)$/.test(catalog.functionAt(test)?.name ?? ""));
  return collect(equalities, (node) => node.tag === "CONST").flatMap(
    (constant) => readLiteral(constant, catalog.types.get(typeOf(constant))) ?? [],
  );
}

function allowAlso(shape: Shape, sentinels: Literal[]): Shape {
  const alike = sentinels.filter((one) => (typeof one === "string") === (shape.type === "string"));
  if (shape.enum) return { ...shape, enum: [...new Set([...shape.enum, ...alike])] };
  // Postgres itself refuses a value that is too long for the column.
  const lengths = sentinels.map((one) => String(one).length);
  return shape.maxLength ? { ...shape, maxLength: Math.max(shape.maxLength, ...lengths) } : shape;
}

function addStoredUses(
  catalog: Catalog,
  { relation, column, value }: Assignment,
  uses: Map<TreeNode, Use>,
): void {
  for (const parameter of findSourceParameters(catalog, value)) {
    const declared = catalog.types.get(column.type);
    const type = baseOf(declared);
    const stored = storableValue(catalog, relation, column);
    const input = asInput(withoutSources(columnShape(catalog, stored, true)));
    const shape = boundShape(input, declared, column.modifier);
    uses.set(parameter, {
      kind: "stored",
      column: column.name,
      shape: allowAlso(shape, listSentinels(catalog, value, parameter.int("paramid"))),
      type,
      notNull: column.notNull,
      unnested: catalog.types.get(typeOf(parameter)).element !== undefined && !type.element,
    });
  }
}

/** `{code}::short_code` would cut a value to the domain's length, so that length is a limit. */
function addDomainUses(catalog: Catalog, cast: TreeNode, uses: Map<TreeNode, Use>): void {
  const domain = catalog.types.get(typeOf(cast));
  const { maxLength } = boundShape(inputShape(catalog, domain), domain);
  if (maxLength === undefined || !baseOf(domain).isText) return;
  for (const parameter of findSourceParameters(catalog, cast)) {
    const { element, isText } = catalog.types.get(typeOf(parameter));
    if (!isText && !element?.isText) continue;
    uses.set(parameter, {
      kind: "stored",
      column: domain.name,
      shape: { type: "string", maxLength },
      type: baseOf(domain),
      notNull: false,
      unnested: element !== undefined,
    });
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
  for (const cast of collect(queries, (node) => node.tag === "COERCETODOMAIN"))
    addDomainUses(catalog, cast, uses);
  for (const assignment of listAssignments(catalog, queries))
    addStoredUses(catalog, assignment, uses);
  for (const comparison of collect(queries, isEquality)) addComparedUses(catalog, comparison, uses);

  const nullTests = collect(queries, (node) => node.tag === "NULLTEST");
  const nullTested = new Set(nullTests.map((test) => test.child("arg")));
  return parameters.flatMap((node) => {
    const slot = rendered.slots[node.int("paramid") - 1];
    if (!slot || nullTested.has(node)) return [];
    return [{ ...slot, use: uses.get(node) ?? { kind: "other" } }];
  });
}
