import type { Connection, ResultWatcher, Usage } from "../../database/connection.ts";
import type { Pool } from "../../database/pool.ts";

/** How long a cancel and a rollback may take together, before the connection is closed instead. */
const CLEAN_UP_MS = 5000;
/** How much of a result that nobody waits for is read, for the sake of keeping its connection. */
const UNWANTED_BYTES = 1024 * 1024;

/**
 * One loan of a connection from a pool. It knows what is under way on the connection, so that it
 * can always give it back idle and outside any transaction.
 */
export class Lease {
  readonly connection: Connection;
  private readonly pool: Pool;
  private running: Promise<unknown> | undefined;
  private hasTransaction = false;

  constructor(pool: Pool, connection: Connection, watcher: ResultWatcher) {
    this.pool = pool;
    this.connection = connection;
    connection.watcher = watcher;
  }

  get inTransaction(): boolean {
    return this.hasTransaction;
  }

  noteStart(statement: Promise<unknown>): void {
    this.running = statement;
  }

  noteEnd(statement: Promise<unknown>): void {
    if (this.running === statement) this.running = undefined;
  }

  /** Call it first, because a begin that fails may still have opened a transaction. */
  noteBegin(): void {
    this.hasTransaction = true;
  }

  noteTransactionEnd(): void {
    this.hasTransaction = false;
  }

  /** Gives the connection back, once whatever is left on it has been cancelled and rolled back. */
  end(usage: Usage): void {
    if (this.running || this.hasTransaction) void this.cleanUp(usage).then(() => this.giveBack());
    else this.giveBack();
  }

  private async cleanUp(usage: Usage): Promise<void> {
    const { connection, running } = this;
    const giveUp = setTimeout(() => void connection.close(), CLEAN_UP_MS);
    const noteBytes = (total: number): void => {
      if (total > UNWANTED_BYTES) void connection.close();
    };
    connection.watcher = { maxBytes: UNWANTED_BYTES, noteBytes };
    if (running) connection.cancel();
    await running?.catch(() => undefined);
    // The pool closes a connection that is not usable, and that rolls back too.
    if (this.hasTransaction && connection.usable)
      await connection.rollback(usage).catch(() => connection.close());
    clearTimeout(giveUp);
  }

  private giveBack(): void {
    this.connection.watcher = undefined;
    this.pool.release(this.connection);
  }
}
