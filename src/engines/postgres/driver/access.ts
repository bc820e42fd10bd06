import type { SqlRunner } from "../../../database/connection.ts";
import type { LoginAccess } from "../../../database/driver.ts";
import { quoteLiteral, selectRows } from "../sql.ts";

/** A policy for PUBLIC has the role 0. */
const CLOSED_TABLES = `
  SELECT c.oid::regclass::text AS name FROM pg_catalog.pg_class c
  WHERE c.relrowsecurity AND pg_catalog.row_security_active(c.oid) AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_policy p, pg_catalog.unnest(p.polroles) role
    WHERE p.polrelid = c.oid AND p.polpermissive
      AND CASE role WHEN 0 THEN true ELSE pg_catalog.pg_has_role(role, 'USAGE') END)
  ORDER BY 1`;

const missingRoles = (roles: string[]): string => `
  SELECT name FROM pg_catalog.unnest(ARRAY[${roles.map(quoteLiteral).join()}]::text[]) name
  WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_roles r
                    WHERE r.rolname = name AND pg_catalog.pg_has_role(r.oid, 'MEMBER'))`;

export async function describeAccess(connection: SqlRunner, roles: string[]): Promise<LoginAccess> {
  const list = async (sql: string): Promise<string[]> =>
    (await selectRows<{ name: string }>(connection, sql)).map(({ name }) => name);
  return { missingRoles: await list(missingRoles(roles)), closedTables: await list(CLOSED_TABLES) };
}
