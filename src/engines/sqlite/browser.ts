import type { RowFilter, TableBrowser, TextCell } from "../../database/browsing.ts";
import type { Parameters } from "../../database/connection.ts";
import type { Link, Rows } from "../../database/lender.ts";
import type { TableOutline } from "../../model/schema.ts";
import { quoteName } from "./dialect/names.ts";
import type { SqlValue } from "./values/read.ts";

const BLOB = /^x'((?:[0-9a-f]{2})*)'$/i;
const INTEGER = /^(0|-?[1-9]\d{0,18})$/;
const REAL = /^-?(0|[1-9]\d*)\.\d+(e[+-]\d+)?$/;

/** Collects a statement's parameters as its text is written. */
class Statement {
  private readonly parameters: Parameters = [];

  bind(value: SqlValue): string {
    return `?${this.parameters.push(value)}`;
  }

  run(link: Link, sql: string): PromiseLike<Rows> {
    return link.run(sql, this.parameters, "once");
  }
}

const nameColumn = (name: string): string => `t.${quoteName(name)}`;

/** A blob is shown as `x'00ff'`. */
const showColumn = (name: string): string =>
  `iif(typeof(${nameColumn(name)}) = 'blob', lower(quote(${nameColumn(name)})), CAST(${nameColumn(name)} AS TEXT))`;

/** The value that someone means by a text. A column with a type turns text into numbers itself. */
function parseCell(table: TableOutline, column: string, text: TextCell): SqlValue {
  const { type = "" } = table.columns.find(({ name }) => name === column) ?? {};
  if (text === null || /char|clob|text/i.test(type)) return text;
  const hex = BLOB.exec(text)?.[1];
  if (hex !== undefined) return Buffer.from(hex, "hex");
  if (/bool/i.test(type) && /^(true|false)$/i.test(text)) return BigInt(/^t/i.test(text));
  if (!/^(any|blob)?$/i.test(type)) return text;
  if (INTEGER.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text)) return BigInt(text);
  return REAL.test(text) ? Number(text) : text;
}

/** What is declared as a column hides SQLite's own name for the rowid. */
const nameRowid = ({ columns }: TableOutline): string | undefined =>
  ["rowid", "_rowid_", "oid"].find((word) =>
    columns.every(({ name }) => name.toLowerCase() !== word),
  );

/** The columns that tell rows apart. A view has none. */
function listKeyColumns(table: TableOutline): string[] {
  if (table.kind !== "table") return [];
  return table.primaryKey.length > 0 ? table.primaryKey : [nameRowid(table) ?? []].flat();
}

/**
 * A row's key is each key column as an SQL literal, since 1 and '1' may be different rows. A rowid
 * is used again after a delete, so with it comes the start of each cell.
 */
function listKeyParts(table: TableOutline): string[] {
  const columns = listKeyColumns(table);
  const isByRowid = columns.length > 0 && table.primaryKey.length === 0;
  const cells = isByRowid
    ? table.columns.map(({ name }) => `substr(quote(${nameColumn(name)}), 1, 40)`)
    : [];
  return [...columns.map((name) => `quote(${nameColumn(name)})`), ...cells];
}

function parseLiteral(literal: string): SqlValue {
  if (literal.startsWith("'")) return literal.slice(1, -1).replaceAll("''", "'");
  const hex = BLOB.exec(literal)?.[1];
  if (hex !== undefined) return Buffer.from(hex, "hex");
  if (INTEGER.test(literal)) return BigInt.asIntN(64, BigInt(literal));
  return literal === "NULL" ? null : Number(literal);
}

/** The first conditions let SQLite use the key's index, and the others are exact. */
function matchKey(table: TableOutline, key: string[], statement: Statement): string {
  const searches = listKeyColumns(table).map(
    (name, index) => `${nameColumn(name)} IS ${statement.bind(parseLiteral(key[index] ?? "NULL"))}`,
  );
  const checks = listKeyParts(table).map(
    (part, index) => `${part} = ${statement.bind(key[index] ?? null)}`,
  );
  return [...searches, ...checks].join(" AND ") || "false";
}

function printFilter(
  table: TableOutline,
  { column, operator, value }: RowFilter,
  statement: Statement,
): string {
  if (operator === "is null" || operator === "is not null")
    return `${nameColumn(column)} ${operator}`;
  if (operator === "contains")
    return `instr(lower(${showColumn(column)}), lower(${statement.bind(value)})) > 0`;
  return `${nameColumn(column)} ${operator} ${statement.bind(parseCell(table, column, value))}`;
}

export const browser: TableBrowser = {
  async readPage(link, table, { filters, sort, offset, limit, cellLength }) {
    const statement = new Statement();
    const keys = listKeyParts(table);
    const cells = table.columns.map(({ name }) => `substr(${showColumn(name)}, 1, ${cellLength})`);
    const where = filters.map((filter) => printFilter(table, filter, statement)).join(" AND ");
    // Ties are settled, so that no row is on two pages.
    const order = [...(sort ? [sort.column] : []), ...listKeyColumns(table)].map(
      (name) => nameColumn(name) + (sort?.descending ? " DESC" : ""),
    );
    const rows = await statement.run(
      link,
      `SELECT ${[...keys, ...cells].join()} FROM ${quoteName(table.name)} t WHERE ${where || "1"}
       ${order.length > 0 ? `ORDER BY ${order.join()}` : ""}
       LIMIT ${statement.bind(BigInt(limit))} OFFSET ${statement.bind(BigInt(offset))}`,
    );
    return rows.map((row) => ({
      key: row.slice(0, keys.length) as string[],
      cells: row.slice(keys.length) as TextCell[],
    }));
  },

  /** SQLite keeps no estimate, and counts a table's rows without reading them. */
  async estimateRows(link, table) {
    if (table.kind !== "table") return undefined;
    return Number(
      (await link.run(`SELECT count(*) FROM ${quoteName(table.name)}`, [], "once"))[0]?.[0],
    );
  },

  async readRow(link, table, key) {
    const statement = new Statement();
    const list = table.columns.map(({ name }) => showColumn(name));
    const sql = `SELECT ${list.join()} FROM ${quoteName(table.name)} t WHERE ${matchKey(table, key, statement)}`;
    return (await statement.run(link, sql))[0] as TextCell[] | undefined;
  },

  async insert(link, table, values) {
    const statement = new Statement();
    const names = values.map(([name]) => quoteName(name));
    const bound = values.map(([name, text]) => statement.bind(parseCell(table, name, text)));
    const rest =
      values.length > 0 ? `(${names.join()}) VALUES (${bound.join()})` : "DEFAULT VALUES";
    await statement.run(link, `INSERT INTO ${quoteName(table.name)} ${rest}`);
  },

  async update(link, table, key, changes) {
    const statement = new Statement();
    const assignments = changes.map(
      ({ column, to }) => `${quoteName(column)} = ${statement.bind(parseCell(table, column, to))}`,
    );
    const conditions = changes.map(
      ({ column, from }) => `${showColumn(column)} IS ${statement.bind(from)}`,
    );
    const where = [matchKey(table, key, statement), ...conditions].join(" AND ");
    const sql = `UPDATE ${quoteName(table.name)} AS t SET ${assignments.join()} WHERE ${where}`;
    return (await statement.run(link, sql)).count ?? 0;
  },

  async remove(link, table, key) {
    const statement = new Statement();
    const sql = `DELETE FROM ${quoteName(table.name)} AS t WHERE ${matchKey(table, key, statement)}`;
    return (await statement.run(link, sql)).count ?? 0;
  },
};
