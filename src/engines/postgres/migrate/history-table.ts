import type { SqlRunner } from "../../../database/connection.ts";
import {
  type AppliedMigration,
  computeChecksum,
  listPendingNames,
  type Migration,
} from "../../../schema/history.ts";
import { splitScript } from "../schema/script.ts";
import { quoteLiteral, selectRows } from "../sql.ts";

/** Stored in users' databases, so every later release must be able to read it. */
export const CREATE_MIGRATIONS_TABLE = `
  CREATE SCHEMA IF NOT EXISTS squeal;
  CREATE TABLE IF NOT EXISTS squeal.migrations (
    position   integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name       text NOT NULL UNIQUE,
    checksum   text NOT NULL,
    applied_at timestamptz
  )`;

const RECORD_AGAIN =
  " ON CONFLICT (name) DO UPDATE SET checksum = excluded.checksum, applied_at = excluded.applied_at";

export const recordSql = (migration: Migration, finished = true): string =>
  `INSERT INTO squeal.migrations (name, checksum, applied_at) VALUES (${quoteLiteral(migration.name)}, '${computeChecksum(migration)}', ${finished ? "now()" : "NULL"})${migration.repeatable ? RECORD_AGAIN : ""}`;

export async function hasHistory(connection: SqlRunner): Promise<boolean> {
  return (
    (await connection.run("SELECT WHERE pg_catalog.to_regclass('squeal.migrations') IS NOT NULL"))
      .count > 0
  );
}

export async function readApplied(connection: SqlRunner): Promise<AppliedMigration[]> {
  if (!(await hasHistory(connection))) return [];
  return selectRows(
    connection,
    "SELECT name, checksum, applied_at IS NOT NULL AS finished FROM squeal.migrations ORDER BY position",
  );
}

/**
 * The files that a database is known to lack. Of one that Squeal does not migrate, nothing is
 * known.
 */
export async function namesPending(connection: SqlRunner, schema: Migration[]): Promise<string[]> {
  const readable = `SELECT WHERE pg_catalog.has_table_privilege((SELECT c.oid FROM pg_catalog.pg_class c
    JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE nspname = 'squeal' AND relname = 'migrations' AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')), 'SELECT')`;
  if (schema.length === 0 || (await connection.run(readable)).count === 0) return [];
  return listPendingNames(schema, await readApplied(connection), splitScript);
}
