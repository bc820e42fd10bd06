import { EventEmitter } from "node:events";
import pg, { type QueryResult } from "pg";
import { ConnectionLost } from "../../../database/connection.ts";
import type { LibraryClient, LibraryHost } from "../../../database/library.ts";
import { createHold, type Hold } from "./holds.ts";
import { type Answer, createEmptyResult, type Statement, toStatement } from "./statement.ts";

const IDLE_CHECK_MS = 100;
const TAKEN_BACK =
  "A client of pool sat idle in a transaction, or with settings of its own, so its connection was " +
  "taken back and rolled back. Call release() when done with a client.";

/**
 * What `pool.connect()` gives. It borrows a connection at its first statement, and gives a shared
 * one back as soon as it has nothing open on it.
 */
export class PoolClient extends EventEmitter implements LibraryClient {
  readonly escapeIdentifier = pg.escapeIdentifier;
  readonly escapeLiteral = pg.escapeLiteral;
  private readonly host: LibraryHost;
  private hold: Hold | undefined;
  /** Statements take turns, as they do in node-postgres. */
  private lastTurn: Promise<unknown> = Promise.resolve();
  private idleTimer: Timer | undefined;
  /** Why no more statements may run. They would be outside the transaction that was lost. */
  private failure: Error | undefined;
  private isReleased = false;

  constructor(host: LibraryHost) {
    super();
    this.host = host;
  }

  async query(first: unknown, values?: unknown): Promise<QueryResult | QueryResult[]> {
    if (this.isReleased) throw new Error("This client of pool has been released.");
    const statement = toStatement(first, values);
    const { results, error } = await this.inTurn(() => this.run(statement));
    if (error) {
      // The parser's stack says nothing of who ran the statement.
      Error.captureStackTrace(error);
      throw error;
    }
    return results.length > 1 ? results : (results[0] ?? createEmptyResult());
  }

  release(): void {
    if (this.isReleased) return;
    this.isReleased = true;
    void this.inTurn(() => this.giveBack());
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.lastTurn.then(() => {
      clearInterval(this.idleTimer);
      return work();
    });
    this.lastTurn = turn.catch(() => undefined);
    return turn;
  }

  private async run(statement: Statement): Promise<Answer> {
    if (this.failure) throw this.failure;
    this.hold ??= createHold(await this.host.borrow());
    const { hold } = this;
    const { loan } = hold;
    const cancel = (): unknown => loan.use(async (one) => one.cancel()).catch(() => undefined);
    const timer = loan.kind === "own" ? undefined : setTimeout(cancel, this.host.limitMs);
    try {
      return await hold.run(statement);
    } catch (error) {
      if (error instanceof ConnectionLost) this.failure = error;
      throw error;
    } finally {
      clearTimeout(timer);
      if (!this.failure && (hold.hasState || loan.kind === "own")) this.watchWhileIdle(hold);
      else await this.giveBack();
    }
  }

  /** A client that is never released must keep neither its connection nor its locks. */
  private watchWhileIdle(hold: Hold): void {
    const { limitMs, wantedLimitMs } = this.host;
    const idleSince = performance.now();
    const check = (): void => {
      const idleMs = performance.now() - idleSince;
      const graceMs = hold.hasState ? wantedLimitMs : 0;
      if (idleMs < (hold.loan.isWanted ? graceMs : limitMs)) return;
      if (hold.hasState) {
        this.failure = new Error(TAKEN_BACK);
        this.host.warn(TAKEN_BACK);
      }
      void this.inTurn(() => this.giveBack());
    };
    this.idleTimer = setInterval(check, IDLE_CHECK_MS).unref();
  }

  private async giveBack(): Promise<void> {
    const { hold } = this;
    if (!hold) return;
    this.hold = undefined;
    // A connection that could not be cleared must serve nobody else.
    await hold
      .clear()
      .catch(() => hold.loan.use((connection) => connection.close()))
      .catch(() => undefined);
    hold.loan.end();
  }
}
