import type { Column, FunctionRule, Semantics } from "./catalog.ts";
import { type Facts, NO_FACTS, Reasoner } from "./facts.ts";
import { alwaysHasRow } from "./row-counts.ts";
import {
  type Call,
  type ColumnReference,
  type Expression,
  findSelect,
  isCall,
  listArms,
  mayLackInput,
  type Query,
  type Range,
  type Select,
  type Statement,
  type Subquery,
  splitCase,
  type WriteClause,
} from "./tree.ts";
import { merge, notNull, ONLY_NULL, UNKNOWN, type Value, withoutMark } from "./value.ts";

// Computes a `Value` for each expression of a resolved statement. What it does not know is nullable.

/** What is known where an expression stands. */
interface Context {
  facts: Facts;
  /** For each SELECT around it: the facts from outside, and those that hold for all its rows. */
  selects: ReadonlyMap<Select, { outer: Facts; everyRow: Facts }>;
}

const TOP: Context = { facts: NO_FACTS, selects: new Map() };

/** A recursive CTE whose values still change after this many rounds is of unknown type. */
const MAX_ROUNDS = 8;

const describeForComparison = (values: Value[]): string =>
  JSON.stringify(values.map((value) => ({ ...value, origin: value.origin?.column.name })));

export class Inference {
  private readonly semantics: Semantics;
  private readonly parameters: Value[];
  private readonly reasoner: Reasoner;
  private cache = new Map<Query, Map<string, Value[]>>();
  /** The values so far of each recursive CTE that is being worked out. */
  private readonly recursions = new Map<Query, Value[]>();

  constructor(semantics: Semantics, parameters: Value[]) {
    this.semantics = semantics;
    this.parameters = parameters;
    this.reasoner = new Reasoner(semantics);
  }

  /** A statement's columns, in the rows where those at the `assumed` indexes are not NULL. */
  inferColumns(statement: Statement, assumed: number[] = []): Value[] {
    const query = statement.kind === "write" ? statement.returning : statement;
    return query ? this.inferQuery(query, TOP, assumed) : [];
  }

  /** An expression's value with no facts, which is enough to know its type. */
  inferAlone(expression: Expression): Value {
    return this.evaluate(expression, TOP);
  }

  private inferQuery(query: Query, context: Context, assumed: number[] = []): Value[] {
    const known = this.cache.get(query) ?? new Map<string, Value[]>();
    this.cache.set(query, known);
    const key = `${assumed} ${[...context.facts]}`;
    const values =
      known.get(key) ??
      this.computeQuery(query, context, assumed).map((value, index) =>
        assumed.includes(index) ? notNull(value) : value,
      );
    known.set(key, values);
    return values;
  }

  private computeQuery(query: Query, context: Context, assumed: number[]): Value[] {
    if (query.kind === "select") {
      const inner = this.enter(query, context);
      for (const index of assumed)
        inner.facts = this.reasoner.withNotNull(inner.facts, query.outputs[index]?.expression);
      return query.outputs.map(({ expression }) => this.evaluate(expression, inner));
    }
    if (query.kind === "values")
      return this.mergeRows(query.rows.map((row) => row.map((one) => this.evaluate(one, context))));
    const left = this.inferQuery(query.left, context, assumed);
    if (query.operator === "except") return left;
    const right = this.inferQuery(query.right, context, assumed);
    if (query.operator !== "intersect") return this.mergeRows([left, right]);
    return left.map((value, index) => (right[index]?.nullable === false ? notNull(value) : value));
  }

  private mergeRows(rows: Value[][]): Value[] {
    const mergeColumn = (index: number): Value =>
      merge(
        this.semantics,
        rows.map((row) => row[index] ?? UNKNOWN),
      );
    return rows[0]?.map((_, index) => mergeColumn(index)) ?? [];
  }

  /** The context of a SELECT's columns. */
  private enter(select: Select, { facts: outer, selects }: Context): Context {
    const input = mayLackInput(select) ? outer : this.reasoner.withRow(outer, select);
    const everyRow = this.reasoner.withOutcome(input, select.having, "true");
    return { facts: everyRow, selects: new Map(selects).set(select, { outer, everyRow }) };
  }

