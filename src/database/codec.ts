import type { ColumnEntry, Parameter } from "../model/whitelist/entry.ts";
import type { Shape } from "../shapes/shape.ts";
import type { Cell, Connection, DatabaseError, Parameters, Result } from "./connection.ts";
import type { JsonWriter } from "./json-writer.ts";
import type { Rows } from "./lender.ts";

/**
 * Converts values between JSON and one engine's own formats. It needs no connection.
 *
 * @example
 * const id = codec.bind({ schema: { type: "integer" } }, { id: 7 }, "id", "/id");
 * const result = await connection.run(statement.text, [id]);
 * await types.load(connection, result);
 * types.createWriter(result, 0, undefined, false).write(result.rows[0][0], output);
 */
export interface Codec {
  /**
   * The parameter for `holder[key]`, which has been validated already. The value is taken from its
   * holder, because that is where a number's written digits are kept. `path` is for errors.
   */
  bind(parameter: Parameter, holder: object, key: string, path: string): Parameters[number];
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
  load(connection: Pick<Connection, "run">, result: Result): Promise<void>;
  /**
   * The writer for one column of a result whose types are loaded. With `mustMatch`, it throws
   * unless the column's JSON would look as the whitelist has promised.
   */
  createWriter(
    result: Result,
    column: number,
    promised: ColumnEntry | undefined,
    mustMatch: boolean,
  ): CellWriter;
}

/** Writes the cells of one column as JSON. It is made once for each statement. */
export interface CellWriter {
  write(cell: NonNullable<Cell>, output: JsonWriter): void;
}
