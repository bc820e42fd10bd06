import type { CompiledTable } from "../../../model/schema.ts";
import { asInput } from "../../../shapes/input.ts";
import { objectOf } from "../../../shapes/shape.ts";
import { findOwner } from "../introspect.ts";
import type { SqliteCatalog } from "./catalog.ts";
import { listForeignKeys } from "./pragmas.ts";
import { describeValue } from "./types.ts";

/** For `client.tables`: each table's row, as SELECT gives it and as INSERT takes it. */
export function compileTables(catalog: SqliteCatalog): CompiledTable[] {
  const rows = catalog
    .listRows()
    .filter((row) => row.type === "table" && findOwner(row) === "project");
  return rows.map(({ name }) => {
    const columns = (catalog.findTable(name)?.columns ?? [])
      .filter(({ isHidden }) => !isHidden)
      .map((column) => ({ ...column, shape: describeValue(column.value) }));
    const insertable = columns.filter(({ isGenerated }) => !isGenerated);
    return {
      name,
      comment: null,
      select: objectOf(columns.map((column) => [column.name, column.shape])),
      insert: objectOf(
        insertable.map((column) => [
          column.name,
          asInput(column.shape),
          !!column.default || column.shape.nullable,
        ]),
      ),
      references: listForeignKeys(catalog.database, name).flatMap(
        ({ parent, columns, parentColumns }) =>
          columns.map((column, index) => ({
            from: `${name}.${column}`,
            to: `${parent}.${parentColumns[index]}`,
          })),
      ),
    };
  });
}
