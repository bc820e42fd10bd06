import {
  isAlias,
  isMap,
  isSeq,
  type ParsedNode,
  parseDocument,
  type Scalar,
  type YAMLMap,
} from "yaml";
import { errorAt, fail, Problem } from "../../base/diagnostics.ts";
import { type SourceFile, type Span, spanAt } from "../../base/source-file.ts";
import { didYouMean } from "../../base/suggest.ts";
import { endOfLine } from "../../language/tokens.ts";
import { jsonObject } from "../runner/typed-text.ts";

export interface YamlScalar {
  kind: "string" | "number" | "boolean" | "null";
  span: Span;
  /** A string's value. For the others, their JSON, in which a number keeps its digits. */
  text: string;
  /** Written with no quotes. */
  plain: boolean;
}

export interface YamlMember {
  key: YamlScalar;
  value: YamlNode;
}

/** A YAML value that knows its place, with aliases and `<<` resolved. */
export type YamlNode =
  | YamlScalar
  | { kind: "list"; span: Span; items: YamlNode[] }
  | { kind: "map"; span: Span; members: Map<string, YamlMember> };

/**
 * YAML would also read 01234, +4420 and 0x1F as numbers, and so change a postcode or a telephone
 * number.
 */
const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;
/** Aliases of aliases multiply. */
const MAX_VALUES = 2_000_000;
const SYNTAX_HINT = "Indent with spaces, and quote text that holds any of : # , [ ] { }";

function readScalar({ value, source, type }: Scalar.Parsed, span: Span): YamlScalar {
  const plain = type === "PLAIN";
  if (value === null) return { kind: "null", span, text: "null", plain };
  if (typeof value === "boolean") return { kind: "boolean", span, text: String(value), plain };
  return {
    kind: typeof value === "number" && JSON_NUMBER.test(source) ? "number" : "string",
    span,
    text: source,
    plain,
  };
}

class Converter {
  private readonly source: SourceFile;
  private readonly anchors = new Map<string, { node: YamlNode; values: number }>();
  private values = 0;

  constructor(source: SourceFile) {
    this.source = source;
  }

  /** `around` is the place of a value that was left out. */
  convert(parsed: ParsedNode | null, around: Span): YamlNode {
    if (!parsed)
      return { kind: "null", span: { ...around, end: around.start }, text: "null", plain: true };
    const span = { source: this.source, start: parsed.range[0], end: parsed.range[1] };
    if (isAlias(parsed)) return this.follow(parsed.source, span);
    const before = this.values++;
    const node: YamlNode = isSeq(parsed)
      ? { kind: "list", span, items: parsed.items.map((item) => this.convert(item, span)) }
      : isMap(parsed)
        ? { kind: "map", span, members: this.members(parsed, span) }
        : readScalar(parsed, span);
    if (parsed.anchor) this.anchors.set(parsed.anchor, { node, values: this.values - before });
    return node;
  }

  private follow(name: string, span: Span): YamlNode {
    const hint = didYouMean(name, this.anchors.keys(), "Quote text that starts with *.");
    const anchor =
      this.anchors.get(name) ??
      fail(span, "test-syntax", `No &${name} ends before this alias.`, hint);
    this.values += anchor.values;
    if (this.values > MAX_VALUES)
      fail(
        span,
        "too-large",
        `Aliases make this file over ${MAX_VALUES} values.`,
        "Make many rows with SQL.",
      );
    return anchor.node;
  }

  private members({ items }: YAMLMap.Parsed, span: Span): Map<string, YamlMember> {
    const own = new Map<string, YamlMember>();
    const merged: [string, YamlMember][] = [];
    for (const pair of items) {
      const key = this.convert(pair.key, span);
      if (key.kind === "list" || key.kind === "map")
        fail(key.span, "test-syntax", "A key must be text.", SYNTAX_HINT);
      // In `{ body: Hello, world }`, YAML takes the second word for a key.
      if (!pair.value)
        fail(key.span, "test-syntax", `The key "${key.text}" has no colon after it.`, SYNTAX_HINT);
      const value = this.convert(pair.value, key.span);
      if (own.has(key.text))
        fail(key.span, "test-syntax", `"${key.text}" is set twice.`, "Remove one of the two.");
      if (key.text !== "<<" || !key.plain) own.set(key.text, { key, value });
      else
        for (const base of value.kind === "list" ? value.items : [value])
          merged.unshift(...readMembers(base, "<<"));
    }
    return new Map([...merged, ...own]);
  }
}

