import { compact, mapParts, type Shape, withNullable } from "./shape.ts";

// Postgres does not enforce the dimensions of a domain such as `int[][]`, and callers that were
// written for the first release send it flat lists. So a variable takes both forms.

/** The form with one dimension, of an array that has `extraDimensions`. */
export function flatten({ extraDimensions = 0, ...shape }: Shape): Shape {
  let { items } = shape;
  for (let level = 0; level < extraDimensions; level++) items = items?.items;
  return compact({ ...shape, items });
}

/** With the flat form alone, wherever there are two. The hash covers this one. */
export const withFlatForms = (shape: Shape): Shape =>
  mapParts(shape.extraDimensions ? flatten(shape) : shape, withFlatForms);

/** With a union, wherever there are two forms. */
export function withBothForms(shape: Shape): Shape {
  const mapped = mapParts(shape, withBothForms);
  const { extraDimensions, ...nested } = mapped;
  if (!extraDimensions) return mapped;
  const anyOf = [flatten(mapped), nested].map((form) => withNullable(form, false));
  return withNullable({ anyOf }, shape.nullable === true);
}

function hasDepth({ items, json, nullable }: Shape, value: unknown): boolean {
  if (!items || json || (nullable && value === null)) return true;
  return Array.isArray(value) && value.every((item) => hasDepth(items, item));
}

/** The form that an array has: the deepest member of a union that it fills, or the shape itself. */
export const chooseForm = (shape: Shape, value: unknown[]): Shape =>
  shape.anyOf?.findLast((form) => form.items && hasDepth(form, value)) ?? shape;
