import { messageOf } from "../../../base/diagnostics.ts";
import {
  type Connection,
  ConnectionLost,
  OutcomeUnknown,
  type Parameters,
  type Pipelining,
  type PlanNode,
  type ResultWatcher,
  type TransactionOptions,
} from "../../../database/connection.ts";
import { type RawResult, SqliteResult } from "../values/result.ts";
import { Child } from "./child.ts";
import { SqliteError } from "./errors.ts";
import type { OpenOptions } from "./open.ts";
import type { Call } from "./protocol.ts";
import { runShared } from "./sharing.ts";

/** A new process takes about this long to start, so a statement first gets as long to end. */
const CANCEL_GRACE_MS = 25;

const DONE = Promise.resolve();

/** A connection in a process of its own, so that its statements never block the server's thread. */
export class SqliteConnection implements Connection {
  /** A connection that can write is made read-only only by `begin`. */
  readonly needsTransaction: boolean;
  readonly pipelining: Pipelining = {
    runShared: (sharing, wholes, limits) => runShared(this, sharing, wholes, limits),
  };
  watcher: ResultWatcher | undefined;
  /** Is told of the tables that a transaction has announced, once it has committed. */
  onCommit: ((tables: string[]) => void) | undefined;
  private readonly child = new Child();
  /** Calls that wait to go with the next one, which then has their error. */
  private queued: Call[] = [];
  private announced: string[] = [];
  private isCommitting = false;
  private cancelTimer: Timer | undefined;

  private constructor(writes: boolean) {
    this.needsTransaction = writes;
  }

  static async open(options: OpenOptions): Promise<SqliteConnection> {
    const connection = new SqliteConnection(options.writes);
    try {
      await connection.call(["open", options]);
      return connection;
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  get usable(): boolean {
    return this.child.isAlive;
  }

  /** Makes one round trip. */
  async call<T>(call: Call): Promise<T> {
    const calls = [...this.queued, call];
    this.queued = [];
    const reply = await this.child.ask({ calls, maxBytes: this.watcher?.maxBytes });
    if (this.cancelTimer && !this.child.isBusy) {
      clearTimeout(this.cancelTimer);
      this.cancelTimer = undefined;
    }
    if ("value" in reply) return reply.value as T;
    if ("error" in reply) throw new SqliteError(reply.error);
    this.watcher?.noteBytes(reply.tooManyBytes);
    void this.close();
    throw new ConnectionLost("The result is too large to hold.");
  }

  private queue(call: Call): Promise<void> {
    this.queued.push(call);
    return DONE;
  }

  /** Runs Squeal's own statements, which the authorizer does not judge. */
  execute(script: string): Promise<void> {
    return this.call(["execute", script]);
  }

  /** The same for one statement with rows. */
  async query(sql: string, parameters: Parameters = []): Promise<SqliteResult> {
    return new SqliteResult(await this.call(["query", sql, parameters]));
  }

  /** `sql` is one statement, whether or not it has parameters. */
  run(sql: string, parameters: Parameters = []): Promise<SqliteResult> {
    return this.gather(["run", sql, parameters], Number.POSITIVE_INFINITY);
  }

  stream(sql: string, parameters: Parameters = []): Promise<unknown> {
    return this.queue(["stream", sql, parameters]);
  }

  fetch(count: number): Promise<SqliteResult> {
    return this.gather(["fetch", count], count);
  }

  /** Takes up to `count` rows, a piece at a time. The watcher may close the connection midway. */
  private async gather(first: Call, count: number): Promise<SqliteResult> {
    let piece = await this.call<RawResult>(first);
    const { values } = piece;
    let { bytes } = piece;
    this.watcher?.noteBytes(bytes);
    while (piece.hasMore && values.length < count) {
      piece = await this.call(["fetch", count - values.length]);
      for (const row of piece.values) values.push(row);
      bytes += piece.bytes;
      this.watcher?.noteBytes(bytes);
    }
    return new SqliteResult({ ...piece, values, bytes });
  }

  ping(): Promise<unknown> {
    return this.run("SELECT 1 FROM sqlite_schema LIMIT 1");
  }

  /** A commit is left to finish, since nobody could tell whether a killed one took effect. */
  cancel(): void {
    if (this.isCommitting || !this.child.isBusy) return;
    this.cancelTimer ??= setTimeout(() => this.child.kill(), CANCEL_GRACE_MS);
  }

  close(): Promise<void> {
    clearTimeout(this.cancelTimer);
    return this.child.close();
  }

  /** SQLite's transactions are all serializable, so `isolation` asks for nothing more. */
  begin({ mode, writes }: TransactionOptions): Promise<unknown> {
    return this.queue(["begin", mode, writes]);
  }

  async commit(): Promise<undefined> {
    if (!this.usable) throw new ConnectionLost("SQLite's process stopped before the commit.");
    const announced = this.announced.splice(0);
    this.isCommitting = true;
    try {
      await this.call(["commit"]);
    } catch (error) {
      // After a fault of the disk, the commit may be in the log all the same.
      if (error instanceof SqliteError && !error.isDiskFault) throw error;
      void this.close();
      throw new OutcomeUnknown(messageOf(error), { cause: error });
    } finally {
      this.isCommitting = false;
    }
    if (announced.length > 0) this.onCommit?.(announced);
  }

  rollback(): Promise<unknown> {
    this.announced = [];
    // What is still queued has not happened, and the process rolls back only what has.
    this.queued = [];
    return this.call(["rollback"]);
  }

  reset(): Promise<unknown> {
    return this.queue(["forgetWrites"]);
  }

  savepoint(name: string, options?: { readOnly: boolean }): Promise<unknown> {
    return this.call(["savepoint", name, options?.readOnly === true]);
  }

  releaseSavepoint(name: string): Promise<unknown> {
    return this.queue(["releaseSavepoint", name]);
  }

  rollbackSavepoint(name: string): Promise<unknown> {
    return this.call(["rollbackSavepoint", name]);
  }

  runDeferred(): Promise<unknown> {
    return this.call(["checkDeferred"]);
  }

  announce(tables: string[]): Promise<unknown> {
    this.announced.push(...tables);
    return DONE;
  }

  /** SQLite measures no single step, so `analyze` gives the rows and time of the whole. */
  async explain(sql: string, parameters: Parameters, analyze: boolean): Promise<PlanNode> {
    const { values } = await this.call<RawResult>(["explain", sql, parameters]);
    const root: PlanNode = { "Node Type": "Query" };
    const nodes = new Map<unknown, PlanNode>();
    for (const [id, parentId, , detail] of values) {
      const parent = nodes.get(parentId) ?? root;
      const node = { "Node Type": String(detail) };
      parent.Plans = [...(parent.Plans ?? []), node];
      nodes.set(id, node);
    }
    if (!analyze) return root;
    await this.savepoint("explaining");
    const startedAt = performance.now();
    const { count } = await this.run(sql, parameters);
    const milliseconds = Number((performance.now() - startedAt).toFixed(3));
    await this.rollbackSavepoint("explaining");
    return { ...root, "Actual Rows": count, "Actual Total Time": milliseconds, "Actual Loops": 1 };
  }
}
