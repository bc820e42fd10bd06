import type { Codec, TypeCache } from "../../../database/codec.ts";
import { fieldArray, toPostgresText } from "./bind.ts";
import { createCellWriter } from "./cell-writer.ts";
import { StaleType } from "./encode.ts";
import { findValueFault } from "./faults.ts";
import { rowsOf } from "./function-rows.ts";
import { guardWrite } from "./guard.ts";
import { TypeCatalog } from "./types.ts";

const FIXED_SIZE = /^(bool|int[248]|float[48]|numeric|uuid|date|time(stamp)?(tz)?|interval)$/;

export function createTypeCache(catalog = new TypeCatalog()): TypeCache {
  return {
    load: (connection, columns) =>
      catalog.load(
        connection,
        columns.map(({ type }) => type),
      ),
    createWriter: (columns, column, promised, mustMatch) =>
      createCellWriter(catalog.get(columns[column]?.type ?? 0), column, promised, mustMatch),
    guardWrite: (sql, parameterCount, columns, checks) =>
      guardWrite(
        sql,
        parameterCount,
        columns.map(({ name, type }) => ({ name, type: catalog.get(type) })),
        checks,
      ),
  };
}

/** Parameters and cells both travel in Postgres's text form. */
export const codec: Codec = {
  // A box has commas of its own, so its arrays use semicolons: '{(1,1),(0,0);(2,2),(1,1)}'.
  bind: ({ schema, type }, holder, key, path) =>
    toPostgresText(schema, holder, key, path, type === "box[]" ? ";" : ","),
  bindField: fieldArray,
  bindCell: ({ rows }, column) => rows[0]?.[column]?.toString() ?? null,
  findValueFault,
  isFixedSize: (type) => FIXED_SIZE.test(type),
  createTypeCache,
  isStaleType: (error) => error instanceof StaleType,
  toFunctionRows: rowsOf,
};
