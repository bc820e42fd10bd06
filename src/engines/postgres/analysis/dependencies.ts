import type { SqlRunner } from "../../../database/connection.ts";
import { ANY_TABLE } from "../../../model/whitelist/entry.ts";
import { selectRows } from "../sql.ts";
import type { Catalog } from "./catalog.ts";
import { builtInName } from "./functions.ts";
import { COMMAND, collect, entryOf, type Field, type TreeNode } from "./tree/node.ts";
import { parseTree } from "./tree/parse.ts";

/** A table's links to others: by inheritance, policies, triggers and foreign keys. */
interface Links {
  ancestors: number[];
  descendants: number[];
  secured: boolean;
  /** The USING expressions of the policies that filter its reads. */
  policies: string[];
  /** One of its policies or constraints calls a volatile function of the schema's own. */
  hasVolatileRule: boolean;
  /** The events of its triggers, as `pg_trigger.tgtype` bits, leaving out Squeal's own. */
  triggerEvents: number;
  constraints: string[];
  referencedBy: {
    name: string;
    table: number;
    keys: number[];
    columns: number[];
    onDelete: string;
    onUpdate: string;
  }[];
}

/** The tables that `pg_inherits` leads to from `c`, at any distance. */
const relativesSql = (from: string, to: string): string => `
  WITH RECURSIVE tree (oid) AS (
    SELECT ${to} FROM pg_catalog.pg_inherits WHERE ${from} = c.oid
    UNION SELECT i.${to} FROM pg_catalog.pg_inherits i JOIN tree ON i.${from} = tree.oid)
  SELECT oid::int8 FROM tree`;

/** The table's constraints, its unique indexes, and the CHECKs of its columns' domains. */
const CONSTRAINT_NAMES = `
  SELECT k.conname FROM pg_catalog.pg_constraint k
  WHERE k.conrelid = c.oid AND k.contype IN ('c', 'f', 'p', 'u', 'x')
  UNION
  SELECT x.relname FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class x ON x.oid = i.indexrelid
  WHERE i.indrelid = c.oid AND i.indisunique
  UNION
  SELECT k.conname FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_type y ON y.oid = a.atttypid
  JOIN pg_catalog.pg_constraint k
    ON k.contypid IN (y.oid, y.typelem, y.typbasetype) AND k.contypid <> 0
  WHERE a.attrelid = c.oid AND k.contype = 'c'`;

const CALLS_VOLATILE = `
  SELECT FROM pg_catalog.pg_depend d JOIN pg_catalog.pg_proc f ON f.oid = d.refobjid
  WHERE d.refclassid = 'pg_catalog.pg_proc'::regclass AND f.provolatile = 'v'
    AND (d.classid, d.objid) IN (
      SELECT p.tableoid, p.oid FROM pg_catalog.pg_policy p WHERE p.polrelid = c.oid
      UNION ALL SELECT k.tableoid, k.oid FROM pg_catalog.pg_constraint k WHERE k.conrelid = c.oid)`;

const linksSql = (oid: number): string => `
  SELECT ARRAY(${relativesSql("inhrelid", "inhparent")}) AS ancestors,
    ARRAY(${relativesSql("inhparent", "inhrelid")}) AS descendants,
    c.relrowsecurity AS secured, EXISTS (${CALLS_VOLATILE}) AS "hasVolatileRule",
    ARRAY(SELECT p.polqual::text FROM pg_catalog.pg_policy p
          WHERE p.polrelid = c.oid AND c.relrowsecurity AND p.polcmd IN ('r', '*')
            AND p.polqual IS NOT NULL) AS policies,
    (SELECT coalesce(bit_or(t.tgtype), 0) FROM pg_catalog.pg_trigger t
     WHERE t.tgrelid = c.oid AND NOT t.tgisinternal AND t.tgname <> 'squeal_live'
    ) AS "triggerEvents",
    ARRAY(${CONSTRAINT_NAMES}) AS constraints,
    ARRAY(SELECT pg_catalog.json_build_object(
            'name', k.conname, 'table', k.conrelid::int8, 'keys', k.confkey, 'columns', k.conkey,
            'onDelete', k.confdeltype, 'onUpdate', k.confupdtype)
          FROM pg_catalog.pg_constraint k WHERE k.confrelid = c.oid AND k.contype = 'f'
    ) AS "referencedBy"
  FROM pg_catalog.pg_class c WHERE c.oid = ${oid}`;

