import { compact, isAnyJson, propertyOf, type Shape, withNullable } from "./shape.ts";

// Carries the limits on a variable of today's query over to a kept query's variable.

const LOWER_LIMITS = ["minimum", "exclusiveMinimum", "minLength", "minItems"] as const;
const UPPER_LIMITS = ["maximum", "exclusiveMaximum", "maxLength", "maxItems"] as const;
const OTHER_RULES = ["pattern", "multipleOf", "uniqueItems"] as const;

/** The ends of the integer types, which nobody chose as a limit. */
const TYPE_ENDS = new Set(
  [15, 31, 53].flatMap((bits) => [2 ** bits - 1, -(2 ** bits), 1 - 2 ** bits]),
);

type Members = Record<string, Shape>;

const isNumber = ({ type }: Shape): boolean => type === "integer" || type === "number";

/**
 * Whether today's shape can judge the old one's values, since both are written the same way in
 * JSON.
 */
function isComparable(old: Shape, today: Shape): boolean {
  if (Boolean(old.file) !== Boolean(today.file)) return false;
  if (!old.type || !today.type) return true;
  if (isNumber(old)) return isNumber(today) || today.orNumber === true;
  if (old.orNumber) return today.orNumber === true;
  return old.type === today.type && (!old.format || !today.format || old.format === today.format);
}

/**
 * What a value of the old shape must also pass. Where today's cannot judge it, that is only the
 * rule on null.
 */
export function limitsFor(old: Shape, today: Shape): Shape {
  if (!isComparable(old, today)) return withNullable(old, today.nullable === true);
  if (old.items && today.items) return { ...today, items: limitsFor(old.items, today.items) };
  if (!old.properties || !today.properties) return today;
  // Old clients know nothing of a member that has been added, and still send one that has been
  // dropped.
  const members = Object.entries(old.properties).map(([name, shape]) => [
    name,
    limitsFor(shape, propertyOf(today, name) ?? today.additionalProperties ?? shape),
  ]);
  const properties = old.additionalProperties ? today.properties : {};
  return compact({
    ...today,
    properties: { ...properties, ...Object.fromEntries(members) },
    required: today.required?.filter((name) => propertyOf(old, name)),
  });
}

function tightensBound(old: Shape, today: Shape): boolean {
  const isChosen = (limit: number | undefined): limit is number =>
    limit !== undefined && !TYPE_ENDS.has(limit);
  const raisesLower = LOWER_LIMITS.some((key) => {
    const limit = today[key];
    return isChosen(limit) && limit > (old[key] ?? -Infinity);
  });
  const lowersUpper = UPPER_LIMITS.some((key) => {
    const limit = today[key];
    return isChosen(limit) && limit < (old[key] ?? Infinity);
  });
  return raisesLower || lowersUpper;
}

function tightensFormat(old: Shape, today: Shape): boolean {
  if (today.format === old.format) return false;
  if (today.format === "email" || today.format === "s3Path") return true;
  return old.type === "string" && !old.format && today.format !== "postgres";
}

/**
 * Whether today's shape refuses a value that the old one allows, leaving aside what is inside it.
 */
function tightensOwnRules(old: Shape, today: Shape): boolean {
  if (old.nullable && !today.nullable) return true;
  if (today.file && !Bun.deepEquals(old.file, today.file)) return true;
  if (old.type === "number" && today.type === "integer") return true;
  if (today.enum && !old.enum?.every((label) => today.enum?.includes(label))) return true;
  if (OTHER_RULES.some((key) => today[key] && today[key] !== old[key])) return true;
  return tightensBound(old, today) || tightensFormat(old, today);
}

/** Whether today's shape has a limit that the old one lacks. */
function addsLimit(old: Shape, today: Shape): boolean {
  if (isAnyJson(today) || Bun.deepEquals(old, today)) return false;
  // A single value has become a list of them.
  if (today.items && old.type && !old.items) return addsLimit(old, today.items);
  const known: Shape = isComparable(old, today) ? old : {};
  if (tightensOwnRules(known, today)) return true;
  if (today.items && addsLimit(known.items ?? {}, today.items)) return true;
  const members = [...(today.anyOf ?? []), ...(today.prefixItems ?? [])];
  if (members.some((member) => addsLimit({}, member))) return true;
  const properties = Object.entries(today.properties ?? {});
  return properties.some(([name, member]) => addsLimit(propertyOf(known, name) ?? {}, member));
}

function unenforcedIn(old: Shape, today: Shape, path: string): string[] {
  if (!isComparable(old, today)) return addsLimit(old, today) ? [path] : [];
  const sharesNoLabel =
    old.enum && today.enum && !old.enum.some((label) => today.enum?.includes(label));
  if (sharesNoLabel) return [path];
  if (old.items && today.items) return unenforcedIn(old.items, today.items, `${path}[]`);
  return unenforcedLimits(old.properties ?? {}, today.properties ?? {}, `${path}.`);
}

/**
 * The paths of today's members whose limits `limitsFor` cannot put on the old ones: those that have
 * become another kind of value, and those that may be an old member under a new name.
 */
export function unenforcedLimits(old: Members, today: Members, prefix = ""): string[] {
  const onlyIn = (one: Members, other: Members): Shape[] =>
    Object.entries(one).flatMap(([name, shape]) => (Object.hasOwn(other, name) ? [] : shape));
  const [lost, gained] = [onlyIn(old, today), onlyIn(today, old)];
  const fits = (from: Shape, to: Shape): boolean => isComparable(from, to) && !addsLimit(from, to);
  const isClosed = (shape: Shape): boolean => shape.enum !== undefined || shape.type === "boolean";
  const mayHaveBecome = (from: Shape, to: Shape): boolean =>
    isComparable(from, to) || !(isClosed(from) || gained.some((other) => fits(from, other)));
  return Object.entries(today).flatMap(([name, shape]) => {
    const before = Object.hasOwn(old, name) ? old[name] : undefined;
    if (before) return unenforcedIn(before, shape, prefix + name);
    if (lost.some((one) => fits(one, shape))) return [];
    return lost.some((one) => mayHaveBecome(one, shape) && addsLimit(one, shape))
      ? [prefix + name]
      : [];
  });
}
