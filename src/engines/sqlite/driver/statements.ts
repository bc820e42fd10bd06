import type { StatementRules } from "../../../database/driver.ts";
import { keyword, type Token } from "../../../language/tokens.ts";
import { dialect, findRefusal } from "../dialect/dialect.ts";
import { naturalType } from "../values/types.ts";

const QUERY = /^(select|with|values)$/;
const PLAIN_WRITE = /^(insert|replace|update|delete)$/;

export const statementRules: StatementRules = {
  controlsSession: (statement) => findRefusal(statement[0]) !== undefined,
  canStream: (statement) => QUERY.test(keyword(statement[0])),

  findWriteKind(statement: Token[]) {
    if (!PLAIN_WRITE.test(keyword(statement[0]))) return undefined;
    return statement.some((token) => keyword(token) === "returning") ? "rows" : "no rows";
  },

  guessType: naturalType,
  render: (statement, findBinding) => dialect.render(statement, findBinding),
};
