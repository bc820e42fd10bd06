import type { StatementRules } from "../../../database/driver.ts";
import { isSignificant, keyword, type Token, variableName } from "../../../language/tokens.ts";
import { dialect } from "../dialect/dialect.ts";
import { naturalType } from "../dialect/type-names.ts";

const SESSION_CONTROL = /^(begin|start|commit|end|rollback|abort|prepare|set|reset|discard)$/;
/** The first words that `DECLARE … CURSOR FOR` takes. SHOW and EXPLAIN are not among them. */
const CURSOR_QUERY = /^(select|with|values|table|\()$/;
const PLAIN_WRITE = /^(insert|update|delete|merge)$/;
/** Types that a declaration settles by itself. A string or a number could be one of many. */
const CERTAIN_TYPE = /^(jsonb|bytea|bool|date|timestamptz)/;

export const statementRules: StatementRules = {
  controlsSession: (statement) => SESSION_CONTROL.test(keyword(statement[0])),
  canStream: (statement) => CURSOR_QUERY.test(keyword(statement[0])),

  findWriteKind(statement) {
    if (!PLAIN_WRITE.test(keyword(statement[0]))) return undefined;
    return statement.some((token) => keyword(token) === "returning") ? "rows" : "no rows";
  },

  guessType(shape) {
    const type = naturalType(shape);
    return CERTAIN_TYPE.test(type) ? type : undefined;
  },

  render(statement, findBinding) {
    const significant = statement.filter(isSignificant);
    // Postgres cannot type `$1 IS NULL`, so an untyped variable there becomes `($2::text) IS NULL`.
    const isUntypedTest = (token: Token): boolean =>
      !findBinding(variableName(token)).type &&
      keyword(significant[significant.indexOf(token) + 1]) === "is";
    return dialect.render(statement, findBinding, (token, placeholder) =>
      isUntypedTest(token) ? `(${placeholder()}::text)` : undefined,
    );
  },
};
