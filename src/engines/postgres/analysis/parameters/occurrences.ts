import type { Slot } from "../../../../language/render.ts";
import type { Token } from "../../../../language/tokens.ts";
import { baseOf, type PgType } from "../../values/types.ts";
import {
  behindReference,
  isImplicitCast,
  isParameter,
  listAssignments,
  operandOf,
} from "../bindings.ts";
import type { Catalog } from "../catalog.ts";
import { builtInName } from "../functions.ts";
import { SUBLINK } from "../inference/facts.ts";
import { queryBehind } from "../inference/joins.ts";
import { BOOL_OID, collect, entryOf, outputsOf, type TreeNode, typeOf } from "../tree/node.ts";
import { tokenOfNode } from "../tree/place.ts";
import type { DescribedStatement } from "./parameter-types.ts";

// Finds the columns that each occurrence of a variable meets, since only they may narrow its type.

const SUBLINK_PARAMETER = 2;
const ADDS = /^(int\d+|float\d+|numeric)_?(pl|mi|um|add|sub|uminus)$/;
const MULTIPLIES = /^(int\d+|float\d+|numeric)_?mul$/;

export interface Meeting {
  /** The column's type, beneath any domain. For an array, that of its elements. */
  type: PgType;
  /**
   * The value itself is stored in the column or compared with it, as in `id > coalesce({n}, 0)`.
   * It is not in `price * (1 + {n})`.
   */
  isDirect: boolean;
  isStored: boolean;
}

/** One place where a variable, or a field of its rows, stands in a statement. */
export interface Occurrence extends Slot {
  token: Token;
  meetings: Meeting[];
  /** It is all of a LIMIT or an OFFSET. */
  isRowCount: boolean;
}

/** How far a value is from the parameter behind it. */
type Distance = "same" | "added" | "multiplied";

/** The type beneath a type's domains, or for an array, beneath those of its elements. */
export function scalarOf(type: PgType): PgType {
  const base = baseOf(type);
  return base.element ? scalarOf(base.element) : base;
}

/** For a column of a UNION: that column in each of its branches. */
function listBranchColumns(reference: TreeNode): (TreeNode | undefined)[] {
  const entry = entryOf(reference.owner, reference.int("varno"));
  const query = entry?.flag("self_reference") ? undefined : queryBehind(entry);
  const branches = query?.has("setOperations") ? query.list("rtable") : [];
  return branches.map(
    (branch) => outputsOf(branch.child("subquery") ?? branch)[reference.int("varattno") - 1],
  );
}

class MeetingFinder {
  readonly meetings = new Map<TreeNode, Meeting[]>();
  private readonly catalog: Catalog;
  private readonly statement: DescribedStatement;
  /** In `x IN (SELECT y …)`, the tree has a stand-in for `y`. */
  private readonly subqueryColumns = new Map<TreeNode, TreeNode | undefined>();

  constructor(catalog: Catalog, statement: DescribedStatement) {
    this.catalog = catalog;
    this.statement = statement;
    const isStandIn = (node: TreeNode): boolean => node.int("paramkind") === SUBLINK_PARAMETER;
    for (const sublink of collect(statement.queries, (node) => node.has("testexpr"))) {
      const outputs = outputsOf(sublink.child("subselect") ?? sublink);
      for (const standIn of collect(sublink.fields.testexpr, isStandIn))
        this.subqueryColumns.set(standIn, outputs[standIn.int("paramid") - 1]);
    }
  }

  run(): void {
    const { catalog, statement } = this;
    for (const { column, value } of listAssignments(catalog, statement.queries)) {
      // `SET stock = stock - {n}` would round a fraction just as `SET stock = {n}` does.
      const type = catalog.types.get(column.type);
      this.add(value, type, (distance) => distance !== "multiplied", true);
    }
    for (const node of collect(statement.queries, (one) => one.has("opno") || one.has("opnos"))) {
      const isComparison = typeOf(node) === BOOL_OID || node.tag === "NULLIFEXPR";
      if (!isComparison && !this.findArithmetic(node)) continue;
      const [left, right] = node.list("args");
      const rights = node.has("rargs") ? node.list("rargs") : [right];
      for (const [index, one] of (node.has("largs") ? node.list("largs") : [left]).entries()) {
        this.addOperand(one, rights[index], isComparison);
        this.addOperand(rights[index], one, isComparison);
      }
    }
    // A function such as strpos has a version for citext, which needs both arguments as citext.
    for (const call of collect(statement.queries, (node) => node.tag === "FUNCEXPR")) {
      const [first, second] = call.list("args");
      const type = first && scalarOf(catalog.types.get(typeOf(this.unwrap(first))));
      if (type?.isText && !type.builtIn) this.addOperand(second, first, false);
    }
  }

