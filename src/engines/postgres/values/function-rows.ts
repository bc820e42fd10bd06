import type { Result } from "../../../database/connection.ts";
import type { Rows, Value } from "../../../database/lender.ts";
import { textReader } from "./binary.ts";

const NATIVE: Record<number, (text: string) => Value> = {
  16: (text) => text === "t",
  21: Number,
  23: Number,
};

/** A result as server functions read it. `binary` says that Bun.sql chose the cells' formats. */
export function rowsOf({ columns, rows, count }: Result, binary = false): Rows {
  const readers = columns.map(({ type }) => {
    const [read, convert = String] = [textReader(type, binary), NATIVE[type]];
    return (cell: Buffer | string): Value => convert(read(cell));
  });
  const values = Array.from(rows, (row) =>
    readers.map((read, index) => (row[index] == null ? null : read(row[index]))),
  );
  return Object.assign(values, { count });
}
