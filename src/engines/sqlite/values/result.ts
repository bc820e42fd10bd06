import type {
  Cell,
  ResultColumn,
  RowScanner,
  ScannableResult,
} from "../../../database/connection.ts";
import type { SqlValue } from "./read.ts";

/** A result, or a piece of one, as plain data that can pass between processes. */
export interface RawResult {
  /** A column's `type` is the place in `TYPE_NAMES` of the type that it is declared as. */
  columns: ResultColumn[];
  values: SqlValue[][];
  count: number;
  /** About how much memory the values take. */
  bytes: number;
  lastInsertId?: bigint | null;
  /** The statement has more rows to give. */
  hasMore?: boolean;
}

const [ROW_BYTES, CELL_BYTES] = [32, 16];

export function measureRow(row: SqlValue[]): number {
  let bytes = ROW_BYTES + CELL_BYTES * row.length;
  for (let index = 0; index < row.length; index++) {
    const value = row[index];
    if (typeof value === "string") bytes += value.length;
    else if (typeof value === "object" && value !== null) bytes += value.length;
  }
  return bytes;
}

export class ValueScanner implements RowScanner {
  row: SqlValue[] = [];
  private readonly values: SqlValue[][];
  private position = 0;

  constructor(values: SqlValue[][]) {
    this.values = values;
  }

  next(): boolean {
    this.row = this.values[this.position++] as SqlValue[];
    return this.row !== undefined;
  }

  isNull(column: number): boolean {
    return this.row[column] === null;
  }
}

function toCell(value: SqlValue): Cell {
  if (value instanceof Uint8Array) return Buffer.from(value);
  return value === null ? null : String(value);
}

export class SqliteResult implements ScannableResult {
  readonly columns: ResultColumn[];
  /** Each in its own storage class. An INTEGER is a bigint, or from `SmallReads` may be a number. */
  readonly values: SqlValue[][];
  readonly count: number;
  readonly byteLength: number;
  readonly lastInsertId: bigint | null;

  constructor({ columns, values, count, bytes, lastInsertId = null }: RawResult) {
    this.columns = columns;
    this.values = values;
    this.count = count;
    this.byteLength = bytes;
    this.lastInsertId = lastInsertId;
  }

  /** The values with their numbers as text. */
  get rows(): Cell[][] {
    return this.values.map((row) => row.map(toCell));
  }

  get length(): number {
    return this.values.length;
  }

  scan(): ValueScanner {
    return new ValueScanner(this.values);
  }

  release(): void {}
}
