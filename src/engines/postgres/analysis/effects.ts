import type { Catalog } from "./catalog.ts";
import { builtInName, isHarmless } from "./functions.ts";
import { readLiteral } from "./tree/constants.ts";
import { COMMAND, collect, functionOf, type TreeNode, typeOf } from "./tree/node.ts";

/** Nodes that only compute. One that is not listed might do anything, so it counts as a write. */
const READING_NODES = new Set(
  `QUERY RANGETBLENTRY RTEPERMISSIONINFO ALIAS FROMEXPR JOINEXPR RANGETBLREF TARGETENTRY SORTGROUPCLAUSE GROUPINGSET
  WINDOWCLAUSE COMMONTABLEEXPR CTESEARCHCLAUSE CTECYCLECLAUSE SETOPERATIONSTMT RANGETBLFUNCTION TABLESAMPLECLAUSE TABLEFUNC
  VAR CONST PARAM AGGREF GROUPINGFUNC WINDOWFUNC SUBSCRIPTINGREF FUNCEXPR NAMEDARGEXPR OPEXPR DISTINCTEXPR NULLIFEXPR
  SCALARARRAYOPEXPR BOOLEXPR SUBLINK FIELDSELECT RELABELTYPE COERCEVIAIO ARRAYCOERCEEXPR CONVERTROWTYPEEXPR COLLATEEXPR
  CASEEXPR CASEWHEN CASETESTEXPR ARRAYEXPR ROWEXPR ROWCOMPAREEXPR COALESCEEXPR MINMAXEXPR SQLVALUEFUNCTION XMLEXPR
  NULLTEST BOOLEANTEST COERCETODOMAIN GROUPED JSONFORMAT JSONRETURNING JSONVALUEEXPR JSONCONSTRUCTOREXPR JSONISPREDICATE
  JSONBEHAVIOR JSONEXPR JSONTABLEPATH JSONTABLEPATHSCAN JSONTABLESIBLINGJOIN`.split(/\s+/),
);

export interface Effects {
  writes: boolean;
  callsFunctions: boolean;
}

/** Whether a statement writes or locks anywhere. Without a tree, it must be assumed to. */
export function findEffects(catalog: Catalog, queries: TreeNode[]): Effects {
  const nodes = collect(queries, () => true);
  const functions = nodes
    .filter((node) => functionOf(node) !== 0)
    .map((node) => catalog.functionAt(node));
  const changes = (node: TreeNode): boolean =>
    !READING_NODES.has(node.tag) ||
    (node.tag === "QUERY" && (node.int("commandType") !== COMMAND.select || node.has("rowMarks")));
  return {
    writes:
      queries.length === 0 || nodes.some(changes) || functions.some((fn) => !fn || !isHarmless(fn)),
    callsFunctions: functions.some((fn) => !fn?.provider),
  };
}

/**
 * Whether a statement uses `set_config` to change its role, or any setting for longer than its
 * transaction.
 */
export function misusesSetConfig(catalog: Catalog, queries: TreeNode[]): boolean {
  return collect(queries, (node) => builtInName(catalog.functionAt(node)) === "set_config").some(
    (call) => {
      const [name, , isLocal] = call
        .list("args")
        .map((arg) => readLiteral(arg, catalog.types.get(typeOf(arg))));
      return (
        isLocal !== true ||
        typeof name !== "string" ||
        /^\s*(role|session_authorization)\s*$/i.test(name)
      );
    },
  );
}
