import type { ExistingTable } from "../../../database/migrator.ts";
import type { Migration } from "../../../schema/history.ts";
import { textOfStatement } from "../../../schema/scripts.ts";
import { isToolTable } from "../../../schema/tool-tables.ts";
import { JOB_SCHEMA } from "../jobs/schema.ts";
import { splitScript } from "../schema/script.ts";
import { selectRows } from "../sql.ts";
import type { FileRunner } from "./file-runner.ts";

type CatalogTable = Pick<ExistingTable, "name" | "quotedName" | "columns" | "isVisible"> & {
  schema: string;
};

/** Leaves out what belongs to Postgres, to Squeal and to extensions. */
const TABLES = `
  SELECT n.nspname AS schema, c.relname AS name,
    pg_catalog.format('%I.%I', n.nspname, c.relname) AS "quotedName",
    pg_catalog.pg_table_is_visible(c.oid) AS "isVisible",
    ARRAY(SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0)
      AS columns
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'm', 'f') AND NOT c.relispartition
    AND n.nspname !~ '^(pg_|information_schema$|squeal$|${JOB_SCHEMA}$)'
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE deptype = 'e' AND (
      classid = 'pg_catalog.pg_class'::regclass AND objid = c.oid OR
      classid = 'pg_catalog.pg_namespace'::regclass AND objid = n.oid))
  ORDER BY 1, 2`;

/** The schemas that hosted platforms put in a new database. */
const PLATFORM_SCHEMAS = [
  // Supabase
  /^(auth|storage|_?realtime|vault|graphql(_public)?|extensions|net|cron|pgbouncer|_analytics)$/,
  /^(pgsodium\w*|_?supabase\w*|_?supavisor)$/,
  // Neon, Heroku, Hasura, Timescale and the large clouds
  /^(neon(_\w+)?|_heroku|heroku_ext|hdb_catalog|_?timescaledb_\w+)$/,
  /^(rds_?(admin|tools)|aiven_\w+|google_\w+|azure\w*)$/,
];

/** It is a platform's schema, but it has the project's own history. */
const SUPABASE_HISTORY = "supabase_migrations";

/** Whether the files treat a schema as their own, as in `DROP TABLE auth.users`. */
function isOwnedBy(files: Migration[], schema: string): boolean {
  const name = `"?${RegExp.escape(schema)}"?`;
  const changesTable = String.raw`\b(?:(?:create|drop)\s+(?:\w+\s+)?table|truncate|delete\s+from)\s[^;(]*?(?<![\w"])${name}\s*\.`;
  const namesSchema = String.raw`\b(?:drop\s+schema\s[^;]*?|create\s+schema\s+|search_path\s*(?:=|to)\s*'?)(?<!\w)${name}(?!\w)`;
  const owning = new RegExp(`${changesTable}|${namesSchema}`, "i");
  return files
    .filter(({ text }) => text.includes(schema))
    .flatMap(splitScript)
    .filter(({ opening }) => !/^create (or replace )?function/.test(opening))
    .some((statement) => owning.test(textOfStatement(statement)));
}

export async function listExistingTables(
  runner: FileRunner,
  files: Migration[],
): Promise<ExistingTable[]> {
  const tables = await selectRows<CatalogTable>(runner, TABLES);
  const isUsuallyOwn = (schema: string): boolean =>
    runner.ownSchemas?.includes(schema) ??
    !PLATFORM_SCHEMAS.some((pattern) => pattern.test(schema));
  const schemas = [...new Set(tables.map(({ schema }) => schema))].filter(
    (schema) => isUsuallyOwn(schema) || schema === SUPABASE_HISTORY || isOwnedBy(files, schema),
  );
  return tables
    .filter(({ schema }) => schemas.includes(schema))
    .map(({ schema, ...table }) => ({
      ...table,
      shownName: schema === "public" ? table.name : `${schema}.${table.name}`,
      isToolTable: isToolTable(table.name) || schema === SUPABASE_HISTORY,
    }));
}
