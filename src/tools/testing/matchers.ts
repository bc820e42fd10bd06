import { fail, messageOf } from "../../base/diagnostics.ts";
import { didYouMean } from "../../base/suggest.ts";
import { stringCheck } from "../../shapes/formats.ts";
import { readText, type YamlNode } from "./yaml.ts";

export interface Matcher {
  /** As a diff shows it. */
  label: string;
  accepts(value: unknown): boolean;
}

/** Allows for a database whose clock is not quite this machine's. */
const RECENT_SLACK_MS = 60_000;
const TIMESTAMP = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(Z|[+-]\d\d:\d\d)?$/;

/** NaN for anything else. A timestamp with no zone counts as UTC, which is every session's zone. */
export function parseInstant(value: unknown): number {
  const match = typeof value === "string" && TIMESTAMP.exec(value);
  return match ? Date.parse(match[1] ? match[0] : `${match[0]}Z`) : Number.NaN;
}

export const isDuringRun = (instant: number, slackMs: number): boolean =>
  instant >= performance.timeOrigin - slackMs && instant <= Date.now() + slackMs;

const uuidProblem = stringCheck({ type: "string", format: "uuid" });

const MATCHERS = new Map<string, Matcher["accepts"]>([
  ["$any", () => true],
  // A bigint travels as a string.
  [
    "$int",
    (value) =>
      Number.isInteger(value) || (typeof value === "string" && /^-?(0|[1-9]\d*)$/.test(value)),
  ],
  ["$uuid", (value) => uuidProblem(value) === undefined],
  ["$timestamp", (value) => !Number.isNaN(parseInstant(value))],
  ["$recent", (value) => isDuringRun(parseInstant(value), RECENT_SLACK_MS)],
  ["$string", (value) => typeof value === "string"],
]);

const NAMES = [...MATCHERS.keys(), "$matches"];

function patternMatcher(pattern: string, { span }: YamlNode): Matcher {
  const hint = 'Write $matches ^abc, or { $matches: "^[a-z]{3}" } where YAML needs quotes.';
  if (pattern === "") fail(span, "test-invalid", "$matches needs a regular expression.", hint);
  try {
    const expression = new RegExp(pattern, "u");
    return {
      label: `$matches ${expression}`,
      accepts: (value) => typeof value === "string" && expression.test(value),
    };
  } catch (error) {
    return fail(span, "test-invalid", `${messageOf(error)}.`, hint);
  }
}

function findMatcher(node: YamlNode): Matcher | undefined {
  const pattern =
    node.kind === "map" && node.members.size === 1 ? node.members.get("$matches") : undefined;
  if (pattern?.key.plain)
    return patternMatcher(readText(pattern.value, "A pattern"), pattern.value);
  if (node.kind !== "string" || !node.plain || !/^\$[a-z]/i.test(node.text)) return undefined;
  if (/^\$matches(\s|$)/.test(node.text))
    return patternMatcher(node.text.slice("$matches".length).trim(), node);
  const accepts = MATCHERS.get(node.text);
  if (accepts) return { label: node.text, accepts };
  const hint = didYouMean(node.text, NAMES, `The matchers are ${NAMES.join(", ")}.`);
  return fail(
    node.span,
    "test-invalid",
    `There is no matcher ${node.text}.`,
    `${hint} In quotes, it is text.`,
  );
}

const known = new WeakMap<YamlNode, Matcher | undefined>();

export function matcherOf(node: YamlNode): Matcher | undefined {
  if (!known.has(node)) known.set(node, findMatcher(node));
  return known.get(node);
}

function childrenOf(node: YamlNode): YamlNode[] {
  if (node.kind === "map") return [...node.members.values()].map(({ value }) => value);
  return node.kind === "list" ? node.items : [];
}

/** Throws for a mistyped matcher anywhere in an expected value. */
export function checkMatchers(node: YamlNode): void {
  if (!matcherOf(node)) childrenOf(node).forEach(checkMatchers);
}

/**
 * In a fixture or a variable, a matcher would go in as text, where its writer hopes for a made-up
 * value.
 */
export function refuseMatchers(node: YamlNode): void {
  if (node.kind === "string" && node.plain && NAMES.includes(node.text))
    fail(
      node.span,
      "test-invalid",
      `${node.text} works only under expect.`,
      "Write a value. In quotes, it is text.",
    );
  childrenOf(node).forEach(refuseMatchers);
}
