import type { Catalog } from "../catalog.ts";
import {
  joinDimensions,
  listDimensions,
  MAX_DIMENSIONS,
  merge,
  notNull,
  unknownValue,
  type Value,
} from "./value.ts";

/** They reorder, repeat or drop an array's elements, and add none. */
const KEEPS_ELEMENTS = /^(trim_array|array_(remove|reverse|sort|shuffle|sample))$/;
const MAKES_FULL_ARRAY =
  /^(regexp_split_to_array|enum_range|tsvector_to_array|array_positions|parse_ident|show_trgm)$/;
const ANY_DIMENSIONS = Array.from({ length: MAX_DIMENSIONS }, (_, index) => index + 1);

/** An array of arrays, which Postgres makes one array with a further dimension. */
export const stack = (inner: Value, type: number): Value => ({
  type,
  nullable: false,
  element: inner.element,
  dimensions: joinDimensions(listDimensions(inner).map((count) => count + 1)),
});

/** The array that `array_agg` or `ARRAY(SELECT …)` makes of some values. */
export function collectInArray(catalog: Catalog, item: Value, type: number): Value {
  return catalog.types.get(item.type).element
    ? stack(item, type)
    : { type, nullable: false, element: item, dimensions: 1 };
}

const isFilled = ({ nullable, length, leading }: Value): boolean =>
  !nullable && (Boolean(leading) || (typeof length === "number" && length > 0));

/** `a || b` has the dimensions of the deeper one, unless that is empty or NULL. */
function concatenateDimensions(left: Value, right: Value): Value["dimensions"] {
  const [lefts, rights] = [left, right].map((array) =>
    array.length === 0 || array.onlyNull ? [] : listDimensions(array),
  ) as [number[], number[]];
  return joinDimensions([
    ...lefts.flatMap((one) => rights.map((other) => Math.max(one, other))),
    ...(isFilled(right) ? [] : lefts),
    ...(isFilled(left) ? [] : rights),
  ]);
}

/** What a built-in function that gives an array of `type` keeps of its arguments. */
export function describeArrayCall(
  catalog: Catalog,
  name: string,
  args: Value[],
  type: number,
): Partial<Value> | undefined {
  const elementType = catalog.types.get(type).element?.oid;
  const [first = unknownValue(), second = unknownValue()] = args;
  if (elementType === undefined) return undefined;
  const elementsOf = (array: Value): Value[] =>
    array.length === 0 || array.onlyNull ? [] : [array.element ?? unknownValue()];
  const holding = (values: Value[]): Partial<Value> => ({ element: merge(values, elementType) });
  if (name === "array_append") return holding([...elementsOf(first), second]);
  if (name === "array_prepend") return holding([first, ...elementsOf(second)]);
  if (name === "array_cat")
    return {
      ...holding(args.flatMap(elementsOf)),
      dimensions: concatenateDimensions(first, second),
    };
  if (name === "array_remove" && second.onlyNull)
    return { element: notNull(first.element ?? unknownValue(elementType)) };
  if (KEEPS_ELEMENTS.test(name)) return { element: first.element, dimensions: first.dimensions };
  if (name === "array_fill") {
    const dimensions = typeof second.length === "number" ? second.length : ANY_DIMENSIONS;
    return { element: first, dimensions };
  }
  if (name === "array_replace") return { dimensions: first.dimensions };
  const isFull = MAKES_FULL_ARRAY.test(name) || (name === "string_to_array" && args.length === 2);
  if (!isFull) return undefined;
  const leading = name === "regexp_split_to_array" ? 1 : undefined;
  return { element: { type: elementType, nullable: false }, leading };
}
