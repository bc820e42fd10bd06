import type { Codec, TypeCache, ValueFault } from "../../../database/codec.ts";
import type { DatabaseError, Parameters, ResultColumn } from "../../../database/connection.ts";
import { bindValue } from "./bind.ts";
import { SqliteCellWriter } from "./cell-writer.ts";
import { createListReader } from "./list-reader.ts";
import type { SqliteResult } from "./result.ts";

const FIXED_SIZE = /^(integer|bigint|real|decimal|boolean|uuid|date|time(stamp(tz)?)?)$/;

/** What SQLite says of a value that a function, a LIMIT or a STRICT column cannot take. */
const BAD_VALUE =
  /^(datatype mismatch|cannot store|integer overflow|string or blob too big|malformed JSON|bad JSON path|JSON (path|nested|cannot)|LIKE or GLOB pattern|ESCAPE expression|argument of ntile|second argument to nth_value|frame (starting|ending) offset)/;
/** What it says of a bad full-text search, once the statement has started. */
const BAD_SEARCH =
  /^(fts5: |unterminated string|unknown special query|malformed MATCH|no such column|expected integer)/;

function findValueFault(error: DatabaseError, parameters: Parameters): ValueFault | undefined {
  const { message, kind, hasStarted } = error;
  if (kind !== "other" || !hasStarted) return undefined;
  const indexes = [...parameters.keys()];
  if (BAD_VALUE.test(message)) return { kind: "unusable", indexes };
  if (!BAD_SEARCH.test(message)) return undefined;
  return { kind: "unusable", indexes: indexes.filter((at) => typeof parameters[at] === "string") };
}

/** SQLite has a fixed set of types, so there is nothing to look up. */
const types: TypeCache = {
  load: async () => undefined,
  createListReader,
  createWriter: (columns, index, promised, mustMatch) =>
    new SqliteCellWriter(columns[index] as ResultColumn, index, promised, mustMatch),
};

/** Parameters and cells both travel in SQLite's own storage classes. */
export const codec: Codec = {
  bind: bindValue,
  bindField() {
    throw new Error("SQLite binds all the fields of rows(…) as one parameter.");
  },
  bindCell: (result, column) => (result as SqliteResult).values[0]?.[column] ?? null,
  findValueFault,
  isFixedSize: (type) => FIXED_SIZE.test(type),
  createTypeCache: () => types,
  isStaleType: (_error): _error is Error => false,
  toFunctionRows(result) {
    const { values, count, lastInsertId, columns } = result as SqliteResult;
    return Object.assign(values, { count, lastInsertId, names: columns.map(({ name }) => name) });
  },
};
