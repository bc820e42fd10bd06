import type { Semantics } from "./catalog.ts";
import {
  type Call,
  type Expression,
  findSelect,
  isCall,
  mayLackInput,
  type Range,
  type Select,
  type Source,
} from "./tree.ts";

/**
 * What is known of the row at hand. A fact says that an expression is not NULL, or that a source or
 * a whole SELECT has a row: an outer join has matched, or an aggregate has had some input.
 */
export type Facts = ReadonlySet<string>;

export const NO_FACTS: Facts = new Set();

/** What is known of a condition. `not true` is false or NULL, as in the ELSE of a CASE. */
export type Outcome = "true" | "false" | "not true" | "not false";

const NEGATED: Record<Outcome, Outcome> = {
  true: "false",
  false: "true",
  "not true": "not false",
  "not false": "not true",
};

type Step = (facts: Set<string>) => void;

/** Draws facts from conditions. */
export class Reasoner {
  private readonly semantics: Semantics;
  private readonly names = new Map<object, string>();

  constructor(semantics: Semantics) {
    this.semantics = semantics;
  }

  hasRow(facts: Facts, source: Source | Select): boolean {
    return facts.has(this.nameNode(source));
  }

  isNotNull(facts: Facts, expression: Expression): boolean {
    return facts.has(this.nameExpression(expression));
  }

  /**
   * An engine may put a subquery's expression in place of its column. Beside an aggregate that has
   * had no input, it is then computed from NULLs, and need not be NULL itself.
   */
  mayBeInlined(facts: Facts, range: Range): boolean {
    const select = range.query && findSelect(range);
    return select !== undefined && mayLackInput(select) && !this.hasRow(facts, select);
  }

  withRow(facts: Facts, source: Source | Select): Facts {
    return this.extend(facts, (all) => this.addRow(all, source));
  }

  withOutcome(facts: Facts, condition: Expression | undefined, outcome: Outcome): Facts {
    return this.extend(facts, (all) => this.addOutcome(all, condition, outcome));
  }

  withNotNull(facts: Facts, expression: Expression | undefined): Facts {
    return this.extend(facts, (all) => this.addNotNull(all, expression));
  }

  private extend(facts: Facts, step: Step): Set<string> {
    const extended = new Set(facts);
    step(extended);
    return extended;
  }

  private nameNode(node: object): string {
    const name = this.names.get(node) ?? `#${this.names.size}`;
    this.names.set(node, name);
    return name;
  }

  /** Two expressions have one name if they are sure to have one value. */
  private nameExpression(expression: Expression): string {
    if (expression.kind === "column")
      return `${this.nameNode(expression.range)}.${expression.index}`;
    if (expression.kind === "parameter") return `?${expression.index}`;
    if (expression.kind === "constant" && expression.value !== undefined)
      return expression.type + JSON.stringify(expression.value);
    if (expression.kind !== "call" || expression.window || expression.filter)
      return this.nameNode(expression);
    const known = this.names.get(expression);
    if (known) return known;
    const { name, typeName, isDistinct, args, over } = expression;
    const parts = [name, typeName, isDistinct, over && this.nameNode(over)];
    const text = `${parts.join()}(${args.map((one) => this.nameExpression(one)).join()})`;
    this.names.set(expression, text);
    return text;
  }

  private isRepeatable(expression: Expression): boolean {
    // An alias of a subquery is run again for each use, and may then pick another row.
    if (expression.kind !== "call") return expression.kind !== "subquery";
    const rule = this.semantics.findFunction(expression.name, expression.args.length);
    return !!rule && !rule.isVolatile && expression.args.every((one) => this.isRepeatable(one));
  }

  /** Adds what holds whichever of the steps applies. */
  private addShared(facts: Set<string>, steps: Step[]): void {
    const [first, ...others] = steps.map((step) => this.extend(facts, step));
    for (const fact of first ?? []) if (others.every((one) => one.has(fact))) facts.add(fact);
  }

  private addRow(facts: Set<string>, source: Source | Select | undefined): void {
    if (!source || this.hasRow(facts, source)) return;
    facts.add(this.nameNode(source));
    if (source.kind === "select") {
      this.addRow(facts, source.from);
      this.addOutcome(facts, source.where, "true");
      return;
    }
    if (source.kind === "join") {
      if (source.type === "inner" || source.type === "left") this.addRow(facts, source.left);
      if (source.type === "inner" || source.type === "right") this.addRow(facts, source.right);
    }
    const { parent } = source;
    this.addRow(facts, parent);
    if (
      parent?.kind === "join" &&
      this.hasRow(facts, parent.left) &&
      this.hasRow(facts, parent.right)
    )
      this.addOutcome(facts, parent.on, "true");
  }

  private addNotNull(facts: Set<string>, expression: Expression | undefined): void {
    if (!expression || expression.kind === "constant") return;
    if (this.isRepeatable(expression)) facts.add(this.nameExpression(expression));
    if (expression.kind === "column" && !this.mayBeInlined(facts, expression.range))
      this.addRow(facts, expression.range);
    if (expression.kind !== "call") return;
    const { name, args, over, window } = expression;
    const rule = this.semantics.findFunction(name, args.length);
    if (over) {
      if (!window && rule?.givesNull === "fromNull") this.addRow(facts, over);
    } else if (name === "coalesce") {
      this.addShared(
        facts,
        args.map((one) => (all) => this.addNotNull(all, one)),
      );
    } else if (rule?.isStrict) {
      for (const one of args) this.addNotNull(facts, one);
    } else if (name === "between" || rule?.passes === "first") this.addNotNull(facts, args[0]);
  }

  private addOutcome(
    facts: Set<string>,
    condition: Expression | undefined,
    outcome: Outcome,
  ): void {
    if (outcome === "true" || outcome === "false") this.addNotNull(facts, condition);
    if (condition?.kind !== "call") return;
    const { name, args } = condition;
    const leansTrue = outcome === "true" || outcome === "not false";
    if (name === "not") this.addOutcome(facts, args[0], NEGATED[outcome]);
    else if (name === "and" || name === "or") {
      const steps = args.map(
        (one): Step =>
          (all) =>
            this.addOutcome(all, one, outcome),
      );
      if (leansTrue === (name === "and")) for (const step of steps) step(facts);
      else this.addShared(facts, steps);
    } else if (name === "is null" && !leansTrue) this.addNotNull(facts, args[0]);
    else if (name === "is" && leansTrue) {
      if (args.some((one) => one.kind === "constant" && one.value !== null))
        for (const one of args) this.addNotNull(facts, one);
    } else if (outcome === "true") this.addTrueTest(facts, condition);
    // `NULL NOT IN ()` is true, so the list must be known to have an item.
    else if (outcome === "false" && name === "in" && args[1] && args[1].kind !== "subquery")
      for (const one of args) this.addNotNull(facts, one);
  }

  private addTrueTest(facts: Set<string>, { name, args }: Call): void {
    const [left, right] = args;
    if (name === "in") this.addNotNull(facts, left);
    if (name === "between") for (const one of args) this.addNotNull(facts, one);
    // `count(*) > 0` says that the group has a row.
    const isPositive =
      name === ">" &&
      right?.kind === "constant" &&
      typeof right.value === "number" &&
      right.value >= 0;
    if (isPositive && isCall(left, "count") && !left.window) this.addRow(facts, left.over);
  }
}
