import { errorAt, Failure, Problem, startOf } from "../base/diagnostics.ts";
import { DatabaseError } from "../database/connection.ts";
import type { Migrator } from "../database/migrator.ts";
import { readApplied } from "../engines/postgres/migrate/history-table.ts";
import { splitScript, textOfStatement } from "../engines/postgres/schema/script.ts";
import { isToolTable } from "../engines/postgres/schema/tool-tables.ts";
import { selectRows } from "../engines/postgres/sql.ts";
import { type AppliedMigration, filesFor, type Migration } from "../schema/history.ts";
import { HISTORY_FORMATS, type History, type Row } from "./other-histories.ts";

// Taking over a database that something else has built.

interface Table {
  schema: string;
  name: string;
  /** Quoted, with its schema. */
  sql: string;
  columns: string[];
  /** It is on the search path. */
  isVisible: boolean;
}

/** Leaves out what belongs to Postgres, to Squeal and to extensions. */
const TABLES = `
  SELECT n.nspname AS schema, c.relname AS name, pg_catalog.format('%I.%I', n.nspname, c.relname) AS sql,
    ARRAY(SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0) AS columns,
    pg_catalog.pg_table_is_visible(c.oid) AS "isVisible"
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'm', 'f') AND NOT c.relispartition AND n.nspname !~ '^(pg_|information_schema$|squeal$)'
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE deptype = 'e' AND (
      classid = 'pg_catalog.pg_class'::regclass AND objid = c.oid OR classid = 'pg_catalog.pg_namespace'::regclass AND objid = n.oid))
  ORDER BY 1, 2`;

/** The schemas that Supabase, Neon, Heroku, Hasura and the large clouds put in a new database. */
const PLATFORM_SCHEMA =
  /^(auth|storage|_?realtime|vault|graphql(_public)?|extensions|net|cron|pgsodium\w*|pgbouncer|_analytics|_?supabase\w*|_?supavisor|neon(_\w+)?|_heroku|heroku_ext|hdb_catalog|rds_?(admin|tools)|aiven_\w+|google_\w+|azure\w*|_?timescaledb_\w+)$/;

/**
 * Whether the files make or remove tables in a schema, as they would not in one that a platform
 * keeps.
 */
function isOwnedBy(files: Migration[], schema: string): boolean {
  const name = `"?${RegExp.escape(schema)}"?`;
  const owning = new RegExp(
    String.raw`\b(?:(?:create|drop)\s+(?:\w+\s+)?table|truncate|delete\s+from)\s[^;(]*?(?<![\w"])${name}\s*\.|\b(?:drop\s+schema\s[^;]*?|create\s+schema\s+|search_path\s*(?:=|to)\s*'?)(?<!\w)${name}(?!\w)`,
    "i",
  );
  return files.some(
    (file) =>
      file.text.includes(schema) &&
      splitScript(file).some(
        (one) =>
          !/^create (or replace )?function/.test(one.opening) && owning.test(textOfStatement(one)),
      ),
  );
}

/** The tables that the files could have made, or could harm. */
async function ownTables(target: Migrator, files: Migration[]): Promise<Table[]> {
  const tables = await selectRows<Table>(target, TABLES);
  const isForeign = (schema: string): boolean =>
    target.schema === undefined ? PLATFORM_SCHEMA.test(schema) : schema !== target.schema;
  const schemas = [...new Set(tables.map(({ schema }) => schema))].filter(
    (schema) => !isForeign(schema) || schema === "supabase_migrations" || isOwnedBy(files, schema),
  );
  return tables.filter(({ schema }) => schemas.includes(schema));
}

interface FoundHistory extends History {
  tool: string;
  table: Table;
}

async function readHistory(target: Migrator, table: Table): Promise<FoundHistory[]> {
  const format = HISTORY_FORMATS.find(
    (one) =>
      (one.table?.test(table.name) ?? true) &&
      one.columns.every((column) => table.columns.includes(column)),
  );
  if (!format) return [];
  // As text, a version of twenty digits keeps them all.
  const rows = await selectRows<{ row: Row }>(
    target,
    `SELECT (SELECT pg_catalog.json_object_agg(key, value) FROM pg_catalog.json_each_text(pg_catalog.to_json(t))) AS row
     FROM ${table.sql} t LIMIT 100000`,
  );
  return rows.length === 0
    ? []
    : [{ ...format.read(rows.map(({ row }) => row)), tool: format.tool, table }];
}

/** Every file, also those that a baseline stands for. */
const withReplaced = (files: Migration[]): Migration[] =>
  files.flatMap((file) => [...withReplaced(file.replaces ?? []), file]);

/**
 * A database may have several: that of a former tool, of a library, or of each tenant. The best fit
 * comes first.
 */
