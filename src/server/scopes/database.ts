import { AsyncLocalStorage } from "node:async_hooks";
import { DatabaseError } from "../../database/connection.ts";
import type { Lender, Link, Needs } from "../../database/lender.ts";
import type { Loan } from "../../database/library.ts";
import { RequestError } from "../../model/request-error.ts";
import { ANY_TABLE } from "../../model/whitelist/entry.ts";
import { toRequestError } from "../errors.ts";
import type { Pipeline, Writer } from "../pipeline.ts";
import type { Session } from "../sessions/session.ts";
import { type RowCountCheck, StandingWrite } from "./standing-write.ts";

/** One call of a generated server function on `ctx.db`. */
interface FunctionCall<T> {
  needs: Needs;
  run(link: Link): Promise<T>;
}

interface FunctionResult<T> {
  value: T;
  /** How many rows each of its statements met. */
  rowCounts: number[];
}

const NOW = Promise.resolve();

/** Where the database has one connection, it tells `pool` whose hook is running. */
export const hookDatabase = new AsyncLocalStorage<ScopeDatabase>();

/** Throws what a scope should catch. A server function's own errors stay as they are. */
function rethrowForScope(error: unknown): never {
  throw (error as Error).name === "SquealError" ? error : toRequestError(error);
}

/**
 * Runs the server functions that one call's scopes invoke on `ctx.db`.
 *
 * A request must never wait for a connection while it keeps one, or a full pool would deadlock. So
 * a function runs in one of two ways:
 *
 * - It joins the request's transaction, if the request is waiting for the hook, and either has a
 *   connection already or is a mutation that the function's write belongs to.
 * - Otherwise it runs alone, in a session of its own that lasts just as long as the function.
 */
export class ScopeDatabase {
  private readonly pipeline: Pipeline;
  private readonly exchange: Writer;
  private readonly isRead: boolean;
  private ownLender: Lender | undefined;
  /** The request's session, from its first hook on. */
  private session: Session | undefined;
  /** Present while functions may join the session. It settles once its connection is free. */
  private connectionFree: Promise<unknown> | undefined;
  /** The last function to be queued. They take turns, since they may be on one connection. */
  private lastTurn: Promise<unknown> = NOW;
  private standing: StandingWrite[] = [];

  constructor(pipeline: Pipeline, exchange: Writer, isRead: boolean) {
    this.pipeline = pipeline;
    this.exchange = exchange;
    this.isRead = isRead;
  }

  /** `ctx.db` itself. It is a separate object, so that a scope can reach nothing else here. */
  get lender(): Lender {
    this.ownLender ??= { lend: (needs, run) => this.lend({ needs, run }) };
    return this.ownLender;
  }

  /** Whether any scope has asked for `ctx.db`, or for the connection. */
  get isInUse(): boolean {
    return this.ownLender !== undefined || this.lastTurn !== NOW;
  }

  /** Lets functions join `session` from now on. They first wait for `statement` to end. */
  startSharing(session: Session, statement: Promise<unknown> = NOW): void {
    this.session = session;
    this.connectionFree = statement;
  }

  stopSharing(): void {
    this.connectionFree = undefined;
  }

  /** Waits for every queued function, even one that a hook started and did not await. */
  async waitUntilIdle(): Promise<void> {
    let awaited: Promise<unknown> | undefined;
    while (awaited !== this.lastTurn) {
      awaited = this.lastTurn;
      await awaited;
    }
  }

  /** The writes to make again if the atomic batch rolls back. */
  get standingWrites(): readonly StandingWrite[] {
    return this.standing;
  }

  forgetStandingWrites(): void {
    this.standing = [];
  }

  /** Lends the request's connection to `pool`, in its turn. Undefined if the request has none. */
  async lendConnection(): Promise<Loan | undefined> {
    const { session, connectionFree } = this;
    if (!session || !connectionFree) return undefined;
    const ended = Promise.withResolvers<void>();
    const turn = this.lastTurn.then(() => connectionFree).catch(() => undefined);
    this.lastTurn = turn.then(() => ended.promise);
    await turn;
    if (!session.hasConnection) {
      ended.resolve();
      return undefined;
    }
    session.noteFunctions();
    return {
      kind: "request",
      isWanted: true,
      use: (call) => session.use(call),
      noteWrite: async () => session.noteScopeWrites([ANY_TABLE]),
      end: ended.resolve,
    };
  }

