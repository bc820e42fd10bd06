import { tighten } from "../../../shapes/declared.ts";
import type { Shape } from "../../../shapes/shape.ts";
import type { PgType } from "../values/types.ts";

/** The modifier of `varchar(n)` is n and the size of a header. */
const VARCHAR_HEADER = 4;
/** Postgres cuts a longer name short, and keeps only the first byte of a `"char"`. */
const FIXED_LIMITS: Record<string, Shape> = {
  name: { maxLength: 63 },
  char: { pattern: "^(?:[\\x01-\\x7f]|\\\\[0-3][0-7]{2})?$" },
};

/**
 * Adds to a type's input shape what binding must know: the length past which Postgres would cut a
 * value short, and what separates an array's items. A declared type's shape has neither, since the
 * hash covers that. `modifier` is the column's.
 */
export function boundShape(shape: Shape, type: PgType, modifier = -1): Shape {
  if (shape.json || shape.enum) return shape;
  if (type.base) {
    const own = type.modifier ?? -1;
    // A cast to a domain over bit(3) pads or cuts, where a bit(3) column refuses.
    const isBits = type.base.builtIn === "bit" && own > 0;
    if (isBits) return tighten(shape, { minLength: own, maxLength: own });
    return boundShape(shape, type.base, Math.max(own, modifier));
  }
  if (shape.anyOf)
    return { ...shape, anyOf: shape.anyOf.map((one) => boundShape(one, type, modifier)) };
  if (type.element && shape.items) {
    const isInnerArray = shape.items.type === "array" && !isList(type.element);
    const items = boundShape(shape.items, isInnerArray ? type : type.element, modifier);
    const { delimiter } = type.element;
    return {
      ...shape,
      items,
      ...(delimiter !== "," && { delimiter }),
      ...(isList(type.element) && { holdsLists: true }),
    };
  }
  if (type.fields && shape.properties) {
    const { properties } = shape;
    const fields = type.fields.map((field) => [
      field.name,
      boundShape(properties[field.name] ?? {}, field.type),
    ]);
    return { ...shape, properties: Object.fromEntries(fields) };
  }
  if (/^(varchar|bpchar)$/.test(type.builtIn ?? "") && modifier >= VARCHAR_HEADER)
    return tighten(shape, { maxLength: modifier - VARCHAR_HEADER });
  return { ...shape, ...FIXED_LIMITS[type.builtIn ?? ""] };
}

/** As an element, a domain over an array makes an array of arrays, and not a second dimension. */
const isList = (type: PgType): boolean =>
  type.base ? isList(type.base) : type.element !== undefined;
