import type { RowFilter, TableBrowser, TextCell } from "../../database/browsing.ts";
import type { Link, Rows } from "../../database/lender.ts";
import type { TableOutline } from "../../model/schema.ts";
import { quoteIdentifier } from "./dialect/names.ts";

/** Types with no order of their own. They are sorted and compared as text. */
const UNORDERED = /^(json|xml|point|line|lseg|box|path|polygon|circle)(\[\])*$/;

/** The planner's guess is far out for a small table, which is quick to count. */
const MOST_COUNTED = 10_000;

/** Collects a statement's parameters as its text is written. */
class Statement {
  private readonly parameters: TextCell[] = [];

  bind(value: TextCell): string {
    return `$${this.parameters.push(value)}`;
  }

  run(link: Link, sql: string): PromiseLike<Rows> {
    return link.run(sql, this.parameters, "once");
  }
}

const nameTable = ({ schema, name }: TableOutline): string =>
  `${quoteIdentifier(schema)}.${quoteIdentifier(name)}`;

const nameColumn = (name: string): string => `t.${quoteIdentifier(name)}`;

function toComparable(table: TableOutline, name: string): string {
  const { type = "" } = table.columns.find((column) => column.name === name) ?? {};
  return nameColumn(name) + (UNORDERED.test(type) ? "::text" : "");
}

/**
 * The columns that find a row. With no primary key, those are its place on disk and the transaction
 * that wrote it, so that a row which has since taken that place is not mistaken for it.
 */
function listKeyColumns({ kind, primaryKey }: TableOutline): string[] {
  if (kind !== "table") return [];
  return primaryKey.length > 0 ? primaryKey : ["tableoid", "ctid", "xmin"];
}

const matchKey = (table: TableOutline, key: string[], statement: Statement): string =>
  listKeyColumns(table)
    .map((name, index) => `${nameColumn(name)} = ${statement.bind(key[index] ?? null)}`)
    .join(" AND ") || "false";

function printFilter(
  table: TableOutline,
  { column, operator, value }: RowFilter,
  statement: Statement,
): string {
  // IS NULL would be true of a composite value whose fields are all NULL.
  if (operator === "is null") return `pg_catalog.num_nulls(${nameColumn(column)}) = 1`;
  if (operator === "is not null") return `pg_catalog.num_nulls(${nameColumn(column)}) = 0`;
  if (operator !== "contains")
    return `${toComparable(table, column)} ${operator} ${statement.bind(value)}`;
  const lower = (text: string): string => `pg_catalog.lower(${text}::text)`;
  return `pg_catalog.strpos(${lower(nameColumn(column))}, ${lower(statement.bind(value))}) > 0`;
}

export const browser: TableBrowser = {
  async readPage(link, table, { filters, sort, offset, limit, cellLength }) {
    const statement = new Statement();
    const keys = listKeyColumns(table);
    const direction = sort?.descending ? " DESC" : "";
    // Ties are settled, so that no row is on two pages. With no key and no sort, the order on disk
    // is as good, and needs no pass over the table.
    const ties = table.primaryKey.length > 0 || sort ? keys.filter((name) => name !== "xmin") : [];
    const order = [...(sort ? [toComparable(table, sort.column)] : []), ...ties.map(nameColumn)];
    const orderBy =
      order.length > 0 ? `ORDER BY ${order.map((one) => one + direction).join()}` : "";
    const list = [
      ...keys.map((name) => `${nameColumn(name)}::text`),
      ...table.columns.map(
        ({ name }) => `pg_catalog.left(${nameColumn(name)}::text, ${cellLength})`,
      ),
    ];
    // The inner query picks the page, so that only its rows are turned into text.
    const inner = [
      "t.*",
      ...keys.filter((name) => !table.primaryKey.includes(name)).map(nameColumn),
    ];
    const where = filters.map((filter) => printFilter(table, filter, statement)).join(" AND ");
    const rows = await statement.run(
      link,
      `SELECT ${list.join()} FROM (
         SELECT ${inner.join()} FROM ${nameTable(table)} t WHERE ${where || "true"} ${orderBy}
         LIMIT ${statement.bind(String(limit))} OFFSET ${statement.bind(String(offset))}
       ) t ${orderBy}`,
    );
    return rows.map((row) => ({
      key: row.slice(0, keys.length) as string[],
      cells: row.slice(keys.length) as TextCell[],
    }));
  },

  async estimateRows(link, table) {
    if (table.kind !== "table") return undefined;
    const all = `SELECT FROM ${nameTable(table)}`;
    const ask = async (sql: string): Promise<string> =>
      String((await link.run(sql, [], "once"))[0]?.[0]);
    const count = Number(
      await ask(`SELECT pg_catalog.count(*) FROM (${all} LIMIT ${MOST_COUNTED}) t`),
    );
    if (count < MOST_COUNTED) return count;
    return Math.max(
      count,
      JSON.parse(await ask(`EXPLAIN (FORMAT JSON) ${all}`))[0].Plan["Plan Rows"],
    );
  },

  async readRow(link, table, key) {
    const statement = new Statement();
    const list = table.columns.map(({ name }) => `${nameColumn(name)}::text`);
    const sql = `SELECT ${list.join()} FROM ${nameTable(table)} t WHERE ${matchKey(table, key, statement)}`;
    return (await statement.run(link, sql))[0] as TextCell[] | undefined;
  },

  async insert(link, table, values) {
    const statement = new Statement();
    const names = values.map(([name]) => quoteIdentifier(name));
    const bound = values.map(([, value]) => statement.bind(value));
    const rest =
      values.length > 0 ? `(${names.join()}) VALUES (${bound.join()})` : "DEFAULT VALUES";
    await statement.run(link, `INSERT INTO ${nameTable(table)} ${rest}`);
  },

  async update(link, table, key, changes) {
    const statement = new Statement();
    const assignments = changes.map(
      ({ column, to }) => `${quoteIdentifier(column)} = ${statement.bind(to)}`,
    );
    const conditions = changes.map(
      ({ column, from }) =>
        `${nameColumn(column)}::text IS NOT DISTINCT FROM ${statement.bind(from)}::text`,
    );
    const where = [matchKey(table, key, statement), ...conditions].join(" AND ");
    const sql = `UPDATE ${nameTable(table)} t SET ${assignments.join()} WHERE ${where}`;
    return (await statement.run(link, sql)).count ?? 0;
  },

  async remove(link, table, key) {
    const statement = new Statement();
    const sql = `DELETE FROM ${nameTable(table)} t WHERE ${matchKey(table, key, statement)}`;
    return (await statement.run(link, sql)).count ?? 0;
  },
};
