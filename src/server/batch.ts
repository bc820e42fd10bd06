import { has } from "../model/compiled-query.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import { AtomicBatch } from "./atomic-batch.ts";
import { Call } from "./call.ts";
import { badRequest, hungUp, RequestError, resultTooLarge, toRequestError } from "./errors.ts";
import type { Exchange } from "./http/exchange.ts";
import { objectWith, parseJson } from "./http/input.ts";
import { Hold, outOfMemory } from "./memory/budget.ts";
import type { Pipeline } from "./pipeline.ts";
import type { ServedQuery } from "./served-query.ts";

export const MAX_BATCH_ITEMS = 50;
/**
 * A batch's results are all held at once, and it must not take the whole pool from other callers.
 */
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

/**
 * Splits a batch into runs, which follow one another. Only reads that change nothing share a run.
 */
function runsOf(items: Item[]): [index: number, item: Item][][] {
  const hasMutation = items.some(({ query }) => query?.entry.kind === "mutation");
  const runs: [number, Item][][] = [];
  let open: [number, Item][] | undefined;
  for (const [index, item] of items.entries()) {
    const isAlone = hasMutation || item.query?.scopes.some((scope) => scope.mayWrite);
    const run = (!isAlone && open) || [];
    if (run !== open) runs.push(run);
    run.push([index, item]);
    open = isAlone ? undefined : run;
  }
  return runs;
}

/** One `POST /batch`. Every item passes its own validation, scopes and rate limits. */
export class Batch {
  private readonly pipeline: Pipeline;
  private readonly exchange: Exchange;
  private readonly items: Item[];
  private readonly atomic: boolean;
  private resultBytes = 0;

  constructor(text: string, pipeline: Pipeline, exchange: Exchange) {
    const { queries: list, atomic = false } = objectWith(
      parseJson(text, pipeline.limits),
      ["queries", "atomic"],
      "The body",
    );
    if (!Array.isArray(list) || typeof atomic !== "boolean")
      throw badRequest("A batch needs a list of queries, and atomic is true or false.");
    if (list.length > MAX_BATCH_ITEMS)
      throw new RequestError("TOO_LARGE", {
        shown: `A batch holds at most ${MAX_BATCH_ITEMS} queries.`,
      });
    this.items = list.map((item) => {
      const { hash, variables = {} } = objectWith(item, ["hash", "variables"], "Each query");
      if (typeof hash !== "string") throw badRequest("Each query needs a hash.");
      return { query: pipeline.queries.get(hash), sent: variables };
    });
    this.pipeline = pipeline;
    this.exchange = exchange;
    this.atomic = atomic;
  }

  /** The response's JSON. */
  async run(): Promise<string> {
    const results = await (this.atomic && this.items.length > 0
      ? this.runAtomically()
      : this.runApart());
    // One join makes one copy.
    const separated = results.flatMap((result, index) => (index > 0 ? [",", result] : result));
    const answer = ['{"results":[', ...separated, "]}"].join("");
    this.pipeline.memory.noteTraffic(answer.length);
    return answer;
  }

  private record(entry: Entry | undefined, error: RequestError | undefined): void {
    this.pipeline.record(this.exchange, entry, error);
  }

  private requireRoom(more = 0): void {
    if (this.resultBytes + more > this.pipeline.limits.resultBytes)
      throw resultTooLarge(this.pipeline.limits);
  }

  /** Each item sees what those before it wrote, and nothing of those after it. */
  private async runApart(): Promise<string[]> {
    const results: string[] = [];
    const hold = new Hold(this.pipeline.memory);
    const work = async (remaining: Iterable<[number, Item]>): Promise<void> => {
      for (const [index, { query, sent }] of remaining) {
        try {
          this.requireRoom();
          if (query?.entry.kind === "read" && this.exchange.isAbandoned()) throw hungUp();
          const answer = await this.pipeline.run(usable(query), sent, this.exchange);
          const bytes = Buffer.byteLength(answer);
          // A write has committed by now, and must say so.
          if (query?.entry.kind === "read" && this.resultBytes > 0) this.requireRoom(bytes);
          // The response will be a second copy.
          const needed = 2 * (this.resultBytes + bytes);
          if (!hold.tryGrow(needed)) {
            if (query?.entry.kind === "read") throw outOfMemory();
            hold.set(needed);
          }
          this.exchange.holdsMemory = hold.bytes > 0;
          this.resultBytes += bytes;
          results[index] = answer;
          this.record(query?.entry, undefined);
        } catch (thrown) {
          const error = toRequestError(thrown);
          results[index] =
            `${error.toJson(this.exchange.id).slice(0, -1)},"status":${error.status}}`;
          this.record(query?.entry, error);
        }
      }
    };
    for (const run of runsOf(this.items)) {
      const remaining = run.values();
      await Promise.all(
        Array.from({ length: Math.min(run.length, READS_AT_ONCE) }, () => work(remaining)),
      );
    }
    hold.set(0);
    return results;
  }

  /** Every item is validated before any runs. */
  private runAtomically(): Promise<string[]> {
    const calls = this.items.map(({ query, sent }, index) => {
      try {
        return new Call(this.pipeline, usable(query), sent, this.exchange);
      } catch (thrown) {
        throw Object.assign(toRequestError(thrown), { index });
      }
    });
    return new AtomicBatch(this.pipeline, this.exchange, calls).run();
  }
}
