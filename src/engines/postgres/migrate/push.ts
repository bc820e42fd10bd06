import { renameSync, rmSync } from "node:fs";
import { Failure, messageOf } from "../../../base/diagnostics.ts";
import { type Migration, pendingMigrations } from "../../../schema/history.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import { quoteLiteral, selectRows } from "../sql.ts";
import { EmbeddedRunner, openStored } from "./embedded.ts";
import { readApplied } from "./history-table.ts";
import { carrySeeds } from "./seeds.ts";

interface Table {
  /** Quoted, with its schema. */
  name: string;
  /**
   * What to select from: an inheriting table's rows are its own, and a partition's are its
   * parent's.
   */
  source: string;
  columns: { name: string; type: string; generated: boolean }[];
}

const OWN_OBJECT = `c.oid >= 16384 AND n.nspname <> 'squeal'
  AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.objid = c.oid AND d.classid = 'pg_class'::regclass AND d.deptype = 'e')`;

const TABLES = `
  SELECT format('%I.%I', n.nspname, c.relname) AS name,
    format('%s%I.%I', CASE c.relkind WHEN 'r' THEN 'ONLY ' END, n.nspname, c.relname) AS source,
    ARRAY(SELECT json_build_object('name', attname, 'type', format_type(atttypid, atttypmod), 'generated', attgenerated <> '')
          FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum) AS columns
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND ${OWN_OBJECT} ORDER BY c.oid`;

const SEQUENCES =
  "SELECT format('%I.%I', schemaname, sequencename) AS name, last_value::text AS value FROM pg_sequences WHERE schemaname <> 'squeal'";

const FOREIGN_KEYS = `
  SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS drop,
    format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)) AS add
  FROM pg_constraint WHERE contype = 'f' AND conparentid = 0`;

const selectValue = async (database: EmbeddedPostgres, sql: string): Promise<string> =>
  String((await database.run(sql)).rows[0]?.[0]);

/** Copies the columns that both versions of a table have, and says what that leaves behind. */
async function carryTable(
  from: EmbeddedPostgres,
  to: EmbeddedPostgres,
  old: Table,
  current: Table | undefined,
): Promise<string[]> {
  if (!current) {
    const rows = await selectValue(from, `SELECT count(*) FROM ${old.source}`);
    return rows === "0" ? [] : [`the table ${old.name}, with ${rows} rows`];
  }
  const losses: string[] = [];
  const kept = old.columns.filter(({ name }) =>
    current.columns.some((column) => column.name === name && !column.generated),
  );
  const list = kept.map(({ name }) => quoteIdentifier(name)).join(", ");
  // The rows that the schema files insert are already among the old ones, or were deleted on
  // purpose.
  await to.run(`TRUNCATE ${current.source}`);
  if (list)
    await to.copy(
      `COPY ${current.name} (${list}) FROM '/dev/blob'`,
      await from.copyOut(`SELECT ${list} FROM ${old.source}`),
    );
  for (const column of old.columns) {
    const name = quoteIdentifier(column.name);
    const digest = (table: Table): string =>
      `SELECT md5(string_agg(${name}::text, ',' ORDER BY ${name}::text)) FROM ${table.source}`;
    if (!kept.includes(column)) {
      const values = column.generated
        ? "0"
        : await selectValue(from, `SELECT count(${name}) FROM ${old.source}`);
      if (values !== "0")
        losses.push(`the column ${old.name}.${column.name}, with ${values} values`);
    } else if (
      current.columns.every(
        ({ name: other, type }) => other !== column.name || type !== column.type,
      )
    ) {
      if ((await selectValue(from, digest(old))) !== (await selectValue(to, digest(current))))
        losses.push(`the exact values of ${old.name}.${column.name}, whose type has changed`);
    }
  }
  return losses;
}