  /** A subquery's column that holds a count or a literal is no table's column. */
  private isColumn(node: TreeNode, seen = new Set<TreeNode>()): boolean {
    if (node.tag !== "VAR" || seen.has(node)) return false;
    seen.add(node);
    const behind = this.listAlternatives(node);
    return (
      behind.length === 0 || behind.some((one) => one && this.isColumn(this.unwrap(one), seen))
    );
  }

  private addOperand(
    own: TreeNode | undefined,
    other: TreeNode | undefined,
    compares: boolean,
  ): void {
    const bare = other && this.unwrap(other);
    if (!bare || this.findSources(own).size === 0 || this.findSources(bare).size > 0) return;
    if (collect(bare, (node) => node.tag === "VAR").length === 0) return;
    const isColumn = compares && this.isColumn(bare);
    const type = this.catalog.types.get(typeOf(bare));
    this.add(own, type, (distance) => isColumn && distance === "same");
  }

  private add(
    value: TreeNode | undefined,
    type: PgType,
    isDirect: (one: Distance) => boolean,
    isStored = false,
  ): void {
    for (const [parameter, distance] of this.findSources(value)) {
      const meeting = { type: scalarOf(type), isDirect: isDirect(distance), isStored };
      this.meetings.set(parameter, [...(this.meetings.get(parameter) ?? []), meeting]);
    }
  }

  /** An expression without the subqueries and casts around it that leave its value as it is. */
  private unwrap(node: TreeNode): TreeNode {
    const kind = node.int("subLinkType");
    const subquery =
      kind === SUBLINK.expression || kind === SUBLINK.array ? node.child("subselect") : undefined;
    const inner = subquery ? outputsOf(subquery)[0] : this.subqueryColumns.get(node);
    const operand = inner ?? (this.isUnwrittenCast(node) ? operandOf(node) : undefined);
    return operand ? this.unwrap(operand) : node;
  }

  /** A cast that Postgres added, or that Squeal rendered in a variable's place. */
  private isUnwrittenCast(node: TreeNode): boolean {
    if (isImplicitCast(node) || /^(RELABELTYPE|COERCETODOMAIN)$/.test(node.tag)) return true;
    return (
      node.tag === "COERCEVIAIO" && tokenOfNode(node, this.statement.rendered)?.kind === "variable"
    );
  }

  private findArithmetic(node: TreeNode): Distance | undefined {
    const name = node.tag === "OPEXPR" ? builtInName(this.catalog.functionAt(node)) : "";
    if (ADDS.test(name)) return "added";
    return MULTIPLIES.test(name) ? "multiplied" : undefined;
  }

  /** The expressions whose value, or whose elements, an expression may pass on. */
  private listAlternatives(node: TreeNode): (TreeNode | undefined)[] {
    switch (node.tag) {
      case "VAR":
        return [...behindReference(this.catalog, node), ...listBranchColumns(node)];
      case "COALESCEEXPR":
      case "MINMAXEXPR":
        return node.list("args");
      case "NULLIFEXPR":
        return node.list("args").slice(0, 1);
      case "ARRAYEXPR":
        return node.list("elements");
      case "CASEEXPR":
        return [...node.list("args").map((arm) => arm.child("result")), node.child("defresult")];
      default:
        return builtInName(this.catalog.functionAt(node)) === "unnest" ? node.list("args") : [];
    }
  }

  private findSources(start: TreeNode | undefined): Map<TreeNode, Distance> {
    const sources = new Map<TreeNode, Distance>();
    const seen = new Set<TreeNode>();
    const visit = (wrapped: TreeNode | undefined, distance: Distance): void => {
      const node = wrapped && this.unwrap(wrapped);
      if (!node || seen.has(node)) return;
      seen.add(node);
      if (isParameter(node)) sources.set(node, distance);
      const arithmetic = this.findArithmetic(node);
      const next = distance === "multiplied" ? distance : (arithmetic ?? distance);
      for (const inner of arithmetic ? node.list("args") : this.listAlternatives(node))
        visit(inner, next);
    };
    visit(start, "same");
    return sources;
  }
}

export function listOccurrences(catalog: Catalog, statement: DescribedStatement): Occurrence[] {
  const { queries, rendered } = statement;
  if (rendered.slots.length === 0) return [];
  const finder = new MeetingFinder(catalog, statement);
  finder.run();
  const rowCounts = collect(queries, (node) => node.tag === "QUERY").flatMap((query) => [
    query.child("limitCount"),
    query.child("limitOffset"),
  ]);
  return collect(queries, isParameter).flatMap((parameter) => {
    const slot = rendered.slots[parameter.int("paramid") - 1];
    const token = tokenOfNode(parameter, rendered);
    if (!slot || !token) return [];
    const meetings = finder.meetings.get(parameter) ?? [];
    return { ...slot, token, meetings, isRowCount: rowCounts.includes(parameter) };
  });
}
