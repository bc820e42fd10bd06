import type { SqlRunner } from "../../database/connection.ts";
import type { EnumType, ForeignKey, Schema, Table } from "../../model/schema.ts";
import { JOB_SCHEMA } from "./jobs/schema.ts";
import { selectRows } from "./sql.ts";

/** Every object with a lower OID came with Postgres itself. */
export const FIRST_USER_OID = 16384;

const COLUMNS = `
  SELECT pg_catalog.json_build_object(
    'name', a.attname,
    'written', pg_catalog.quote_ident(a.attname),
    'nullable', NOT a.attnotnull,
    'type', pg_catalog.format_type(a.atttypid, a.atttypmod),
    'comment', pg_catalog.col_description(c.oid, a.attnum),
    'default', CASE WHEN a.attidentity <> '' THEN 'identity'
                    ELSE pg_catalog.pg_get_expr(d.adbin, c.oid) END,
    'labels', (SELECT pg_catalog.json_agg(e.enumlabel ORDER BY e.enumsortorder)
               FROM pg_catalog.pg_enum e WHERE e.enumtypid = a.atttypid),
    'isGenerated', a.attgenerated <> '',
    'isInForeignKey', EXISTS (
      SELECT FROM pg_catalog.pg_constraint k
      WHERE k.conrelid = c.oid AND k.contype = 'f' AND a.attnum = ANY (k.conkey)))
  FROM pg_catalog.pg_attribute a
  LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = c.oid AND d.adnum = a.attnum
  WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
  ORDER BY a.attnum`;

/** The primary key comes first. NOT NULL constraints and constraint triggers are left out. */
const CONSTRAINTS = `
  SELECT pg_catalog.pg_get_constraintdef(k.oid, true) FROM pg_catalog.pg_constraint k
  WHERE k.conrelid = c.oid AND k.contype NOT IN ('n', 't')
  ORDER BY k.contype <> 'p', k.conname`;

const columnNames = (numbers: string, table: string): string => `
  ARRAY(SELECT a.attname FROM pg_catalog.unnest(${numbers}) WITH ORDINALITY u (number, position)
        JOIN pg_catalog.pg_attribute a ON a.attrelid = ${table} AND a.attnum = u.number
        ORDER BY u.position)`;

const FOREIGN_KEYS = `
  SELECT pg_catalog.json_build_object(
    'columns', ${columnNames("k.conkey", "k.conrelid")},
    'parent', k.confrelid::regclass::text,
    'parentOid', k.confrelid::int8,
    'parentColumns', ${columnNames("k.confkey", "k.confrelid")})
  FROM pg_catalog.pg_constraint k WHERE k.conrelid = c.oid AND k.contype = 'f' ORDER BY k.conname`;

const PRIMARY_KEY = `
  SELECT ${columnNames("k.conkey", "k.conrelid")} FROM pg_catalog.pg_constraint k
  WHERE k.conrelid = c.oid AND k.contype = 'p'`;

const OTHER_INDEXES = `
  SELECT pg_catalog.pg_get_indexdef(i.indexrelid, 0, true) FROM pg_catalog.pg_index i
  WHERE i.indrelid = c.oid AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_constraint k WHERE k.conrelid = c.oid AND k.conindid = i.indexrelid)
  ORDER BY 1`;

/** Permissive policies such as `USING (true)`, which no restrictive policy narrows. */
const OPEN_POLICIES = `
  SELECT pg_catalog.json_build_object(
    'action', CASE p.polcmd WHEN 'r' THEN 'read' WHEN 'a' THEN 'insert' WHEN 'w' THEN 'update'
                            WHEN 'd' THEN 'delete' ELSE 'all' END,
    'roles', ARRAY(SELECT coalesce(r.rolname, 'public')
                   FROM pg_catalog.unnest(p.polroles) granted (oid)
                   LEFT JOIN pg_catalog.pg_roles r ON r.oid = granted.oid))
  FROM pg_catalog.pg_policy p
  WHERE p.polrelid = c.oid AND p.polpermissive
    AND pg_catalog.pg_get_expr(coalesce(p.polqual, p.polwithcheck), c.oid) = 'true'
    AND NOT EXISTS (
      SELECT FROM pg_catalog.pg_policy strict
      WHERE strict.polrelid = c.oid AND NOT strict.polpermissive
        AND strict.polcmd IN (p.polcmd, '*'))`;

