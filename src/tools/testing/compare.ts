import type { Span } from "../../base/source-file.ts";
import { compareDecimals } from "../../shapes/decimal.ts";
import { stringifyExact } from "../../shapes/exact-json.ts";
import { propertyKey } from "../../targets/names.ts";
import { matcherOf } from "./matchers.ts";
import { readJsonValue, type YamlNode } from "./yaml.ts";

/** A value from `parseExact`, by way of its holder, which remembers a number's digits. */
export type Actual = readonly [holder: object, key: string | number];

export interface Difference {
  /** What differs, such as `rows[1].body`. */
  subject: string;
  span: Span;
  /** Either is absent where that side has nothing. */
  expected?: string;
  actual?: string;
}

export interface Leeway {
  /** The outermost list may come in any order. */
  unordered?: boolean;
  /** The outermost objects, or with "deep" all objects, may have keys that are not expected. */
  partial?: boolean | "deep";
}

const forParts = (partial: Leeway["partial"]): Leeway["partial"] => partial === "deep" && partial;

const read = ([holder, key]: Actual): unknown => Reflect.get(holder, key);

const isRecord = (value: unknown): value is object =>
  typeof value === "object" && value !== null && !Array.isArray(value);

const braced = (members: [name: string, text: string][]): string =>
  members.length === 0
    ? "{}"
    : `{ ${members.map(([name, text]) => `${propertyKey(name)}: ${text}`).join(", ")} }`;

/** Both sides are shown as YAML that could be pasted into the test. */
export function showExpected(node: YamlNode): string {
  const matcher = matcherOf(node);
  if (matcher) return matcher.label;
  if (node.kind === "list") return `[${node.items.map(showExpected).join(", ")}]`;
  if (node.kind !== "map") return readJsonValue(node);
  return braced([...node.members].map(([name, { value }]) => [name, showExpected(value)]));
}

export function showActual(actual: Actual): string {
  const value = read(actual);
  if (Array.isArray(value))
    return `[${value.map((_, index) => showActual([value, index])).join(", ")}]`;
  if (!isRecord(value)) return stringifyExact(...actual);
  return braced(Object.keys(value).map((name) => [name, showActual([value, name])]));
}

function matches(node: YamlNode, actual: Actual, partial?: Leeway["partial"]): boolean {
  const value = read(actual);
  const matcher = matcherOf(node);
  if (matcher) return matcher.accepts(value);
  switch (node.kind) {
    case "list":
      return (
        Array.isArray(value) &&
        value.length === node.items.length &&
        node.items.every((item, index) => matches(item, [value, index], forParts(partial)))
      );
    case "map":
      return (
        isRecord(value) &&
        (partial || Object.keys(value).length === node.members.size) &&
        node.members
          .entries()
          .every(
            ([name, one]) =>
              Object.hasOwn(value, name) && matches(one.value, [value, name], forParts(partial)),
          )
      );
    case "number":
      // bigint and numeric travel as strings, and need no quotes in a test.
      return typeof value === "number"
        ? compareDecimals(node.text, stringifyExact(...actual)) === 0
        : value === node.text;
    case "string":
      return value === node.text;
    default:
      return value === JSON.parse(node.text);
  }
}

/**
 * Pairs as many items as can be, and returns for each actual index the expected one. Taking the
 * first that fits would not do: `$any` could take the only row that suits a stricter item.
 */
function pairUp(
  items: YamlNode[],
  values: unknown[],
  partial: Leeway["partial"],
): Map<number, number> {
  const pairs = new Map<number, number>();
  const indexes = [...values.keys()];
  const place = (item: number, tried: Set<number>): boolean => {
    const fits = (index: number): boolean =>
      matches(items[item] as YamlNode, [values, index], partial);
    const canBeFreed = (index: number): boolean =>
      !tried.has(index) && fits(index) && place(pairs.get(index) as number, tried.add(index));
    const found =
      indexes.find((index) => !pairs.has(index) && fits(index)) ?? indexes.find(canBeFreed);
    if (found !== undefined) pairs.set(found, item);
    return found !== undefined;
  };
  for (const item of items.keys()) place(item, new Set());
  return pairs;
}

function compareLists(
  { items, span }: Extract<YamlNode, { kind: "list" }>,
  values: unknown[],
  subject: string,
  { unordered, partial }: Leeway,
): Difference[] {
  const pairs = pairUp(items, values, partial);
  const paired = new Set(pairs.values());
  const missing = [...items.entries()].filter(([index]) => !paired.has(index));
  const extra = [...values.keys()].filter((index) => !pairs.has(index));
  if (missing.length + extra.length === 0 && !unordered) {
    const first = items.findIndex((item, index) => !matches(item, [values, index], partial));
    const item = items[first];
    if (!item) return [];
    const [expected, actual] = [showExpected(item), showActual([values, first])];
    return [
      {
        subject: `${subject}[${first}]: the same items come in another order`,
        span: item.span,
        expected,
        actual,
      },
    ];
  }
  // What is left on both sides is most likely the same item, changed.
  const changed = missing.flatMap(([index, item], position): Difference[] => {
    const counterpart = extra[position];
    if (counterpart !== undefined)
      return compare(item, [values, counterpart], `${subject}[${index}]`, { partial });
    return [
      { subject: `${subject}[${index}] is missing`, span: item.span, expected: showExpected(item) },
    ];
  });
  const unexpected = extra.slice(missing.length).map((index) => ({
    subject: `${subject} has more than expected`,
    span,
    actual: showActual([values, index]),
  }));
  return [...changed, ...unexpected];
}

export function compare(
  node: YamlNode,
  actual: Actual,
  subject: string,
  leeway: Leeway = {},
): Difference[] {
  if (matches(node, actual, leeway.partial)) return [];
  const { span } = node;
  const value = read(actual);
  if (node.kind === "list" && Array.isArray(value))
    return compareLists(node, value, subject, leeway);
  if (node.kind !== "map" || matcherOf(node) || !isRecord(value))
    return [{ subject, span, expected: showExpected(node), actual: showActual(actual) }];
  const names = new Set([...node.members.keys(), ...(leeway.partial ? [] : Object.keys(value))]);
  return [...names].flatMap((name): Difference[] => {
    const member = node.members.get(name);
    const path = `${subject}.${propertyKey(name)}`;
    if (!member)
      return [{ subject: `${path} is not expected`, span, actual: showActual([value, name]) }];
    if (Object.hasOwn(value, name))
      return compare(member.value, [value, name], path, { partial: forParts(leeway.partial) });
    return [
      {
        subject: `${path} is missing`,
        span: member.key.span,
        expected: showExpected(member.value),
      },
    ];
  });
}
