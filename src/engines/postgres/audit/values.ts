import {
  type Content,
  computedFrom,
  literalIn,
  type Region,
  type Rows,
  rootOf,
  type Value,
} from "../../../database/audit/model.ts";
import { builtInName } from "../analysis/functions.ts";
import { EXTERNAL_PARAMETER, SUBLINK } from "../analysis/inference/facts.ts";
import { readLiteral } from "../analysis/tree/constants.ts";
import { BOOL_OID, type TreeNode, typeOf, walk } from "../analysis/tree/node.ts";
import type { Frame } from "./frame.ts";
import { castOperand, classifyComparison } from "./operators.ts";
import { classifyType } from "./relations.ts";

const SUBLINK_PARAMETER = 2;
const MULTIPLE_ASSIGNMENT = 5;
const KEEPS_IDENTITY = /^(lower|upper|[blr]trim|to_jsonb?|row_to_json)$/;
const SUMMARISES =
  /^(count|(char_|character_|octet_|bit_|array_)?length|cardinality|num_(non)?nulls)$/;
/** Such as Supabase's `auth.uid()`. */
const NAMES_THE_CALLER = /uid$|user|tenant|org|account|jwt|claim/i;

/** Where an expression stands. */
export interface Place {
  frame: Frame;
  region: Region;
  /** Inside `x IN (SELECT …)`: the subquery's columns. */
  compared?: Value[];
}

function listChildren(node: TreeNode): TreeNode[] {
  const children: TreeNode[] = [];
  walk(Object.values(node.fields), (child) => {
    if (!/^(SORTGROUPCLAUSE|JSONFORMAT|JSONRETURNING)$/.test(child.tag)) children.push(child);
    return false;
  });
  return children;
}

function parameterValue(node: TreeNode, { frame, compared }: Place): Value {
  const [kind, id] = [node.int("paramkind"), node.int("paramid")];
  if (kind === EXTERNAL_PARAMETER) return frame.statement.parameter(node);
  // In SET (a, b) = (SELECT …), the id holds the subquery's number above the column's.
  return (
    (kind === SUBLINK_PARAMETER
      ? compared?.[id - 1]
      : frame.assigned.get(id >> 16)?.[(id & 0xffff) - 1]) ?? {}
  );
}

export function unfoldSubquery(sublink: TreeNode, { frame, region }: Place, judged = true): Rows {
  return frame.nested(sublink.child("subselect") as TreeNode, region, {
    judged: frame.judged && judged,
  });
}

function sublinkValue(node: TreeNode, place: Place): Value {
  const { columns, region } = unfoldSubquery(node, place);
  const kind = node.int("subLinkType");
  if (kind === MULTIPLE_ASSIGNMENT) place.frame.assigned.set(node.int("subLinkId"), columns);
  if (kind === SUBLINK.expression || kind === SUBLINK.array)
    return { same: columns[0] ?? {}, region };
  const test = node.child("testexpr");
  return { summary: true, parts: test ? [trace(test, { ...place, compared: columns })] : [] };
}

/** `->`, `->>` and `-`, which pick from JSON or take from it. */
function jsonValue(name: string, holds: Content, [json, key]: Value[]): Value | undefined {
  if (!json || !key) return undefined;
  const { fields, origin } = rootOf(json);
  const literal = literalIn(key);
  if (
    /^jsonb?_object_field/.test(name) &&
    typeof literal === "string" &&
    origin?.kind !== "provided"
  )
    return (
      fields?.get(literal) ?? {
        origin: { kind: "named", name: literal, holds },
        parts: [json],
      }
    );
  if (name !== "jsonb_delete" || !fields) return undefined;
  const removed = (rootOf(key).options ?? [key]).map(literalIn);
  return { fields: new Map([...fields].filter(([field]) => !removed.includes(field))) };
}

/** The caller's identity as a scope has put it into the session. */
function sessionIdentity(
  node: TreeNode,
  parts: Value[],
  { frame: { statement } }: Place,
): string | undefined {
  const fn = statement.catalog.functionAt(node);
  const setting = builtInName(fn) === "current_setting" ? literalIn(parts[0]) : undefined;
  if (typeof setting === "string" && setting.includes(".")) return `current_setting('${setting}')`;
  if (node.tag === "SQLVALUEFUNCTION" && statement.catalog.types.get(typeOf(node)).name === "name")
    return "current_user";
  const asksWho =
    fn && !fn.provider && !fn.immutable && parts.length === 0 && NAMES_THE_CALLER.test(fn.name);
  return asksWho ? `${fn.name}()` : undefined;
}

function computedValue(node: TreeNode, place: Place): Value {
  const { catalog, comparisons, calls } = place.frame.statement;
  const parts = listChildren(node).map((child) => trace(child, place));
  const [first = {}, second = {}] = parts;
  const fn = catalog.functionAt(node);
  const name = builtInName(fn);
  const identity = sessionIdentity(node, parts, place);
  if (identity) return { origin: { kind: "provided", name: identity } };
  if (fn && !fn.provider && !fn.immutable) calls.add(fn.name);
  if (classifyComparison(catalog, node)) comparisons.push([first, second]);
  if (typeOf(node) === BOOL_OID || SUMMARISES.test(name)) return { summary: true, parts };
  // The second argument only lends its salt.
  if (fn?.name === "crypt") return { parts: [first] };
  if (node.tag === "TARGETENTRY" || (KEEPS_IDENTITY.test(name) && parts.length === 1))
    return { same: first };
  if (node.tag === "ARRAYEXPR") return parts.length === 1 ? { same: first } : { options: parts };
  const field = node.tag === "FIELDSELECT" ? [...(rootOf(first).fields?.values() ?? [])] : [];
  const holds = classifyType(catalog.types.get(typeOf(node)));
  return field[node.int("fieldnum") - 1] ?? jsonValue(name, holds, parts) ?? computedFrom(parts);
}

/** Reduces an expression to its sources, and unfolds the subqueries in it. */
export function trace(node: TreeNode | undefined, place: Place): Value {
  if (!node) return {};
  const operand = castOperand(node);
  if (operand) return trace(operand, place);
  switch (node.tag) {
    case "VAR":
      return place.frame.column(node);
    case "PARAM":
      return parameterValue(node, place);
    case "SUBLINK":
      return sublinkValue(node, place);
    case "CONST": {
      const type = place.frame.statement.catalog.types.get(typeOf(node));
      return {
        origin: {
          kind: "constant",
          literal: node.flag("constisnull") ? null : readLiteral(node, type),
        },
      };
    }
    default:
      return computedValue(node, place);
  }
}
