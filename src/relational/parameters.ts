import type { Semantics } from "./catalog.ts";
import { type Assignment, findList, listAssignments, listPassed, listSameValues } from "./flow.ts";
import { Inference } from "./inference.ts";
import {
  type Call,
  type Expression,
  isCall,
  listNodes,
  listRows,
  type Node,
  type Statement,
  splitCase,
} from "./tree.ts";
import { merge, type Value } from "./value.ts";

// Finds what each parameter of a resolved statement meets, from which it can take a type.

/** The strongest evidence comes first. */
export const MEETINGS = [
  "stored",
  "equality",
  "order",
  "argument",
  "choice",
  "arithmetic",
] as const;

export interface Meeting {
  parameter: number;
  how: (typeof MEETINGS)[number];
  /** The column, the other operand, or the type that the place asks for. */
  value: Value;
  /** It is the parameter's items that meet the value. */
  isList: boolean;
  assignment?: Assignment;
}

/** The parts of a row, as in `(a, b)` or `(SELECT a, b …)`. Anything else is a row of one. */
function listParts(expression: Expression): Expression[][] {
  if (
    expression.kind === "subquery" &&
    expression.column === undefined &&
    expression.use !== "exists"
  )
    return listRows(expression.query);
  return [isCall(expression, "row") ? expression.args : [expression]];
}

class Meetings {
  readonly found: Meeting[] = [];
  private readonly semantics: Semantics;
  private readonly inference: Inference;

  constructor(semantics: Semantics, parameters: Value[]) {
    this.semantics = semantics;
    this.inference = new Inference(semantics, parameters);
  }

  meet(
    expressions: Expression[],
    how: Meeting["how"],
    value: Value,
    assignment?: Assignment,
  ): void {
    for (const source of listSameValues(this.semantics, expressions)) {
      const list = findList(source);
      const node = list ?? source;
      if (node.kind === "parameter")
        this.found.push({ parameter: node.index, how, value, isList: !!list, assignment });
      // In `SET total = {price} * {count}`, only the column says that the two are numbers.
      if (node.kind === "call" && this.findRule(node)?.relates === "arithmetic")
        this.meet(
          node.args.filter(({ kind }) => kind === "parameter"),
          "arithmetic",
          value,
        );
      if (node.kind === "call" && assignment) this.meetTerms(node, assignment);
    }
  }

  /** In `SET stock = stock - {n}`, a fraction in the variable would be one in the column. */
  private meetTerms({ name, args }: Call, assignment: Assignment): void {
    const { type } = assignment.column.value;
    if (!/^[+-]$/.test(name) || !/^(integer|bigint)$/.test(type)) return;
    const value = { type, nullable: true };
    for (const term of args) {
      if (term.kind === "call") this.meetTerms(term, assignment);
      if (term.kind === "parameter")
        this.found.push({
          parameter: term.index,
          how: "arithmetic",
          value,
          isList: false,
          assignment,
        });
    }
  }

  visit(node: Node): void {
    if (node.kind === "call") this.visitCall(node);
    if (node.kind === "join") this.expect([node.on], "boolean");
    if (node.kind === "select") this.expect([node.where, node.having], "boolean");
    if (node.kind === "set" || node.kind === "values") this.relate(listRows(node), "choice");
    if (node.kind === "select" || node.kind === "set")
      this.expect([node.limit, node.offset], "integer");
    if (node.kind === "range") {
      // A function's arguments are its hidden columns.
      const hidden = node.table?.columns.filter(({ isHidden }) => isHidden) ?? [];
      for (const [index, one] of node.args.entries()) this.expect([one], hidden[index]?.value.type);
    }
  }

  private findRule({ name, args }: Call): ReturnType<Semantics["findFunction"]> {
    return this.semantics.findFunction(name, args.length);
  }

  private expect(expressions: (Expression | undefined)[], type: string | undefined): void {
    const present = expressions.filter((one) => one !== undefined);
    if (type) this.meet(present, "argument", { type, nullable: true });
  }

  private visitCall(call: Call): void {
    const { takes = [], relates } = this.findRule(call) ?? {};
    if (call.name === "case") {
      this.expect(splitCase(call).conditions, "boolean");
      this.relate(
        listPassed(this.semantics, call).map((one) => [one]),
        "choice",
      );
    }
    if (call.typeName !== undefined) this.expect(call.args, this.inference.inferAlone(call).type);
    this.expect([call.filter], "boolean");
    this.expect(call.window?.keys.filter(({ kind }) => kind === "parameter") ?? [], "integer");
    for (const [index, one] of call.args.entries())
      this.expect([one], takes[Math.min(index, takes.length - 1)]);
    if (relates) this.relate(call.args.flatMap(listParts), relates);
  }

  /** Each expression meets the others at its place in the rows. */
  private relate(rows: Expression[][], how: Meeting["how"]): void {
    const isParameter = (one: Expression): boolean => (findList(one) ?? one).kind === "parameter";
    const leadsToParameter = (one: Expression): boolean =>
      listSameValues(this.semantics, [one]).some(
        (source) =>
          isParameter(source) || (source.kind === "call" && source.args.some(isParameter)),
      );
    for (const index of rows[0]?.keys() ?? []) {
      const all = rows.flatMap((row) => row[index] ?? []);
      for (const one of all.filter(leadsToParameter)) {
        const others = all.filter((other) => other !== one);
        // In `status IN ({a}, 'b')`, it is the column that {a} is compared with.
        const isItem = how !== "choice" && how !== "arithmetic" && one !== all[0];
        const values = (isItem ? others.slice(0, 1) : others)
          .map((other) => this.inference.inferAlone(other))
          .filter(({ onlyNull }) => !onlyNull);
        if (values.length > 0) this.meet([one], how, merge(this.semantics, values));
      }
    }
  }
}

/** In `parameters`, one with no type yet is `ONLY_NULL`. */
export function listMeetings(
  semantics: Semantics,
  statement: Statement,
  parameters: Value[],
): Meeting[] {
  if (parameters.length === 0) return [];
  const meetings = new Meetings(semantics, parameters);
  for (const assignment of listAssignments(statement))
    meetings.meet(assignment.values, "stored", assignment.column.value, assignment);
  for (const node of listNodes(statement)) meetings.visit(node);
  return meetings.found;
}

/** The parameters that are only tested with IS NULL, which says nothing of their values. */
export function listNullTested(statement: Statement): number[] {
  return listNodes(statement).flatMap((node) => {
    const operand = node.kind === "call" && node.name === "is null" ? node.args[0] : undefined;
    return operand?.kind === "parameter" ? operand.index : [];
  });
}
