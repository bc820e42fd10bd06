import { isSignificant, keyword, type Token } from "../../../language/tokens.ts";
import { baseOf } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { collect, type TreeNode, typeOf } from "./tree/node.ts";

/** The names of the columns and fields that a statement can take from the schema. */
function listStoredNames(catalog: Catalog, queries: TreeNode[]): string[] {
  return collect(queries, () => true).flatMap((node) => {
    const fields = baseOf(catalog.types.get(typeOf(node))).fields ?? [];
    const columns = catalog.relation(node.int("relid"))?.columns ?? [];
    const aliases = node.child("alias")?.names("colnames") ?? [];
    const outputs = node.has("functions") ? (node.child("eref")?.names("colnames") ?? []) : [];
    return [
      ...[...fields, ...columns].map(({ name }) => name),
      ...outputs.filter((name) => !aliases.includes(name)),
    ];
  });
}

/**
 * Whether a result column has its name from the schema. The `!` of an alias forces a column to
 * not-null, but that of a table's own column `"wow!"` is only part of its name.
 */
export function isStoredName(
  catalog: Catalog,
  name: string,
  statement: Token[],
  queries: TreeNode[],
): boolean {
  const tokens = statement.filter(isSignificant);
  const isAlias = (token: Token, index: number): boolean =>
    token.name === name && /^(as|\))$/.test(keyword(tokens[index - 1]));
  return !tokens.some(isAlias) && listStoredNames(catalog, queries).includes(name);
}