const OWNER = `
  CASE WHEN c.relpersistence = 't' THEN 'session'
       WHEN n.nspname = 'squeal' THEN 'squeal'
       WHEN EXISTS (SELECT FROM pg_catalog.pg_depend d
                    WHERE d.classid = 'pg_catalog.pg_class'::regclass AND d.objid = c.oid
                      AND d.deptype = 'e') THEN 'extension'
       ELSE 'project' END`;

const TABLES = `
  SELECT n.nspname AS schema, c.relname AS name, c.oid::int8 AS oid,
    c.oid::regclass::text AS written,
    CASE WHEN n.nspname = 'public' THEN c.relname::text
         ELSE n.nspname || '.' || c.relname END AS label,
    pg_catalog.format('%I.%I', n.nspname, c.relname) AS qualified,
    pg_catalog.quote_ident(c.relname) AS unqualified,
    CASE c.relkind WHEN 'v' THEN 'view' WHEN 'm' THEN 'materialized view'
                   WHEN 'f' THEN 'foreign table' ELSE 'table' END AS kind,
    ${OWNER} AS owner,
    pg_catalog.obj_description(c.oid, 'pg_class') AS comment,
    pg_catalog.pg_table_is_visible(c.oid) AS "isVisible",
    c.relkind = 'p' AS "isPartitioned", c.relispartition AS "isPartition",
    c.relispopulated AS "isPopulated", c.relrowsecurity AS secured,
    ARRAY(${COLUMNS}) AS columns,
    ARRAY(${CONSTRAINTS}) || ARRAY(${OTHER_INDEXES}) AS constraints,
    coalesce((${PRIMARY_KEY}), '{}') AS "primaryKey",
    ARRAY(${FOREIGN_KEYS}) AS "foreignKeys",
    ARRAY(${OPEN_POLICIES}) AS "openPolicies"
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.oid >= ${FIRST_USER_OID}
    AND NOT pg_catalog.pg_is_other_temp_schema(n.oid) AND n.nspname <> '${JOB_SCHEMA}'
  ORDER BY n.nspname <> 'public', 1, 2`;

const TYPE_NAMES = `
  SELECT t.oid::regtype::text AS name FROM pg_catalog.pg_type t
  WHERE t.typtype IN ('e', 'd') AND t.oid >= ${FIRST_USER_OID}
    AND t.typnamespace::regnamespace::text <> '${JOB_SCHEMA}'
  ORDER BY 1`;

const ENUMS = `
  SELECT CASE WHEN n.nspname = 'public' THEN t.typname::text
              ELSE n.nspname || '.' || t.typname END COLLATE "C" AS name,
    ARRAY(SELECT e.enumlabel FROM pg_catalog.pg_enum e WHERE e.enumtypid = t.oid
          ORDER BY e.enumsortorder) AS labels
  FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid = t.typnamespace
  WHERE t.typtype = 'e' AND t.oid >= ${FIRST_USER_OID} AND n.nspname !~ '^(pg_temp|${JOB_SCHEMA}$)'
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend d
                    WHERE d.classid = 'pg_catalog.pg_type'::regclass AND d.objid = t.oid
                      AND d.deptype = 'e')
  ORDER BY n.nspname <> 'public', 1`;

export const queryEnums = (connection: SqlRunner): Promise<EnumType[]> =>
  selectRows(connection, ENUMS);

/** A table with its OID, which also gives the order of creation. It stays inside the engine. */
export type PgTable = Omit<Table, "foreignKeys"> & {
  oid: number;
  foreignKeys: (ForeignKey & { parentOid: number })[];
};

/** The tables of `introspect`, for code in the engine that needs their OIDs. */
export const queryTables = (connection: SqlRunner): Promise<PgTable[]> =>
  selectRows(connection, TABLES);

/** Reads the schema that a connection sees, without Postgres's own tables. */
export async function introspect(connection: SqlRunner): Promise<Schema> {
  const tables = await queryTables(connection);
  const types = await selectRows<{ name: string }>(connection, TYPE_NAMES);
  return {
    tables: tables.map(({ oid: _, foreignKeys, ...table }) => ({
      ...table,
      foreignKeys: foreignKeys.map(({ parentOid: __, ...key }) => key),
    })),
    typeNames: types.map(({ name }) => name),
  };
}
