// What stands behind `pool` of `@squeal/server`, through which libraries run SQL of their own.

import type { Connection } from "./connection.ts";

/** A connection that the server has lent to a library. */
export interface Loan {
  /**
   * - `own`: only libraries use it.
   * - `shared`: it is the database's one connection, which requests need too.
   * - `test`: the same, inside a test's transaction.
   * - `request`: the same, inside the transaction of the request whose scope is asking.
   */
  readonly kind: "own" | "shared" | "test" | "request";
  /** Whether anyone is waiting for it. */
  readonly isWanted: boolean;
  use<T>(call: (connection: Connection) => Promise<T>): Promise<T>;
  /** Tells live queries that the library has written, and has kept the write. */
  noteWrite(): Promise<void>;
  /** The connection must be as it was lent, or closed. */
  end(): void;
}

export interface LibraryHost {
  borrow(): Promise<Loan>;
  /** How long a client may keep a connection idle, and run a statement on a shared one. */
  readonly limitMs: number;
  /** How long it may keep one idle while others wait for it. */
  readonly wantedLimitMs: number;
  warn(message: string): void;
}

/** A client with the interface of the engine's best-known driver. */
export interface LibraryClient {
  query(statement: unknown, values?: unknown): Promise<unknown>;
  release(): void;
}
