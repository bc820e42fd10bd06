import { foldCase } from "../../../../language/tokens.ts";
import {
  type Cte,
  type Expression,
  isCall,
  type Join,
  listSources,
  NotUnderstood,
  type Output,
  type Query,
  type Range,
  rangeOf,
  type Select,
  type SetOperation,
  type Source,
  type Star,
  type Statement,
  selectOf,
  type Write,
  type WriteClause,
} from "../../../../relational/tree.ts";
import { readExpression, type Surroundings, unquote } from "./expressions.ts";
import type { SyntaxNode } from "./parser.ts";

// Turns the parser's tree into the one that `src/relational` resolves.

const NO_WINDOWS: Surroundings = { readQuery, windows: new Map() };

/** An expression outside any SELECT's list, as in a CHECK or a WHERE. */
export const readPlain = (node: SyntaxNode): Expression => readExpression(node, NO_WINDOWS);

function readOptional(node: SyntaxNode | undefined, field: string): Expression | undefined {
  const child = node?.optional(field);
  return child && readPlain(child);
}

const readNames = (nodes: SyntaxNode[]): string[] | undefined =>
  nodes.length > 0 ? nodes.map((node) => node.text("column") ?? "") : undefined;

const readCte = (node: SyntaxNode): Cte => ({
  name: node.text("cte_name") ?? "",
  columns: readNames(node.list("columns")),
  query: readQuery(node.child("select")),
});

function readItem(node: SyntaxNode, around: Surroundings): Output | Star {
  if (node.has("STAR")) {
    const table = node.text("expr");
    return { star: true, table: table && unquote(table) };
  }
  return { expression: readExpression(node.child("expr"), around), alias: node.text("alias") };
}

function readOrder(
  node: SyntaxNode,
  around: Surroundings,
): Pick<Query, "orderBy" | "limit" | "offset"> {
  const limits = node.optional("limit_clause");
  return {
    orderBy: node.list("orderby").map((term) => readExpression(term.child("expr"), around)),
    limit: readOptional(limits, "limit"),
    offset: readOptional(limits, "offset"),
  };
}

function readJoin(node: SyntaxNode): Join {
  const words = node.list("modifiers").map((modifier) => modifier.text("kind"));
  const [keepsLeft, keepsRight] = ["LEFT", "RIGHT"].map(
    (side) => words.includes(side) || words.includes("FULL"),
  );
  const right = readSource(node.child("right"));
  // SQLite moves the USING columns of a join in parentheses to the front of `*`.
  if (listSources(right).some((source) => source.kind === "join" && source.using))
    throw new NotUnderstood("A join in parentheses has USING.");
  return {
    kind: "join",
    type: keepsLeft ? (keepsRight ? "full" : "left") : keepsRight ? "right" : "inner",
    left: readSource(node.child("left")),
    right,
    on: readOptional(node, "on_expr"),
    using: words.includes("NATURAL") ? "natural" : readNames(node.list("using_columns")),
  };
}

const readTable = (node: SyntaxNode): Range =>
  rangeOf({
    name: node.text("table_name"),
    isStored: node.text("schema") !== undefined,
    alias: node.text("alias"),
    args: node.list("args").map(readPlain),
  });

function readSource(node: SyntaxNode): Source {
  const alias = node.text("alias");
  if (node.type === "JoinClause") return readJoin(node);
  if (node.type === "TableRef") return readTable(node);
  if (node.type === "SubqueryTableSource")
    return rangeOf({ alias, query: readQuery(node.child("select")) });
  const inner = readSource(node.child("source"));
  if (alias === undefined) return inner;
  if (inner.kind === "join") throw new NotUnderstood("A join has an alias.");
  return { ...inner, alias };
}

function readSelect(node: SyntaxNode): Select {
  const windows = node
    .list("window_clause")
    .map((one): [string, SyntaxNode] => [
      foldCase(one.text("window_name") ?? ""),
      one.child("window_def"),
    ]);
  const around = { readQuery, windows: new Map(windows) };
  const from = node.optional("from_clause");
  return selectOf({
    isDistinct: node.has("DISTINCT"),
    items: node.list("columns").map((item) => readItem(item, around)),
    from: from && readSource(from),
    where: readOptional(node, "where_clause"),
    groupBy: node.list("groupby").map(readPlain),
    having: readOptional(node, "having"),
    ...readOrder(node, around),
  });
}

