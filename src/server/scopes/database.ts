import { DatabaseError } from "../../database/connection.ts";
import { type Lender, type Link, type Needs, rowsOf } from "../../runtime/connection-source.ts";
import { RequestError, toRequestError } from "../errors.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Pipeline } from "../pipeline.ts";
import type { Session } from "../session.ts";
import { StandingWrite } from "./standing-write.ts";

/** Where a call stands when one of its scopes asks for the database. */
export interface Host {
  session: Session | undefined;
  /** Settles when the query has no statement running. Absent while no hook is being waited for. */
  lending: Promise<unknown> | undefined;
  isRead: boolean;
  standingWrites: StandingWrite[];
}

type LinkWork<T> = (link: Link) => Promise<T>;

/** Adds to `rowCounts` how many rows each statement met. */
const linkTo = (session: Session, rowCounts: number[]): Link => ({
  async run(text, parameters) {
    try {
      const result = await session.run(text, parameters);
      rowCounts.push(result.count);
      return rowsOf(result);
    } catch (error) {
      if (error instanceof DatabaseError) error.statement = text;
      throw error;
    }
  },
});

/** What a scope catches when a call on `ctx.db` fails. */
const forScope = (error: unknown): unknown =>
  (error as Error).name === "SquealError" ? error : toRequestError(error);

async function within<T>(
  timeoutMs: number | undefined,
  session: Session,
  work: Promise<T>,
): Promise<T> {
  const because = `A server function ran past ${timeoutMs} ms.`;
  const timer =
    timeoutMs &&
    setTimeout(() => session.stop(new RequestError("TIMEOUT", { because })), timeoutMs);
  return work.finally(() => clearTimeout(timer));
}

/**
 * `ctx.db`. A request never waits for a connection while it keeps one, so a full pool cannot
 * deadlock: a call either joins the request's transaction, or borrows a connection for just as long
 * as it runs.
 */
export class ScopeDatabase implements Lender {
  readonly #pipeline: Pipeline;
  readonly #exchange: Exchange;
  readonly #host: Host;
  /** Calls take turns, since they may be on one connection. */
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(pipeline: Pipeline, exchange: Exchange, host: Host) {
    this.#pipeline = pipeline;
    this.#exchange = exchange;
    this.#host = host;
  }

  /** Waits even for calls that a hook started and did not await. */
  static async idle(database: ScopeDatabase): Promise<void> {
    for (let turn: unknown; turn !== database.#lastTurn; await turn) turn = database.#lastTurn;
  }

  lend<T>(needs: Needs, work: LinkWork<T>): Promise<T> {
    const { session, lending, isRead, standingWrites } = this.#host;
    // The write is listed before it waits its turn, so that it is made even if the statement ahead
    // of it fails.
    const mustStand = lending && session?.options.shared && isRead && needs.writes;
    const standing = mustStand ? this.#standingWrite(needs, work) : undefined;
    if (standing) standingWrites.push(standing);
    const withdraw = (): void => {
      const index = standing ? standingWrites.indexOf(standing) : -1;
      if (index >= 0) standingWrites.splice(index, 1);
    };

    const start = async (): Promise<T> => {
      await lending;
      if (session?.stopped) throw session.stopped;
      if (!session || !lending || !(session.hasConnection || (needs.writes && !isRead))) {
        withdraw();
        return this.#borrow(needs, work, session);
      }
      const rowCounts: number[] = [];
      try {
        const result = await this.#join(session, needs, () => work(linkTo(session, rowCounts)));
        if (standing) standing.rowCounts = rowCounts;
        return result;
      } catch (error) {
        // A write that has failed would not have stood outside a batch either.
        withdraw();
        throw error;
      }
    };
    const turn = (lending ? this.#lastTurn.then(start) : start()).catch((error) => {
      throw forScope(error);
    });
    if (lending) this.#lastTurn = turn.catch(() => undefined);
    return turn;
  }

  #standingWrite<T>(needs: Needs, work: LinkWork<T>): StandingWrite {
    return new StandingWrite((check) =>
      this.#borrow(needs, work, undefined, check).catch((error) => {
        throw forScope(error);
      }),
    );
  }

  /** In a savepoint, so that a scope may catch the error and go on. */
  async #join<T>(
    session: Session,
    { writes, timeoutMs }: Needs,
    work: () => Promise<T>,
  ): Promise<T> {
    await session.open(true);
    session.ranFunctions = true;
    await session.run("SAVEPOINT scope");
    try {
      const result = await within(timeoutMs, session, work());
      await session.run("RELEASE scope");
      if (writes) session.scopeWrites = [...(session.scopeWrites ?? []), ...writes];
      return result;
    } catch (error) {
      await session
        .run("ROLLBACK TO scope; RELEASE scope")
        .catch((failure) => session.stop(toRequestError(failure)));
      throw error;
    }
  }

  /**
   * In a transaction of its own, which is given up if the request's session, `host`, stops.
   * Only a repeated write has `checkRepeat`. It is owed, so it goes ahead of the queue.
   */
  async #borrow<T>(
    needs: Needs,
    work: LinkWork<T>,
    host: Session | undefined,
    checkRepeat?: (rowCounts: number[]) => void,
  ): Promise<T> {
    const { writes, isolation, timeoutMs } = needs;
    const pipeline = this.#pipeline;
    const session = pipeline.openSession({
      writes: writes !== undefined,
      isolation,
      timeoutMs: pipeline.timeLimitOf(needs),
      isAbandoned: () => host?.stopped !== undefined,
      admitted: true,
      urgent: checkRepeat !== undefined,
    });
    session.ranFunctions = true;
    try {
      return await pipeline.retrying(
        session,
        timeoutMs ?? pipeline.limits.statementMs,
        async () => {
          // Even a read gets a transaction: its rollback undoes whatever the read's functions have
          // set.
          await session.open(true);
          const rowCounts: number[] = [];
          const result = await within(timeoutMs, session, work(linkTo(session, rowCounts)));
          checkRepeat?.(rowCounts);
          if (host?.stopped) throw host.stopped;
          if (writes) await pipeline.commit(session, [], this.#exchange, writes);
          return result;
        },
      );
    } catch (error) {
      if (error instanceof DatabaseError) error.statement ??= "The transaction of a call on ctx.db";
      throw error;
    } finally {
      session.end();
    }
  }
}