  private lend<T>(call: FunctionCall<T>): Promise<T> {
    const { session, connectionFree } = this;
    if (!session || !connectionFree) return this.runAlone(call, session).catch(rethrowForScope);
    // The write is listed before it waits, so that it is made even if the statement ahead fails.
    const mustStand = session.options.isBatch && this.isRead && call.needs.writes;
    const standing = mustStand ? this.addStandingWrite(call) : undefined;
    const turn = this.lastTurn
      .then(() => connectionFree)
      .then(() => this.takeTurn(call, session, standing))
      .catch(rethrowForScope);
    this.lastTurn = turn.catch(() => undefined);
    return turn;
  }

  private async takeTurn<T>(
    call: FunctionCall<T>,
    session: Session,
    standing: StandingWrite | undefined,
  ): Promise<T> {
    if (session.stopped) throw session.stopped;
    const belongsToMutation = call.needs.writes !== undefined && !this.isRead;
    if (!session.hasConnection && !belongsToMutation) {
      // It commits by itself, so the batch's rollback cannot undo it.
      this.removeStandingWrite(standing);
      return this.runAlone(call, session);
    }
    try {
      const { value, rowCounts } = await this.join(call, session);
      standing?.noteRowCounts(rowCounts);
      return value;
    } catch (error) {
      // A write that has failed would not have stood outside a batch either.
      this.removeStandingWrite(standing);
      throw error;
    }
  }

  private addStandingWrite<T>(call: FunctionCall<T>): StandingWrite {
    const write = new StandingWrite((check) =>
      this.runAlone(call, undefined, check).catch(rethrowForScope),
    );
    this.standing.push(write);
    return write;
  }

  private removeStandingWrite(write: StandingWrite | undefined): void {
    const index = write ? this.standing.indexOf(write) : -1;
    if (index !== -1) this.standing.splice(index, 1);
  }

  /** Runs a function in a savepoint, so that the scope may catch its error and go on. */
  private async join<T>(call: FunctionCall<T>, session: Session): Promise<FunctionResult<T>> {
    await session.open(true);
    session.noteFunctions();
    await session.use((connection) => connection.savepoint("scope"));
    try {
      const result = await this.runOn(session, call);
      await session.use((connection) => connection.releaseSavepoint("scope"));
      if (call.needs.writes) session.noteScopeWrites(call.needs.writes);
      return result;
    } catch (error) {
      await session
        .use((connection) => connection.rollbackSavepoint("scope"))
        .catch((failure) => session.stop(toRequestError(failure)));
      throw error;
    }
  }

  /**
   * Runs a function in a transaction of its own, which is given up if the request's session,
   * `parent`, stops. Only a standing write has a `check`. It goes ahead of the queue.
   */
  private async runAlone<T>(
    call: FunctionCall<T>,
    parent: Session | undefined,
    check?: RowCountCheck,
  ): Promise<T> {
    if (parent?.stopped) throw parent.stopped;
    const { pipeline, exchange } = this;
    const { writes, isolation, timeoutMs } = call.needs;
    const options = {
      writes: writes !== undefined,
      isolation,
      timeoutMs: pipeline.computeTimeLimit(call.needs),
      isAbandoned: () => parent?.stopped !== undefined || exchange.isCalledOff?.() === true,
      admitted: true,
      urgent: check !== undefined,
    };
    const attempt = async (session: Session): Promise<T> => {
      session.noteFunctions();
      // Even a read gets a transaction, whose rollback undoes whatever its SQL functions have set.
      await session.open(true);
      const { value, rowCounts } = await this.runOn(session, call);
      check?.(rowCounts);
      if (parent?.stopped) throw parent.stopped;
      if (writes) await pipeline.commit(session, writes, exchange);
      return value;
    };
    try {
      const retryWithinMs = timeoutMs ?? pipeline.limits.statementMs;
      return await pipeline.sessions.run({ options, retryWithinMs, attempt });
    } catch (error) {
      if (error instanceof DatabaseError) error.statement ??= "The transaction of a call on ctx.db";
      throw error;
    }
  }

  /** Runs a function's statements, and stops the session if they pass its own `@timeout`. */
  private async runOn<T>(session: Session, call: FunctionCall<T>): Promise<FunctionResult<T>> {
    const { codec } = this.pipeline.driver;
    const rowCounts: number[] = [];
    const link: Link = {
      async run(sql, parameters) {
        try {
          const result = await session.run(sql, parameters);
          rowCounts.push(result.count);
          return codec.toFunctionRows(result);
        } catch (error) {
          if (error instanceof DatabaseError) error.statement = sql;
          throw error;
        }
      },
    };
    const { timeoutMs } = call.needs;
    const because = `A server function ran past ${timeoutMs} ms.`;
    const stop = (): void => session.stop(new RequestError("TIMEOUT", { because }));
    const timer = timeoutMs ? setTimeout(stop, timeoutMs) : undefined;
    try {
      return { value: await call.run(link), rowCounts };
    } finally {
      clearTimeout(timer);
    }
  }
}
