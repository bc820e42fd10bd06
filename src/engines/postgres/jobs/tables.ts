import bossPackage from "pg-boss/package.json";
import type { SqlRunner } from "../../../database/connection.ts";
import type { JobTables } from "../../../database/jobs.ts";
import { splitStatements } from "../../../language/statements.ts";
import { textOf } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import { selectRows } from "../sql.ts";
import { JOB_SCHEMA } from "./schema.ts";

const WANTED_VERSION = bossPackage.pgboss.schema;

/** It names no table by `regclass`, which fails in a schema that the login may not use. */
const FIND_TABLES = `
  SELECT c.oid IS NOT NULL AS "hasTables",
    pg_catalog.has_schema_privilege(n.oid, 'USAGE')
      AND pg_catalog.has_table_privilege(c.oid, 'SELECT')
      AND pg_catalog.has_table_privilege(c.oid, 'UPDATE') AS "mayUse"
  FROM pg_catalog.pg_namespace n
  LEFT JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname = 'version'
  WHERE n.nspname = '${JOB_SCHEMA}'`;

interface Found {
  state: JobTables;
  hasSchema: boolean;
  version?: number;
}

async function findTables(runner: SqlRunner): Promise<Found> {
  const [found] = await selectRows<{ hasTables: boolean; mayUse: boolean }>(runner, FIND_TABLES);
  if (!found?.hasTables) return { state: "missing", hasSchema: found !== undefined };
  if (!found.mayUse) return { state: "forbidden", hasSchema: true };
  const { rows } = await runner.run(`SELECT version::text FROM ${JOB_SCHEMA}.version`);
  const version = Number(rows[0]?.[0]);
  if (version === WANTED_VERSION) return { state: "current", hasSchema: true };
  return { state: version < WANTED_VERSION ? "outdated" : "too new", hasSchema: true, version };
}

export const checkJobTables = async (runner: SqlRunner): Promise<JobTables> =>
  (await findTables(runner)).state;

/** Runs pg-boss's own script for making or upgrading its tables, if they need that. */
export async function installJobTables(
  runner: SqlRunner,
  { inTransaction = false } = {},
): Promise<void> {
  const { state, hasSchema, version } = await findTables(runner);
  if (state !== "missing" && state !== "outdated") return;
  const { getConstructionPlans, getMigrationPlans } = await import("pg-boss");
  // Even IF NOT EXISTS would need the right to create schemas.
  const script =
    state === "missing"
      ? getConstructionPlans(JOB_SCHEMA, { createSchema: !hasSchema })
      : getMigrationPlans(JOB_SCHEMA, version);
  const statements = splitStatements(tokenizeSql(script)).map(({ tokens }) => textOf(tokens));
  const isControl = (sql: string): boolean => /^(BEGIN|COMMIT|SET LOCAL)\b/.test(sql);
  try {
    // They go one at a time, since an upgrade may end with indexes that are built concurrently.
    for (const sql of statements) if (!inTransaction || !isControl(sql)) await runner.run(sql);
  } catch (error) {
    if (!inTransaction) await runner.run("ROLLBACK").catch(() => undefined);
    throw error;
  }
}

/** For an embedded database that is built anew: its jobs must outlast the move. */
export async function carryJobs(from: EmbeddedPostgres, to: EmbeddedPostgres): Promise<void> {
  if ((await checkJobTables(from)) === "missing") return;
  await installJobTables(from);
  await installJobTables(to);
  for (const name of ["queue", "job", "schedule"]) {
    const table = `${JOB_SCHEMA}.${name}`;
    const [{ columns } = { columns: "" }] = await selectRows<{ columns: string }>(
      to,
      `SELECT string_agg(quote_ident(attname), ', ') AS columns FROM pg_attribute
       WHERE attrelid = '${table}'::regclass AND attnum > 0 AND NOT attisdropped`,
    );
    const rows = await from.copyOut(`SELECT ${columns} FROM ${table}`);
    await to.copy(`COPY ${table} (${columns}) FROM '/dev/blob'`, rows);
  }
}
