import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { openEmbedded } from "../analysis/schema.ts";
import { selectRows } from "../database/connection.ts";
import { liveTriggersSql, type WatchedTable } from "../database/migrate/live-triggers.ts";
import { scopeArgument, tablesOverlap } from "../whitelist/entry.ts";
import type { Config } from "./config.ts";
import { Failure, hasErrors, Problem } from "./diagnostics.ts";
import { workingTree } from "./files.ts";
import { findSchemaFiles, readSchema, schemaPatterns } from "./layout.ts";
import { Workspace } from "./workspace.ts";

const TABLES = `
  SELECT n.nspname AS schema, c.relname AS table,
    CASE WHEN n.nspname = 'public' THEN c.relname::text ELSE n.nspname || '.' || c.relname END AS name
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p') AND c.oid >= 16384 AND c.relpersistence <> 't' ORDER BY 3`;

/** Triggers for every table that a live query reads. */
export async function liveMigration(config: Config, configPath: string | undefined): Promise<string> {
  const { queries, diagnostics } = await new Workspace({ configPath }).build(workingTree);
  if (hasErrors(diagnostics)) throw new Problem(...diagnostics);
  const reads = queries.flatMap(({ query: { entry } }) =>
    scopeArgument(entry, "live") === undefined ? [] : (entry.reads ?? []),
  );
  const { database } = await openEmbedded(config, readSchema(config, workingTree));
  const tables = (await selectRows<WatchedTable>(database, TABLES)).filter(({ name }) => tablesOverlap(reads, [name]));
  if (tables.length === 0) throw new Failure("No @live query reads a table, so there are no triggers to write.");
  return liveTriggersSql(tables);
}

/** Continues the folder's own numbering, or uses the time where it has none or uses that. */
function nextPrefix(last: string | undefined): string {
  const [, flyway = "", digits = ""] = /^(V?)(\d+)/.exec(last ?? "0000") ?? [];
  const now = Number(new Date().toISOString().replace(/\D/g, "").slice(0, 14));
  const next = digits.length >= 14 || digits === "" ? Math.max(now, Number(digits) + 1) : Number(digits) + 1;
  return `${flyway}${String(next).padStart(digits.length, "0")}${flyway ? "__" : "_"}`;
}

/** Writes a migration that sorts after all the others, and returns its path. */
export function writeMigration(config: Config, name: string, text: string): string {
  const slug = name
    .toLowerCase()
    .replace(/\.sql$/, "")
    .replace(/[^\p{L}\p{N}]+/gu, "_")
    .replace(/^_|_$/g, "")
    .slice(0, 100);
  if (!slug) throw new Failure("A migration's name needs a letter or a digit.");
  const folder = schemaPatterns(config).findLast(({ base }) => !/\.sql$/i.test(base))?.base;
  const last =
    folder && existsSync(folder)
      ? findSchemaFiles(config, workingTree).findLast(
          (path) => path.startsWith(folder) && !basename(path).startsWith("R__"),
        )
      : undefined;
  if (!folder || (!last && config.settings.schema === undefined && existsSync(join(config.root, "schema.sql")))) {
    throw new Failure(
      'The schema is one file. To add migrations after it, set "schema": ["schema.sql", "migrations"] in the config.',
    );
  }
  const path = join(folder, `${nextPrefix(last?.slice(folder.length + 1))}${slug}.sql`);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { flag: "wx" });
  return path;
}
