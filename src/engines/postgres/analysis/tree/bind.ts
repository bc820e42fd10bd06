import {
  COMMAND,
  collect,
  entryOf,
  type Field,
  GROUPING_SET,
  replaceIn,
  TreeNode,
  walk,
} from "./node.ts";

const RETURNING_VERSION = ["default", "old", "new"] as const;
const NOT_PART_OF_MEANING = /^(location|list_start|list_end|\w+format)$/;

let lastId = 0;

/** Ties each reference to the query it belongs to, counting levels up from where it stands. */
function setOwners(field: Field | undefined, levels: TreeNode[]): void {
  walk(field, (node) => {
    if (node.tag === "QUERY") {
      node.owner = levels.at(-1);
      lastId++;
      node.fields.id = String(lastId);
      for (const name in node.fields) setOwners(node.fields[name], [...levels, node]);
      return false;
    }
    const levelsUp = [
      node.int("varlevelsup"),
      node.int("agglevelsup"),
      node.int("ctelevelsup"),
    ].find(Number.isInteger);
    node.owner = levels[levels.length - 1 - (levelsUp ?? 0)];
    const cte =
      node.tag === "COMMONTABLEEXPR" && node.flag("cterecursive")
        ? node.child("ctequery")
        : undefined;
    if (cte) cte.fields.recursive = "true";
    if (node.tag === "VAR" || node.tag === "AGGREF") {
      for (const inner of levels.slice(levels.length - (levelsUp ?? 0)))
        inner.fields.correlated = "true";
    }
    return true;
  });
}

/** In RETURNING, a column of the target is the row as written, which WHERE says nothing about. */
function markVersions(query: TreeNode): void {
  const command = query.int("commandType");
  for (const column of collect(query.fields.returningList, (node) => node.tag === "VAR")) {
    if (column.owner !== query || column.int("varno") !== query.int("resultRelation")) continue;
    const version = RETURNING_VERSION[column.int("varreturningtype") || 0] ?? "new";
    const scanned =
      command === COMMAND.delete
        ? version !== "new"
        : command === COMMAND.update && version === "old";
    if (!scanned) column.fields.version = version;
  }
}

export function variableKey(
  query: TreeNode | undefined,
  entry: number,
  column: number,
  version = "",
): string {
  return `v${query?.text("id")}.${entry}.${column}.${version}`;
}

let keys = new WeakMap<TreeNode, string>();

function keyOfField(field: Field | undefined): string {
  if (field instanceof TreeNode) return keyOf(field);
  return Array.isArray(field) ? `(${field.map(keyOfField).join()})` : String(field);
}

/** Equal for two expressions that Postgres would call the same. Subqueries are not compared. */
export function keyOf(node: TreeNode): string {
  if (node.tag === "VAR")
    return variableKey(node.owner, node.int("varno"), node.int("varattno"), node.text("version"));
  if (node.tag === "QUERY") return "subquery";
  let key = keys.get(node);
  if (key === undefined) {
    const fields = Object.entries(node.fields).filter(([name]) => !NOT_PART_OF_MEANING.test(name));
    const level = /^(AGGREF|WINDOWFUNC)$/.test(node.tag) ? node.owner?.text("id") : "";
    key = Bun.SHA1.hash(
      `${node.tag}${level} ${fields.map(([, field]) => keyOfField(field)).join(" ")}`,
      "base64",
    );
    keys.set(node, key);
  }
  return key;
}

/** The sort-group references that every grouping set of `set` includes. */
function alwaysGrouped(set: TreeNode): Set<number> {
  if (set.int("kind") === GROUPING_SET.simple) return new Set(set.ints("content"));
  const members =
    set.int("kind") === GROUPING_SET.sets ? set.list("content").map(alwaysGrouped) : [];
  return members.reduce((common, member) => common.intersection(member), members[0] ?? new Set());
}

/**
 * Wraps in a GROUPED node each use of an expression that some grouping set leaves out, and so makes
 * NULL.
 */
function markGroupingSets(query: TreeNode): void {
  const always = new Set(query.list("groupingSets").flatMap((set) => [...alwaysGrouped(set)]));
  const grouped = new Set(query.list("groupClause").map((clause) => clause.int("tleSortGroupRef")));
  const sometimesNull = new Set<string>();
  for (const target of query.list("targetList")) {
    const [reference, expression] = [target.int("ressortgroupref"), target.child("expr")];
    if (expression && grouped.has(reference) && !always.has(reference))
      sometimesNull.add(keyOf(expression));
  }
  const wrap = (node: TreeNode): TreeNode | undefined => {
    if (node.tag === "AGGREF" && node.owner === query) return node;
    return sometimesNull.has(keyOf(node)) ? new TreeNode("GROUPED", { arg: node }) : undefined;
  };
  for (const name of ["targetList", "havingQual"])
    query.fields[name] = replaceIn(query.fields[name] ?? null, wrap);
  // Keys worked out before the wrapping no longer describe their nodes.
  keys = new WeakMap();
}

/** Each use of an alias gets its own nodes, so that marking one use does not mark the others. */
function copyField(field: Field): Field {
  if (Array.isArray(field)) return field.map(copyField);
  if (!(field instanceof TreeNode) || field.tag === "QUERY") return field;
  const copy = new TreeNode(
    field.tag,
    Object.fromEntries(Object.entries(field.fields).map(([name, one]) => [name, copyField(one)])),
  );
  copy.owner = field.owner;
  return copy;
}

/** A column of a join, or of Postgres 18's grouping step, is only a name for another expression. */
function expandAlias(node: TreeNode): TreeNode | undefined {
  const entry = node.tag === "VAR" ? entryOf(node.owner, node.int("varno")) : undefined;
  const alias = entry?.slots(entry.has("groupexprs") ? "groupexprs" : "joinaliasvars")[
    node.int("varattno") - 1
  ];
  const expanded = alias && replaceIn(copyField(alias), expandAlias);
  return expanded instanceof TreeNode ? expanded : undefined;
}

/** Prepares a tree for inference, so that it reads alike on every Postgres version. */
export function bindTree(root: TreeNode): TreeNode {
  setOwners(root, []);
  const queries = collect(root, (node) => node.tag === "QUERY");
  replaceIn(root, expandAlias);
  for (const query of queries) markVersions(query);
  for (const query of queries) if (query.has("groupingSets")) markGroupingSets(query);
  return root;
}

/**
 * A query over one table that returns a stored expression, such as a CHECK or a generated column's.
 */
export function queryOverTable(relation: number, expression: Field): TreeNode {
  const entry = new TreeNode("RANGETBLENTRY", {
    rtekind: "0",
    relid: String(relation),
    inh: "true",
  });
  const jointree = new TreeNode("FROMEXPR", {
    fromlist: [new TreeNode("RANGETBLREF", { rtindex: "1" })],
  });
  const targetList = [new TreeNode("TARGETENTRY", { expr: expression })];
  return bindTree(
    new TreeNode("QUERY", {
      commandType: String(COMMAND.select),
      rtable: [entry],
      jointree,
      targetList,
    }),
  );
}

/** Rules can add further queries. The one that sets the command tag is the statement's own. */
export const findOwnQuery = (queries: TreeNode[]): TreeNode | undefined =>
  queries.find((one) => one.flag("canSetTag") && !one.has("utilityStmt"));
