import { type Literal, Reader } from "./reader.ts";
import type { Token } from "./tokens.ts";

export type Test =
  | { kind: "set"; variable: string }
  | { kind: "given"; variable: string }
  | { kind: "equals"; variable: string; literal: Literal };

export type Condition =
  Test | { kind: "not"; operand: Condition } | { kind: "and" | "or"; operands: Condition[] };

export type Directive =
  { kind: "if" | "elseif"; condition: Condition } | { kind: "else" } | { kind: "end" };

/**
 * What a condition can know of a variable. A default has already filled `value` where `given` is
 * false.
 */
export interface VariableState {
  given: boolean;
  value: unknown;
}

const HINT =
  "Conditions look like: /*# if a && !b.given || c == 'x' */ … /*# elseif d */ … /*# else */ … /*# end */";

function readOperand(reader: Reader): Condition {
  const negated = (reader.match(/!+/y)?.length ?? 0) % 2 === 1;
  const operand = reader.take("(")
    ? reader.bracketed(")", () => readCondition(reader))
    : readTest(reader);
  return negated ? { kind: "not", operand } : operand;
}

function readTest(reader: Reader): Condition {
  const variable = reader.name() ?? reader.unexpected("a variable");
  if (reader.take(".")) {
    reader.expect("given");
    return { kind: "given", variable };
  }
  if (reader.take("==")) return { kind: "equals", variable, literal: reader.literal() };
  if (reader.take("!="))
    return { kind: "not", operand: { kind: "equals", variable, literal: reader.literal() } };
  return { kind: "set", variable };
}

function readChain(
  reader: Reader,
  kind: "and" | "or",
  readNext: (reader: Reader) => Condition,
): Condition {
  const first = readNext(reader);
  const operands = [first];
  while (reader.take(kind === "and" ? "&&" : "||")) operands.push(readNext(reader));
  return operands.length === 1 ? first : { kind, operands };
}

function readCondition(reader: Reader): Condition {
  return readChain(reader, "or", () => readChain(reader, "and", readOperand));
}

const parsed = new WeakMap<Token, Directive>();

export function readDirective(token: Token): Directive {
  const known = parsed.get(token);
  if (known) return known;
  // A directive rewritten for a fragment's bindings no longer matches the file, but is known to be
  // well formed.
  const inPlace = token.source.text.startsWith(token.text, token.start);
  const source = inPlace ? token.source : { path: token.source.path, text: token.text };
  const reader = new Reader(
    source,
    (inPlace ? token.start : 0) + "/*#".length,
    "bad-condition",
    HINT,
  );
  const directive = reader.bracketed("*/", (): Directive => {
    const word =
      reader.match(/(?:else\s*if|if|else|end(?:\s*if)?)\b/iy) ??
      reader.unexpected("if, elseif, else or end");
    const kind = word.toLowerCase().replace(/\s/g, "");
    if (kind === "if" || kind === "elseif") return { kind, condition: readCondition(reader) };
    return { kind: kind === "else" ? "else" : "end" };
  });
  parsed.set(token, directive);
  return directive;
}

/** Exact numbers travel as strings, so `5` and `"5"` are one value. */
export function sameValue(value: unknown, literal: Literal): boolean {
  if (literal === null) return value === null || value === undefined;
  if (typeof literal === "number" && typeof value === "string")
    return value.trim() !== "" && Number(value) === literal;
  return value === literal;
}

export function holds(condition: Condition, stateOf: (variable: string) => VariableState): boolean {
  switch (condition.kind) {
    case "not":
      return !holds(condition.operand, stateOf);
    case "and":
      return condition.operands.every((operand) => holds(operand, stateOf));
    case "or":
      return condition.operands.some((operand) => holds(operand, stateOf));
    case "given":
      return stateOf(condition.variable).given;
    case "equals":
      return sameValue(stateOf(condition.variable).value, condition.literal);
    case "set":
      return (stateOf(condition.variable).value ?? false) !== false;
  }
}

function testsIn(condition: Condition): Test[] {
  if (condition.kind === "not") return testsIn(condition.operand);
  return "operands" in condition ? condition.operands.flatMap(testsIn) : [condition];
}

export const variablesIn = (condition: Condition): string[] =>
  testsIn(condition).map((test) => test.variable);

/** The tests on variables that a directive makes. */
export function listTests(token: Token): Test[] {
  const directive = readDirective(token);
  return "condition" in directive ? testsIn(directive.condition) : [];
}

function printCondition(condition: Condition, rename: (variable: string) => string): string {
  const nested = (operand: Condition): string => {
    const text = printCondition(operand, rename);
    return operand.kind === "set" || operand.kind === "given" ? text : `(${text})`;
  };
  if (condition.kind === "not") return `!${nested(condition.operand)}`;
  if ("operands" in condition)
    return condition.operands.map(nested).join(condition.kind === "and" ? " && " : " || ");
  const name = rename(condition.variable);
  // An escaped asterisk cannot close the comment that holds the condition.
  if (condition.kind === "equals")
    return `${name} == ${JSON.stringify(condition.literal).replaceAll("*", "\\u002a")}`;
  return condition.kind === "given" ? `${name}.given` : name;
}

/** A directive in its usual spelling, with its variables renamed. */
export function printDirective(
  token: Token,
  rename: (variable: string) => string = (name) => name,
): string {
  const directive = readDirective(token);
  const condition =
    "condition" in directive ? ` ${printCondition(directive.condition, rename)}` : "";
  return `/*# ${directive.kind}${condition} */`;
}
