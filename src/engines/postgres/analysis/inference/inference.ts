import type { Catalog } from "../catalog.ts";
import { keyOf } from "../tree/bind.ts";
import { outputsOf, type TreeNode } from "../tree/node.ts";
import { applyDomain } from "./array-checks.ts";
import { evaluateNode } from "./expressions.ts";
import { type Facts, NO_FACTS, Reasoner } from "./facts.ts";
import { groupsHaveRows, wholeFrom } from "./joins.ts";
import { evaluateSetOperation } from "./set-operations.ts";
import { notNull, unknownValue, type Value } from "./value.ts";

/** Where an expression stands. */
export interface Context {
  facts: Facts;
  /**
   * For each enclosing query: what holds for all rows that its aggregates see, and all that its
   * windows see.
   */
  frames: ReadonlyMap<TreeNode, { rows: Facts; groups: Facts }>;
  /** Inside `x IN (SELECT …)`: the subquery's columns. */
  compared?: Value[];
  /** Inside the per-element conversion of an array: the element. */
  subject?: Value;
}

export const TOP: Context = { facts: NO_FACTS, frames: new Map() };

/**
 * Infers the values of one statement, given those of its parameters. It evaluates each expression
 * of Postgres's tree to a `Value`, by the rule for its kind of node in expressions.ts. The joins,
 * filters and CASE branches around an expression give facts, which can prove that it is not NULL.
 * Whatever has no rule may be NULL.
 */
export class Inference {
  readonly catalog: Catalog;
  readonly reasoner: Reasoner;
  readonly parameters: Value[];
  /** How many calls of SQL functions have led to this statement. */
  readonly depth: number;
  /** The current estimate for each recursive CTE that is being worked out. */
  readonly recursion = new Map<TreeNode, Value[]>();
  private results = new Map<TreeNode, Map<Facts, Map<string, Value[]>>>();

  constructor(catalog: Catalog, parameters: Value[], depth = 0) {
    this.depth = depth;
    this.catalog = catalog;
    this.parameters = parameters;
    this.reasoner = new Reasoner(catalog, (number) => parameters[number - 1]?.nullable === false);
  }

  evaluate(node: TreeNode | undefined, context: Context): Value {
    if (!node) return unknownValue();
    const found = evaluateNode(this, node, context);
    // A cast to `int[][]` overrules a column's declaration, but not what is known of the value.
    const written = !found.dimensions || found.origin ? node.writtenDimensions : undefined;
    const value = applyDomain(this.catalog, written ? { ...found, dimensions: written } : found);
    return value.nullable && context.facts.has(keyOf(node)) ? notNull(value) : value;
  }

  /**
   * A query's output columns, for rows in which the columns at the indexes `present` are not NULL.
   */
  outputs(query: TreeNode, outer: Context = TOP, present: number[] = []): Value[] {
    const context = query.flag("correlated") ? outer : TOP;
    const byFacts = this.results.getOrInsertComputed(query, () => new Map());
    const byPresent = byFacts.getOrInsertComputed(context.facts, () => new Map());
    const known = byPresent.get(present.join());
    if (known) return known;
    const values = query.has("setOperations")
      ? evaluateSetOperation(this, query, context, present)
      : this.targets(query, context, present);
    byPresent.set(present.join(), values);
    // A recursive CTE forgets all results while it is worked out, so this one is stored again.
    this.results.set(query, byFacts);
    return values;
  }

  /** Results that rest on an estimate for a recursive CTE are void once the estimate changes. */
  forgetResults(): void {
    this.results = new Map();
  }

  /** The context of a query's own rows, once its joins, WHERE and HAVING have had their effect. */
  enter(query: TreeNode, outer: Context): Context {
    const rows = this.reasoner.extend(outer.facts, [wholeFrom(query)], query);
    const groups = this.reasoner.assume(
      groupsHaveRows(query) ? rows : outer.facts,
      query.child("havingQual"),
      "true",
    );
    return { facts: groups, frames: new Map(outer.frames).set(query, { rows, groups }) };
  }

  private targets(query: TreeNode, outer: Context, present: number[]): Value[] {
    const expressions = outputsOf(query);
    const context = this.enter(query, outer);
    const facts = present.reduce(
      (known, index) => this.reasoner.assume(known, expressions[index], "value"),
      context.facts,
    );
    return expressions.map((expression, index) => {
      const value = this.evaluate(expression, { ...context, facts });
      return present.includes(index) ? notNull(value) : value;
    });
  }
}
