import type { Limits } from "../config/settings.ts";
import { has } from "../model/compiled-query.ts";
import { RequestError } from "../model/request-error.ts";
import { AtomicBatch } from "./atomic-batch.ts";
import { Call } from "./call.ts";
import { badRequest, hungUp, resultTooLarge, toRequestError } from "./errors.ts";
import type { Exchange } from "./http/exchange.ts";
import { objectWith, parseJson } from "./http/input.ts";
import { Hold, outOfMemory } from "./memory/budget.ts";
import type { Pipeline } from "./pipeline.ts";
import type { ServedQuery } from "./served-query.ts";

export const MAX_BATCH_ITEMS = 50;
/** A batch's results are all held at once, and it must leave some of the pool to other callers. */
const READS_AT_ONCE = 4;

interface Item {
  index: number;
  /** Undefined if the whitelist has no such hash. */
  query: ServedQuery | undefined;
  sent: unknown;
}

/**
 * Answers one `POST /batch` with the response's JSON. Every item passes its own validation, scopes
 * and rate limits.
 */
export async function runBatch(
  body: string,
  pipeline: Pipeline,
  exchange: Exchange,
): Promise<string> {
  const { items, atomic } = parseBatch(body, pipeline.queries, pipeline.limits);
  const results = await (atomic && items.length > 0
    ? runAtomically(items, pipeline, exchange)
    : new IndependentBatch(pipeline, exchange).run(items));
  // A single join copies the results only once.
  const separated = results.flatMap((result, index) => (index > 0 ? [",", result] : result));
  const answer = ['{"results":[', ...separated, "]}"].join("");
  pipeline.memory.noteTraffic(answer.length);
  return answer;
}

function parseBatch(
  body: string,
  served: Pipeline["queries"],
  limits: Limits,
): { items: Item[]; atomic: boolean } {
  const json = parseJson(body, limits);
  const { queries, atomic = false } = objectWith(json, ["queries", "atomic"], "The body");
  if (!Array.isArray(queries) || typeof atomic !== "boolean")
    throw badRequest("A batch needs a list of queries, and atomic is true or false.");
  if (queries.length > MAX_BATCH_ITEMS) {
    const shown = `A batch holds at most ${MAX_BATCH_ITEMS} queries.`;
    throw new RequestError("TOO_LARGE", { shown });
  }
  const items = queries.map((item, index) => {
    const { hash, variables = {} } = objectWith(item, ["hash", "variables"], "Each query");
    if (typeof hash !== "string") throw badRequest("Each query needs a hash.");
    return { index, query: served.get(hash), sent: variables };
  });
  return { items, atomic };
}

function requireBatchable(query: ServedQuery | undefined): ServedQuery {
  if (!query) throw new RequestError("UNKNOWN_QUERY");
  if (has(query.entry, "stream")) throw badRequest("A stream cannot be part of a batch.");
  if (has(query.entry, "file")) throw badRequest("A :file read cannot be part of a batch.");
  return query;
}

/** Every item is validated before any runs. */
function runAtomically(items: Item[], pipeline: Pipeline, exchange: Exchange): Promise<string[]> {
  const calls = items.map(({ index, query, sent }) => {
    try {
      return new Call(pipeline, requireBatchable(query), sent, exchange);
    } catch (thrown) {
      const error = toRequestError(thrown);
      error.index = index;
      throw error;
    }
  });
  return new AtomicBatch(pipeline, exchange, calls).run();
}

/**
 * Splits items into groups that run one after another. Each item must see what those before it
 * wrote, and nothing of those after it, so only reads that change nothing share a group.
 */
function groupItems(items: Item[]): Item[][] {
  if (items.some(({ query }) => query?.entry.kind === "mutation"))
    return items.map((item) => [item]);
  const groups: Item[][] = [];
  let reads: Item[] = [];
  for (const item of items) {
    if (item.query?.scopes.some((scope) => scope.mayWrite)) {
      groups.push(reads, [item]);
      reads = [];
    } else reads.push(item);
  }
  return [...groups, reads].filter((group) => group.length > 0);
}

/** A batch that is not atomic. Each item has its own transaction, and its own answer or error. */
class IndependentBatch {
  private readonly pipeline: Pipeline;
  private readonly exchange: Exchange;
  private readonly results: string[] = [];
  private readonly hold: Hold;
  private resultBytes = 0;

  constructor(pipeline: Pipeline, exchange: Exchange) {
    this.pipeline = pipeline;
    this.exchange = exchange;
    this.hold = new Hold(pipeline.memory);
  }

  async run(items: Item[]): Promise<string[]> {
    for (const group of groupItems(items)) {
      // The workers share one iterator, so each takes the next item that none has started.
      const queue = group.values();
      const length = Math.min(group.length, READS_AT_ONCE);
      await Promise.all(Array.from({ length }, () => this.work(queue)));
    }
    this.hold.set(0);
    return this.results;
  }

  private async work(queue: Iterable<Item>): Promise<void> {
    const { pipeline, exchange } = this;
    for (const { index, query, sent } of queue) {
      const isRead = query?.entry.kind === "read";
      try {
        this.requireRoom(0);
        if (isRead && exchange.isAbandoned()) throw hungUp();
        const answer = await pipeline.run(requireBatchable(query), sent, exchange);
        this.countAnswer(Buffer.byteLength(answer), isRead);
        this.results[index] = answer;
        pipeline.record(exchange, query?.entry, undefined);
      } catch (thrown) {
        const error = toRequestError(thrown);
        const unclosed = error.toJson(exchange.id).slice(0, -1);
        this.results[index] = `${unclosed},"status":${error.status}}`;
        pipeline.record(exchange, query?.entry, error);
      }
    }
  }

  private requireRoom(bytes: number): void {
    const { limits } = this.pipeline;
    if (this.resultBytes + bytes > limits.resultBytes) throw resultTooLarge(limits);
  }

  /** Throws if there is no room for a read's answer. A write has committed, and must say so. */
  private countAnswer(bytes: number, isRead: boolean): void {
    if (isRead && this.resultBytes > 0) this.requireRoom(bytes);
    // The response will be a second copy.
    const needed = 2 * (this.resultBytes + bytes);
    if (!this.hold.tryGrow(needed)) {
      if (isRead) throw outOfMemory();
      this.hold.set(needed);
    }
    this.exchange.holdsMemory = this.hold.bytes > 0;
    this.resultBytes += bytes;
  }
}
