import type { ListColumn } from "../../../database/codec.ts";
import type { ListReader, ResultColumn } from "../../../database/connection.ts";
import type { SqliteCellWriter } from "./cell-writer.ts";
import { READERS, type SqlValue } from "./read.ts";
import { NamedResult, type NamedRow, type SqliteResult } from "./result.ts";
import type { TypeName } from "./types.ts";

/** How a statement's rows become a list. It is plain data, so that another process can follow it. */
export interface ListFormat {
  /** The statement's columns, for which alone the format holds. */
  source: ResultColumn[];
  fields: { key: string; index: number; type: TypeName; nullable: boolean }[];
  pluck: boolean;
}

export interface SqliteListReader extends ListReader {
  readonly source: ResultColumn[];
  /** Its `ListFormat` as JSON. */
  readonly format: string;
}

export type ReadList = (rows: SqlValue[][] | NamedRow[]) => unknown[] | undefined;

/** An object literal would move a key that is a number, and would not keep `__proto__` at all. */
const isPlainKey = (key: string): boolean => !/^(\d+|__proto__)$/.test(key);

/**
 * Makes a function that turns rows into objects, for `JSON.stringify` to write all at once. That is
 * several times quicker than writing cell by cell. It gives up at any value that needs more care.
 */
export function compileList({ source, fields, pluck }: ListFormat, byName = false): ReadList {
  const reads = fields.map(({ index, type, nullable }, at) => {
    const cell = `row[${byName ? JSON.stringify(source[index]?.name) : index}]`;
    // JSON.stringify would write -0 as 0.
    const orIsNegativeZero =
      type === "real" || type === "any" ? `|| Object.is(value${at}, -0)` : "";
    return `const value${at} = ${nullable ? `${cell} === null ? null : ` : ""}read${at}(${cell});
      if (value${at} === undefined ${orIsNegativeZero}) return undefined;`;
  });
  const members = fields.map(({ key }, at) => `${JSON.stringify(key)}: value${at}`);
  const code = `return (rows) => {
    const list = [];
    for (const row of rows) {
      ${reads.join("\n")}
      list.push(${pluck ? "value0" : `{ ${members.join()} }`});
    }
    return list;
  }`;
  const create = new Function(...fields.map((_, at) => `read${at}`), code);
  return create(...fields.map(({ type }) => READERS[type])) as ReadList;
}

export function createListReader(
  source: ResultColumn[],
  columns: ListColumn[],
  pluck: boolean,
): SqliteListReader | undefined {
  const fields = columns.map(({ key, nullable, cells }) => {
    const { index, types } = cells as SqliteCellWriter;
    return { key, index, type: types[0] ?? "any", nullable };
  });
  // Stored JSON is sent as it was written, with all the digits of its numbers.
  const isPlain = fields.every(({ key, type }) => isPlainKey(key) && type !== "json");
  if (!isPlain || fields.length === 0) return undefined;
  const format = { source, fields, pluck };
  const [readArrays, readObjects] = [compileList(format), compileList(format, true)];
  return {
    source,
    format: JSON.stringify(format),
    read: (result) =>
      result instanceof NamedResult
        ? readObjects(result.objects)
        : readArrays((result as SqliteResult).values),
  };
}
