import { messageOf } from "../base/diagnostics.ts";
import { type Connection, ConnectionLost } from "./connection.ts";

/**
 * After a failed attempt, requests are refused at once for this long, so that a server that is down
 * is left alone.
 */
const RETRY_AFTER_MS = 100;
const STALL_MS = 30;

/** A request waiting for a connection. */
export interface Waiter {
  grant(connection: Connection): void;
  refuse(error: Error): void;
}

/** Lends connections, first come first served, opening them as they are needed. */
export class Pool {
  readonly size: number;
  private readonly open: () => Promise<Connection>;
  private readonly usualSize: number;
  private readonly idle: Connection[] = [];
  private readonly lent = new Set<Connection>();
  private readonly waiters: Waiter[] = [];
  private opening = 0;
  private releaseCount = 0;
  private stallTimer: Timer | undefined;
  private closed = false;
  private failure: { error: ConnectionLost; at: number } | undefined;

  /**
   * Up to `usualSize` connections open whenever someone waits. Further ones open only when none has
   * come back for a while, since more of them would not help statements that are short of a core.
   */
  constructor(size: number, open: () => Promise<Connection>, usualSize = size) {
    this.usualSize = Math.min(usualSize, size);
    this.size = size;
    this.open = open;
  }

  get counts(): { idle: number; busy: number; waiting: number } {
    return { idle: this.idle.length, busy: this.lent.size, waiting: this.waiters.length };
  }

  /** An idle connection, if there is one. */
  take(): Connection | undefined {
    for (let connection = this.idle.pop(); connection; connection = this.idle.pop()) {
      if (connection.usable) {
        this.lent.add(connection);
        return connection;
      }
      void connection.close();
    }
    return undefined;
  }

  /**
   * Joins the queue. Call it only after `take` has come up empty. An `urgent` waiter goes to the
   * front.
   */
  wait(waiter: Waiter, urgent = false): void {
    if (urgent) this.waiters.unshift(waiter);
    else this.waiters.push(waiter);
    this.grow();
  }

  withdraw(waiter: Waiter): void {
    const index = this.waiters.indexOf(waiter);
    if (index !== -1) this.waiters.splice(index, 1);
  }

  /** For work outside a request, which has no deadline of its own. */
  async use<T>(work: (connection: Connection) => Promise<T>, urgent = false): Promise<T> {
    const connection =
      this.take() ??
      (await new Promise<Connection>((grant, refuse) => this.wait({ grant, refuse }, urgent)));
    try {
      return await work(connection);
    } finally {
      this.release(connection);
    }
  }

  /** The connection must be idle, and outside any transaction. */
  release(connection: Connection): void {
    this.releaseCount++;
    if (!connection.usable || this.closed) {
      // Its place stays taken until it is closed: embedded Postgres can be opened only once.
      void connection.close().finally(() => {
        this.lent.delete(connection);
        this.grow();
      });
      return;
    }
    const next = this.waiters.shift();
    if (next) {
      next.grant(connection);
    } else {
      this.lent.delete(connection);
      this.idle.push(connection);
    }
  }

  private grow(limit = this.usualSize): void {
    const resting = this.failure && performance.now() - this.failure.at < RETRY_AFTER_MS;
    if (this.closed || resting) {
      this.refuseIfHopeless();
      return;
    }
    while (
      this.opening < this.waiters.length &&
      this.lent.size + this.idle.length + this.opening < limit
    ) {
      void this.openOne();
    }
    if (this.usualSize < this.size) this.watchForStall();
  }

  private watchForStall(): void {
    if (this.stallTimer || this.waiters.length === 0) return;
    const before = this.releaseCount;
    this.stallTimer = setTimeout(() => {
      this.stallTimer = undefined;
      const isStalled = this.releaseCount === before && this.opening === 0;
      this.grow(isStalled ? Math.min(this.size, this.lent.size + 1) : undefined);
    }, STALL_MS);
  }

  private async openOne(): Promise<void> {
    this.opening++;
    try {
      const connection = await this.open();
      this.opening--;
      this.failure = undefined;
      this.lent.add(connection);
      this.release(connection);
    } catch (error) {
      this.opening--;
      this.failure = { error: new ConnectionLost(messageOf(error)), at: performance.now() };
      this.refuseIfHopeless();
    }
  }

  /** While any connection works, the queue still moves. */
  private refuseIfHopeless(): void {
    if (!this.closed && (this.lent.size > 0 || this.opening > 0)) return;
    for (const waiter of this.waiters.splice(0))
      waiter.refuse(this.failure?.error ?? new ConnectionLost("The server is stopping."));
  }

  /** Ends every connection. The pool opens new ones when next asked. */
  disconnect(): void {
    for (const connection of [...this.idle.splice(0), ...this.lent]) void connection.close();
    for (const waiter of this.waiters.splice(0))
      waiter.refuse(new ConnectionLost("The server has stopped answering."));
  }

  async close(): Promise<void> {
    this.closed = true;
    this.refuseIfHopeless();
    await Promise.all(
      [...this.idle.splice(0), ...this.lent].map((connection) => connection.close()),
    );
  }
}
