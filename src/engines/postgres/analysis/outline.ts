import type { Connection } from "../../../database/connection.ts";
import { selectRows } from "../sql.ts";

export interface ColumnOutline {
  name: string;
  /** As a query must write it. */
  written: string;
  type: string;
  nullable: boolean;
  default: string | null;
  comment: string | null;
}

export interface TableOutline {
  schema: string;
  name: string;
  /** As a query must write it. */
  written: string;
  kind: "table" | "view" | "materialized view" | "foreign table";
  comment: string | null;
  /** Row-level security is on. */
  secured: boolean;
  columns: ColumnOutline[];
  /** The definitions of its constraints, and of its other indexes. */
  constraints: string[];
}

const TABLES = `
  SELECT n.nspname AS schema, c.relname AS name, c.oid::regclass::text AS written, c.relrowsecurity AS secured,
    CASE c.relkind WHEN 'v' THEN 'view' WHEN 'm' THEN 'materialized view' WHEN 'f' THEN 'foreign table' ELSE 'table' END AS kind,
    pg_catalog.obj_description(c.oid, 'pg_class') AS comment,
    ARRAY(SELECT pg_catalog.json_build_object(
            'name', a.attname, 'written', pg_catalog.quote_ident(a.attname), 'nullable', NOT a.attnotnull,
            'type', pg_catalog.format_type(a.atttypid, a.atttypmod), 'comment', pg_catalog.col_description(c.oid, a.attnum),
            'default', CASE WHEN a.attidentity <> '' THEN 'identity' ELSE pg_catalog.pg_get_expr(d.adbin, c.oid) END)
          FROM pg_catalog.pg_attribute a LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = c.oid AND d.adnum = a.attnum
          WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum) AS columns,
    ARRAY(SELECT pg_catalog.pg_get_constraintdef(k.oid, true) FROM pg_catalog.pg_constraint k
          WHERE k.conrelid = c.oid AND k.contype NOT IN ('n', 't') ORDER BY k.contype <> 'p', k.conname) ||
    ARRAY(SELECT pg_catalog.pg_get_indexdef(i.indexrelid, 0, true) FROM pg_catalog.pg_index i
          WHERE i.indrelid = c.oid AND NOT EXISTS (
            SELECT FROM pg_catalog.pg_constraint k WHERE k.conrelid = c.oid AND k.conindid = i.indexrelid)
          ORDER BY 1) AS constraints
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.relpersistence <> 't' AND c.oid >= 16384 AND n.nspname <> 'squeal'
  ORDER BY n.nspname <> 'public', 1, 2`;

/** The schema's tables and views, as people look them up. */
export const outlineOf = (database: Pick<Connection, "run">): Promise<TableOutline[]> =>
  selectRows(database, TABLES);
