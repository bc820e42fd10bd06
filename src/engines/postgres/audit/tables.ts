import type { Compiler } from "../../../compiler/compile.ts";
import type { Action } from "../../../model/schema.ts";
import type { Catalog } from "../analysis/catalog.ts";
import { collect, type TreeNode } from "../analysis/tree/node.ts";
import { selectRows } from "../sql.ts";

/** What the audit needs of a table, beyond what the `Catalog` has. */
export interface Table {
  secured: boolean;
  /** Permissive policies that let every row through. */
  openPolicies: { action: Action | "all"; roles: string[] }[];
  /** The columns of its foreign keys. */
  references: number[];
  /** The columns of each unique constraint, by its OID. */
  constraints: Record<number, number[]>;
}

const tableSql = (oid: number): string => `
  SELECT c.relrowsecurity AS secured,
    ARRAY(SELECT pg_catalog.json_build_object(
            'action', CASE p.polcmd WHEN 'r' THEN 'read' WHEN 'a' THEN 'insert' WHEN 'w' THEN 'update'
                                    WHEN 'd' THEN 'delete' ELSE 'all' END,
            'roles', ARRAY(SELECT coalesce(r.rolname, 'public') FROM pg_catalog.unnest(p.polroles) granted (oid)
                           LEFT JOIN pg_catalog.pg_roles r ON r.oid = granted.oid))
          FROM pg_catalog.pg_policy p WHERE p.polrelid = c.oid AND p.polpermissive
            AND pg_catalog.pg_get_expr(coalesce(p.polqual, p.polwithcheck), c.oid) = 'true'
            AND NOT EXISTS (SELECT FROM pg_catalog.pg_policy strict WHERE strict.polrelid = c.oid
                            AND NOT strict.polpermissive AND strict.polcmd IN (p.polcmd, '*'))) AS "openPolicies",
    ARRAY(SELECT pg_catalog.unnest(k.conkey) FROM pg_catalog.pg_constraint k
          WHERE k.conrelid = c.oid AND k.contype = 'f') AS "references",
    (SELECT coalesce(pg_catalog.json_object_agg(k.oid::int8, k.conkey), '{}') FROM pg_catalog.pg_constraint k
     WHERE k.conrelid = c.oid AND k.contype IN ('p', 'u')) AS constraints
  FROM pg_catalog.pg_class c WHERE c.oid = ${oid}`;

const loaded = new WeakMap<Catalog, Map<number, Table>>();

/** By OID, with at least every table that the trees mention. */
export async function loadTables(
  { database, catalog }: Compiler,
  trees: TreeNode[],
): Promise<Map<number, Table>> {
  const tables = loaded.get(catalog) ?? new Map<number, Table>();
  loaded.set(catalog, tables);
  for (const entry of collect(
    trees,
    (node) => node.tag === "RANGETBLENTRY" && node.int("relid") > 0,
  )) {
    const oid = entry.int("relid");
    const [row] = tables.has(oid) ? [] : await selectRows<Table>(database, tableSql(oid));
    if (row) tables.set(oid, row);
  }
  return tables;
}
