import type { Parameters } from "../../../database/connection.ts";
import type { TestColumn, TestTable } from "../../../database/testing.ts";
import { RequestError } from "../../../model/request-error.ts";
import { parseExact } from "../../../shapes/exact-json.ts";
import type { Shape } from "../../../shapes/shape.ts";
import { quoteName } from "../dialect/names.ts";
import { CODES, SqliteError } from "../driver/errors.ts";
import { bindValue } from "../values/bind.ts";
import { explainMisfit, READERS, type SqlValue, toJson } from "../values/read.ts";
import { readDeclaredType, SHAPES, type TypeName } from "../values/types.ts";

/** By table and column, the types that queries give. It may leave out those that are as declared. */
export type AnnotatedTypes = Map<string, Map<string, TypeName>>;

type Query = (sql: string, parameters?: Parameters) => Promise<SqlValue[][]>;

const SCALAR: Shape = { anyOf: [{ type: "string" }, { type: "number" }, { type: "boolean" }] };

function chooseShape(type: TypeName): Shape {
  const shape = type === "json" || type === "blob" ? SHAPES[type] : SCALAR;
  return { ...shape, nullable: true };
}

const misfit = (message: string): SqliteError => new SqliteError({ message, code: CODES.error });

/** SQLite would store any value in any column, and a query would fail on it only later. */
function bindCell(column: string, type: TypeName, json: string): SqlValue {
  const refusal = misfit(
    `${json} is not a value that the column "${column}", of type ${type}, can hold.`,
  );
  try {
    const value = bindValue(
      { schema: chooseShape(type), type },
      parseExact(`[${json}]`) as object,
      0,
      "",
    );
    if (value === null || READERS[type](value) !== undefined) return value;
  } catch (error) {
    if (!(error instanceof RequestError)) throw error;
  }
  throw refusal;
}

function readCell(column: string, type: TypeName, value: SqlValue): string {
  const json = value === null ? "null" : toJson(type, value);
  if (json === undefined) throw misfit(explainMisfit(column, type, value));
  return json;
}

export async function openTestTable(
  name: string,
  annotated: AnnotatedTypes,
  query: Query,
): Promise<TestTable> {
  const table = quoteName(name);
  const declared = await query("SELECT name, type FROM pragma_table_xinfo(?) WHERE hidden <> 1", [
    name,
  ]);
  const types = new Map(
    declared.map(([column, type]) => [
      String(column),
      annotated.get(name)?.get(String(column)) ?? readDeclaredType(String(type)),
    ]),
  );
  const findType = (column: string): TypeName => types.get(column) ?? "any";
  const describe = (type: TypeName): TestColumn => ({
    typeName: type,
    shapeFor: () => chooseShape(type),
  });
  return {
    columns: new Map([...types].map(([column, type]) => [column, describe(type)])),

    async insert(row) {
      if (row.length === 0) return query(`INSERT INTO ${table} DEFAULT VALUES`);
      const names = row.map(([column]) => quoteName(column));
      const values = row.map(([column, json]) => bindCell(column, findType(column), json));
      return query(
        `INSERT INTO ${table} (${names.join()}) VALUES (${values.map(() => "?").join()})`,
        values,
      );
    },

    /** SQLite always counts on from the highest id. */
    async advanceSequences() {},

    async read(columns, limit) {
      const rows = await query(
        `SELECT ${columns.map(quoteName).join()} FROM ${table} LIMIT ${limit}`,
      );
      return rows.map((row) =>
        columns.map((column, at) => readCell(column, findType(column), row[at] ?? null)),
      );
    },
  };
}
