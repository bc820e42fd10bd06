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
  listAnswer?: string;
  durationMs?: number;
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
  /** Each in its own storage class. An INTEGER is a bigint. */
  readonly values: SqlValue[][];
  readonly count: number;
  readonly byteLength: number;
  readonly lastInsertId: bigint | null;
  readonly durationMs: number | undefined;
  readonly listAnswer: string | undefined;

  constructor({
    columns,
    values,
    count,
    bytes,
    lastInsertId = null,
    listAnswer,
    durationMs,
  }: RawResult) {
    this.columns = columns;
    this.values = values;
    this.count = count;
    this.byteLength = bytes;
    this.lastInsertId = lastInsertId;
    this.durationMs = durationMs;
    this.listAnswer = listAnswer;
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

export type NamedRow = Record<string, SqlValue>;

/** A few rows as objects, which `node:sqlite` makes more quickly than arrays. */
export class NamedResult implements ScannableResult {
  readonly columns: ResultColumn[];
  readonly objects: NamedRow[];
  readonly count: number;
  readonly length: number;
  /** It leaves out the text, which is measured as JSON. */
  readonly byteLength: number;
  readonly lastInsertId = null;

  constructor(columns: ResultColumn[], objects: NamedRow[]) {
    this.columns = columns;
    this.objects = objects;
    this.count = objects.length;
    this.length = objects.length;
    this.byteLength = objects.length * (ROW_BYTES + CELL_BYTES * columns.length);
  }

  get values(): SqlValue[][] {
    return this.objects.map((row) => this.columns.map(({ name }) => row[name] as SqlValue));
  }

  get rows(): Cell[][] {
    return this.values.map((row) => row.map(toCell));
  }

  scan(): ValueScanner {
    return new ValueScanner(this.values);
  }

  release(): void {}
}
