import type { Expression } from "../tree.ts";
import { splitCase } from "../tree.ts";
import { withoutCasts } from "./values.ts";

/** The least and the greatest that a number can be. */
export interface Interval {
  min: number;
  max: number;
}

export interface Limits {
  /** What validation allows a parameter. */
  findInterval(index: number): Interval;
  mayBeNull(index: number): boolean;
  /** `LIMIT -1` is no limit. */
  takesNegativeLimit: boolean;
}

export const ANY_NUMBER: Interval = { min: -Infinity, max: Infinity };

export function spanning(numbers: number[]): Interval {
  const isKnown = numbers.length > 0 && !numbers.some(Number.isNaN);
  return isKnown ? { min: Math.min(...numbers), max: Math.max(...numbers) } : ANY_NUMBER;
}

const listEnds = ({ min, max }: Interval): number[] => [min, max];

/** The operations whose extremes lie at the extremes of their operands. */
const OPERATIONS = new Map<string, (left: number, right: number) => number>([
  ["+", (left, right) => left + right],
  ["-", (left, right) => left - right],
  ["*", (left, right) => left * right],
  ["min", Math.min],
  ["least", Math.min],
  ["max", Math.max],
  ["greatest", Math.max],
]);

/** `hasFallback` says that something else is taken if the value is NULL. */
function findInterval(limits: Limits, written: Expression, hasFallback = false): Interval {
  const expression = withoutCasts(written);
  if (expression.kind === "constant")
    return typeof expression.value === "number" ? spanning([expression.value]) : ANY_NUMBER;
  if (expression.kind === "parameter")
    return hasFallback || !limits.mayBeNull(expression.index)
      ? limits.findInterval(expression.index)
      : ANY_NUMBER;
  if (expression.kind !== "call") return ANY_NUMBER;
  const { name, args } = expression;
  const options = name === "case" ? splitCase(expression).results : args;
  const intervals = options.map((arg, index) =>
    findInterval(limits, arg, name === "coalesce" && index < args.length - 1),
  );
  const [first = ANY_NUMBER, ...others] = intervals;
  if (name === "coalesce" || name === "case") return spanning(intervals.flatMap(listEnds));
  if (name === "abs") return spanning([0, ...listEnds(first).map(Math.abs)]);
  const operate = OPERATIONS.get(name);
  if (!operate) return ANY_NUMBER;
  const combine = (left: Interval, right: Interval): Interval =>
    spanning(listEnds(left).flatMap((one) => listEnds(right).map((other) => operate(one, other))));
  return others.reduce(combine, first);
}

/** Whether a LIMIT is one that the caller can neither raise freely nor turn off. */
export function hasCeiling(limits: Limits, limit: Expression | undefined): boolean {
  const { min, max } = limit ? findInterval(limits, limit) : ANY_NUMBER;
  return Number.isFinite(max) && (min >= 0 || !limits.takesNegativeLimit);
}
