import type { Semantics } from "../catalog.ts";
import {
  type Cte,
  type Expression,
  listNodes,
  listRanges,
  listRows,
  listSources,
  type Query,
  type Range,
  type Select,
  type Source,
} from "../tree.ts";
import { splitAt } from "./conditions.ts";
import { isSameColumn } from "./groups.ts";
import { hasCeiling, type Limits } from "./limits.ts";
import { listItems, withoutCasts } from "./values.ts";

const GATHERS_ROWS = /^(group_concat|(array|string)_agg|jsonb?_group_(array|object))$/;

/** A column of a range that must equal something. */
interface Equality {
  index: number;
  other: Expression;
}

/** `lower(email) = …` finds about as few rows as `email = …`. */
function withoutCaseChange(written: Expression): Expression {
  const expression = withoutCasts(written);
  const changesCase = expression.kind === "call" && /^(lower|upper)$/.test(expression.name);
  return changesCase ? withoutCasts(expression.args[0] ?? expression) : expression;
}

/** The conditions that each row of a range must pass. A row on the kept side of a join passes no ON. */
function listConditions({ from, where }: Select, range: Range): Expression[] {
  const has = (source: Source): boolean => listRanges(source).includes(range);
  const ofJoins = listSources(from).map((source) => {
    if (source.kind !== "join" || source.type === "full" || !has(source)) return undefined;
    return source.type === "inner" || has(source.type === "left" ? source.right : source.left)
      ? source.on
      : undefined;
  });
  return [where, ...ofJoins].flatMap((condition) => splitAt("and", condition));
}

/** Tells whether results stay small however the tables grow. */
export class Bounds {
  private readonly limits: Limits;
  private readonly semantics: Pick<Semantics, "findFunction">;
  /** A CTE that is asked about while it is being judged refers to itself. */
  private readonly open = new Set<Cte>();
  private readonly answers = new Map<Query, Map<string, boolean>>();

  constructor(limits: Limits, semantics: Pick<Semantics, "findFunction">) {
    this.limits = limits;
    this.semantics = semantics;
  }

  /** `pinned` are the query's columns to which an outer query gives one value each. */
  isBounded(query: Query, pinned: number[] = []): boolean {
    const known = this.answers.get(query) ?? new Map<string, boolean>();
    this.answers.set(query, known);
    const answer = known.get(pinned.join()) ?? this.judge(query, pinned);
    known.set(pinned.join(), answer);
    return answer;
  }

  private judge(query: Query, pinned: number[]): boolean {
    // A grand total, as in `SELECT count(*) FROM notes`, is one row, and a LIMIT does nothing to it.
    const isTotal =
      query.kind === "select" && query.isAggregate === true && query.groupBy.length === 0;
    const gathersRows = (): boolean =>
      listNodes(query).some(
        (node) => node.kind === "call" && node.over === query && GATHERS_ROWS.test(node.name),
      );
    if (isTotal ? !gathersRows() : hasCeiling(this.limits, query.limit)) return true;
    if (query.kind === "values") return true;
    if (query.kind === "set") return [query.left, query.right].every((arm) => this.isBounded(arm));

    const [outputs = []] = listRows(query);
    const fixed = pinned.flatMap((index) => outputs[index] ?? []).map(withoutCasts);
    const unbounded = new Set(listRanges(query.from));
    // Bounding one range can bound the next.
    let sizeBefore: number;
    do {
      sizeBefore = unbounded.size;
      for (const range of unbounded)
        if (this.isRangeBounded(query, range, unbounded, fixed)) unbounded.delete(range);
    } while (unbounded.size < sizeBefore);
    if (unbounded.size === 0) return true;

    // Any number of rows make few groups under `GROUP BY status`.
    const hasFewValues = (key: Expression): boolean =>
      this.isFlagOrLabel(key) ||
      fixed.some((one) => one === key || isSameColumn(one, key)) ||
      (key.kind === "column" && !unbounded.has(key.range));
    const groups = [...query.groupBy, ...(query.isDistinct ? outputs : [])];
    return groups.length > 0 && groups.every(hasFewValues);
  }

  private isFlagOrLabel(expression: Expression | undefined): boolean {
    if (expression?.kind === "call")
      return (
        this.semantics.findFunction(expression.name, expression.args.length)?.returns === "boolean"
      );
    if (expression?.kind !== "column") return false;
    const { range, index } = expression;
    const value = range.table?.columns[index]?.value;
    if (value) return value.type === "boolean" || value.literals !== undefined;
    return (
      range.query?.kind === "select" && this.isFlagOrLabel(range.query.outputs[index]?.expression)
    );
  }

  /** The pairs that `a = b` makes equal, or `a IN (…)` with few items. */
  private listEqualPairs(condition: Expression): [Expression, Expression][] {
    if (condition.kind !== "call") return [];
    const [left, ...rights] = condition.args;
    const [right] = rights;
    if (!left || !right) return [];
    if (condition.name === "=") {
      const others = listItems(right);
      return listItems(left).flatMap((one, index): [Expression, Expression][] => {
        const other = others[index] ?? right;
        return [
          [one, other],
          [other, one],
        ];
      });
    }
    if (condition.name !== "in") return [];
    if (right.kind === "subquery" && right.use === "list" && !this.isBounded(right.query))
      return [];
    return listItems(left).map((one) => [one, { ...condition, args: rights }]);
  }

  /**
   * Whether a range gives only a few rows for each row of the bounded ones, as a table does that is
   * joined by its key: `JOIN users u ON u.id = p.author`.
   */
  private isRangeBounded(
    select: Select,
    range: Range,
    unbounded: Set<Range>,
    pinned: Expression[],
  ): boolean {
    const own = listRanges(select.from);
    const listUsed = (expression: Expression): Range[] =>
      listNodes(expression).flatMap((node) =>
        node.kind === "column" && own.includes(node.range) ? node.range : [],
      );
    const equalities = listConditions(select, range)
      .flatMap((condition) => this.listEqualPairs(withoutCasts(condition)))
      .flatMap(([side, other]): Equality[] => {
        const column = withoutCaseChange(side);
        return column.kind === "column" && column.range === range
          ? [{ index: column.index, other }]
          : [];
      })
      .filter(({ other }) => !listUsed(other).some((one) => unbounded.has(one)));
    // The children of one page of parents count as few, since that is how :nested results are limited.
    if (equalities.some(({ other }) => listUsed(other).some(({ query }) => query?.limit)))
      return true;

    const fixed = [
      ...equalities.map(({ index }) => index),
      ...pinned.flatMap((one) => (one.kind === "column" && one.range === range ? one.index : [])),
    ];
    const { query, cte, table } = range;
    if (!query) {
      const isFixed = (name: string): boolean => fixed.includes(range.columns.indexOf(name));
      return table?.kind === "function" || table?.keys.some((key) => key.every(isFixed)) === true;
    }
    if (!cte) return this.isBounded(query, fixed);
    if (this.open.has(cte)) return false;
    this.open.add(cte);
    const isBounded = this.isBounded(query, fixed);
    this.open.delete(cte);
    return isBounded;
  }
}
