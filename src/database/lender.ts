// What the generated server functions ask of a database. `ctx.db` is the server's answer to it.

import type { Parameters } from "./connection.ts";

/**
 * A cell in the engine's own form. Postgres gives a boolean, an int2 or an int4 as itself, and
 * anything else as text. SQLite gives its storage classes, with an INTEGER as a bigint.
 */
export type Value = string | number | bigint | boolean | Uint8Array | null;

export type Rows = Value[][] & {
  count?: number | null;
  lastInsertId?: bigint | null;
  /** The names of the columns, for a statement whose plan has `names`. */
  names?: string[];
};

/** A connection, for the length of one call. */
export interface Link {
  /** `once` is for a statement that is not worth preparing. */
  run(text: string, parameters: Parameters, mode?: "raw" | "once"): PromiseLike<Rows>;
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
