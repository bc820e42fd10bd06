import type { Column } from "../../../model/schema.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import { type PgTable, queryTables } from "../introspect.ts";
import { quoteLiteral, selectRows } from "../sql.ts";

// Moves the rows of one embedded database into another, whose schema may differ.

const SEQUENCES =
  "SELECT format('%I.%I', schemaname, sequencename) AS name, last_value::text AS value FROM pg_sequences WHERE schemaname <> 'squeal'";

const FOREIGN_KEYS = `
  SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS drop,
    format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)) AS add
  FROM pg_constraint WHERE contype = 'f' AND conparentid = 0`;

const selectValue = async (database: EmbeddedPostgres, sql: string): Promise<string> =>
  String((await database.run(sql)).rows[0]?.[0]);

/** In the order of creation, so that a view comes after those that it reads. */
async function listTables(database: EmbeddedPostgres): Promise<PgTable[]> {
  return (await queryTables(database)).sort((a, b) => a.oid - b.oid);
}

/** A partition's rows are copied with its parent's. */
const holdsOwnRows = ({ kind, owner, isPartition }: PgTable): boolean =>
  kind === "table" && owner === "project" && !isPartition;

/** `ONLY` leaves out the rows of tables that inherit, which are copied by themselves. */
const ownRows = ({ qualified, isPartitioned }: PgTable): string =>
  isPartitioned ? qualified : `ONLY ${qualified}`;

function queryDigest(
  database: EmbeddedPostgres,
  table: PgTable,
  { name }: Column,
): Promise<string> {
  const text = `${quoteIdentifier(name)}::text`;
  return selectValue(
    database,
    `SELECT md5(string_agg(${text}, ',' ORDER BY ${text})) FROM ${ownRows(table)}`,
  );
}

/** Copies the columns that both versions of a table have, and says what that leaves behind. */
async function copyTable(
  from: EmbeddedPostgres,
  to: EmbeddedPostgres,
  old: PgTable,
  current: PgTable | undefined,
): Promise<string[]> {
  const count = (what: string): Promise<string> =>
    selectValue(from, `SELECT count(${what}) FROM ${ownRows(old)}`);
  if (!current) {
    const rows = await count("*");
    return rows === "0" ? [] : [`the table ${old.qualified}, with ${rows} rows`];
  }
  const writable = new Map(
    current.columns
      .filter(({ isGenerated }) => !isGenerated)
      .map((column) => [column.name, column]),
  );
  const kept = old.columns.filter(({ name }) => writable.has(name));
  const list = kept.map(({ name }) => quoteIdentifier(name)).join(", ");
  // The rows that the schema files insert are already among the old ones, or were deleted on
  // purpose.
  await to.run(`TRUNCATE ${ownRows(current)}`);
  if (kept.length > 0) {
    const rows = await from.copyOut(`SELECT ${list} FROM ${ownRows(old)}`);
    await to.copy(`COPY ${current.qualified} (${list}) FROM '/dev/blob'`, rows);
  }
  const losses: string[] = [];
  for (const column of old.columns) {
    const shown = `${old.qualified}.${column.name}`;
    const type = writable.get(column.name)?.type;
    if (type === undefined) {
      const values = column.isGenerated ? "0" : await count(quoteIdentifier(column.name));
      if (values !== "0") losses.push(`the column ${shown}, with ${values} values`);
    } else if (type !== column.type) {
      const before = await queryDigest(from, old, column);
      const after = await queryDigest(to, current, column);
      if (before !== after) losses.push(`the exact values of ${shown}, whose type has changed`);
    }
  }
  return losses;
}

/** Returns what was lost on the way, in words. */
export async function copyRows(from: EmbeddedPostgres, to: EmbeddedPostgres): Promise<string[]> {
  const oldTables = (await listTables(from)).filter(holdsOwnRows);
  const newTables = await listTables(to);
  const keys = await selectRows<{ drop: string; add: string }>(to, FOREIGN_KEYS);
  const losses: string[] = [];
  // Triggers have had their effect once already. Foreign keys are checked when they are added back.
  await to.run(
    ["SET session_replication_role = replica", ...keys.map((key) => key.drop)].join("; "),
  );
  for (const old of oldTables) {
    const current = newTables.find((one) => one.qualified === old.qualified && holdsOwnRows(one));
    losses.push(...(await copyTable(from, to, old, current)));
  }
  await to.run(["RESET session_replication_role", ...keys.map((key) => key.add)].join("; "));
  const sequences = await selectRows<{ name: string; value: string | null }>(from, SEQUENCES);
  for (const { name, value } of sequences) {
    if (value !== null) await to.run(`SELECT setval(to_regclass(${quoteLiteral(name)}), ${value})`);
  }
  for (const { kind, isPopulated, qualified } of newTables) {
    if (kind === "materialized view" && isPopulated)
      await to.run(`REFRESH MATERIALIZED VIEW ${qualified}`);
  }
  return losses;
}
