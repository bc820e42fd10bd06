import { Failure, hasErrors, Problem } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import type { WatchedTable } from "../database/migrator.ts";
import { findEngine } from "../engines/index.ts";
import { openEmbedded } from "../engines/postgres/analysis/schema.ts";
import { selectRows } from "../engines/postgres/sql.ts";
import { scopeArgument, tablesOverlap } from "../model/whitelist/entry.ts";
import { readMigrations } from "../schema/read.ts";
import { Workspace } from "./workspace.ts";

const TABLES = `
  SELECT n.nspname AS schema, c.relname AS table,
    CASE WHEN n.nspname = 'public' THEN c.relname::text ELSE n.nspname || '.' || c.relname END AS name
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p') AND c.oid >= 16384 AND c.relpersistence <> 't' ORDER BY 3`;

/** Triggers for every table that a live query reads. */
export async function liveMigration(
  config: Config,
  configPath: string | undefined,
): Promise<string> {
  const { queries, diagnostics } = await new Workspace({ configPath }).build(workingTree);
  if (hasErrors(diagnostics)) throw new Problem(...diagnostics);
  const reads = queries.flatMap(({ query: { entry } }) =>
    scopeArgument(entry, "live") === undefined ? [] : (entry.reads ?? []),
  );
  const { database } = await openEmbedded(
    config,
    readMigrations(config, workingTree, findEngine(config)),
  );
  const tables = (await selectRows<WatchedTable>(database, TABLES)).filter(({ name }) =>
    tablesOverlap(reads, [name]),
  );
  if (tables.length === 0)
    throw new Failure("No @live query reads a table, so there are no triggers to write.");
  return findEngine(config).writeLiveTriggers(tables);
}
