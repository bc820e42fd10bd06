export type Field = TreeNode | Field[] | string | Uint8Array | null;

/**
 * A node of Postgres's query tree. The format is internal and moves between versions, so every
 * accessor tolerates a missing field. test/unit/tree-format.test.ts lists the fields that inference
 * relies on.
 */
export class TreeNode {
  readonly tag: string;
  readonly fields: Record<string, Field>;
  /** For a column reference, an aggregate or a CTE reference: the query that it belongs to. */
  owner?: TreeNode;
  /** For the operand of a cast such as `::int[][]`. */
  writtenDimensions?: number;

  constructor(tag: string, fields: Record<string, Field> = {}) {
    this.tag = tag;
    this.fields = fields;
  }

  has(name: string): boolean {
    return this.fields[name] !== undefined && this.fields[name] !== null;
  }

  /** NaN if the field is missing. */
  int(name: string): number {
    return typeof this.fields[name] === "string" ? Number(this.fields[name]) : Number.NaN;
  }

  flag(name: string): boolean {
    return this.fields[name] === "true";
  }

  text(name: string): string {
    const field = this.fields[name];
    return typeof field === "string" ? field : "";
  }

  child(name: string): TreeNode | undefined {
    const field = this.fields[name];
    return field instanceof TreeNode ? field : undefined;
  }

  /** A list's items, with undefined in the place of any that is not a node. */
  slots(name: string): (TreeNode | undefined)[] {
    const field = this.fields[name];
    return Array.isArray(field)
      ? field.map((item) => (item instanceof TreeNode ? item : undefined))
      : [];
  }

  list(name: string): TreeNode[] {
    return this.slots(name).filter((item) => item !== undefined);
  }

  /** A list of lists, such as the rows of VALUES. */
  rows(name: string): TreeNode[][] {
    const field = this.fields[name];
    return Array.isArray(field) ? field.map((row) => new TreeNode("", { row }).list("row")) : [];
  }

  /** A list of names, which the tree writes in double quotes. */
  names(name: string): string[] {
    const field = this.fields[name];
    return Array.isArray(field) ? field.map((item) => String(item).slice(1, -1)) : [];
  }

  /** A list of integers, which the tree writes after a letter: `(i 1 2)`. */
  ints(name: string): number[] {
    const field = this.fields[name];
    return Array.isArray(field) ? field.slice(1).map(Number) : [];
  }
}

/** Visits every node, parents first. Returning false from `visit` skips a node's children. */
export function walk(
  field: Field | undefined,
  visit: (node: TreeNode) => boolean | undefined,
): void {
  if (Array.isArray(field)) for (const item of field) walk(item, visit);
  else if (field instanceof TreeNode && visit(field) !== false) {
    for (const name in field.fields) walk(field.fields[name], visit);
  }
}

export function collect(
  field: Field | undefined,
  matches: (node: TreeNode) => boolean,
): TreeNode[] {
  const found: TreeNode[] = [];
  walk(field, (node) => {
    if (matches(node)) found.push(node);
    return true;
  });
  return found;
}

/** Replaces nodes, parents first. A replacement's children are not visited. */
export function replaceIn(field: Field, replace: (node: TreeNode) => TreeNode | undefined): Field {
  if (Array.isArray(field)) return field.map((item) => replaceIn(item, replace));
  if (!(field instanceof TreeNode)) return field;
  const replacement = replace(field);
  if (replacement) return replacement;
  for (const name in field.fields)
    field.fields[name] = replaceIn(field.fields[name] ?? null, replace);
  return field;
}

export const GROUPING_SET = { simple: 1, sets: 4 } as const;
export const JOIN = { inner: 0, left: 1, full: 2, right: 3 } as const;
export const COMMAND = { select: 1, update: 2, insert: 3, delete: 4 } as const;

/** The range table entry that a one-based index names. */
export const entryOf = (query: TreeNode | undefined, index: number): TreeNode | undefined => {
  const entries = query?.fields.rtable;
  const entry = Array.isArray(entries) ? entries[index - 1] : undefined;
  return entry instanceof TreeNode ? entry : undefined;
};

/** The expressions that a query returns. */
export function outputsOf(query: TreeNode): TreeNode[] {
  const targets = query.list(
    query.int("commandType") === COMMAND.select ? "targetList" : "returningList",
  );
  return targets
    .filter((target) => !target.flag("resjunk"))
    .map((target) => target.child("expr") ?? target);
}

const TYPE_FIELDS =
  `vartype consttype paramtype funcresulttype opresulttype aggtype wintype casetype
  coalescetype minmaxtype resulttype array_typeid row_typeid refrestype typeId
  msftype type`.split(/\s+/);
const BOOLEAN_NODES = new Set([
  "BOOLEXPR",
  "NULLTEST",
  "BOOLEANTEST",
  "SCALARARRAYOPEXPR",
  "ROWCOMPAREEXPR",
]);
export const BOOL_OID = 16;

/** The OID of an expression's type, or 0 if the node does not say. */
export function typeOf(node: TreeNode): number {
  if (BOOLEAN_NODES.has(node.tag)) return BOOL_OID;
  const field = TYPE_FIELDS.find(
    (name) => node.has(name) && (name !== "type" || node.tag === "SQLVALUEFUNCTION"),
  );
  return field ? node.int(field) : 0;
}

/** The OID of the function that a call, an operator or an aggregate runs. */
export function functionOf(node: TreeNode): number {
  return (
    node.int("funcid") || node.int("opfuncid") || node.int("aggfnoid") || node.int("winfnoid") || 0
  );
}
