import type { Literal } from "../../../../language/reader.ts";
import { baseOf, type PgType } from "../../values/types.ts";
import type { Catalog } from "../catalog.ts";
import { builtInName } from "../functions.ts";
import { readLiteral, readPaddedText } from "../tree/constants.ts";
import { type TreeNode, typeOf } from "../tree/node.ts";

/** Under any other collation, equal text need not be the same text. */
export const BYTEWISE_COLLATIONS = new Set([0, 100, 950, 951]);
const EXACT_EQUALITY = /^(texteq|int(2|4|24|42)eq|enum_eq)$/;

export function withoutRelabel(node: TreeNode | undefined): TreeNode | undefined {
  return node && /^(RELABELTYPE|ARRAYCOERCEEXPR)$/.test(node.tag)
    ? withoutRelabel(node.child("arg"))
    : node;
}

export function intersect(lists: (Literal[] | undefined)[]): Literal[] | undefined {
  const [first, ...others] = lists.filter((list) => list !== undefined);
  return first?.filter((literal) => others.every((list) => list.includes(literal)));
}

/**
 * The values that a CHECK such as `x IN ('a', 'b')` leaves to its subject; undefined if it lists
 * none.
 */
export function allowedBy(
  catalog: Catalog,
  check: TreeNode,
  isSubject: (node: TreeNode) => boolean,
  /** For a subject of type `char(n)`: n. */
  width?: number,
): Literal[] | undefined {
  const subjectAt = (node: TreeNode | undefined): boolean => {
    const bare = withoutRelabel(node);
    return bare !== undefined && isSubject(bare);
  };
  const args = check.list("args");
  if (check.tag === "NULLTEST")
    return check.int("nulltesttype") === 0 && subjectAt(check.child("arg")) ? [] : undefined;
  if (check.tag === "BOOLEXPR") {
    const lists = args.map((arg) => allowedBy(catalog, arg, isSubject, width));
    if (check.text("boolop") === "and") return intersect(lists);
    return check.text("boolop") === "or" && !lists.includes(undefined)
      ? [...new Set(lists.flatMap((list) => list ?? []))]
      : undefined;
  }
  const equality = builtInName(catalog.functionAt(check));
  const isPadded = equality === "bpchareq";
  const exact =
    (isPadded || EXACT_EQUALITY.test(equality)) &&
    BYTEWISE_COLLATIONS.has(check.int("inputcollid"));
  const right = withoutRelabel(args[1]);
  if (!exact || !right || !subjectAt(args[0])) return undefined;
  const isList =
    check.tag === "SCALARARRAYOPEXPR" && check.flag("useOr") && right.tag === "ARRAYEXPR";
  if (!isList && check.tag !== "OPEXPR") return undefined;
  const literals = (isList ? right.list("elements") : [right]).map((item) => {
    const constant = withoutRelabel(item) ?? item;
    if (!isPadded) return readLiteral(constant, catalog.types.get(typeOf(constant)));
    // A shorter text would be read with spaces that a caller need not write.
    const text = readPaddedText(constant);
    return text !== undefined && [...text].length === width ? text : undefined;
  });
  return literals.every((literal) => literal !== undefined) ? literals : undefined;
}

/** Every value of an enum, or of a domain with such a CHECK. */
export function listTypeLiterals(catalog: Catalog, type: PgType): Literal[] | undefined {
  const checks = catalog
    .checksOf(type)
    .map((check) => allowedBy(catalog, check, (node) => node.tag === "COERCETODOMAINVALUE"));
  return intersect([baseOf(type).labels?.map(({ label }) => label), ...checks]);
}
