/**
 * Each error code's usual HTTP status, and what the caller is told when nothing more may be said.
 */
export const CODES = {
  BAD_REQUEST: [400, "The request is malformed."],
  INVALID_VARIABLES: [400, "The variables are not valid."],
  UNAUTHENTICATED: [401, "Sign in to run this query."],
  SCOPE_REJECTED: [403, "A scope refused this request."],
  FORBIDDEN: [403, "This is not allowed."],
  UNKNOWN_QUERY: [404, "There is no such query."],
  NOT_FOUND: [404, "There is nothing at this address."],
  METHOD_NOT_ALLOWED: [405, "This method is not allowed here."],
  CONSTRAINT_VIOLATION: [409, "The change would violate a constraint."],
  CONFLICT: [409, "The request clashed with another. Nothing was written; try again."],
  UNEXPECTED_ROW_COUNT: [409, "The query met an unexpected number of rows."],
  TOO_LARGE: [413, "The request is too large."],
  UNSUPPORTED_MEDIA_TYPE: [415, "Send the body as Content-Type: application/json."],
  RAISED: [422, "The database refused this."],
  RATE_LIMITED: [429, "Too many requests."],
  INTERNAL: [500, "The server could not run this query."],
  OUTCOME_UNKNOWN: [
    502,
    "The connection was lost around the commit. The change may or may not have been made.",
  ],
  UNAVAILABLE: [503, "The server cannot take this request now."],
  TIMEOUT: [504, "The query took too long."],
} as const;

export type ErrorCode = keyof typeof CODES;

export const ERROR_CODES = Object.keys(CODES) as ErrorCode[];
