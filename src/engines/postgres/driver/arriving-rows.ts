import type { SQL } from "bun";
import type { Cell } from "../../../database/connection.ts";

/** The native side of a Bun.sql query. It appends each row to an array as the row arrives. */
interface NativeQuery {
  setPendingValue(rows: Cell[][]): void;
}

let handleKey: symbol | undefined;
/** Bun's own subclass of Array. Bun does not export it, so it is taken from a result. */
let ResultArray: (new () => Cell[][]) | undefined;

/**
 * Starts a query, and returns the array that fills with its rows while it runs. The caller must
 * only read the array.
 *
 * Bun.sql has no public way to see a result before it is whole, so this uses a private one. The
 * binary pins its version of Bun, and the memory tests fail if an upgrade takes that way away.
 */
export function startAndWatchRows(query: SQL.Query<unknown>): Cell[][] | undefined {
  query.execute();
  handleKey ??= Object.getOwnPropertySymbols(query).find((key) => key.description === "handle");
  const handle: NativeQuery | undefined = handleKey && Reflect.get(query, handleKey);
  if (!handle || !ResultArray) return undefined;
  const rows = new ResultArray();
  handle.setPendingValue(rows);
  return rows;
}

/** Takes the result of one statement. Call it before `startAndWatchRows`. */
export function learnResultClass(result: unknown[]): void {
  ResultArray = result.constructor as typeof ResultArray;
}