async function carryRows(from: EmbeddedPostgres, to: EmbeddedPostgres): Promise<string[]> {
  const [oldTables, newTables] = [
    await selectRows<Table>(from, TABLES),
    await selectRows<Table>(to, TABLES),
  ];
  const keys = await selectRows<{ drop: string; add: string }>(to, FOREIGN_KEYS);
  const losses: string[] = [];
  // Triggers have had their effect once already. Foreign keys are checked when they are added back.
  await to.run(
    ["SET session_replication_role = replica", ...keys.map((key) => key.drop)].join("; "),
  );
  for (const table of oldTables)
    losses.push(
      ...(await carryTable(
        from,
        to,
        table,
        newTables.find(({ name }) => name === table.name),
      )),
    );
  await to.run(["RESET session_replication_role", ...keys.map((key) => key.add)].join("; "));
  for (const { name, value } of await selectRows<{ name: string; value: string | null }>(
    from,
    SEQUENCES,
  )) {
    if (value !== null) await to.run(`SELECT setval(to_regclass(${quoteLiteral(name)}), ${value})`);
  }
  for (const { name } of await selectRows<{ name: string }>(
    to,
    "SELECT oid::regclass::text AS name FROM pg_class WHERE relkind = 'm' AND relispopulated ORDER BY oid",
  )) {
    await to.run(`REFRESH MATERIALIZED VIEW ${name}`);
  }
  return losses;
}

/**
 * Makes a new database in `directory`, and moves the old rows in after the first `count` files.
 * Returns the losses.
 */
async function rebuild(
  old: EmbeddedPostgres,
  directory: string,
  schema: Migration[],
  files: Migration[],
  count: number,
): Promise<string[]> {
  rmSync(directory, { recursive: true, force: true });
  const runner = await EmbeddedRunner.open(directory, schema);
  try {
    for (const migration of files.slice(0, count)) await runner.apply(migration);
    const losses = await carryRows(old, runner.database).catch((error) => {
      throw new Failure(
        `The stored rows do not fit the new schema: ${messageOf(error)}. Nothing was changed. Adjust the schema, or start over with squeal migrate reset.`,
      );
    });
    await carrySeeds(old, runner.database);
    for (const migration of files.slice(count)) await runner.apply(migration);
    return losses;
  } finally {
    await runner.close();
  }
}

/**
 * Builds a database from the schema files beside the stored one, moves the rows over, and swaps the
 * two. Returns false, having changed nothing, if data would be lost and `mayLose` says no.
 */
export async function pushSchema(
  directory: string,
  schema: Migration[],
  mayLose: (losses: string[]) => Promise<boolean>,
): Promise<boolean> {
  const [next, backup] = [`${directory}.next`, `${directory}.before-push`];
  const probe = await openStored(directory, schema);
  const extensions = await selectRows<{ name: string }>(
    probe,
    "SELECT extname AS name FROM pg_extension",
  );
  await probe.close();
  const old = await openStored(
    directory,
    schema,
    extensions.map(({ name }) => name),
  );
  let accepted = false;
  try {
    const files = pendingMigrations({ schema }, [], { remedy: "" });
    const applied = await readApplied(old);
    const count =
      files.findLastIndex(
        (file) => !file.repeatable && applied.some(({ name }) => name === file.name),
      ) + 1;
    // New files run after the move, so that what they do to rows is done. But a table may have
    // moved into one of them.
    const mayRunLater = count > 0 && count < files.length;
    let losses = await rebuild(old, next, schema, files, mayRunLater ? count : files.length);
    if (losses.length > 0 && mayRunLater) {
      const isWhole = await rebuild(old, next, schema, files, files.length).then(
        ({ length }) => length === 0,
        () => false,
      );
      losses = isWhole ? [] : await rebuild(old, next, schema, files, count);
    }
    accepted = losses.length === 0 || (await mayLose(losses));
  } finally {
    await old.close();
    if (!accepted) rmSync(next, { recursive: true, force: true });
  }
  if (!accepted) return false;
  rmSync(backup, { recursive: true, force: true });
  renameSync(directory, backup);
  renameSync(next, directory);
  return true;
}
