import { ownerOf } from "../../../../language/file-type.ts";
import type { Slot } from "../../../../language/render.ts";
import { isAnyJson, propertyOf, type Shape } from "../../../../shapes/shape.ts";
import type { Value } from "../inference/value.ts";
import type { ParameterTypes } from "./parameter-types.ts";

// Tells inference what validation guarantees of a parameter, so that `SELECT {name}` is not
// nullable.

const listLiterals = (shape: Shape | undefined): Value["literals"] =>
  shape?.json ? undefined : shape?.enum;

function countDimensions(shape: Shape | undefined): number {
  return shape?.type === "array" && !shape.json ? 1 + countDimensions(shape.items) : 0;
}

/** The innermost elements of an array. */
function describeElement(array: Shape | undefined, type: number | undefined): Value | undefined {
  const items = array?.items;
  if (!items || type === undefined || isAnyJson(items)) return undefined;
  if (countDimensions(items) > 0) return describeElement(items, type);
  return { literals: listLiterals(items), type, nullable: items.nullable === true };
}

/** The array that carries one field of `rows(…)`. It is never NULL: no rows give an empty one. */
function describeFieldArray(types: ParameterTypes, variable: string, field: string): Value {
  const row = types.variables.get(variable)?.declared?.items ?? {};
  const typeName = types.findField({ variable, field })?.type ?? "";
  return {
    type: 0,
    nullable: false,
    // The arrays of one variable have one length, so unnest pads none of them with NULL.
    length: variable,
    element: {
      type: types.catalog.types.named(typeName)?.oid ?? 0,
      nullable: propertyOf(row, field)?.nullable === true,
    },
  };
}

/** `notNull` has the variables that the variant's conditions have found to be set. */
export function describeParameter(types: ParameterTypes, slot: Slot, notNull: Set<string>): Value {
  const { variable: name, field } = slot;
  if (field !== undefined) return describeFieldArray(types, name, field);
  const variable = types.variables.get(name);
  const declared = variable?.declared;
  const allowsNull = variable?.optional || declared?.nullable === true;
  const type = slot.type ? types.catalog.types.named(slot.type) : types.findType(name);
  return {
    literals: listLiterals(declared),
    type: type?.oid ?? 0,
    nullable: !variable || (allowsNull && !notNull.has(ownerOf(name))),
    element: describeElement(declared, type?.element?.oid),
    dimensions: countDimensions(declared),
  };
}
