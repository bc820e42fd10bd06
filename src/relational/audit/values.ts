import {
  computedFrom,
  literalIn,
  type Region,
  type Rows,
  rootOf,
  type Value,
} from "../../database/audit/model.ts";
import type { Call, ColumnReference, Expression, Subquery } from "../tree.ts";
import type { Frame } from "./frame.ts";

/** The calls that give their first argument, as far as a test of it goes. */
const CASTS = /^(cast|collate|identity|likely|unlikely|likelihood)$/;
const KEEPS_IDENTITY = /^(lower|upper|[lr]?trim|jsonb?)$/;
const SUMMARISES = /^(count|(char_|octet_|json_array_)?length|typeof|bm25)$/;
const PICKS_FROM_JSON = /^(->|->>|jsonb?_extract)$/;
const COMPARES = /^(=|<>|is|in)$/;

/** Where an expression stands. */
export interface Place {
  frame: Frame;
  region: Region;
  /** Outside the aggregates of a grouped SELECT: whether a column has one value in each group. */
  isSteady?: (column: ColumnReference) => boolean;
}

export function withoutCasts(expression: Expression): Expression {
  const operand = expression.kind === "call" && CASTS.test(expression.name) && expression.args[0];
  return operand ? withoutCasts(operand) : expression;
}

/** The items of `(a, b)`, or else the expression alone. */
export const listItems = (expression: Expression): Expression[] =>
  expression.kind === "call" && expression.name === "row" ? expression.args : [expression];

export function unfoldSubquery(
  { query }: Subquery,
  { frame, region, isSteady }: Place,
  judged = true,
): Rows {
  return frame
    .inner(region, { judged: frame.surroundings.judged && judged, isSteady })
    .unfold(query);
}

function traceSubquery(subquery: Subquery, place: Place): Value {
  const { assigned } = place.frame;
  const { query, column, use } = subquery;
  const rows = assigned.get(query) ?? unfoldSubquery(subquery, place);
  if (column !== undefined) assigned.set(query, rows);
  if (use === "exists") return { summary: true, parts: [] };
  return { same: rows.columns[column ?? 0] ?? {}, region: rows.region };
}

/** The key that `'name'` or `'$.user.name'` ends in. */
function findJsonKey(path: Value): string | undefined {
  const literal = literalIn(path);
  if (typeof literal !== "string") return undefined;
  return literal.startsWith("$") ? /\."?([^."[\]]+)"?(\[[^\]]*\])*$/.exec(literal)?.[1] : literal;
}

function pickFromJson([json, ...paths]: Value[]): Value | undefined {
  if (!json || rootOf(json).origin?.kind === "provided") return undefined;
  const picked = paths.map((path): Value => {
    const name = findJsonKey(path);
    return name === undefined
      ? computedFrom([json, path])
      : { origin: { kind: "named", name, holds: "text" }, parts: [json] };
  });
  return picked.length === 1 ? picked[0] : { parts: picked };
}

function traceCall(call: Call, around: Place): Value {
  const { name, args, filter, orderBy = [], window, over } = call;
  const { catalog, comparisons } = around.frame.statement;
  // An aggregate's arguments are read from each row of the group.
  const place = over && !window ? { ...around, isSteady: undefined } : around;
  const parts = args.map((arg) => trace(arg, place));
  const [first = {}, ...others] = parts;
  const clauses = [filter ?? [], orderBy, window?.keys ?? []]
    .flat()
    .map((one) => trace(one, place));
  if (clauses.length > 0) parts.push({ summary: true, parts: clauses });
  if (COMPARES.test(name)) for (const other of others) comparisons.push([first, other]);
  if (catalog.findFunction(name, args.length)?.returns === "boolean" || SUMMARISES.test(name))
    return { summary: true, parts };
  if (KEEPS_IDENTITY.test(name) && parts.length === 1) return { same: first };
  return (PICKS_FROM_JSON.test(name) ? pickFromJson(parts) : undefined) ?? computedFrom(parts);
}

/** Reduces an expression to its sources, and unfolds the subqueries in it. */
export function trace(written: Expression | undefined, place: Place): Value {
  const expression = written && withoutCasts(written);
  switch (expression?.kind) {
    case "constant":
      return { origin: { kind: "constant", literal: expression.value } };
    case "parameter":
      return place.frame.statement.parameter(expression.index);
    case "column": {
      const value = place.frame.column(expression);
      const isSteady =
        place.isSteady?.(expression) !== false && place.frame.isSteadyOutside(expression);
      return isSteady ? value : { options: [value] };
    }
    case "subquery":
      return traceSubquery(expression, place);
    case "call":
      return traceCall(expression, place);
    default:
      return {};
  }
}
