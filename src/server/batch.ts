import { has } from "../analysis/compiled-query.ts";
import type { Entry } from "../whitelist/entry.ts";
import { Call } from "./call.ts";
import { Engine } from "./engine.ts";
import { badRequest, RequestError, toRequestError } from "./errors.ts";
import type { Work } from "./execution.ts";
import type { Exchange } from "./http/exchange.ts";
import { objectWith, parseJson } from "./http/input.ts";
import type { ServedQuery } from "./served-query.ts";
import { resultTooLarge, type Session } from "./session.ts";

export const MAX_BATCH_ITEMS = 50;
/** A batch's results are all held at once, and it must not take the whole pool from other callers. */
const READS_AT_ONCE = 4;

interface Item {
  query: ServedQuery | undefined;
  sent: unknown;
}

function usable(query: ServedQuery | undefined): ServedQuery {
  if (!query) throw new RequestError("UNKNOWN_QUERY");
  if (has(query.entry, "stream")) throw badRequest("A stream cannot be part of a batch.");
  return query;
}

/** One `POST /batch`. Every item passes its own validation, scopes and rate limits. */
export class Batch {
  private readonly engine: Engine;
  private readonly exchange: Exchange;
  private readonly items: Item[];
  private readonly atomic: boolean;
  private resultBytes = 0;
  /** The item under way, in an atomic batch. */
  private position = 0;

  constructor(text: string, engine: Engine, exchange: Exchange) {
    const { queries: list, atomic = false } = objectWith(
      parseJson(text, engine.limits),
      ["queries", "atomic"],
      "The body",
    );
    if (!Array.isArray(list) || typeof atomic !== "boolean")
      throw badRequest("A batch needs a list of queries, and atomic is true or false.");
    if (list.length > MAX_BATCH_ITEMS)
      throw new RequestError("TOO_LARGE", { shown: `A batch holds at most ${MAX_BATCH_ITEMS} queries.` });
    this.items = list.map((item) => {
      const { hash, variables = {} } = objectWith(item, ["hash", "variables"], "Each query");
      if (typeof hash !== "string") throw badRequest("Each query needs a hash.");
      return { query: engine.queries.get(hash), sent: variables };
    });
    this.engine = engine;
    this.exchange = exchange;
    this.atomic = atomic;
  }

  /** The response's JSON. */
  async run(): Promise<string> {
    const results = await (this.atomic && this.items.length > 0 ? this.runAtomically() : this.runApart());
    return `{"results":[${results.join()}]}`;
  }

  private record(entry: Entry | undefined, error: RequestError | undefined): void {
    this.engine.record(this.exchange, entry, error);
  }

  private requireRoom(more = 0): void {
    if (this.resultBytes + more > this.engine.limits.resultBytes) throw resultTooLarge(this.engine.limits);
  }

  /** With a write among them, items run one by one, so that each sees those before it. */
  private async runApart(): Promise<string[]> {
    const results: string[] = [];
    const remaining = this.items.entries();
    const work = async (): Promise<void> => {
      for (const [index, { query, sent }] of remaining) {
        try {
          this.requireRoom();
          const answer = await this.engine.run(usable(query), sent, this.exchange);
          const bytes = Buffer.byteLength(answer);
          // A write has committed by now, and must say so.
          if (query?.entry.kind === "read" && this.resultBytes > 0) this.requireRoom(bytes);
          this.resultBytes += bytes;
          results[index] = answer;
          this.record(query?.entry, undefined);
        } catch (thrown) {
          const error = toRequestError(thrown);
          results[index] = `${error.toJson(this.exchange.id).slice(0, -1)},"status":${error.status}}`;
          this.record(query?.entry, error);
        }
      }
    };
    const writes = this.items.some(({ query }) => query?.entry.kind === "mutation");
    await Promise.all(Array.from({ length: writes ? 1 : READS_AT_ONCE }, work));
    return results;
  }

  private async runAtomically(): Promise<string[]> {
    const { engine } = this;
    const calls: Call[] = [];
    let session: Session | undefined;
    try {
      for (const { query, sent } of this.items) {
        this.position = calls.length;
        calls.push(new Call(engine, usable(query), sent, this.exchange));
      }
      const queries = calls.map((call) => call.query);
      session = engine.openSession({
        writes: queries.some(({ entry }) => entry.kind !== "read"),
        isolation: queries
          .flatMap(({ isolation }) => isolation ?? [])
          .sort()
          .at(-1),
        timeoutMs: Math.max(engine.limits.statementMs, ...queries.map(({ timeoutMs }) => timeoutMs ?? 0)),
        shared: true,
      });
      const results = await Engine.untilStopped(session, this.runInTransaction(calls, session));
      for (const { entry } of queries) this.record(entry, undefined);
      return results;
    } catch (thrown) {
      const error = session ? await engine.fail(calls, session, thrown) : toRequestError(thrown);
      error.index = this.position < this.items.length ? this.position : undefined;
      throw error;
    } finally {
      session?.end();
    }
  }

  private async runInTransaction(calls: Call[], session: Session): Promise<string[]> {
    const { engine } = this;
    const works: Work[] = [];
    for (const call of calls) {
      this.position = works.length;
      works.push(await call.prepare(session));
    }
    for (let attempt = 1; ; attempt++) {
      try {
        const results: string[] = [];
        this.resultBytes = 0;
        for (const [index, call] of calls.entries()) {
          this.position = index;
          if (index > 0)
            await session.resetSettings(!Bun.deepEquals(works[index - 1]?.settings, works[index]?.settings));
          const answer = await call.complete(session, engine.executor.run(session, works[index] as Work));
          this.resultBytes += Buffer.byteLength(answer);
          this.requireRoom();
          results.push(answer);
        }
        this.position = calls.length;
        if (session.options.writes) await engine.commit(session, works, this.exchange);
        return results;
      } catch (error) {
        await engine.beforeRetry(session, error, attempt);
      }
    }
  }
}
