import { fail } from "../../base/diagnostics.ts";
import { didYouMean } from "../../base/suggest.ts";
import type { TableName, TestColumn, TestTable, TestTransaction } from "../../database/testing.ts";
import type { Dialect } from "../../language/dialect.ts";
import { parseExact } from "../../shapes/exact-json.ts";
import { textProblem } from "../../shapes/formats.ts";
import { compileValidator } from "../../shapes/validator.ts";
import { jsonObject } from "../runner/typed-text.ts";
import type { TableRows } from "./table-rows.ts";
import { readJsonValue, requireKeys, type YamlMember, type YamlScalar } from "./yaml.ts";

const listSpellings = ({ schema, name, isVisible }: TableName): string[] => [
  ...(isVisible ? [name] : []),
  `${schema}.${name}`,
];

/** A fixture's value as JSON. Throws a `Problem` if it cannot be a value of its column. */
function toCheckedJson({ key, value }: YamlMember, column: TestColumn): string {
  const json = readJsonValue(value);
  const [parsed] = parseExact(`[${json}]`) as unknown[];
  const [fault] = compileValidator(column.shapeFor(json))(parsed) ?? [];
  if (!fault) return json;
  const hint = `The column is ${column.typeName}. Write the value as a query would return it.`;
  const scalarProblem =
    (value.kind === "string" && textProblem(value.text)) || "Expected text, a number or a boolean";
  const problem = /union/.test(fault.message) ? scalarProblem : fault.message;
  return fail(value.span, "test-fixture", `${key.text}${fault.path}: ${problem}.`, hint);
}

export function insertRow(table: TestTable, cells: Map<string, YamlMember>): Promise<unknown> {
  return table.insert(
    [...cells].map(([name, cell]) => [
      name,
      toCheckedJson(cell, table.columns.get(name) as TestColumn),
    ]),
  );
}

/** The tables that tests name, in one transaction. */
export class Tables {
  private readonly transaction: TestTransaction;
  private readonly dialect: Dialect;
  /** By the name that the test file writes. */
  private readonly opened = new Map<string, TestTable>();
  private known: TableName[] = [];

  constructor(transaction: TestTransaction, dialect: Dialect) {
    this.transaction = transaction;
    this.dialect = dialect;
  }

  private lookUp(written: string): TableName | undefined {
    for (const spelling of [written, written.replaceAll('"', ""), this.dialect.foldName(written)]) {
      const found = this.known.find((table) => listSpellings(table).includes(spelling));
      if (found) return found;
    }
    return undefined;
  }

  private async find({ text, span }: YamlScalar): Promise<TableName> {
    // A fixture may have made the table just now.
    if (!this.lookUp(text)) this.known = await this.transaction.listTables();
    const found = this.lookUp(text);
    if (found) return found;
    const spellings = this.known.flatMap(listSpellings);
    const hint = didYouMean(text, spellings, "Write it as name or schema.name.");
    return fail(span, "unknown-table", `There is no table "${text}".`, hint);
  }

  /** Throws a `Problem` unless the table has every column that the rows name. */
  async open({ table: written, rows }: TableRows): Promise<TestTable> {
    const table =
      this.opened.get(written.text) ?? (await this.transaction.openTable(await this.find(written)));
    this.opened.set(written.text, table);
    const columns = [...table.columns.keys()];
    for (const { cells } of rows)
      requireKeys(cells, columns, (column) => `${written.text} has no column "${column}".`);
    return table;
  }

  forget(): void {
    this.opened.clear();
  }

  /**
   * A table's rows as a query would return them, with the columns that `expected` names, or all.
   */
  async read(expected: TableRows, limit: number): Promise<unknown[]> {
    const table = await this.open(expected);
    const all = [...table.columns.keys()];
    const named = all.filter((name) => expected.rows.some(({ cells }) => cells.has(name)));
    const columns = named.length > 0 ? named : all;
    const rows = await table.read(columns, limit);
    return rows.map((cells) =>
      parseExact(jsonObject(columns.map((name, at) => [name, cells[at] as string]))),
    );
  }
}
