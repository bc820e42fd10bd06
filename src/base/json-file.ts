import type { TSchema } from "@sinclair/typebox";
import { Errors, type ValueError, ValueErrorType } from "@sinclair/typebox/errors";
import {
  findNodeAtLocation,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
} from "jsonc-parser/lib/esm/main.js";
import { type Diagnostic, errorAt, fail, startOf } from "./diagnostics.ts";
import { type SourceFile, type Span, spanAt } from "./source-file.ts";
import { didYouMean } from "./suggest.ts";

export type JsonPath = (string | number)[];

/** A JSON file with comments and trailing commas, which can say where each of its values stands. */
export class JsonFile {
  readonly source: SourceFile;
  private readonly root: Node | undefined;

  constructor(source: SourceFile) {
    const errors: ParseError[] = [];
    this.source = source;
    // Pasted no-break spaces between values are spaces.
    const text = source.text.replace(/"(?:[^"\\\n]|\\.)*"|[^\S\n\t ]/g, (match) =>
      match.length === 1 ? " " : match,
    );
    this.root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
    const [error] = errors;
    if (!error) return;
    const problem = printParseErrorCode(error.error)
      .replace(/\B[A-Z]/g, " $&")
      .toLowerCase();
    const hint = "The file is JSON, with comments and trailing commas allowed.";
    fail(
      spanAt(source, error.offset, error.length),
      "config-syntax",
      `Invalid JSON: ${problem}.`,
      hint,
    );
  }

  /** The file's value. `mapString` may replace each string, or drop it by returning undefined. */
  value(mapString: (text: string, path: JsonPath) => unknown): unknown {
    const convert = (node: Node, path: JsonPath): unknown => {
      const children = node.children ?? [];
      if (node.type === "string") return mapString(node.value, path);
      if (node.type === "array")
        return children
          .map((child, index) => convert(child, [...path, index]))
          .filter((item) => item !== undefined);
      if (node.type !== "object") return node.value;
      const members = new Map<string, unknown>();
      for (const [key, member] of children.map((property) => property.children ?? [])) {
        if (!key || !member) continue;
        if (members.has(key.value)) {
          fail(
            this.spanOf(key),
            "config-invalid",
            `"${key.value}" is set twice.`,
            "Merge the two, or remove one.",
          );
        }
        members.set(key.value, convert(member, [...path, key.value]));
      }
      return Object.fromEntries([...members].filter(([, member]) => member !== undefined));
    };
    return this.root ? convert(this.root, []) : {};
  }

  private spanOf(node: Node): Span {
    return spanAt(this.source, node.offset, node.length);
  }

  /** The value at a path, or its key; failing that, the nearest value around it. */
  spanAt(path: JsonPath, part: "key" | "value" = "value"): Span {
    const indexed = path.map((step) => (/^\d+$/.test(String(step)) ? Number(step) : step));
    const node =
      this.root && (findNodeAtLocation(this.root, path) ?? findNodeAtLocation(this.root, indexed));
    if (!node) return path.length > 0 ? this.spanAt(path.slice(0, -1)) : startOf(this.source);
    return this.spanOf(part === "key" ? (node.parent?.children?.[0] ?? node) : node);
  }

  check(schema: TSchema, value: unknown): Diagnostic[] {
    const errors = new Map(
      [...Errors(schema, value)].reverse().map((error) => [error.path, error]),
    );
    return [...errors.values()].reverse().map((error) => this.explain(deepest(error)));
  }

  private explain({ path: pointer, type, schema, message }: ValueError): Diagnostic {
    const path = pointer
      .split("/")
      .slice(1)
      .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
    const name = path.join(".") || "The config";
    if (type === ValueErrorType.ObjectAdditionalProperties) {
      const known = Object.keys(schema.properties);
      const hint = didYouMean(path.at(-1) ?? "", known, `The keys here are ${known.join(", ")}.`);
      return errorAt(
        this.spanAt(path, "key"),
        "config-unknown-key",
        `Unknown key "${name}".`,
        hint,
      );
    }
    const choices = (schema.anyOf as TSchema[] | undefined)?.map(
      (one) => JSON.stringify(one.const) ?? one.type ?? "a type name",
    );
    const problem = choices ? `Expected ${choices.join(" or ")}` : message;
    return errorAt(
      this.spanAt(path),
      "config-invalid",
      `${name}: ${problem}.`,
      schema.description ?? "See squeal.schema.json, which squeal init writes.",
    );
  }
}

/** Of a union's branches, the one that got further says best what is wrong. */
function deepest(error: ValueError): ValueError {
  const inner = error.errors
    .map((errors) => errors.First())
    .find((one) => one && one.path.length > error.path.length);
  return inner ? deepest(inner) : error;
}
