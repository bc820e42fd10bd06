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
}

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

  lend<T>(needs: Needs, work: (link: Link) => Promise<T>): Promise<T> {
    const { session, lending } = this.#host;
    const start = async (): Promise<T> => {
      await lending;
      if (session?.stopped) throw session.stopped;
      const joins = session && lending && (session.hasConnection || (needs.writes && session.options.writes));
      return joins ? this.#join(session, needs, work) : this.#borrow(needs, work);
    };
    const turn = (lending ? this.#lastTurn.then(start) : start()).catch((error) => {
      throw (error as Error).name === "SquealError" ? error : toRequestError(error);
    });
    if (lending) this.#lastTurn = turn.catch(() => undefined);
    return turn;
  }

  /** In a savepoint, so that a scope may catch the error and go on. */
  async #join<T>(session: Session, { writes, timeoutMs }: Needs, work: (link: Link) => Promise<T>): Promise<T> {
    await session.open(true);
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

  async #borrow<T>({ atomic, writes, isolation, timeoutMs }: Needs, work: (link: Link) => Promise<T>): Promise<T> {
    const [engine, host] = [this.#engine, this.#host.session];
    const session = engine.openSession({
      writes: writes !== undefined,
      isolation,
      timeoutMs: Math.max(engine.limits.statementMs, timeoutMs ?? 0),
      isAbandoned: () => host?.stopped !== undefined,
    });
    const attempt = async (): Promise<T> => {
      await session.open(atomic);
      const result = await within(timeoutMs, session, work(linkTo(session)));
      if (host?.stopped) throw host.stopped;
      if (writes) await engine.commit(session, [], this.#exchange, writes);
      return result;
    };
    try {
      for (let number = 1; ; number++) {
        try {
          return await attempt();
        } catch (error) {
          await engine.beforeRetry(session, error, number);
        }
      }
    } finally {
      session.end();
    }
  }
}