  private evaluate(expression: Expression, context: Context): Value {
    const value = this.compute(expression, context);
    const isKnown = value.nullable && this.reasoner.isNotNull(context.facts, expression);
    return isKnown ? notNull(value) : value;
  }

  private compute(expression: Expression, context: Context): Value {
    switch (expression.kind) {
      case "constant": {
        const { type, value } = expression;
        if (value === null) return ONLY_NULL;
        return { type, nullable: false, literals: value === undefined ? undefined : [value] };
      }
      case "parameter":
        return this.parameters[expression.index] ?? UNKNOWN;
      case "column": {
        const value = withoutMark(this.readColumn(expression, context));
        const { range } = expression;
        const isComputed = context !== TOP && !value.origin;
        if (isComputed && this.reasoner.mayBeInlined(context.facts, range)) return UNKNOWN;
        const hasRow = this.reasoner.hasRow(context.facts, range);
        return hasRow ? value : { ...value, nullable: true, unmatched: true };
      }
      case "subquery":
        return this.evaluateSubquery(expression, context);
      case "call":
        return this.evaluateCall(expression, context);
      default:
        return UNKNOWN;
    }
  }

  /** A column's value where its range has a row. */
  private readColumn({ range, index }: ColumnReference, context: Context): Value {
    const { table, query, cte, args, written } = range;
    const column = table?.columns[index];
    if (written)
      return column && table?.kind === "table" ? this.readWritten(range, column) : UNKNOWN;
    if (!query) {
      const list = column === table?.itemColumn && args[0] && this.evaluate(args[0], TOP);
      return (list ? list.element : undefined) ?? column?.value ?? UNKNOWN;
    }
    if (cte?.isRecursive) return this.inferRecursive(query)[index] ?? UNKNOWN;
    const assumed = [...range.columns.keys()].filter((other) =>
      this.reasoner.isNotNull(context.facts, { kind: "column", range, index: other }),
    );
    const outer = table || cte ? TOP : this.findOuterContext(range, context);
    return this.inferQuery(query, outer, assumed)[index] ?? UNKNOWN;
  }

  /** A subquery in FROM sees what is outside its SELECT, and nothing of that SELECT's own row. */
  private findOuterContext(range: Range, { selects }: Context): Context {
    const owner = findSelect(range);
    return { selects, facts: (owner && selects.get(owner)?.outer) ?? NO_FACTS };
  }

  /** Starts from the first arm's values, and repeats until they stop changing. */
  private inferRecursive(query: Query): Value[] {
    const known = this.recursions.get(query) ?? this.cache.get(query)?.get("recursive");
    if (known) return known;
    const { cache } = this;
    let values = this.inferQuery(listArms(query)[0] ?? query, TOP);
    for (let round = 1; ; round++) {
      this.recursions.set(query, values);
      this.cache = new Map();
      const next = this.mergeRows([values, this.inferQuery(query, TOP)]);
      if (describeForComparison(next) === describeForComparison(values)) break;
      values = round < MAX_ROUNDS ? next : next.map(() => UNKNOWN);
      if (round === MAX_ROUNDS) break;
    }
    this.recursions.delete(query);
    this.cache = cache.set(query, new Map([["recursive", values]]));
    return values;
  }

  /** A stored value has its column's type, and is not NULL if no part of the write makes it so. */
  private readWritten({ written, table }: Range, column: Column): Value {
    const clauses = written?.by.clauses.slice(0, written.rows === "proposed" ? 1 : undefined) ?? [];
    const mayLeaveNull = (clause: WriteClause): boolean => {
      const { query, target, columns } = clause;
      const indexes = [...columns.keys()].filter((index) => columns[index] === column);
      if (indexes.length > 0)
        return indexes.some((index) => this.inferQuery(query, TOP)[index]?.nullable !== false);
      if (!target || query.kind !== "select") return column.default !== "value";
      const index = table?.columns.indexOf(column) ?? -1;
      const before = this.evaluate(
        { kind: "column", range: target, index },
        this.enter(query, TOP),
      );
      return before.nullable || table?.changesItself === true;
    };
    const isCertain = column.value.nullable && !column.isGenerated && !clauses.some(mayLeaveNull);
    return isCertain ? notNull(column.value) : column.value;
  }

