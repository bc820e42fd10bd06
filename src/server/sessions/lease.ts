import type { Connection, TransactionOptions, Usage } from "../../database/connection.ts";
import type { Pool } from "../../database/pool.ts";

/** How long a cancel and a rollback may take together, before the connection is closed instead. */
const CLEAN_UP_MS = 5000;

/**
 * One loan of a connection from a pool. It knows what is under way on the connection, so that it
 * can always give it back idle and outside any transaction.
 */
export class Lease {
  readonly connection: Connection;
  private readonly pool: Pool;
  private running: Promise<unknown> | undefined;
  private hasTransaction = false;
  private isRetired = false;

  constructor(pool: Pool, connection: Connection) {
    this.pool = pool;
    this.connection = connection;
  }

  get isBusy(): boolean {
    return this.running !== undefined;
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

  begin(options: TransactionOptions): Promise<unknown> {
    // Set first, because a begin that fails may still have opened a transaction.
    this.hasTransaction = true;
    return this.connection.begin(options);
  }

  noteCommit(): void {
    this.hasTransaction = false;
  }

  /** Has the connection closed when it is given back. */
  retire(): void {
    this.isRetired = true;
  }

  /** Gives the connection back, once whatever is left on it has been cancelled and rolled back. */
  end(usage: Usage): void {
    if (this.running || this.hasTransaction) void this.cleanUp(usage).then(() => this.giveBack());
    else this.giveBack();
  }

  private async cleanUp(usage: Usage): Promise<void> {
    const { connection, running } = this;
    const giveUp = setTimeout(() => void connection.close(), CLEAN_UP_MS);
    if (running) connection.cancel();
    await running?.catch(() => undefined);
    // The pool closes a connection that is not usable, and that rolls back too.
    if (this.hasTransaction && connection.usable)
      await connection.rollback(usage).catch(() => connection.close());
    clearTimeout(giveUp);
  }

  private giveBack(): void {
    if (this.isRetired) void this.connection.close();
    this.pool.release(this.connection);
  }
}
