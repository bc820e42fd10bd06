import { type Lender, type Link, type Needs, rowsOf } from "../../runtime/lender.ts";
import type { Engine } from "../engine.ts";
import { RequestError, toRequestError } from "../errors.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Session } from "../session.ts";

/** Where a call stands when one of its scopes asks for the database. */
export interface Host {
  session: Session | undefined;
  /** Settles when the query has no statement running. Absent while no hook is being waited for. */
  lending: Promise<unknown> | undefined;
  isRead: boolean;
  standingWrites: StandingWrite[];
}

/**
 * A write by a read's scope inside an atomic batch. Outside a batch it would commit by itself. Inside, it joins the
 * batch's transaction, which may hold its rows' locks or the only connection, and is made again if that rolls back.
 */
export interface StandingWrite {
  /** Whether it went through inside the batch. */
  succeeded: boolean;
  repeat(): Promise<unknown>;
}

type LinkWork<T> = (link: Link) => Promise<T>;

const linkTo = (session: Session): Link => ({
  run: async (text, parameters) => rowsOf(await session.run(text, parameters)),
});

async function within<T>(timeoutMs: number | undefined, session: Session, work: Promise<T>): Promise<T> {
  const because = `A server function ran past ${timeoutMs} ms.`;
  const timer = timeoutMs && setTimeout(() => session.stop(new RequestError("TIMEOUT", { because })), timeoutMs);
  return work.finally(() => clearTimeout(timer));
}

/**
 * `ctx.db`. A request never waits for a connection while it keeps one, so a full pool cannot deadlock: a call either
 * joins the request's transaction, or borrows a connection for just as long as it runs.
 */
export class ScopeDatabase implements Lender {
  readonly #engine: Engine;
  readonly #exchange: Exchange;
  readonly #host: Host;
  /** Calls take turns, since they may be on one connection. */
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(engine: Engine, exchange: Exchange, host: Host) {
    this.#engine = engine;
    this.#exchange = exchange;
    this.#host = host;
  }

  /** Waits even for calls that a hook started and did not await. */
  static async idle(database: ScopeDatabase): Promise<void> {
    for (let turn: unknown; turn !== database.#lastTurn; await turn) turn = database.#lastTurn;
  }

  lend<T>(needs: Needs, work: LinkWork<T>): Promise<T> {
    const { session, lending, isRead, standingWrites } = this.#host;
    // The write is listed before it waits its turn, so that it is made even if the statement ahead of it fails.
    const mustStand = lending && session?.options.shared && isRead && needs.writes;
    const standing = mustStand && { succeeded: false, repeat: () => this.#borrow(needs, work, undefined, true) };
    if (standing) standingWrites.push(standing);

    const start = async (): Promise<T> => {
      await lending;
      if (session?.stopped) throw session.stopped;
      if (session && lending && (session.hasConnection || (needs.writes && !isRead))) {
        const result = await this.#join(session, needs, work);
        if (standing) standing.succeeded = true;
        return result;
      }
      if (standing) standingWrites.splice(standingWrites.indexOf(standing), 1);
      return this.#borrow(needs, work, session, false);
    };
    const turn = (lending ? this.#lastTurn.then(start) : start()).catch((error) => {
      throw (error as Error).name === "SquealError" ? error : toRequestError(error);
    });
    if (lending) this.#lastTurn = turn.catch(() => undefined);
    return turn;
  }

  /** In a savepoint, so that a scope may catch the error and go on. */
  async #join<T>(session: Session, { writes, timeoutMs }: Needs, work: LinkWork<T>): Promise<T> {
    await session.open(true);
    session.ranFunctions = true;
    await session.run("SAVEPOINT scope");
    try {
      const result = await within(timeoutMs, session, work(linkTo(session)));
      await session.run("RELEASE scope");
      if (writes) session.scopeWrites = [...(session.scopeWrites ?? []), ...writes];
      return result;
    } catch (error) {
      await session.run("ROLLBACK TO scope; RELEASE scope").catch((failure) => session.stop(toRequestError(failure)));
      throw error;
    }
  }

  /** In a transaction of its own, which is given up if the request's session, `host`, stops. */
  async #borrow<T>(needs: Needs, work: LinkWork<T>, host: Session | undefined, urgent: boolean): Promise<T> {
    const { writes, isolation, timeoutMs } = needs;
    const engine = this.#engine;
    const session = engine.openSession({
      writes: writes !== undefined,
      isolation,
      timeoutMs: engine.timeLimitOf(needs),
      isAbandoned: () => host?.stopped !== undefined,
      admitted: true,
      urgent,
    });
    session.ranFunctions = true;
    try {
      return await engine.retrying(session, timeoutMs ?? engine.limits.statementMs, async () => {
        // Even a read gets a transaction: its rollback undoes whatever the read's functions have set.
        await session.open(true);
        const result = await within(timeoutMs, session, work(linkTo(session)));
        if (host?.stopped) throw host.stopped;
        if (writes) await engine.commit(session, [], this.#exchange, writes);
        return result;
      });
    } finally {
      session.end();
    }
  }
}
