import type { Span } from "../base/source-file.ts";
import { didYouMean } from "../base/suggest.ts";
import { Reader } from "./reader.ts";
import { matchAt } from "./tokens.ts";
import { readType, readValue, TYPE_HINT, type TypeSyntax } from "./type-syntax.ts";

export const MODIFIERS = [
  "many",
  "one",
  "pluck",
  "exec",
  "execresult",
  "nested",
  "stream",
  "transaction",
  "fragment",
  "server",
  "file",
] as const;

export type Modifier = (typeof MODIFIERS)[number];

export interface VariableDeclaration {
  name: string;
  /** Absent where the database is to infer it. */
  type?: TypeSyntax;
  optional: boolean;
  /** `T? not null`: a caller may leave it out, but may not send null. */
  refusesNull?: true;
  /** `text` keeps the digits of a number that a double cannot hold. */
  default?: { value: unknown; text: string; span: Span };
  doc?: string;
  span: Span;
}

export interface ScopeUse {
  name: string;
  argument: string;
  span: Span;
}

export interface ModifierUse {
  name: Modifier;
  span: Span;
}

/** Ends a header line, and returns the comment that closes it, if any. */
function finishLine(reader: Reader): string | undefined {
  if (reader.take("//") || reader.take("--")) return reader.restOfLine() || undefined;
  reader.take(";");
  if (reader.offset < reader.source.text.length && !reader.sees("\n"))
    reader.unexpected("the end of the line");
  return undefined;
}

/** `#name type = default`, from its `#`. */
export function readVariable(at: Span): [VariableDeclaration, number] {
  const reader = new Reader(
    at.source,
    at.start + 1,
    "bad-variable",
    `Write it as: #name type. ${TYPE_HINT}`,
  );
  const name = reader.name() ?? reader.unexpected("a variable name");
  const span = reader.spanFrom(at.start);
  if (name === "__proto__")
    reader.fail(at.start, "A variable cannot be called __proto__.", "Rename it.");
  const optionalName = reader.take("?");
  reader.take(":");
  reader.skipSpace();
  const untyped =
    matchAt(/not[ \t]+null\b|[=;\n]|\/\/|--|$/iy, at.source.text, reader.offset) !== undefined;
  const type = untyped ? undefined : readType(reader);
  const optional = optionalName || type?.optional === true;
  const declaration: VariableDeclaration = {
    name,
    type: type && optional ? { ...type, optional } : type,
    optional,
    span,
  };
  reader.skipSpace();
  if (reader.match(/not[ \t]+null\b/iy)) {
    if (!optional)
      reader.fail(at.start, `"${name}" has no ?, so it is never null.`, "Remove the not null.");
    declaration.refusesNull = true;
  }
  if (reader.take("=")) {
    reader.skipSpace();
    const start = reader.offset;
    const value = readValue(reader);
    const valueSpan = reader.spanFrom(start);
    declaration.default = {
      value,
      text: at.source.text.slice(start, valueSpan.end),
      span: valueSpan,
    };
  }
  declaration.doc = finishLine(reader);
  return [declaration, reader.offset];
}

/** The words that follow the type in a declaration. */
export const printNullRule = ({ refusesNull }: VariableDeclaration): string =>
  refusesNull ? " not null" : "";

/** `@name argument text`, from its `@`. */
export function readScope(at: Span): [ScopeUse, number] {
  const reader = new Reader(
    at.source,
    at.start + 1,
    "bad-scope",
    "Write it as: @name, or @name arguments.",
  );
  const name = reader.match(/[\p{L}_][\p{L}\p{N}_-]*/uy) ?? reader.unexpected("a scope name");
  const span = reader.spanFrom(at.start);
  const rest = reader.restOfLine();
  const argument = rest.replace(/(?:^|\s)(?:\/\/|--(?=\s|$)).*/s, "").trim();
  // Read as argument text, a second scope would be skipped in silence, and it might be the guard.
  if (/(?:^|\s)@\p{L}[\p{L}\p{N}_-]*(?:\s|$)/u.test(argument)) {
    reader.fail(
      at.start,
      "Each scope needs a line of its own.",
      "Break the line before the second @.",
    );
  }
  return [{ name, argument, span }, reader.offset];
}

/** Any number of `:modifier` words, to the end of the line. */
export function readModifiers(at: Span): [ModifierUse[], number] {
  const known = MODIFIERS.map((name) => `:${name}`);
  const reader = new Reader(
    at.source,
    at.start,
    "bad-modifier",
    `The modifiers are ${known.join(" ")}.`,
  );
  const modifiers: ModifierUse[] = [];
  while (reader.take(":")) {
    const start = reader.offset - 1;
    const written = reader.name() ?? reader.unexpected("a modifier");
    const name = MODIFIERS.find((modifier) => modifier === written.toLowerCase());
    if (!name) {
      const hint = didYouMean(`:${written}`, known, `The modifiers are ${known.join(" ")}.`);
      return reader.fail(start, `There is no modifier :${written}.`, hint);
    }
    modifiers.push({ name, span: reader.spanFrom(start) });
  }
  finishLine(reader);
  return [modifiers, reader.offset];
}
