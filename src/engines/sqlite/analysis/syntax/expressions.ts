import { foldCase } from "../../../../language/tokens.ts";
import {
  type Call,
  type Constant,
  callOf,
  type Expression,
  NotUnderstood,
  NULL,
  type Query,
  type Window,
} from "../../../../relational/tree.ts";
import { lexer } from "../../dialect/lexer.ts";
import type { SyntaxNode } from "./parser.ts";

/** What an expression needs of the statement around it. */
export interface Surroundings {
  /** Reads a query, or the table in `x IN name` as one. */
  readQuery(node: SyntaxNode): Query;
  /** The WINDOW clause, by name. */
  windows: ReadonlyMap<string, SyntaxNode>;
}

const OPERATORS: Record<string, string> = {
  PLUS: "+",
  MINUS: "-",
  STAR: "*",
  SLASH: "/",
  REM: "%",
  LT: "<",
  LE: "<=",
  GT: ">",
  GE: ">=",
  EQ: "=",
  EQ_DOUBLE: "=",
  NE: "<>",
  NE_ANGLE: "<>",
  NE_BANG: "<>",
  AND: "and",
  OR: "or",
  BIT_AND: "&",
  BIT_OR: "|",
  LSHIFT: "<<",
  RSHIFT: ">>",
  CONCAT: "||",
  PTR: "->",
  PTR2: "->>",
};

const UNARY_OPERATORS: Record<string, string> = {
  MINUS: "negate",
  PLUS: "identity",
  NOT: "not",
  BIT_NOT: "~",
};

const constantOf = (type: string, value: Constant["value"]): Constant => ({
  kind: "constant",
  type,
  value,
});

const negatedIf = (isNegated: boolean, test: Expression): Expression =>
  isNegated ? callOf("not", test) : test;

