import type { ValueFault } from "../database/codec.ts";
import { DatabaseError, type Parameters } from "../database/connection.ts";
import type { Driver } from "../database/driver.ts";
import type { Slot } from "../language/render.ts";
import { isSignificant, keyword, tokenize, variableName } from "../language/tokens.ts";
import { invalidVariables, RequestError } from "../model/request-error.ts";
import { isStepReference } from "../model/whitelist/entry.ts";
import { compact } from "../shapes/shape.ts";
import type { ServedQuery } from "./served-query.ts";

/**
 * The words and operators after which a variable only picks rows, as in `id = {id}` or
 * `LIMIT {count}`.
 */
const PICKS_ROWS = /^(=|<>|!=|<=?|>=?|in|any|all|i?like|between|and|limit|offset)$/;

/**
 * The variables whose value may have become a divisor. In
 * `SELECT total / parts FROM bill WHERE id = {id}` there is none: the zero is stored, and is no
 * fault of the caller's.
 */
function findPossibleDivisors({ entry, dialect }: ServedQuery): Set<string> {
  const tokens = tokenize({ path: "squeal.whitelist", text: entry.Query }, dialect).filter(
    (token) => isSignificant(token) && token.kind !== "directive",
  );
  const names = new Set<string>();
  let isFilter = false;
  for (const [index, token] of tokens.entries()) {
    const word = keyword(token);
    if (/^(where|on|having|limit|offset)$/.test(word)) isFilter = true;
    else if (/^(select|set|values|returning|order|group)$/.test(word)) isFilter = false;
    if (token.kind !== "variable") continue;
    const before = tokens[index - 1]?.text === "(" ? tokens[index - 2] : tokens[index - 1];
    const isOperand = tokens[index + 1]?.kind === "operator";
    if (!isFilter || isOperand || !PICKS_ROWS.test(before?.text.toLowerCase() ?? ""))
      names.add(variableName(token));
  }
  return names;
}

/**
 * The database is the last judge of some values, such as an IP address. If it refuses one that the
 * caller sent, this returns a 400 that names the variable. Otherwise it returns `error`.
 */
export function attributeToVariables(
  error: unknown,
  driver: Driver,
  query: ServedQuery,
  slots: Slot[],
  parameters: Parameters = [],
): unknown {
  if (!(error instanceof DatabaseError) || error.statement) return error;
  const fault = driver.codec.findValueFault(error, parameters);
  if (!fault) return error;
  const suspects = listSuspects(fault, query, slots).map((slot) => slot.variable);
  const sent = [...new Set(suspects)].filter((name) => isSentByCaller(query, name));
  if (sent.length > 0) {
    const path = sent.length === 1 ? `/${sent[0]}` : "";
    const message = `${driver.title} cannot run the query with this`;
    return invalidVariables(
      [compact({ path, message, constraint: error.violated.constraint })],
      error,
    );
  }
  if (fault.kind !== "unreadable") return error;
  return new RequestError("SCOPE_REJECTED", { because: error.message, cause: error });
}

const isSentByCaller = (query: ServedQuery, name: string): boolean =>
  query.parameters.has(name) && !query.provided.includes(name) && !isStepReference(name);

function listSuspects(fault: ValueFault, query: ServedQuery, slots: Slot[]): Slot[] {
  if (fault.kind === "unreadable") return slots.filter((_, index) => index === fault.index);
  if (fault.kind === "unusable") return slots.filter((_, index) => fault.indexes.includes(index));
  const divisors = findPossibleDivisors(query);
  return slots.filter((slot) => divisors.has(slot.variable));
}
