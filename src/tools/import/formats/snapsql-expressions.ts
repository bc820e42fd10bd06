import { Problem } from "../../../base/diagnostics.ts";
import type { Span } from "../../../base/source-file.ts";
import type { Dialect } from "../../../language/dialect.ts";
import { Reader } from "../../../language/reader.ts";
import { type Parameter, refuse } from "../draft.ts";
import type { SnapParameters } from "./snapsql-parameters.ts";

const PATH = /[\p{L}_][\p{L}\p{N}_]*(?:\.[\p{L}_][\p{L}\p{N}_]*)*/uy;
const CONSTANT = /(?:true|false|null)\b/y;
const CONSTANT_IN_CONDITION = /-?\d+(?:\.\d+)?|"[^"\\*]*"|'[^'\\*]*'|(?:true|false|null)\b/y;

/** CEL's operators, from the loosest. */
const OPERATORS = [/\|\|/y, /&&/y, /[=!]=|[<>]=?/y, /[-+]/y, /[*/%]/y];
const IN_SQL: Record<string, string> = { "||": "OR", "&&": "AND", "==": "=" };
const BEFORE_NULL: Record<string, string> = { "==": "IS", "!=": "IS NOT" };

interface Value {
  sql: string;
  isText?: boolean;
}

/**
 * Runs a reader over all of a CEL expression, and reports at the directive whatever it cannot read.
 */
function readWhole(text: string, at: Span, hint: string, read: (reader: Reader) => string): string {
  const reader = new Reader(
    { path: at.source.path, text: `${text})` },
    0,
    "import-unsupported",
    hint,
  );
  try {
    const result = reader.bracketed(")", () => read(reader));
    return reader.offset > text.length ? result : reader.unexpected("the end");
  } catch (error) {
    if (!(error instanceof Problem) || error.diagnostics[0]?.span.source !== reader.source)
      throw error;
    return refuse(at, `The expression ${text.trim()} has no equal in Squeal.`, hint);
  }
}

/** A CEL expression of names, constants, operators and `? :`, as SQL. */
export function valueOfExpression(
  text: string,
  at: Span,
  parameters: SnapParameters,
  dialect: Dialect,
): string {
  const operand = (reader: Reader): Value => {
    if (reader.take("(")) return reader.bracketed(")", () => choice(reader));
    const string = reader.string();
    if (string !== undefined) return { sql: dialect.quoteString(string), isText: true };
    const constant = reader.number() ?? reader.match(CONSTANT);
    if (constant) return { sql: constant.replace(/^-.*/, "($&)") };
    const { name, type } = parameters.find(reader.match(PATH) ?? reader.unexpected("a value"), at);
    return { sql: `{${name}}`, isText: type === "string" };
  };
  const chain = (reader: Reader, level: number): Value => {
    const pattern = OPERATORS[level];
    if (!pattern) return operand(reader);
    let left = chain(reader, level + 1);
    for (let operator = reader.match(pattern); operator; operator = reader.match(pattern)) {
      const right = chain(reader, level + 1);
      const isText = operator === "+" && (left.isText || right.isText);
      const spelling = isText
        ? "||"
        : ((right.sql === "null" ? BEFORE_NULL : IN_SQL)[operator] ?? operator);
      left = { sql: `(${left.sql} ${spelling} ${right.sql})`, isText };
    }
    return left;
  };
  const choice = (reader: Reader): Value => {
    const test = chain(reader, 0);
    if (!reader.take("?")) return test;
    const chosen = reader.bracketed(":", () => choice(reader));
    return {
      ...chosen,
      sql: `CASE WHEN ${test.sql} THEN ${chosen.sql} ELSE ${choice(reader).sql} END`,
    };
  };
  return readWhole(
    text,
    at,
    "Work it out in SQL, or pass its value.",
    (reader) => choice(reader).sql,
  );
}

/** SnapSQL takes 0 and "" for false, and Squeal does not. */
function toTruthTest(parameter: Parameter): string {
  const { name, type = "" } = parameter;
  const zero =
    type === "string" ? "''" : /^(int|bigint|number|decimal)$/.test(type) ? "0" : undefined;
  parameter.optional = true;
  parameter.fallbackType = "boolean";
  return zero ? `(${name} && ${name} != ${zero})` : name;
}

/** The condition of a SnapSQL `if`, as one of Squeal's. */
export function toCondition(text: string, at: Span, parameters: SnapParameters): string {
  const test = (reader: Reader): string => {
    const not = reader.match(/!+/y) ?? "";
    if (reader.take("(")) return `${not}(${reader.bracketed(")", () => chain(reader))})`;
    const parameter = parameters.find(reader.match(PATH) ?? reader.unexpected("a parameter"), at);
    const operator = reader.match(/[=!]=/y);
    if (!operator && parameter.type?.endsWith("[]")) parameters.noteListTest(parameter, at);
    if (!operator) return not + toTruthTest(parameter);
    const constant = reader.match(CONSTANT_IN_CONDITION) ?? reader.unexpected("a constant");
    if (constant === "null") parameter.optional = true;
    else
      parameter.fallbackType = /^["']/.test(constant)
        ? "string"
        : /\d/.test(constant)
          ? "number"
          : "boolean";
    return `${not}${parameter.name} ${operator} ${constant}`;
  };
  const chain = (reader: Reader): string => {
    let condition = test(reader);
    for (let joint = reader.match(/&&|\|\|/y); joint; joint = reader.match(/&&|\|\|/y))
      condition += ` ${joint} ${test(reader)}`;
    return condition;
  };
  const hint =
    "A condition can test a variable, or compare it with == or != to a constant. Move the rest into the SQL.";
  return readWhole(text, at, hint, chain).replace(/^\(([^()]*)\)$/, "$1");
}
