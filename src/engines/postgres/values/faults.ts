import type { ValueFault } from "../../../database/codec.ts";
import type { DatabaseError, Parameters } from "../../../database/connection.ts";
import { PostgresError } from "../errors.ts";

/** Errors that a value can cause. */
const BAD_VALUE = /^(22|42602|54000|54001)/;
const DIVISION_BY_ZERO = "22012";
/** Errors that are about a value only if they quote one, such as a text search query or a unit. */
const MAY_QUOTE_VALUE = /^(22|0A000|42601|42602|42704)/;
/** The context of an error that Postgres meets while it reads a parameter. */
const READING_PARAMETER = /portal (?:"[^"]*" )?parameter \$(\d+)/;

/** Whether a message's quotation and a parameter's value overlap. Both are in lower case. */
function quotes(quotation: string, value: string): boolean {
  // A second quotation may follow the first, as in: invalid value "hell" for "YYYY".
  const first = quotation.split('"')[0] || quotation;
  return value.includes(first) || (value.length > 2 && quotation.includes(value));
}

export function findValueFault(
  error: DatabaseError,
  parameters: Parameters,
): ValueFault | undefined {
  if (!(error instanceof PostgresError) || error.isRaised) return undefined;
  const { code, where = "", message, position } = error.fields;
  const index = Number(READING_PARAMETER.exec(where)?.[1]) - 1;
  if (index in parameters) return { kind: "unreadable", index };
  if (code === DIVISION_BY_ZERO) return { kind: "zero divisor" };

  const all = [...parameters.keys()];
  const quotation = /"(.*)"/s.exec(message)?.[1]?.toLowerCase();
  if (quotation === undefined || position || !MAY_QUOTE_VALUE.test(code))
    return BAD_VALUE.test(code) ? { kind: "unusable", indexes: all } : undefined;
  // The quoted text came either from a parameter or from a stored row.
  const indexes = all.filter((at) => {
    const value = parameters[at];
    return typeof value === "string" && quotes(quotation, value.toLowerCase());
  });
  return { kind: "unusable", indexes };
}
