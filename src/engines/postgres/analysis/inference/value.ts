import type { Literal } from "../../../../language/reader.ts";
import { mergeCopies, type Shape, unionOf } from "../../../../shapes/shape.ts";
import type { PgType } from "../../values/types.ts";
import type { Column, Relation } from "../catalog.ts";

export interface NamedValue {
  name: string;
  value: Value;
}

/**
 * All that inference knows of an expression. A missing detail means "anything that the type
 * allows".
 */
export interface Value {
  /** A type OID, or 0 if unknown. */
  type: number;
  nullable: boolean;
  /** The constant NULL, which adds no details to whatever it is merged with. */
  onlyNull?: boolean;
  /** Every value that it can have. */
  literals?: Literal[];
  /**
   * An int8 known to be small: the result of `count()` or a ranking function, or a widened int4.
   */
  small?: "counted" | "widened";
  /** A numeric that is worked out to 16 digits or more, such as an average or a quotient. */
  longFraction?: boolean;
  /** For a scalar: what its column's `@type` says. */
  declared?: Shape;
  /** A date or time that is not infinite. */
  finite?: boolean;
  /** For an array: its innermost elements. */
  element?: Value;
  /** For an array: how many dimensions it has, or each number that it may have. */
  dimensions?: number | number[];
  /** For an array that a variable is stored in: one dimension will do, whatever `dimensions` says. */
  mayBeFlat?: boolean;
  /** For an array of one dimension: it has elements from index 1 up to this one, at least. */
  leading?: number;
  /** For an array: its number of elements, or a name shared by arrays of one length. */
  length?: number | string;
  /** For a composite or a record. */
  fields?: NamedValue[];
  /** For json and jsonb. */
  json?: Shape;
  /** The table column that it is a plain copy of. */
  origin?: { relation: Relation; column: Column };
  /** As in `Shape`. Unlike `origin`, it survives a union, `COALESCE` and `max`. */
  copies?: string[];
  /**
   * It may be NULL for want of a row: in an outer join, an empty subquery or a branch that says
   * NULL.
   */
  unmatched?: boolean;
}

export const unknownValue = (type = 0): Value => ({ type, nullable: true });

export const notNull = (value: Value): Value => ({ ...value, nullable: false, onlyNull: false });

export const MAX_DIMENSIONS = 6;

/** Postgres does not enforce dimensions, so an array is otherwise taken to be as it was declared. */
export function listDimensions({ dimensions }: Value, type?: PgType): number[] {
  const declared = (domain: PgType | undefined): number =>
    domain ? domain.dimensions || declared(domain.base) : 1;
  return [dimensions || declared(type)].flat();
}

export function joinDimensions(counts: number[]): number[] | undefined {
  const possible = [...new Set(counts)].filter((count) => count <= MAX_DIMENSIONS);
  return possible.length > 0 ? possible.sort() : undefined;
}

/** An empty array has no elements and no dimensions, so it adds nothing to the other's. */
function mergeArrayDetails(left: Value, right: Value): Pick<Value, "element" | "dimensions"> {
  if (left.length === 0) return { element: right.element, dimensions: right.dimensions };
  if (right.length === 0) return { element: left.element, dimensions: left.dimensions };
  return {
    element: left.element && right.element && mergeTwo(left.element, right.element),
    dimensions:
      left.dimensions || right.dimensions
        ? joinDimensions([left, right].flatMap((one) => listDimensions(one)))
        : undefined,
  };
}

function mergeFields({ fields: left }: Value, { fields: right }: Value): NamedValue[] | undefined {
  if (!left || left.length !== right?.length) return undefined;
  if (left.some(({ name }, index) => name !== right[index]?.name)) return undefined;
  return left.map(({ name, value }, index) => ({
    name,
    value: mergeTwo(value, right[index]?.value ?? value),
  }));
}

/** A detail survives only if both values have it. */
function mergeTwo(left: Value, right: Value): Value {
  if (left.onlyNull) return { ...right, nullable: true, unmatched: true };
  if (right.onlyNull) return { ...left, nullable: true, unmatched: true };
  const literals = left.literals && right.literals && [...left.literals, ...right.literals];
  return {
    type: left.type === right.type ? left.type : 0,
    nullable: left.nullable || right.nullable,
    literals: literals && [...new Set(literals)],
    small: left.small && right.small && (left.small === "counted" ? left.small : right.small),
    longFraction: left.longFraction || right.longFraction,
    declared: left.declared === right.declared ? left.declared : undefined,
    leading: Math.min(left.leading ?? 0, right.leading ?? 0),
    finite: left.finite && right.finite,
    ...mergeArrayDetails(left, right),
    length: left.length === right.length ? left.length : undefined,
    fields: mergeFields(left, right),
    json: left.json && right.json && unionOf([left.json, right.json]),
    origin: left.origin?.column === right.origin?.column ? left.origin : undefined,
    copies: mergeCopies(left.copies, right.copies),
    unmatched: left.unmatched || right.unmatched,
  };
}

/** The same value seen as another type, keeping only what survives any conversion. */
export function converted(value: Value, type: number): Value {
  if (value.type === type) return value;
  const { nullable, onlyNull, unmatched, dimensions } = value;
  return { type, nullable, onlyNull, unmatched, dimensions };
}

const NUMERIC_OID = 1700;
const GIVES_LONG_FRACTION =
  /^(avg|stddev(_pop|_samp)?|variance|var_(pop|samp)|numeric_div|(numeric_)?(sqrt|ln|log|log10|exp|pow|power))$/;
const KEEPS_FRACTION = /^(sum|abs|mod|trim_scale|numeric_(add|sub|mul|mod|abs|uminus|uplus))$/;

/** Whether a built-in function's or aggregate's result is a `longFraction`. */
export const givesLongFraction = (name: string, args: Value[], type: number): boolean =>
  type === NUMERIC_OID &&
  (GIVES_LONG_FRACTION.test(name) ||
    (KEEPS_FRACTION.test(name) && args.some((arg) => arg.longFraction)));

/** A value that may be any one of several. */
export function merge(values: Value[], type: number): Value {
  const [first = unknownValue(type), ...others] = values.map((value) => converted(value, type));
  return others.reduce(mergeTwo, first);
}
