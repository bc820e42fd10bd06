import type { Result } from "../database/connection.ts";
import { textReader } from "../engines/postgres/values/binary.ts";

/** A boolean, an int2 or an int4 as itself, and anything else in Postgres's text form. */
export type Value = string | number | boolean | null;

export type Rows = Value[][] & { count?: number | null };

/** A connection, for the length of one call. */
export interface Link {
  /** `once` is for a statement that is not worth preparing. */
  run(text: string, parameters: (string | null)[], mode?: "raw" | "once"): PromiseLike<Rows>;
}

export interface Needs {
  /** The call may fail after it has written, and must then leave nothing behind. */
  atomic: boolean;
  writes?: string[];
  isolation?: string;
  timeoutMs?: number;
}

/** What server functions run on: a driver behind an adapter, or `ctx.db`. */
export interface Lender {
  lend<T>(needs: Needs, work: (link: Link) => Promise<T>): Promise<T>;
}

const NATIVE: Record<number, (text: string) => Value> = {
  16: (text) => text === "t",
  21: Number,
  23: Number,
};

/** From the bytes that Postgres sent. */
export function rowsOf({ columns, rows, count, binary }: Result): Rows {
  const readers = columns.map(({ type }) => {
    const [read, convert = String] = [textReader(type, binary), NATIVE[type]];
    return (cell: Buffer | string): Value => convert(read(cell));
  });
  const values = Array.from(rows, (row) =>
    readers.map((read, index) => (row[index] == null ? null : read(row[index]))),
  );
  return Object.assign(values, { count });
}
