import { compact, isAnyJson, propertyOf, type Shape, withNullable } from "./shape.ts";

// Carries the limits on a variable of today's query over to a kept query's variable.

const LOWER_LIMITS = ["minimum", "exclusiveMinimum", "minLength", "minItems"] as const;
const UPPER_LIMITS = ["maximum", "exclusiveMaximum", "maxLength", "maxItems"] as const;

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

/** Whether today's shape has a limit that the old one lacks. */
function addsLimit(old: Shape, today: Shape): boolean {
  if (isAnyJson(today) || Bun.deepEquals(old, today)) return false;
  if (today.items && old.type && !old.items) return addsLimit(old, today.items);
  const known: Shape = isComparable(old, today) ? old : {};
  const isTighter = (limit: number | undefined, before: number): boolean =>
    limit !== undefined && !TYPE_ENDS.has(limit) && limit !== before;
  const gainsFormat = known.type === "string" && !known.format && today.format !== "postgres";
  return Boolean(
    (known.nullable && !today.nullable) ||
      LOWER_LIMITS.some((key) =>
        isTighter(today[key], Math.min(today[key] ?? 0, known[key] ?? -Infinity)),
      ) ||
      UPPER_LIMITS.some((key) =>
        isTighter(today[key], Math.max(today[key] ?? 0, known[key] ?? Infinity)),
      ) ||
      (today.enum && !known.enum?.every((label) => today.enum?.includes(label))) ||
      (today.format !== known.format &&
        (gainsFormat || today.format === "email" || today.format === "s3Path")) ||
      (today.type === "integer" && known.type === "number") ||
      (["pattern", "multipleOf", "uniqueItems"] as const).some(
        (key) => today[key] && today[key] !== known[key],
      ) ||
      (today.items && addsLimit(known.items ?? {}, today.items)) ||
      [...(today.anyOf ?? []), ...(today.prefixItems ?? [])].some((member) =>
        addsLimit({}, member),
      ) ||
      Object.entries(today.properties ?? {}).some(([name, member]) =>
        addsLimit(propertyOf(known, name) ?? {}, member),
      ),
  );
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
