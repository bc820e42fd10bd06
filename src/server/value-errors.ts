import { DatabaseError, type Parameters } from "../database/connection.ts";
import { dialect } from "../engines/postgres/dialect/dialect.ts";
import type { Slot } from "../language/render.ts";
import { isSignificant, keyword, tokenize, variableName } from "../language/tokens.ts";
import { isStepReference } from "../model/whitelist/entry.ts";
import { invalidVariables, isRaised, RequestError } from "./errors.ts";
import type { ServedQuery } from "./served-query.ts";

/** Errors that a value can cause. */
const BAD_VALUE = /^(22|42602|54000|54001)/;
const DIVISION_BY_ZERO = "22012";
/** Errors that are about a value only if they quote one, such as a text search query or a unit. */
const MAY_QUOTE_VALUE = /^(22|0A000|42601|42602|42704)/;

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
function variablesComputedWith(text: string): Set<string> {
  const tokens = tokenize({ path: "squeal.whitelist", text }, dialect).filter(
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
 * Postgres is the last judge of a value, as with an inet. Its verdict is then the caller's fault,
 * not the server's.
 */
export function blame(
  error: unknown,
  query: ServedQuery,
  slots: Slot[],
  parameters: Parameters = [],
): unknown {
  if (!(error instanceof DatabaseError) || isRaised(error)) return error;
  const { code, where, message, position } = error.fields;
  const isSent = (name: string): boolean =>
    query.parameters.has(name) && !query.provided.includes(name) && !isStepReference(name);
  const refuse = (suspects: Slot[]): unknown => {
    const names = [...new Set(suspects.map((slot) => slot.variable))].filter(isSent);
    if (names.length === 0) return error;
    return invalidVariables(
      [
        {
          path: names.length === 1 ? `/${names[0]}` : "",
          message: "Postgres cannot run the query with this",
        },
      ],
      error,
    );
  };

  const unread = slots[Number(/portal (?:"[^"]*" )?parameter \$(\d+)/.exec(where ?? "")?.[1]) - 1];
  if (unread)
    return isSent(unread.variable)
      ? refuse([unread])
      : new RequestError("SCOPE_REJECTED", { because: message, cause: error });
  if (code === DIVISION_BY_ZERO) {
    const computedWith = variablesComputedWith(query.entry.Query);
    return refuse(slots.filter((slot) => computedWith.has(slot.variable)));
  }
  // Text that the message quotes came either from a variable or from a stored row.
  const quoted = /"(.*)"/s.exec(message)?.[1]?.toLowerCase();
  if (quoted === undefined || position || !MAY_QUOTE_VALUE.test(code))
    return BAD_VALUE.test(code) ? refuse(slots) : error;
  // A second quotation may follow, as in: invalid value "hell" for "YYYY".
  const first = quoted.split('"')[0] || quoted;
  const isQuoted = (value: string | undefined): boolean =>
    value !== undefined && (value.includes(first) || (value.length > 2 && quoted.includes(value)));
  return refuse(slots.filter((_, index) => isQuoted(parameters[index]?.toLowerCase())));
}
