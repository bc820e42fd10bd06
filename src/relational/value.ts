import type { Literal } from "../language/reader.ts";
import { mergeCopies, type Shape, unionOf } from "../shapes/shape.ts";
import type { Column, Semantics, Table } from "./catalog.ts";

/** All that is known of an expression. A missing detail means "anything that the type allows". */
export interface Value {
  /** One of the engine's type names. Each engine has `any`, `boolean` and `integer`. */
  type: string;
  nullable: boolean;
  /** The constant NULL, which adds no details to whatever it is merged with. */
  onlyNull?: boolean;
  /** Every value that it can have. */
  literals?: Literal[];
  /** For a scalar: what its column's `@type` says. */
  declared?: Shape;
  /** For JSON: what it holds. */
  json?: Shape;
  /**
   * For an engine whose JSON is text with a mark that is easily lost: whether a JSON builder is
   * sure to take it as JSON, or may take it in more than one way.
   */
  embedding?: "json" | "unknown";
  /** For a list: its items. */
  element?: Value;
  /** The table column that it is a plain copy of. */
  origin?: { table: Table; column: Column };
  /** As in `Shape`. Unlike `origin`, it survives a union, `COALESCE` and `max`. */
  copies?: string[];
  /** It may be NULL for want of a row, as in an outer join or an empty subquery. */
  unmatched?: boolean;
}

export const UNKNOWN: Value = { type: "any", nullable: true };

export const ONLY_NULL: Value = { ...UNKNOWN, onlyNull: true };

export const notNull = (value: Value): Value => ({ ...value, nullable: false, unmatched: false });

/** The same value as another type, with only what survives any conversion. */
export function converted(value: Value, type: string): Value {
  const { nullable, unmatched, embedding } = value;
  return value.type === type ? value : { type, nullable, unmatched, embedding };
}

/** The value after it has been through a table, a sort or the like. */
export const withoutMark = (value: Value): Value =>
  value.embedding === "json" ? { ...value, embedding: "unknown" } : value;

function mergeTwo(semantics: Semantics, one: Value, other: Value): Value {
  if (one.onlyNull || other.onlyNull) {
    const [absent, present] = one.onlyNull ? [one, other] : [other, one];
    return absent.nullable ? { ...present, nullable: true, unmatched: true } : present;
  }
  const [left, right] = semantics.unify(one, other);
  const literals = left.literals && right.literals && [...left.literals, ...right.literals];
  return {
    type: left.type,
    nullable: left.nullable || right.nullable,
    literals: literals && [...new Set(literals)],
    declared: left.declared === right.declared ? left.declared : undefined,
    json: left.json && right.json && unionOf([left.json, right.json]),
    embedding: left.embedding === right.embedding ? left.embedding : "unknown",
    origin: left.origin?.column === right.origin?.column ? left.origin : undefined,
    copies: mergeCopies(left.copies, right.copies),
    unmatched: left.unmatched || right.unmatched,
  };
}

/** A value that may be any one of several. A detail survives only if all of them have it. */
export function merge(semantics: Semantics, values: Value[]): Value {
  const [first = UNKNOWN, ...others] = values;
  return others.reduce((left, right) => mergeTwo(semantics, left, right), first);
}
