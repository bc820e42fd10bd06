import { isImplicitCast, isParameter, operandOf } from "../bindings.ts";
import type { Catalog } from "../catalog.ts";
import { builtInName } from "../functions.ts";
import { collect, type TreeNode, typeOf } from "../tree/node.ts";
import { scalarOf } from "./occurrences.ts";
import type { DescribedStatement } from "./parameter-types.ts";
import { isInteger, isPlainText, rankOf } from "./wanted-types.ts";

const EXPLICIT_CAST = 1;
/** The places where Postgres takes only whole numbers, and no column is written. */
const WHOLE_NUMBER_FIELDS = ["limitCount", "limitOffset", "refupperindexpr", "reflowerindexpr"];
const SCALES = /^(numeric_|float\d+)(mul|div)$/;

const isCast = (node: TreeNode): boolean =>
  /^(RELABELTYPE|COERCEVIAIO|ARRAYCOERCEEXPR)$/.test(node.tag) ||
  node.int("funcformat") === EXPLICIT_CAST ||
  isImplicitCast(node);

/** Whether a cast from one type to another, by name, can lose digits or a zone. */
function narrows(from: string, to: string): boolean {
  if (rankOf(to) < 0) return from === "timestamptz" && to !== from;
  return rankOf(to) < rankOf(from);
}

/**
 * Counts the casts in a query that could change a value or how it compares. A type that adds one is
 * no better: `{n}::int` and `LIMIT {n} + 1` would round a fraction, and `mail = {login}::text` is
 * meant to leave citext's rules.
 */
export function countConversions(catalog: Catalog, variants: DescribedStatement[][]): number {
  const trees = variants.flat().flatMap(({ queries }) => queries);
  const nodes = collect(trees, () => true);
  const inWholePlace = new Set(
    nodes.flatMap((node) =>
      WHOLE_NUMBER_FIELDS.flatMap((name) => collect(node.fields[name], isCast)),
    ),
  );
  // Whoever writes `SET cents = cents * {rate}` expects the product to be rounded.
  const expectsRounding = nodes.some(
    (node) =>
      SCALES.test(builtInName(catalog.functionAt(node))) && collect(node, isParameter).length > 0,
  );
  const converts = (cast: TreeNode): boolean => {
    const operand = operandOf(cast) ?? cast;
    const from = scalarOf(catalog.types.get(typeOf(operand)));
    const to = scalarOf(catalog.types.get(typeOf(cast)));
    if (from.isText) return to.isText === true && to !== from && !isPlainText(from.name);
    if (!narrows(from.name, to.name)) return false;
    if (isParameter(operand)) return true;
    const rounds = isImplicitCast(cast) && isInteger(to.name) && !isInteger(from.name);
    return rounds && (inWholePlace.has(cast) || !expectsRounding);
  };
  // A value that comes back as a float4 has lost digits too.
  const columns = variants.flat().flatMap((statement) => statement.columns);
  const reals = columns.filter(({ type }) => catalog.types.get(type).name === "float4");
  return nodes.filter((node) => isCast(node) && converts(node)).length + reals.length;
}
