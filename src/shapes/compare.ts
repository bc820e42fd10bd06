import { isAnyJson, mapParts, propertyOf, type Shape } from "./shape.ts";

// Compares the shapes of one value in two releases.

/** Whether a shape says more than its SQL type's name does. */
export function hasStructure({
  enum: labels,
  properties,
  prefixItems,
  items,
  anyOf = [],
  json,
  type,
}: Shape): boolean {
  const isTypedJson = json === true && type !== undefined;
  return (
    isTypedJson || Boolean(labels ?? properties ?? prefixItems ?? items) || anyOf.some(hasStructure)
  );
}

/** Only what says which values the shape allows. */
export function withoutNotes(noted: Shape): Shape {
  const { description, copies, built, literal, longFraction, ...shape } = noted;
  return mapParts(shape, withoutNotes);
}

/** A value that `actual` allows and `promised` does not, in words. Undefined if there is none. */
export function findSurprise(promised: Shape, actual: Shape, path = ""): string | undefined {
  const at = (what: string): string => (path ? `${what} in ${path}` : what);
  const first = (found: (string | undefined)[]): string | undefined =>
    found.find((one) => one !== undefined);
  if (isAnyJson(promised)) return undefined;
  if ((actual.nullable || actual.type === "null") && !promised.nullable && promised.type !== "null")
    return at("null");
  if (actual.type === "null") return undefined;
  const inner = { ...actual, nullable: undefined };
  if (actual.anyOf)
    return first(actual.anyOf.map((member) => findSurprise(promised, member, path)));
  if (promised.anyOf) {
    const found = promised.anyOf.map((member) => findSurprise(member, inner, path));
    return found.includes(undefined) ? undefined : found[0];
  }
  const isNumber = promised.type === "number" && actual.type === "integer";
  if (actual.type !== promised.type && !isNumber)
    return at(actual.type ? `a value of type ${actual.type}` : "any JSON");
  if (promised.enum) {
    const added = actual.enum?.filter((label) => !promised.enum?.includes(label));
    if (!added) return at(`any ${actual.type}`);
    if (added.length > 0) return at(added.map((label) => JSON.stringify(label)).join(", "));
  }
  const members = Object.entries(promised.properties ?? {}).map(([name, shape]) => {
    const isLost = promised.required?.includes(name) && !actual.required?.includes(name);
    const now = propertyOf(actual, name);
    return isLost
      ? at(`an object without "${name}"`)
      : now && findSurprise(shape, now, `${path}.${name}`);
  });
  const elements = (promised.prefixItems ?? []).map((shape, index) =>
    findSurprise(shape, actual.prefixItems?.[index] ?? actual.items ?? {}, `${path}[${index}]`),
  );
  const items =
    promised.items && actual.items && findSurprise(promised.items, actual.items, `${path}[]`);
  return first([...members, ...elements, items]);
}
