import type { SqlRunner } from "../../../database/connection.ts";
import { selectRows } from "../sql.ts";
import { collect, type TreeNode, typeOf } from "./tree/node.ts";

/** Lower OIDs are Postgres's own. */
const FIRST_USER_OID = 16_384;

const constraintsSql = (types: number[]): string => `
  WITH RECURSIVE part (oid) AS (
    SELECT pg_catalog.unnest(ARRAY[${types.join()}]::oid[])
    UNION
    SELECT pg_catalog.unnest(ARRAY[y.typbasetype, y.typelem] || ARRAY(
      SELECT a.atttypid FROM pg_catalog.pg_attribute a WHERE a.attrelid = y.typrelid))
    FROM part JOIN pg_catalog.pg_type y ON y.oid = part.oid)
  SELECT k.conname AS name FROM pg_catalog.pg_constraint k JOIN part ON k.contypid = part.oid
  WHERE k.contype = 'c' AND k.contypid <> 0`;

/** The CHECKs of the domains that statements bind or cast a value as, at any depth of its type. */
export async function findDomainConstraints(
  database: SqlRunner,
  queries: TreeNode[],
): Promise<string[]> {
  const conversions = collect(queries, ({ tag }) =>
    /^(PARAM|COERCETODOMAIN|COERCEVIAIO)$/.test(tag),
  );
  const types = [...new Set(conversions.map(typeOf))].filter((oid) => oid >= FIRST_USER_OID);
  if (types.length === 0) return [];
  const rows = await selectRows<{ name: string }>(database, constraintsSql(types));
  return rows.map(({ name }) => name);
}
