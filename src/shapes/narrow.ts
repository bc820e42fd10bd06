import { tighten } from "./declared.ts";
import { compact, isAnyJson, isFloat, propertyOf, type Shape, withNullable } from "./shape.ts";
import { compileValidator } from "./validator.ts";

const SAFE_RANGE: Shape = { minimum: -Number.MAX_SAFE_INTEGER, maximum: Number.MAX_SAFE_INTEGER };

const isNumber = (shape: Shape): boolean => shape.type === "number" || shape.type === "integer";
const isExactNumber = (shape: Shape): boolean =>
  shape.format === "int8" || shape.format === "numeric";

function narrowNumber(declared: Shape, place: Shape): Shape | undefined {
  const stepped = [declared.multipleOf, declared.exclusiveMinimum, declared.exclusiveMaximum].some(
    (one) => one !== undefined,
  );
  if (isFloat(place))
    return declared.type === "number" && !stepped
      ? { ...declared, format: place.format }
      : declared;
  if (!isNumber(place) && !isExactNumber(place)) return undefined;
  const whole = place.type === "integer" || place.format === "int8";
  const narrowed = { ...declared, type: whole ? "integer" : declared.type, format: undefined };
  return tighten(tighten(narrowed, place), isExactNumber(place) ? SAFE_RANGE : {});
}

function narrowString(declared: Shape, place: Shape): Shape | undefined {
  if (isExactNumber(declared) && (isNumber(place) || isExactNumber(place))) {
    const whole = place.type === "integer" || place.format === "int8";
    return whole && declared.format === "numeric" ? undefined : tighten(declared, place);
  }
  if (place.type !== "string") return undefined;
  const zoneless = declared.format === "timestamptz" && place.format === "timestamp";
  if (!declared.format || zoneless) return tighten({ ...declared, format: place.format }, place);
  const asText = !place.format && declared.format !== "bytes";
  return asText || declared.format === place.format ? tighten(declared, place) : undefined;
}

function narrowObject(declared: Shape, place: Shape): Shape | undefined {
  if (place.required?.some((name) => !declared.required?.includes(name))) return undefined;
  const properties: [string, Shape][] = [];
  // A composite's text form lists its fields in the type's order, so that order is kept.
  for (const name of new Set(
    [place, declared].flatMap((shape) => Object.keys(shape.properties ?? {})),
  )) {
    const [own, theirs] = [
      propertyOf(declared, name),
      propertyOf(place, name) ?? place.additionalProperties,
    ];
    const narrowed = own && theirs ? narrow(own, theirs) : theirs;
    if (!narrowed || (own?.nullable && !theirs?.nullable && theirs?.type)) return undefined;
    properties.push([name, narrowed]);
  }
  const additionalProperties = place.additionalProperties && declared.additionalProperties;
  return {
    ...declared,
    json: place.json,
    properties: Object.fromEntries(properties),
    additionalProperties,
  };
}

function narrowValue(declared: Shape, place: Shape): Shape | undefined {
  if (place.json && !declared.json && declared.type !== "array") return undefined;
  if (isAnyJson(place)) return { ...declared, json: place.json ?? declared.json };
  if (isAnyJson(declared)) return place.json || place.type === "object" ? place : undefined;
  if (declared.json && !place.json && place.type !== "object" && place.type !== "array")
    return undefined;
  if (place.anyOf)
    return place.anyOf.some((member) => narrow(declared, { ...member, json: place.json }))
      ? place
      : undefined;
  if (declared.enum || place.enum) {
    const [listed, other] = declared.enum ? [declared, place] : [place, declared];
    const validate = compileValidator(other);
    const allowed = listed.enum?.filter((value) => !validate(value)) ?? [];
    const complete = !declared.enum || allowed.length === declared.enum.length;
    return complete && allowed.length > 0
      ? { type: listed.type, enum: allowed, json: place.json }
      : undefined;
  }
  if (isNumber(declared)) return narrowNumber(declared, place);
  if (declared.type === "string") return narrowString(declared, place);
  if (declared.type !== place.type) return undefined;
  if (declared.type === "object") return narrowObject(declared, place);
  if (declared.type !== "array") return declared;
  const flat =
    place.items?.type !== "array" &&
    !place.json &&
    declared.items?.type === "array" &&
    !declared.items.json;
  // A Postgres array type stands for any number of dimensions.
  const items = narrow(declared.items ?? {}, flat ? place : (place.items ?? {}));
  return items && tighten({ ...declared, json: place.json, items }, place);
}

/**
 * What a declared type accepts once it is bound to a place in the SQL; undefined if it cannot fit
 * there.
 */
export function narrow(declared: Shape, place: Shape): Shape | undefined {
  const narrowed = narrowValue(withNullable(declared, false), withNullable(place, false));
  return narrowed && compact(withNullable(narrowed, declared.nullable === true));
}
