import type { Connection } from "../../../database/connection.ts";
import { ANY_TABLE } from "../../../model/whitelist/entry.ts";
import { selectRows } from "../sql.ts";
import type { Catalog } from "./catalog.ts";
import { builtInName } from "./functions.ts";
import { COMMAND, collect, entryOf, type Field, functionOf, type TreeNode } from "./tree/node.ts";
import { parseTree } from "./tree/parse.ts";

/** How a table is tied to others. */
interface Links {
  ancestors: number[];
  descendants: number[];
  secured: boolean;
  /** The USING expressions of the policies that filter its reads. */
  policies: string[];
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

const relatives = (from: string, to: string): string => `ARRAY(
  WITH RECURSIVE tree (oid) AS (
    SELECT ${to} FROM pg_catalog.pg_inherits WHERE ${from} = c.oid
    UNION SELECT i.${to} FROM pg_catalog.pg_inherits i JOIN tree ON i.${from} = tree.oid)
  SELECT oid::int8 FROM tree)`;

const linksSql = (oid: number): string => `
  SELECT ${relatives("inhrelid", "inhparent")} AS ancestors, ${relatives("inhparent", "inhrelid")} AS descendants,
    c.relrowsecurity AS secured,
    ARRAY(SELECT p.polqual::text FROM pg_catalog.pg_policy p
          WHERE p.polrelid = c.oid AND c.relrowsecurity AND p.polcmd IN ('r', '*') AND p.polqual IS NOT NULL) AS policies,
    (SELECT coalesce(bit_or(t.tgtype), 0) FROM pg_catalog.pg_trigger t
     WHERE t.tgrelid = c.oid AND NOT t.tgisinternal AND t.tgname <> 'squeal_live') AS "triggerEvents",
    ARRAY(SELECT k.conname FROM pg_catalog.pg_constraint k WHERE k.conrelid = c.oid AND k.contype IN ('c', 'f', 'p', 'u', 'x')
          UNION SELECT x.relname FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class x ON x.oid = i.indexrelid
          WHERE i.indrelid = c.oid AND i.indisunique
          UNION SELECT k.conname FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_type y ON y.oid = a.atttypid
          JOIN pg_catalog.pg_constraint k ON k.contypid IN (y.oid, y.typelem, y.typbasetype) AND k.contypid <> 0
          WHERE a.attrelid = c.oid AND k.contype = 'c') AS constraints,
    ARRAY(SELECT pg_catalog.json_build_object('name', k.conname, 'table', k.conrelid::int8, 'keys', k.confkey,
            'columns', k.conkey, 'onDelete', k.confdeltype, 'onUpdate', k.confupdtype)
          FROM pg_catalog.pg_constraint k WHERE k.confrelid = c.oid AND k.contype = 'f') AS "referencedBy"
  FROM pg_catalog.pg_class c WHERE c.oid = ${oid}`;

const TRIGGER_EVENTS: Record<number, number> = {
  [COMMAND.insert]: 4,
  [COMMAND.delete]: 8,
  [COMMAND.update]: 16,
};
/** Cascade, set null and set default. */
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
}

export interface Writes {
  tables: string[];
  /** Those that it can violate; undefined where a trigger or function hides the answer. */
  constraints: string[] | undefined;
}

function changesIn(query: TreeNode): Change[] {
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

const sorted = (names: Set<string>): string[] =>
  names.has(ANY_TABLE) ? [ANY_TABLE] : [...names].sort();

/** Finds the tables behind a statement. Where it cannot tell, it says more, never less. */
export class Dependencies {
  private readonly database: Pick<Connection, "run">;
  private readonly catalog: Catalog;
  private readonly links = new Map<number, Links & { trees: Field[] }>();

  constructor(database: Pick<Connection, "run">, catalog: Catalog) {
    this.database = database;
    this.catalog = catalog;
  }

  private async linksOf(oid: number): Promise<Links & { trees: Field[] }> {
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

  private nameOf(oid: number): string {
    return this.catalog.relation(oid)?.name ?? ANY_TABLE;
  }

  /**
   * A write names only its own table, so a read lists the tables above and below each of its own.
   */
  async readsOf(queries: TreeNode[]): Promise<Reads> {
    const tables = new Set<string>();
    const seen = new Set<number>();
    let dependsOnCaller = false;
    const pending: Field[] = [queries];
    for (let tree = pending.pop(); tree; tree = pending.pop()) {
      for (const node of collect(tree, () => true)) {
        const fn = functionOf(node) ? this.catalog.functionAt(node) : undefined;
        const opaque =
          fn !== undefined &&
          ((!fn.provider && !fn.immutable) || /_to_xml|^ts_stat$/.test(builtInName(fn)));
        if (opaque) tables.add(ANY_TABLE);
        const asksWho =
          node.tag === "SQLVALUEFUNCTION" &&
          this.catalog.types.get(node.int("type")).name === "name";
        dependsOnCaller ||=
          opaque ||
          asksWho ||
          /^(current_(setting|user)|session_user|has_.*|pg_has_role)$/.test(builtInName(fn));
        const relation =
          node.tag === "RANGETBLENTRY" ? this.catalog.relation(node.int("relid")) : undefined;
        if (!relation || seen.has(relation.oid)) continue;
        seen.add(relation.oid);
        if (relation.kind === "v") {
          pending.push(relation.definition ?? []);
          continue;
        }
        const { ancestors, descendants, secured, trees } = await this.linksOf(relation.oid);
        for (const oid of [relation.oid, ...ancestors, ...descendants])
          tables.add(this.nameOf(oid));
        dependsOnCaller ||= secured;
        pending.push(trees);
      }
    }
    return { tables: sorted(tables), dependsOnCaller };
  }

  async writesOf(statements: TreeNode[][]): Promise<Writes> {
    const nodes = collect(statements, () => true);
    const hidesWrites = (node: TreeNode): boolean => {
      const fn = this.catalog.functionAt(node);
      return (
        node.has("utilityStmt") ||
        (fn?.volatile === true && !/^(pg_catalog|pgcrypto|uuid-ossp)$/.test(fn.provider ?? ""))
      );
    };
    const tables = new Set(
      nodes.some(hidesWrites) || statements.some((queries) => queries.length === 0)
        ? [ANY_TABLE]
        : [],
    );
    const constraints = new Set<string>();
    const pending = nodes.filter((node) => node.tag === "QUERY").flatMap(changesIn);
    const seen = new Set<string>();
    for (let change = pending.pop(); change; change = pending.pop()) {
      if (!TRIGGER_EVENTS[change.command] || seen.has(JSON.stringify(change))) continue;
      seen.add(JSON.stringify(change));
      const { descendants } = await this.linksOf(change.table);
      tables.add(this.nameOf(change.table));
      for (const oid of [change.table, ...descendants]) {
        const links = await this.linksOf(oid);
        // Moving a row between partitions is a delete and an insert.
        const events =
          descendants.length > 0 && change.command === COMMAND.update
            ? 0b11100
            : TRIGGER_EVENTS[change.command];
        if (links.triggerEvents & (events ?? 0)) tables.add(ANY_TABLE);
        if (change.command !== COMMAND.delete)
          for (const name of links.constraints) constraints.add(name);
        pending.push(
          ...followKeys(
            oid === change.table ? change : { ...change, columns: undefined },
            links,
            constraints,
          ),
        );
      }
    }
    return {
      tables: sorted(tables),
      constraints: tables.has(ANY_TABLE) ? undefined : [...constraints].sort(),
    };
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