/** YAML's own message does not name what pasting leaves on a line. */
function hintFor({ source: { text }, start }: Span): string {
  const line = text.slice(text.lastIndexOf("\n", start) + 1, endOfLine(text, start));
  if (/[^\S\t ]/.test(line))
    return "This line has a no-break space or the like. Replace it with a plain one.";
  return line.startsWith("```") ? "Remove the Markdown fence." : SYNTAX_HINT;
}

export function parseYaml(source: SourceFile): YamlNode {
  const options = {
    schema: "core",
    merge: false,
    resolveKnownTags: false,
    uniqueKeys: false,
    prettyErrors: false,
  };
  const { contents, errors, warnings } = parseDocument(source.text, options);
  // Later errors are mostly echoes of the first.
  const [error] = [...errors, ...warnings];
  if (!error) return new Converter(source).convert(contents, spanAt(source, 0, 0));
  const problem = error.code === "MULTIPLE_DOCS" ? "A test file is one document" : error.message;
  const span = { source, start: error.pos[0], end: error.pos[1] };
  return fail(span, "test-syntax", `Invalid YAML: ${problem}.`, hintFor(span));
}

export function readJsonValue(node: YamlNode): string {
  if (node.kind === "list") return `[${node.items.map(readJsonValue).join()}]`;
  if (node.kind === "map")
    return jsonObject([...node.members].map(([name, { value }]) => [name, readJsonValue(value)]));
  return node.kind === "string" ? JSON.stringify(node.text) : node.text;
}

export function readMembers(node: YamlNode, what: string): Map<string, YamlMember> {
  if (node.kind === "map") return node.members;
  return fail(
    node.span,
    "test-invalid",
    `${what} must be a map.`,
    "Write it as { name: value }, or a pair to a line.",
  );
}

export function readItems(node: YamlNode, what: string): YamlNode[] {
  if (node.kind === "list") return node.items;
  return fail(
    node.span,
    "test-invalid",
    `${what} must be a list.`,
    'Start each item with "- ". An empty list is [].',
  );
}

export function readText(node: YamlNode, what: string): string {
  if (node.kind === "null")
    fail(node.span, "test-invalid", `${what} has no value.`, "Give it one, or remove it.");
  if (node.kind !== "list" && node.kind !== "map") return node.text;
  return fail(node.span, "test-invalid", `${what} must be text.`, SYNTAX_HINT);
}

/** Throws unless each key is one of `known`. `describe` words the error for one that is not. */
export function requireKeys(
  members: Map<string, YamlMember>,
  known: readonly string[],
  describe: (name: string) => string,
): void {
  const choices = known.length > 0 ? `The choices are ${known.join(", ")}.` : "There are none.";
  const unknown = [...members].filter(([name]) => !known.includes(name));
  if (unknown.length === 0) return;
  throw new Problem(
    ...unknown.map(([name, { key }]) =>
      errorAt(key.span, "test-unknown-key", describe(name), didYouMean(name, known, choices)),
    ),
  );
}

/** A map with no keys but the given ones. */
export function readFields<Key extends string>(
  node: YamlNode,
  what: string,
  keys: readonly Key[],
): Partial<Record<Key, YamlNode>> {
  const members = readMembers(node, what);
  requireKeys(members, keys, (name) => `${what} has no key "${name}".`);
  return Object.fromEntries([...members].map(([name, { value }]) => [name, value])) as Record<
    Key,
    YamlNode
  >;
}