  private evaluateSubquery({ use, query, column }: Subquery, context: Context): Value {
    if (use === "exists") return { type: "boolean", nullable: false };
    const values = this.inferQuery(query, context);
    const first = values[column ?? 0] ?? UNKNOWN;
    // Several columns are compared as a row, which any NULL in it can make unknown.
    const isRow = column === undefined && values.length > 1;
    const value = isRow ? { ...UNKNOWN, nullable: values.some((one) => one.nullable) } : first;
    const passed = withoutMark(value);
    if (use === "list" || alwaysHasRow(query)) return passed;
    return { ...passed, nullable: true, unmatched: true };
  }

  private evaluateCall(call: Call, context: Context): Value {
    if (call.name === "case") return this.evaluateCase(call, context);
    if (call.name === "coalesce") return this.evaluateCoalesce(call, context);
    const rule = this.semantics.findFunction(call.name, call.args.length);
    if (!rule) return UNKNOWN;
    if (call.over) return this.evaluateOverRows(call, call.over, rule, context);
    const args = call.args.map((one) => this.evaluate(one, context));
    return applyRule(rule, call, args, true);
  }

  private evaluateCase(call: Call, context: Context): Value {
    const { conditions, results } = splitCase(call);
    let { facts } = context;
    const values = results.map((result, index) => {
      const chosen = this.reasoner.withOutcome(facts, conditions[index], "true");
      facts = this.reasoner.withOutcome(facts, conditions[index], "not true");
      return this.evaluate(result, { ...context, facts: chosen });
    });
    return merge(this.semantics, values);
  }

  private evaluateCoalesce({ args, merges }: Call, context: Context): Value {
    const { reasoner } = this;
    const under = (facts: Facts, one: Expression): Value =>
      this.evaluate(one, { ...context, facts });
    if (merges && reasoner.hasRow(context.facts, merges)) {
      // One side of a FULL JOIN always has a row.
      const values = args.map((one, index) =>
        under(reasoner.withRow(context.facts, index === 0 ? merges.left : merges.right), one),
      );
      return merge(this.semantics, values);
    }
    const values = args.map((one) => this.evaluate(one, context));
    const last = values.findIndex(({ nullable }) => !nullable);
    const merged = merge(this.semantics, last === -1 ? values : values.slice(0, last + 1));
    return last === -1 ? merged : notNull(merged);
  }

  /** An aggregate or a window function reads other rows, of which less is known than of this one. */
  private evaluateOverRows(call: Call, over: Select, rule: FunctionRule, context: Context): Value {
    const { reasoner } = this;
    const { outer = NO_FACTS, everyRow = NO_FACTS } = context.selects.get(over) ?? {};
    const input = call.window ? everyRow : reasoner.withRow(outer, over);
    const facts = reasoner.withOutcome(input, call.filter, "true");
    const args = call.args.map((one) => this.evaluate(one, { ...context, facts }));
    const hasInput = call.window?.hasCurrentRow ?? reasoner.hasRow(context.facts, over);
    const passed = rule.passes || over.hasWindows ? args.map(withoutMark) : args;
    const value = applyRule(rule, call, passed, hasInput && !call.filter);
    return over.hasWindows ? withoutMark(value) : value;
  }
}

function applyRule(rule: FunctionRule, call: Call, args: Value[], hasInput: boolean): Value {
  const { returns, givesNull } = rule;
  const value = typeof returns === "string" ? { type: returns } : returns(args, call);
  const fromNull = !hasInput || args.some(({ nullable }) => nullable);
  const nullable =
    typeof givesNull === "function"
      ? givesNull(args)
      : { never: false, fromNull, sometimes: true }[givesNull];
  const unmatched = nullable && args.some((one) => one.unmatched);
  return {
    ...value,
    nullable,
    unmatched,
    origin: isCall(call, "collate") ? args[0]?.origin : undefined,
  };
}
