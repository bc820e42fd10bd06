import { tighten } from "./declared.ts";
import { flatten } from "./dimensions.ts";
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
  const pattern = declared.pattern ?? place.pattern;
  if (!declared.format || zoneless)
    return tighten({ ...declared, format: place.format, pattern }, place);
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

/** A declared list must fit whole. A column's list is cut down to what the declaration allows. */
function narrowEnum(declared: Shape, place: Shape): Shape | undefined {
  const [listed, other] = declared.enum ? [declared, place] : [place, declared];
  const findFaults = compileValidator(other);
  const allowed = listed.enum?.filter((value) => !findFaults(value)) ?? [];
  const losesDeclared = declared.enum !== undefined && allowed.length < declared.enum.length;
  if (losesDeclared || allowed.length === 0) return undefined;
  return { type: listed.type, enum: allowed, json: place.json };
}

function narrowArray(declared: Shape, place: Shape): Shape | undefined {
  // An SQL array type such as int[] stands for any number of dimensions, so `int[][]` fits it.
  const hasInnerArray = declared.items?.type === "array" && !declared.items.json;
  const isFlatPlace = !place.json && place.items?.type !== "array";
  const itemPlace = hasInnerArray && isFlatPlace ? place : (place.items ?? {});
  const own = declared.items ?? {};
  const refusesNull = !isAnyJson(itemPlace) && !itemPlace.nullable;
  const items = narrow(refusesNull ? withNullable(own, false) : own, itemPlace);
  const { json, delimiter, holdsLists } = place;
  return items && tighten({ ...declared, json, delimiter, holdsLists, items }, place);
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
  if (declared.enum || place.enum) return narrowEnum(declared, place);
  if (isNumber(declared)) return narrowNumber(declared, place);
  if (declared.type === "string") return narrowString(declared, place);
  if (declared.type !== place.type) return undefined;
  if (declared.type === "object") return narrowObject(declared, place);
  if (declared.type !== "array") return declared;
  const narrowed = narrowArray(declared, place);
  return narrowed ?? (place.extraDimensions ? narrowArray(declared, flatten(place)) : undefined);
}

/**
 * What a declared type accepts once it is bound to a place in the SQL; undefined if it cannot fit
 * there.
 */
export function narrow(declared: Shape, place: Shape): Shape | undefined {
  const narrowed = narrowValue(withNullable(declared, false), withNullable(place, false));
  return narrowed && compact(withNullable(narrowed, declared.nullable === true));
}
