import type { ListColumn, ListReader } from "../../../database/codec.ts";
import type { SqliteCellWriter } from "./cell-writer.ts";
import { READERS } from "./read.ts";

/** An object literal would move a key that is a number, and would not keep `__proto__` at all. */
const isPlainKey = (key: string): boolean => !/^(\d+|__proto__)$/.test(key);

/**
 * Makes a function that turns rows into objects, for `JSON.stringify` to write all at once. That is
 * several times quicker than writing cell by cell. It gives up at any value that needs more care.
 */
export function createListReader(columns: ListColumn[], pluck: boolean): ListReader | undefined {
  const writers = columns.map(({ cells }) => cells as SqliteCellWriter);
  const types = writers.map(({ types: [type = "any"] }) => type);
  if (types.includes("json") || !columns.every(({ key }) => isPlainKey(key))) return undefined;
  const reads = columns.map(({ nullable }, at) => {
    const cell = `row[${writers[at]?.index}]`;
    // JSON.stringify would write -0 as 0.
    const mayBeFloat = types[at] === "real" || types[at] === "any";
    return `const value${at} = ${nullable ? `${cell} === null ? null : ` : ""}read${at}(${cell});
      if (value${at} === undefined${mayBeFloat ? ` || Object.is(value${at}, -0)` : ""}) return undefined;`;
  });
  const members = columns.map(({ key }, at) => `${JSON.stringify(key)}: value${at}`);
  const source = `return ({ values }) => {
    const list = [];
    for (const row of values) {
      ${reads.join("\n")}
      list.push(${pluck ? "value0" : `{ ${members.join()} }`});
    }
    return list;
  }`;
  const create = new Function(...types.map((_, at) => `read${at}`), source);
  return create(...types.map((type) => READERS[type])) as ListReader;
}
