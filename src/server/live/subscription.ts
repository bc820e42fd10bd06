import type { RequestError } from "../../model/request-error.ts";
import { parseExact } from "../../shapes/exact-json.ts";
import { Call } from "../call.ts";
import { toRequestError } from "../errors.ts";
import type { Exchange } from "../http/exchange.ts";
import { outOfMemory } from "../memory/budget.ts";
import type { Pipeline } from "../pipeline.ts";
import type { Feed } from "./feed.ts";

const RETRY_MS = 500;

/** What a subscription needs of its socket and of the hub. */
export interface Channel {
  readonly pipeline: Pipeline;
  /**
   * While true, nothing more is sent. The channel calls `resume` on its subscriptions afterwards.
   */
  readonly congested: boolean;
  /** Whether the server can hold this much more for the channel's reader. */
  hasRoomFor(bytes: number): boolean;
  send(text: string): void;
  schedule(subscription: Subscription): void;
  end(subscription: Subscription, exchange: Exchange, error: RequestError): void;
}

/**
 * One caller's interest in one query. It only ever gets the latest result, so a slow reader builds
 * no backlog.
 */
export class Subscription {
  readonly id: number;
  readonly feed: Feed;
  /**
   * As text, because scopes may change variables, and each push starts from what the caller sent.
   */
  readonly variables: string;
  /** What it makes the server hold, as counted by the hub. */
  heldBytes = 0;
  closed = false;
  private readonly channel: Channel;
  private readonly newExchange: () => Exchange;
  private stale = false;
  private scheduled = false;
  private sentDigest: number | bigint | undefined;

  constructor(
    id: number,
    feed: Feed,
    variables: string,
    channel: Channel,
    newExchange: () => Exchange,
  ) {
    this.id = id;
    this.feed = feed;
    this.variables = variables;
    this.channel = channel;
    this.newExchange = newExchange;
  }

  invalidate(): void {
    this.stale = true;
    this.resume();
  }

  resume(): void {
    if (!this.stale || this.scheduled || this.closed || this.channel.congested) return;
    this.scheduled = true;
    this.channel.schedule(this);
  }

  /** A change that arrives meanwhile marks it stale again, and so is never missed. */
  async refresh(): Promise<void> {
    const exchange = this.newExchange();
    this.stale = false;
    try {
      if (!this.closed) this.deliver(await this.fetch(exchange));
    } catch (thrown) {
      const error = toRequestError(thrown);
      if (error.code === "UNAVAILABLE" || error.code === "CONFLICT")
        setTimeout(() => this.invalidate(), RETRY_MS * (1 + Math.random())).unref();
      else if (!this.closed) this.channel.end(this, exchange, error);
    }
    this.scheduled = false;
    this.resume();
  }

  private deliver(answer: string): void {
    const digest = Bun.hash(answer);
    if (this.closed || digest === this.sentDigest) return;
    if (this.channel.congested) {
      this.stale = true;
      return;
    }
    if (!this.channel.hasRoomFor(answer.length)) throw outOfMemory();
    this.sentDigest = digest;
    this.channel.send(`{"id":${this.id},${answer.slice(1)}`);
  }

  /** Every scope runs again, so that an expired token or lost access ends the subscription. */
  private async fetch(exchange: Exchange): Promise<string> {
    const { pipeline } = this.channel;
    const { query } = this.feed;
    const isNew = this.sentDigest === undefined;
    const call = new Call(pipeline, query, parseExact(this.variables), exchange, !isNew);
    // This session only keeps the deadline for the scopes. The statement runs in the feed's own.
    return pipeline.sessions.run({
      options: {
        writes: false,
        timeoutMs: pipeline.computeTimeLimit(query),
        isAbandoned: () => this.closed,
      },
      attempt: async (session) => {
        const work = await call.prepare(session);
        return call.complete(session, this.feed.read(work, session, isNew));
      },
      // Other subscribers may get the same error, and each adds its own secrets to it.
      fail: (thrown) => call.fail(toRequestError(thrown).copy()),
    });
  }
}
