import type { ColumnEntry, Parameter } from "../model/whitelist/entry.ts";
import type { Shape } from "../shapes/shape.ts";
import type {
  DatabaseError,
  ListReader,
  Parameters,
  Result,
  ResultColumn,
  RowScanner,
  SqlRunner,
} from "./connection.ts";
import type { JsonWriter } from "./json-writer.ts";
import type { Rows } from "./lender.ts";

/**
 * Converts values between JSON and one engine's own formats. It needs no connection.
 *
 * @example
 * const id = codec.bind({ schema: { type: "integer" } }, { id: 7 }, "id", "/id");
 * const result = await connection.run(statement.text, [id]);
 * await types.load(connection, result.columns);
 * const ids = types.createWriter(result.columns, 0, undefined, false);
 * for (const row = result.scan(); row.next(); ) ids.write(row, output);
 */
export interface Codec {
  /**
   * The parameter for `holder[key]`, which has been validated already. The value is taken from its
   * holder, because that is where a number's written digits are kept. `path` is for errors.
   * `useType` is the `type` of the slot, if it has one.
   */
  bind(
    parameter: Parameter & { useType?: string },
    holder: object,
    key: string,
    path: string,
  ): Parameters[number];
  /** The parameter for one field of all the rows of a `rows(…)` variable. */
  bindField(
    shape: Shape,
    rows: object[] | null | undefined,
    field: string,
    path: string,
  ): Parameters[number];
  /** The parameter that passes a cell of a result's first row on to a later statement. */
  bindCell(result: Result, column: number): Parameters[number];
  /** Which of a statement's parameters may have caused its error, if any. */
  findValueFault(error: DatabaseError, parameters: Parameters): ValueFault | undefined;

  /** Whether a type, as the whitelist names it, sets a bound on the size of a value. */
  isFixedSize(type: string): boolean;
  /** An empty cache. A new one is needed whenever the schema's types may have changed. */
  createTypeCache(): TypeCache;
  /** Whether a `CellWriter` threw this because its type has changed since it was cached. */
  isStaleType(error: unknown): error is Error;
  /** A result in the form that generated server functions read through `ctx.db`. */
  toFunctionRows(result: Result): Rows;
}

export type ValueFault =
  /** The database could not read this parameter as its type. */
  | { kind: "unreadable"; index: number }
  /** The statement could not use one of these parameters. */
  | { kind: "unusable"; indexes: number[] }
  /** Something was divided by zero, which may or may not have come from a parameter. */
  | { kind: "zero divisor" };

/** What a codec has learnt of one database's types. */
export interface TypeCache {
  /** Looks up those of a result's types that it does not know yet. */
  load(connection: SqlRunner, columns: ResultColumn[]): Promise<void>;
  /**
   * The writer for one column of a result whose types are loaded. With `mustMatch`, it throws
   * unless the column's JSON would look as the whitelist has promised.
   */
  createWriter(
    columns: ResultColumn[],
    column: number,
    promised: ColumnEntry | undefined,
    mustMatch: boolean,
  ): CellWriter;
  /** For an engine whose cells are JavaScript values already. Undefined if these columns' are not. */
  createListReader?(
    source: ResultColumn[],
    columns: ListColumn[],
    pluck: boolean,
  ): ListReader | undefined;
  /**
   * Has the database make a write's checks, so that the write can commit without waiting for the
   * server's. Undefined if its result could still fail on its way to JSON.
   */
  guardWrite?(
    sql: string,
    parameterCount: number,
    columns: ResultColumn[],
    checks: ResultChecks,
  ): GuardedWrite | undefined;
}

export interface ListColumn {
  key: string;
  nullable: boolean;
  cells: CellWriter;
}

/** What a result must meet before it may be sent. */
export interface ResultChecks {
  minRows: 0 | 1;
  maxRows: 1 | undefined;
  /** The positions of the columns that must hold no NULL. */
  notNull: number[];
  /** The bytes of a row's JSON that are not its values. */
  framingBytes: number;
}

export type FailedCheck =
  { kind: "rows"; count: number } | { kind: "null"; column: number } | { kind: "size" };

/**
 * A write that gives the same columns as before, but fails unless its result meets its checks. It
 * takes one more parameter, which is the most bytes of JSON.
 */
export interface GuardedWrite {
  sql: string;
  /** The check that caused an error, if one did. */
  findFailedCheck(error: DatabaseError): FailedCheck | undefined;
}

/** Writes the cells of one column as JSON. It is made once for each statement. */
export interface CellWriter {
  /** The cell must not be NULL. */
  write(row: RowScanner, output: JsonWriter): void;
}