/** The parser takes the quotes off most names, and leaves them on a few. */
export const unquote = (name: string): string =>
  /^["'`[]/.test(name) ? lexer.unquoteName(name) : name;

function readNumber(source: string): Constant {
  const text = source.replaceAll("_", "");
  if (!/^(\d+|0x[\da-f]+)$/i.test(text))
    return constantOf("real", Number.isFinite(Number(text)) ? Number(text) : undefined);
  if (Number.isSafeInteger(Number(text))) return constantOf("integer", Number(text));
  // A decimal integer that does not fit in 64 bits is read as a float.
  return constantOf(/^0x/i.test(text) || BigInt(text) < 2n ** 63n ? "bigint" : "real", undefined);
}

function readLiteral(node: SyntaxNode): Expression {
  const source = node.text("source") ?? "";
  switch (node.text("literal_type")) {
    case "NULL":
      return NULL;
    case "STRING":
      return constantOf("text", unquote(source));
    case "BLOB":
      return constantOf("blob", undefined);
    case "CURRENT":
      return callOf(foldCase(source));
    default:
      return readNumber(source);
  }
}

function readName(node: SyntaxNode): Expression {
  const [table, name = ""] = [node.text("table"), node.text("column")];
  const isBoolean = table === undefined && /^(true|false)$/i.test(name);
  const fallback = isBoolean ? constantOf("boolean", /^t/i.test(name)) : undefined;
  return { kind: "name", table, name, fallback };
}

function readWindow(node: SyntaxNode, around: Surroundings): Window {
  const baseName = node.text("ref_window_name") ?? node.text("base_window_name");
  const base = baseName === undefined ? undefined : around.windows.get(foldCase(baseName));
  if (baseName !== undefined && !base) throw new NotUnderstood(`No window is named ${baseName}.`);
  const others = new Map([...around.windows].filter(([, one]) => one !== base));
  const inherited = base && readWindow(base, { ...around, windows: others });
  const frame = node.optional("frame");
  const [start, end] = [frame?.optional("start_bound"), frame?.optional("end_bound")];
  const keys = [
    ...node.list("partition_by"),
    ...node.list("orderby").map((term) => term.child("expr")),
    ...[start, end].flatMap((bound) => bound?.optional("expr") ?? []),
  ];
  const hasCurrentRow =
    start?.text("bound_type") !== "EXPR_FOLLOWING" &&
    end?.text("bound_type") !== "EXPR_PRECEDING" &&
    !/^(CURRENT_ROW|GROUP)$/.test(frame?.text("exclude") ?? "");
  return {
    keys: [...(inherited?.keys ?? []), ...keys.map((key) => readExpression(key, around))],
    hasCurrentRow: hasCurrentRow && inherited?.hasCurrentRow !== false,
  };
}

function readCall(node: SyntaxNode, around: Surroundings): Call {
  const read = (one: SyntaxNode): Expression => readExpression(one, around);
  const name = foldCase(unquote(node.text("func_name") ?? ""));
  const args = node.list("args").map(read);
  if (name === "ifnull") return callOf("coalesce", ...args);
  if (name === "iif" || name === "if")
    return callOf("case", ...args, ...(args.length % 2 ? [] : [NULL]));
  const [filter, window] = [node.optional("filter_clause"), node.optional("over_clause")];
  return {
    ...callOf(name, ...args),
    isDistinct: node.has("DISTINCT"),
    filter: filter && read(filter),
    orderBy: node.list("orderby").map((term) => read(term.child("expr"))),
    window: window && readWindow(window, around),
  };
}

function readIs(operator: string, left: Expression, right: Expression): Expression {
  const isNull = right.kind === "constant" && right.value === null;
  const test = isNull ? callOf("is null", left) : callOf("is", left, right);
  return negatedIf(/^(IS_NOT|IS_DISTINCT|NOT_?NULL.*)$/.test(operator), test);
}

function readInItems(source: SyntaxNode | undefined, around: Surroundings): Expression[] {
  if (!source) return [];
  if (source.type !== "ExprList")
    return [{ kind: "subquery", use: "list", query: around.readQuery(source) }];
  const items = source.children.map((item) => readExpression(item, around));
  // SQLite reads `IN ((SELECT …))` as `IN (SELECT …)`.
  const [only] = items;
  const isSubquery = items.length === 1 && only?.kind === "subquery" && only.use === "value";
  return isSubquery ? [{ ...only, use: "list" }] : items;
}

export function readExpression(node: SyntaxNode, around: Surroundings): Expression {
  const read = (field: string): Expression => readExpression(node.child(field), around);
  const readIfThere = (field: string): Expression[] => (node.optional(field) ? [read(field)] : []);
  const operator = node.text("op") ?? "";
  switch (node.type) {
    case "Literal":
      return readLiteral(node);
    case "Variable":
      return { kind: "parameter", index: Number(node.text("source")?.slice(1)) - 1 };
    case "ColumnRef":
      return readName(node);
    case "ParenExpr":
      return read("expr");
    case "CollateExpr":
      return { ...callOf("collate", read("expr")), typeName: node.text("collation") };
    case "CastExpr":
      return { ...callOf("cast", read("expr")), typeName: node.text("type_name") ?? "" };
    case "RowValue":
      return callOf("row", ...node.list("items").map((item) => readExpression(item, around)));
    case "UnaryExpr": {
      const operand = read("operand");
      if (operator === "MINUS" && operand.kind === "constant" && typeof operand.value === "number")
        return { ...operand, value: 0 - operand.value };
      return callOf(UNARY_OPERATORS[operator] ?? operator, operand);
    }
    case "BinaryExpr":
      return callOf(OPERATORS[operator] ?? operator, read("left"), read("right"));
    case "IsExpr":
      return readIs(operator, read("left"), readIfThere("right")[0] ?? NULL);
    case "BetweenExpr":
      return negatedIf(
        node.has("negated"),
        callOf("between", read("operand"), read("low"), read("high")),
      );
    case "LikeExpr": {
      // `a LIKE b` is the function `like(b, a)`.
      const name = foldCase(node.text("keyword") ?? "");
      return negatedIf(
        node.has("negated"),
        callOf(name, read("pattern"), read("operand"), ...readIfThere("escape")),
      );
    }
    case "InExpr": {
      const items = readInItems(node.optional("source"), around);
      return negatedIf(node.has("negated"), callOf("in", read("operand"), ...items));
    }
    case "CaseExpr": {
      const arms = node.list("whens").flatMap((arm) => {
        const when = readExpression(arm.child("when_expr"), around);
        const condition = node.optional("operand") ? callOf("=", read("operand"), when) : when;
        return [condition, readExpression(arm.child("then_expr"), around)];
      });
      return callOf("case", ...arms, readIfThere("else_expr")[0] ?? NULL);
    }
    case "ExistsExpr":
    case "SubqueryExpr": {
      const use = node.type === "ExistsExpr" ? "exists" : "value";
      return { kind: "subquery", use, query: around.readQuery(node.child("select")) };
    }
    case "FunctionCall":
    case "AggregateFunctionCall":
      return readCall(node, around);
    default:
      throw new NotUnderstood(`${node.type} is not an expression that Squeal knows.`);
  }
}
