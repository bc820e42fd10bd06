import type { SqlRunner } from "../../../database/connection.ts";
import type { TableName, TestColumn, TestTable } from "../../../database/testing.ts";
import { parseExact } from "../../../shapes/exact-json.ts";
import { objectOf, type Shape } from "../../../shapes/shape.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import { quoteLiteral } from "../sql.ts";
import { toPostgresText } from "../values/bind.ts";
import { encoderFor } from "../values/encode.ts";
import { baseOf, type PgType, type TypeCatalog } from "../values/types.ts";
import type { Sequences } from "./sequences.ts";

/** A shape that is only as strict as is needed to write a value in Postgres's text form. */
function looseShape(declared: PgType, dimensions = 1): Shape {
  const { builtIn, element, fields } = baseOf(declared);
  if (builtIn === "json" || builtIn === "jsonb") return { json: true, nullable: true };
  if (builtIn === "bytea") return { type: "string", format: "bytes", nullable: true };
  if (element) {
    const items = looseShape(dimensions > 1 ? declared : element, dimensions - 1);
    return { type: "array", items, nullable: true };
  }
  if (fields) {
    const object = objectOf(fields.map(({ name, type }) => [name, looseShape(type), true]));
    return { ...object, nullable: true };
  }
  return { anyOf: [{ type: "string" }, { type: "number" }, { type: "boolean" }], nullable: true };
}

/** An array's type does not say how many dimensions it has, so the value's brackets decide. */
function shapeForValue(type: PgType, json: string): Shape {
  const holdsJson = type.element && looseShape(type.element).json;
  return looseShape(type, holdsJson ? 1 : json.search(/[^[]/));
}

function toLiteral(type: PgType, json: string): string {
  const text = toPostgresText(shapeForValue(type, json), parseExact(`[${json}]`) as object, 0, "");
  return text === null ? "NULL" : quoteLiteral(text);
}

export async function openTestTable(
  table: TableName,
  connection: SqlRunner,
  catalog: TypeCatalog,
  sequences: Sequences,
): Promise<TestTable> {
  const quoted = `${quoteIdentifier(table.schema)}.${quoteIdentifier(table.name)}`;
  const { columns } = await connection.run(`SELECT * FROM ${quoted} LIMIT 0`);
  await catalog.load(
    connection,
    columns.map(({ type }) => type),
  );
  const types = new Map(columns.map(({ name, type }) => [name, catalog.get(type)]));
  const findType = (column: string): PgType => types.get(column) as PgType;
  const describe = (type: PgType): TestColumn => ({
    typeName: type.name,
    shapeFor: (json) => shapeForValue(type, json),
  });
  return {
    columns: new Map([...types].map(([name, type]) => [name, describe(type)])),

    insert(row) {
      if (row.length === 0) return connection.run(`INSERT INTO ${quoted} DEFAULT VALUES`);
      const names = row.map(([column]) => quoteIdentifier(column));
      const values = row.map(([column, json]) => toLiteral(findType(column), json));
      return connection.run(
        `INSERT INTO ${quoted} (${names.join()}) OVERRIDING SYSTEM VALUE VALUES (${values.join()})`,
      );
    },

    advanceSequences: () => sequences.catchUp((name) => name === table.name),

    async read(names, limit) {
      const list = names.map((name) => quoteIdentifier(name));
      const encoders = names.map((name) => encoderFor(findType(name)));
      const { rows } = await connection.run(`SELECT ${list.join()} FROM ${quoted} LIMIT ${limit}`);
      return Array.from(rows, (cells) =>
        encoders.map((encode, at) => (cells[at] === null ? "null" : encode(String(cells[at])))),
      );
    },
  };
}
