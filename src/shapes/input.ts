import { objectOf, type Shape } from "./shape.ts";

/** What a caller may send where a result would have this shape. */
export function asInput(shape: Shape): Shape {
  if (shape.json) return shape;
  if (shape.format === "int8" || shape.format === "numeric") return { ...shape, orNumber: true };
  if (shape.anyOf) return { ...shape, anyOf: shape.anyOf.map(asInput) };
  if (shape.items) return { ...shape, items: asInput(shape.items) };
  if (!shape.properties) return shape;
  const fields = Object.entries(shape.properties);
  return {
    ...shape,
    ...objectOf(fields.map(([name, field]) => [name, asInput(field), field.nullable])),
  };
}
