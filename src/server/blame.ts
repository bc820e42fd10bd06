import { DatabaseError, type Parameters } from "../database/connection.ts";
import type { Slot } from "../language/render.ts";
import { isStepReference } from "../whitelist/entry.ts";
import { invalidVariables, RequestError } from "./errors.ts";
import type { ServedQuery } from "./served-query.ts";

/** Errors that a value can cause. Division by zero is left out: guarding against it is the query's job. */
const BAD_VALUE = /^(22(?!012)|42602|54000|54001)/;
/** Errors that are about a value only if they quote one, such as a text search query or a unit. */
const MAY_QUOTE_VALUE = /^(22|0A000|42601|42602|42704)/;

/** Postgres is the last judge of a value, as with an inet. Its verdict is then the caller's fault, not the server's. */
export function blame(error: unknown, query: ServedQuery, slots: Slot[], parameters: Parameters = []): unknown {
  if (!(error instanceof DatabaseError)) return error;
  const { code, where, message, position } = error.fields;
  const isSent = (name: string): boolean =>
    query.parameters.has(name) && !query.provided.includes(name) && !isStepReference(name);
  const refuse = (suspects: Slot[]): unknown => {
    const names = [...new Set(suspects.map((slot) => slot.variable))].filter(isSent);
    if (names.length === 0) return error;
    return invalidVariables(
      [{ path: names.length === 1 ? `/${names[0]}` : "", message: "Postgres cannot run the query with this" }],
      error,
    );
  };

  const unread = slots[Number(/portal (?:"[^"]*" )?parameter \$(\d+)/.exec(where ?? "")?.[1]) - 1];
  if (unread)
    return isSent(unread.variable)
      ? refuse([unread])
      : new RequestError("SCOPE_REJECTED", { because: message, cause: error });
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