/** The bit of `pg_trigger.tgtype` for each command. */
const TRIGGER_EVENTS: Record<number, number> = {
  [COMMAND.insert]: 4,
  [COMMAND.delete]: 8,
  [COMMAND.update]: 16,
};
const ALL_TRIGGER_EVENTS = 4 | 8 | 16;
/** The actions of a foreign key that change its own table: cascade, set null and set default. */
const CHANGES_REFERRER = /^[cnd]$/;

interface Change {
  table: number;
  command: number;
  /** For an update. Undefined means any. */
  columns?: number[];
}

export interface Reads {
  tables: string[];
  /** Two callers may get different rows for the same variables. */
  dependsOnCaller: boolean;
  /** Using one of them may do something that no rollback undoes. */
  hasEffects: boolean;
}

export interface Writes {
  tables: string[];
  /** Those that it can violate; undefined where a trigger or function hides the answer. */
  constraints: string[] | undefined;
}

/** The changes that one query makes itself. A MERGE or an upsert can make several. */
function listChanges(query: TreeNode): Change[] {
  const table = entryOf(query, query.int("resultRelation"))?.int("relid");
  const numbers = (targets: TreeNode[]): number[] => targets.map((target) => target.int("resno"));
  const onConflict = query.child("onConflict")?.list("onConflictSet") ?? [];
  if (!table) return [];
  return [
    ...[query, ...query.list("mergeActionList")].map((node) => ({
      table,
      command: node.int("commandType"),
      columns: numbers(node.list("targetList")),
    })),
    ...(onConflict.length > 0
      ? [{ table, command: COMMAND.update, columns: numbers(onConflict) }]
      : []),
  ];
}

/** Built-ins that run a query which they are given as text. */
const RUNS_QUERY = /_to_xml|^ts_stat$/;
const ASKS_ABOUT_CALLER = /^(current_(setting|user)|session_user|has_.*|pg_has_role)$/;
/** Providers whose volatile functions, such as `nextval`, write to no table. */
const WRITES_NO_TABLE = /^(pg_catalog|pgcrypto|uuid-ossp)$/;

/** Whether a node calls a function that may read tables which the tree does not show. */
function hidesReads(catalog: Catalog, node: TreeNode): boolean {
  const fn = catalog.functionAt(node);
  if (!fn) return false;
  return (!fn.provider && !fn.immutable) || RUNS_QUERY.test(builtInName(fn));
}

function hidesWrites(catalog: Catalog, node: TreeNode): boolean {
  if (node.has("utilityStmt")) return true;
  const fn = catalog.functionAt(node);
  return fn?.volatile === true && !WRITES_NO_TABLE.test(fn.provider ?? "");
}

/** `current_user`, `current_setting('app.tenant')` and the like. */
function asksAboutCaller(catalog: Catalog, node: TreeNode): boolean {
  if (node.tag === "SQLVALUEFUNCTION") return catalog.types.get(node.int("type")).name === "name";
  return ASKS_ABOUT_CALLER.test(builtInName(catalog.functionAt(node)));
}

const sorted = (names: Set<string>): string[] =>
  names.has(ANY_TABLE) ? [ANY_TABLE] : [...names].sort();

/** Finds the tables behind a statement. Where it cannot tell, it says more, never less. */
export class Dependencies {
  private readonly database: SqlRunner;
  private readonly catalog: Catalog;
  private readonly links = new Map<number, Links & { trees: Field[] }>();

  constructor(database: SqlRunner, catalog: Catalog) {
    this.database = database;
    this.catalog = catalog;
  }

  private async fetchLinks(oid: number): Promise<Links & { trees: Field[] }> {
    const known = this.links.get(oid);
    if (known) return known;
    const [row] = (await selectRows(this.database, linksSql(oid))) as [Links];
    const links = { ...row, trees: row.policies.map(parseTree) };
    await this.catalog.load(links.trees, {
      relations: [oid, ...row.ancestors, ...row.descendants],
    });
    this.links.set(oid, links);
    return links;
  }

  private findName(oid: number): string {
    return this.catalog.relation(oid)?.name ?? ANY_TABLE;
  }

