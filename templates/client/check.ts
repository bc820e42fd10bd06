import type * as T from "@sinclair/typebox";

// Checks a value against the few kinds of schema that generated code has. TypeBox's own checker knows every kind, and
// would be a third of a small app's client.

export interface Fault {
  /** A JSON pointer. */
  path: string;
  message: string;
}

/** The faults so far, and a further rule for each value that fits its schema. */
interface Search {
  faults: Fault[];
  findMore: ((schema: T.TSchema, value: unknown) => string | undefined) | undefined;
}

const MAX_FAULTS = 20;

/** An inherited member such as `constructor` is not a value of the object. */
export const ownValue = <Value>(object: Record<string, Value> | undefined, key: string): Value | undefined =>
  object && Object.hasOwn(object, key) ? object[key] : undefined;

export const pathTo = (path: string, key: string | number): string =>
  `${path}/${typeof key === "string" && /[~/]/.test(key) ? key.replace(/~/g, "~0").replace(/\//g, "~1") : key}`;

function hasType(type: string, value: unknown): boolean {
  switch (type) {
    case "null":
      return value === null;
    case "void":
      return value === undefined;
    case "integer":
      return Number.isInteger(value);
    case "number":
      return Number.isFinite(value);
    case "array":
      return Array.isArray(value);
    case "object":
      return typeof value === "object" && value !== null && !Array.isArray(value);
    case "Date":
      return value instanceof Date && !Number.isNaN(value.getTime());
    case "Uint8Array":
      return value instanceof Uint8Array;
    case "string":
      return typeof value === "string";
    case "boolean":
      return typeof value === "boolean";
    default:
      return type === "bigint" && typeof value === "bigint";
  }
}

function findBrokenBound(schema: T.TSchema, value: number): string | undefined {
  const { minimum, maximum, exclusiveMinimum, exclusiveMaximum, multipleOf } = schema;
  if (value < minimum) return `greater or equal to ${minimum}`;
  if (value > maximum) return `less or equal to ${maximum}`;
  if (value <= exclusiveMinimum) return `greater than ${exclusiveMinimum}`;
  if (value >= exclusiveMaximum) return `less than ${exclusiveMaximum}`;
  return multipleOf && value % multipleOf !== 0 ? `a multiple of ${multipleOf}` : undefined;
}

/** The same text for equal values, whatever the order of their keys. */
const printSorted = (item: unknown): string =>
  JSON.stringify(item, (_, value) => {
    if (typeof value === "bigint") return String(value);
    return hasType("object", value)
      ? [Object.entries(value).sort(([left], [right]) => (left < right ? -1 : 1))]
      : value;
  });

const printConstant = ({ const: value }: T.TSchema): string => (typeof value === "string" ? `'${value}'` : `${value}`);

/** What the value itself should have been, if it is not that. Its parts are not looked at. */
function findExpected(schema: T.TSchema, value: unknown): string | undefined {
  const { type, check, minItems, maxItems } = schema;
  if (check) return check(value) ? undefined : schema["expected"];
  if ("const" in schema) return value === schema["const"] ? undefined : printConstant(schema);
  if (!type) return schema["not"] && "no value";
  if (!hasType(type, value)) return type;
  if (typeof value === "number") {
    const bound = findBrokenBound(schema, value);
    return bound && `${type} to be ${bound}`;
  }
  if (!Array.isArray(value)) return undefined;
  if (value.length < minItems) return `array length to be greater or equal to ${minItems}`;
  if (value.length > maxItems) return `array length to be less or equal to ${maxItems}`;
  const hasRepeats = schema["uniqueItems"] && new Set(value.map(printSorted)).size < value.length;
  return hasRepeats ? "array elements to be unique" : undefined;
}

/** If no member fits, the faults are those of the first member of the value's own type. */
function checkUnion(members: T.TSchema[], value: unknown, path: string, search: Search): void {
  const fits = (member: T.TSchema): boolean =>
    "const" in member ? member["const"] === value : findFaults(member, value, search.findMore).length === 0;
  if (members.some(fits)) return;
  const closest = members.find(({ type }) => hasType(type, value)) ?? (members[0] as T.TSchema);
  const constants = members.filter((member) => "const" in member).map(printConstant);
  if ("const" in closest) search.faults.push({ path, message: `Expected one of ${constants.join(", ")}` });
  else checkValue(closest, value, path, search);
}

function checkObject(schema: T.TSchema, object: Record<string, unknown>, path: string, search: Search): void {
  const { faults } = search;
  const { properties, required, additionalProperties: others } = schema;
  for (const key of others === undefined ? [] : Object.keys(object)) {
    if (Object.hasOwn(properties, key)) continue;
    if (others) checkValue(others, object[key], pathTo(path, key), search);
    else faults.push({ path: pathTo(path, key), message: "Unexpected property" });
  }
  for (const key of Object.keys(properties)) {
    const value = ownValue(object, key);
    if (value !== undefined) checkValue(properties[key], value, pathTo(path, key), search);
    else if (required?.includes(key)) faults.push({ path: pathTo(path, key), message: "Expected required property" });
  }
}

function checkValue(schema: T.TSchema, value: unknown, path: string, search: Search): void {
  const { faults, findMore } = search;
  if (faults.length >= MAX_FAULTS) return;
  const { anyOf, items, properties } = schema;
  const expected = findExpected(schema, value) ?? findMore?.(schema, value);
  if (expected) faults.push({ path, message: `Expected ${expected}` });
  else if (anyOf) checkUnion(anyOf, value, path, search);
  else if (properties) checkObject(schema, value as Record<string, unknown>, path, search);
  else if (items) {
    for (const [index, item] of (value as unknown[]).entries())
      checkValue(items[index] ?? items, item, pathTo(path, index), search);
  }
}

export function findFaults(schema: T.TSchema, value: unknown, findMore?: Search["findMore"]): Fault[] {
  const faults: Fault[] = [];
  checkValue(schema, value, "", { faults, findMore });
  return faults.slice(0, MAX_FAULTS);
}
