import { printParameter } from "../../database/parameters.ts";
import { hungUp } from "../errors.ts";
import { Hold, SMALL_BYTES } from "../memory/budget.ts";
import type { Pipeline } from "../pipeline.ts";
import type { ServedQuery } from "../served-query.ts";
import type { Session } from "../sessions/session.ts";
import type { Outcome } from "../values/results.ts";
import type { Work } from "../work.ts";
import type { Subscription } from "./subscription.ts";
import type { Turns } from "./turns.ts";

/** Changes closer together than this cause one refresh. */
const COALESCE_MS = 20;
/** How long a result serves subscribers whose scopes were slower than the first one's. */
const SHARE_MS = 1000;
/** The same for a new subscriber. It needs a fresher result: not every change is announced. */
const SHARE_WITH_NEW_MS = 50;

/** One run of a live query's statement, which several subscribers may share. */
class SharedRead {
  readonly outcome: Promise<Outcome>;
  /** The sessions of the subscribers that wait for it. */
  private waiters: Session[];
  private finishedAt: number | undefined;

  constructor(first: Session, start: (read: SharedRead) => Promise<Outcome>) {
    this.waiters = [first];
    this.outcome = start(this);
  }

  /** True once nobody waits for it any more. It is then cancelled. */
  isAbandoned(): boolean {
    return this.waiters.every((waiter) => waiter.stopped);
  }

  /** Returns false if this read is of no use to the subscriber: it is cancelled, or too old. */
  tryJoin(waiter: Session, isNewSubscriber: boolean): boolean {
    if (this.finishedAt !== undefined)
      return !isNewSubscriber || performance.now() - this.finishedAt <= SHARE_WITH_NEW_MS;
    if (this.isAbandoned()) return false;
    this.waiters.push(waiter);
    return true;
  }

  restartClocks(): void {
    for (const waiter of this.waiters) waiter.restartClock();
  }

  finish(): void {
    this.finishedAt = performance.now();
    this.waiters = [];
  }
}

/** The subscribers of one live query, and the reads that they share. */
export class Feed {
  readonly query: ServedQuery;
  readonly subscriptions = new Set<Subscription>();
  private readonly pipeline: Pipeline;
  private readonly turns: Turns;
  /** The reads that began after the last change, by all that decides their result. */
  private readonly reads = new Map<string, SharedRead>();
  private refreshTimer: Timer | undefined;
  private lastRefreshAt = 0;

  constructor(query: ServedQuery, pipeline: Pipeline, turns: Turns) {
    this.query = query;
    this.pipeline = pipeline;
    this.turns = turns;
  }

  /** A table that the query reads has changed. */
  changed(): void {
    // A read that began before the change must serve nobody who asks after it.
    this.reads.clear();
    const delayMs = Math.max(0, this.lastRefreshAt + COALESCE_MS - performance.now());
    this.refreshTimer ??= setTimeout(() => this.refreshAll(), delayMs);
  }

  private refreshAll(): void {
    this.refreshTimer = undefined;
    this.lastRefreshAt = performance.now();
    for (const subscription of this.subscriptions) subscription.invalidate();
  }

  /** Subscribers share a read only if SQL, parameters, role and settings are all equal. */
  read(work: Work, waiter: Session, isNewSubscriber: boolean): Promise<Outcome> {
    const statements = work.plan.statements.map(({ sql }) => sql.text);
    const key = JSON.stringify([
      statements,
      work.parameters.flat().map(printParameter),
      work.settings,
    ]);
    const known = this.reads.get(key);
    if (known?.tryJoin(waiter, isNewSubscriber)) return known.outcome;

    const read = new SharedRead(waiter, (started) => this.run(work, started));
    this.reads.set(key, read);
    read.outcome.then(
      ({ json }) => {
        read.finish();
        if (this.reads.get(key) === read) this.keepBriefly(key, new WeakRef(read), json.length);
      },
      () => this.forget(key, read),
    );
    return read.outcome;
  }

  /** Keeps a finished read for a moment, if there is room. The timer must not keep it alive. */
  private keepBriefly(key: string, read: WeakRef<SharedRead>, bytes: number): void {
    const hold = bytes > SMALL_BYTES ? new Hold(this.pipeline.memory) : undefined;
    const hasRoom = !hold || hold.tryGrow(bytes, false);
    const expire = (): void => {
      this.forget(key, read.deref());
      hold?.set(0);
    };
    setTimeout(expire, hasRoom ? SHARE_MS : 0).unref();
  }

  /** Does nothing if a newer read has taken the key. */
  private forget(key: string, read: SharedRead | undefined): void {
    if (this.reads.get(key) === read) this.reads.delete(key);
  }

  /** A read has a session of its own, so that one subscriber's leaving cancels nothing. */
  private async run(work: Work, read: SharedRead): Promise<Outcome> {
    const { pipeline, query } = this;
    const endTurn = await this.turns.take(this);
    try {
      if (read.isAbandoned()) throw hungUp();
      // The wait for a turn does not count against the subscribers.
      read.restartClocks();
      return await pipeline.sessions.run({
        options: {
          writes: false,
          isolation: query.isolation,
          timeoutMs: query.timeoutMs ?? pipeline.limits.statementMs,
          isAbandoned: () => read.isAbandoned(),
        },
        attempt: (session) => pipeline.executor.run(session, work),
      });
    } finally {
      endTurn();
    }
  }
}