  /**
   * The tables that a read depends on, through views and policies too. A write names only its own
   * table, so a read also lists the tables above and below each of its own in inheritance.
   */
  async findReads(queries: TreeNode[]): Promise<Reads> {
    const { catalog } = this;
    const tables = new Set<string>();
    const seen = new Set<number>();
    let dependsOnCaller = false;
    let hasEffects = false;
    const pending: Field[] = [queries];
    for (let tree = pending.pop(); tree; tree = pending.pop()) {
      for (const node of collect(tree, () => true)) {
        const isOpaque = hidesReads(catalog, node);
        if (isOpaque) tables.add(ANY_TABLE);
        if (isOpaque || asksAboutCaller(catalog, node)) dependsOnCaller = true;

        const relation = node.tag === "RANGETBLENTRY" && catalog.relation(node.int("relid"));
        if (!relation || seen.has(relation.oid)) continue;
        seen.add(relation.oid);
        if (relation.kind === "v") {
          pending.push(relation.definition ?? []);
          continue;
        }
        const links = await this.fetchLinks(relation.oid);
        const { ancestors, descendants, secured, trees } = links;
        // A foreign table's rows may come from any program.
        if (links.hasVolatileRule || relation.kind === "f") hasEffects = true;
        for (const oid of [relation.oid, ...ancestors, ...descendants])
          tables.add(this.findName(oid));
        if (secured) dependsOnCaller = true;
        pending.push(trees);
      }
    }
    return { tables: sorted(tables), dependsOnCaller, hasEffects };
  }

  /** The tables that some statements may change, through foreign keys too. */
  async findWrites(statements: TreeNode[][]): Promise<Writes> {
    const nodes = collect(statements, () => true);
    const found = { tables: new Set<string>(), constraints: new Set<string>() };
    const lacksTree = statements.some((queries) => queries.length === 0);
    if (lacksTree || nodes.some((node) => hidesWrites(this.catalog, node)))
      found.tables.add(ANY_TABLE);

    const pending = nodes.filter((node) => node.tag === "QUERY").flatMap(listChanges);
    const seen = new Set<string>();
    for (let change = pending.pop(); change; change = pending.pop()) {
      const key = JSON.stringify(change);
      if (!TRIGGER_EVENTS[change.command] || seen.has(key)) continue;
      seen.add(key);
      pending.push(...(await this.recordChange(change, found)));
    }
    return {
      tables: sorted(found.tables),
      constraints: found.tables.has(ANY_TABLE) ? undefined : [...found.constraints].sort(),
    };
  }

  /** Records what one change touches and can violate, and returns the changes that it sets off. */
  private async recordChange(
    change: Change,
    { tables, constraints }: { tables: Set<string>; constraints: Set<string> },
  ): Promise<Change[]> {
    const { table, command } = change;
    const { descendants } = await this.fetchLinks(table);
    tables.add(this.findName(table));
    // An update that moves a row between partitions is a delete and an insert.
    const mayMoveRows = descendants.length > 0 && command === COMMAND.update;
    const events = mayMoveRows ? ALL_TRIGGER_EVENTS : (TRIGGER_EVENTS[command] ?? 0);
    const following: Change[] = [];
    for (const oid of [table, ...descendants]) {
      const links = await this.fetchLinks(oid);
      if (links.triggerEvents & events) tables.add(ANY_TABLE);
      if (command !== COMMAND.delete) for (const name of links.constraints) constraints.add(name);
      // A child table may number its columns in another way, so any of them may have changed.
      const columns = oid === table ? change.columns : undefined;
      following.push(...followKeys({ ...change, columns }, links, constraints));
    }
    return following;
  }
}

/**
 * The changes that foreign keys make in turn. A key that only refuses is a constraint that can be
 * violated.
 */
function followKeys(
  { command, columns: changed }: Change,
  { referencedBy }: Links,
  constraints: Set<string>,
): Change[] {
  if (command === COMMAND.insert) return [];
  return referencedBy.flatMap(({ name, table, keys, columns, onDelete, onUpdate }): Change[] => {
    if (command === COMMAND.update && changed && !keys.some((key) => changed.includes(key)))
      return [];
    const action = command === COMMAND.delete ? onDelete : onUpdate;
    if (command === COMMAND.delete && action === "c") return [{ table, command }];
    if (CHANGES_REFERRER.test(action)) return [{ table, command: COMMAND.update, columns }];
    constraints.add(name);
    return [];
  });
}