async function readHistories(
  target: Migrator,
  tables: Table[],
  files: Migration[],
): Promise<FoundHistory[]> {
  const found: FoundHistory[] = [];
  for (const table of tables) found.push(...(await readHistory(target, table)));
  const all = withReplaced(files);
  const score = (history: FoundHistory): number[] => {
    const count = all.filter((file) => history.hasApplied(file)).length;
    const isFoldersTool = all.some(({ tool }) => tool === history.tool);
    return [
      Number(count > 0),
      Number(isFoldersTool),
      Number(!history.isOneNumber),
      Number(history.table.isVisible),
      count,
    ];
  };
  const scores = new Map(found.map((history) => [history, score(history)]));
  const difference = (a: FoundHistory, b: FoundHistory): number | undefined =>
    scores
      .get(b)
      ?.map((value, index) => value - (scores.get(a)?.[index] ?? 0))
      .find(Boolean);
  return found.sort((a, b) => difference(a, b) ?? 0);
}

const shown = ({ schema, name }: Table): string =>
  schema === "public" ? name : `${schema}.${name}`;

/**
 * Throws if `pending` may have been applied by other means. A file that is run twice can drop a
 * table that has rows.
 */
export async function checkNotMigratedElsewhere(
  target: Migrator,
  files: Migration[],
  pending: Migration[],
): Promise<void> {
  const tables = await ownTables(target, files);
  const refuse = (file: Migration | undefined, message: string): never => {
    const hint =
      "To record the files that it has already, run squeal migrate baseline. To run them all the same, pass --force.";
    throw new Problem(
      errorAt(startOf(file ?? ""), "database-in-use", `${message} Nothing was run.`, hint),
    );
  };
  // The history is read after the tables: behind a pooler, another run may have made both in the
  // meantime.
  const used = tables.filter(
    ({ schema, name }) => !isToolTable(name) && schema !== "supabase_migrations",
  );
  if (used.length > 0 && (await readApplied(target)).length === 0) {
    const names = `${used.slice(0, 3).map(shown).join(", ")}${used.length > 3 ? ", …" : ""}`;
    refuse(
      pending[0],
      `This database has tables (${names}), and no record of a migration by Squeal.`,
    );
  }
  const [history] = await readHistories(target, tables, files).catch((error) => {
    // A role that may not read another tool's table is not taking over from that tool.
    if (error instanceof DatabaseError && error.fields.code === "42501") return [];
    throw error;
  });
  const twice = pending.find(
    (file) =>
      !file.repeatable &&
      history?.hasApplied(file) &&
      (!history.isOneNumber || file.tool === history.tool),
  );
  if (history && twice)
    refuse(twice, `The table ${shown(history.table)} says that this file has been applied.`);
}

export interface Baseline {
  marked: Migration[];
  /** What `migrate` would run next. */
  left: Migration[];
  /** The other tool's table, if one was read. */
  source?: string;
}

function lastFileNamed(files: Migration[], name: string): Migration {
  const exact = files.filter((file) => `/${file.name}`.endsWith(`/${name}`));
  const matches =
    exact.length > 0 ? exact : files.filter((file) => `/${file.name}`.includes(`/${name}`));
  if (!matches[0] || matches.length > 1)
    throw new Failure(`"${name}" names ${matches.length} schema files, not one.`);
  return matches[0];
}

/**
 * Which files to record: those up to `lastName`; else those in another tool's history; else all.
 */
export async function planBaseline(
  target: Migrator,
  schema: Migration[],
  applied: AppliedMigration[],
  lastName: string | undefined,
): Promise<Baseline> {
  if (schema.length === 0) throw new Failure("There are no schema files.");
  const split = (
    files: Migration[],
    isDone: (file: Migration, index: number) => boolean,
  ): Baseline => {
    const isNew = (file: Migration): boolean => !applied.some(({ name }) => name === file.name);
    return {
      marked: files.filter(isDone).filter(isNew),
      left: files.filter((file, index) => !isDone(file, index) && isNew(file)),
    };
  };
  if (lastName !== undefined) {
    const last = lastFileNamed(withReplaced(schema), lastName);
    const files = filesFor(schema, [...applied, last]);
    return split(files, (_, index) => index <= files.indexOf(last));
  }
  const [history] = await readHistories(target, await ownTables(target, schema), schema);
  // A dump has no version, and stands for the whole history.
  if (
    !history ||
    (schema.every(({ version, tool }) => version === undefined && tool === undefined) &&
      !schema.some(history.hasApplied))
  )
    return split(filesFor(schema, applied), () => true);
  const source = `${shown(history.table)} (${history.tool})`;
  const byHand = "name the last file that the database has: squeal migrate baseline FILE";
  if (history.unfinished)
    throw new Failure(
      `${source} says that ${history.unfinished} did not finish. Settle it with that tool, or ${byHand}`,
    );
  const done = withReplaced(schema).filter((file) => history.hasApplied(file));
  if (done.length === 0)
    throw new Failure(
      `${source} lists none of the schema files. Check "schema" in the config, or ${byHand}`,
    );
  const files = filesFor(schema, [...applied, ...done]);
  // A file that is not the tool's, such as a dump that the migrations build on, came before those
  // that it has run.
  const last = files.findLastIndex((file) => done.includes(file) && !file.repeatable);
  const isBase = (file: Migration, index: number): boolean =>
    index < last && file.version === undefined && !file.repeatable && file.tool !== history.tool;
  return { ...split(files, (file, index) => done.includes(file) || isBase(file, index)), source };
}
