import type { Span } from "../../../base/source-file.ts";
import {
  type Grammar,
  groupFragments as group,
} from "../../../database/analysis/group-fragments.ts";
import type { Expansion } from "../../../language/fragments.ts";
import type { Token } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import type { Variables } from "../../../model/variable.ts";
import { dialect } from "../dialect/dialect.ts";
import type { SqliteCatalog } from "./catalog.ts";
import { findError } from "./errors.ts";
import { renderForParser, renderUntyped } from "./prepare.ts";

/** SQLite's grammar says where parentheses can go, and the parser's trees whether they matter. */
export function groupFragments(
  catalog: SqliteCatalog,
  expansion: Expansion,
  variables: Variables,
  at: Span,
): Promise<Token[]> {
  const printTrees = (variants: Variant[]): (string | undefined)[] =>
    variants.flatMap(({ statements }) =>
      statements.map(({ tokens }) => {
        const tree = catalog.readTree(renderForParser(tokens, variables).text);
        // `by` leads back to the statement.
        return tree && JSON.stringify(tree, (key, value) => (key === "by" ? undefined : value));
      }),
    );
  const grammar: Grammar = {
    dialect,
    kinds: [
      { before: "SELECT CASE WHEN ", after: " THEN 1 END", standIn: " 0 " },
      { before: "SELECT * FROM (", after: ")", standIn: " (SELECT 0) " },
    ],
    render: (tokens) => renderUntyped(tokens, variables),
    // The text is made to end in a character that is no token, so only an earlier error counts.
    parses: async (text) => !findError(catalog.database, `${text} {`)?.endsWith("syntax error"),
    async meanTheSame(plain, grouped) {
      const [left, right] = [printTrees(plain), printTrees(grouped)];
      return left.every((tree, index) => tree !== undefined && tree === right[index]);
    },
  };
  return group(grammar, expansion, variables, at);
}