export function readQuery(node: SyntaxNode): Query {
  switch (node.type) {
    case "SelectStmt":
      return readSelect(node);
    case "TableRef":
      return selectOf({ items: [{ star: true }], from: readTable(node) });
    case "WithClause":
      return { ...readQuery(node.child("select")), ctes: node.list("ctes").map(readCte) };
    case "ValuesClause": {
      const rows = node.list("rows").map((row) => row.children.map(readPlain));
      return { kind: "values", rows, ctes: [], orderBy: [] };
    }
    case "CompoundSelect":
      return {
        kind: "set",
        operator: foldCase(node.text("op") ?? "").replace("_", " ") as SetOperation["operator"],
        left: readQuery(node.child("left")),
        right: readQuery(node.child("right")),
        ctes: [],
        ...readOrder(node, NO_WINDOWS),
      };
    default:
      throw new NotUnderstood(`${node.type} is not a query.`);
  }
}

/** Each column of a SET, with its value. `SET (a, b) = (1, 2)` gives two. */
function readSet(node: SyntaxNode): { name: string; expression: Expression }[] {
  return node.list("setlist").flatMap((item) => {
    const value = readPlain(item.child("value"));
    const names = readNames(item.list("columns")) ?? [unquote(item.text("column") ?? "")];
    return names.map((name, column) => {
      if (names.length === 1) return { name, expression: value };
      if (value.kind === "subquery") return { name, expression: { ...value, column } };
      const expression = isCall(value, "row") ? value.args[column] : undefined;
      if (!expression) throw new NotUnderstood("A list of columns is set to no row.");
      return { name, expression };
    });
  });
}

/** An UPDATE, a DELETE or a DO UPDATE. `beside` is the UPDATE's FROM, or the proposed row. */
function readChange(node: SyntaxNode, table: SyntaxNode, beside: Source | undefined): WriteClause {
  const target = { ...readTable(table), isStored: true };
  const set = readSet(node);
  const query = selectOf({
    items: set.map(({ expression }) => ({ expression })),
    from: beside ? { kind: "join", type: "inner", left: target, right: beside } : target,
    where: readOptional(node, "where_clause") ?? readOptional(node, "update_where"),
    ...readOrder(node, NO_WINDOWS),
  });
  const verb = node.type === "DeleteStmt" ? "delete" : "update";
  return { verb, query, target, names: set.map(({ name }) => name), columns: [] };
}

/** The columns of a key, as a constraint or an ON CONFLICT lists them. An expression is "". */
export function readKey(terms: SyntaxNode[]): string[] {
  return terms.map((term) => {
    let expression = readPlain(term.child("expr"));
    while (isCall(expression, "collate") && expression.args[0]) expression = expression.args[0];
    // SQLite takes a string here for a name.
    if (expression.kind === "constant") return String(expression.value);
    return expression.kind === "name" ? expression.name : "";
  });
}

function readInsert(node: SyntaxNode, write: Write): WriteClause[] {
  const source = node.optional("source");
  const insert: WriteClause = {
    verb: "insert",
    query: source ? readQuery(source) : selectOf({}),
    names: source ? readNames(node.list("columns")) : [],
    columns: [],
  };
  const upserts = node.list("upsert").flatMap((upsert) => {
    const conflictKey = readKey(upsert.list("columns"));
    write.conflictKeys = [...(write.conflictKeys ?? []), conflictKey];
    if (upsert.text("action") !== "UPDATE") {
      write.onConflict = "skip";
      return [];
    }
    const written = { rows: "proposed", by: write } as const;
    const excluded = rangeOf({ name: write.name, isStored: true, alias: "excluded", written });
    return { ...readChange(upsert, node.child("table"), excluded), conflictKey };
  });
  return [insert, ...upserts];
}

const CONFLICT_ACTIONS: Record<string, Write["onConflict"]> = {
  IGNORE: "skip",
  REPLACE: "replace",
};

function readWrite(node: SyntaxNode): Write {
  const [table, from] = [node.child("table"), node.optional("from_clause")];
  const action = node.text("conflict_action") ?? "DEFAULT";
  const write: Write = {
    kind: "write",
    name: table.text("table_name") ?? "",
    ctes: node.list("with_ctes").map(readCte),
    clauses: [],
    onConflict: CONFLICT_ACTIONS[action],
    replaces: action === "DEFAULT" ? undefined : action === "REPLACE",
  };
  write.clauses =
    node.type === "InsertStmt"
      ? readInsert(node, write)
      : [readChange(node, table, from && readSource(from))];
  const items = node.list("returning").map((item) => readItem(item, NO_WINDOWS));
  const returned = rangeOf({
    name: write.name,
    isStored: true,
    written: { rows: "returned", by: write },
  });
  if (items.length > 0) write.returning = selectOf({ items, from: returned });
  return write;
}

/** Throws `NotUnderstood` for what the tree cannot hold, such as a CREATE TABLE. */
export function readStatement(node: SyntaxNode): Statement {
  return /^(Insert|Update|Delete)Stmt$/.test(node.type) ? readWrite(node) : readQuery(node);
}
