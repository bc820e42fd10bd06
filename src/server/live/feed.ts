import { hungUp } from "../errors.ts";
import type { Work } from "../execution.ts";
import { Hold, SMALL_BYTES } from "../memory/budget.ts";
import { Pipeline } from "../pipeline.ts";
import type { ServedQuery } from "../served-query.ts";
import type { Session } from "../session.ts";
import type { Outcome } from "../values/results.ts";
import type { Subscription } from "./subscription.ts";
import type { Turns } from "./turns.ts";

/** Changes closer together than this are one change. */
const COALESCE_MS = 20;
/** How long a result serves subscribers whose scopes were slower than the first one's. */
const SHARE_MS = 1000;
/** A new subscriber takes only a fresh result: not every change announces itself. */
const SHARE_WITH_NEW_MS = 50;

interface Execution {
  outcome: Promise<Outcome>;
  endedAt: number;
  /**
   * The sessions of the subscribers that wait for it. It is cancelled once they have all stopped.
   */
  waiters: Session[];
}

/** The subscribers of one live query, and the executions that they share. */
export class Feed {
  readonly query: ServedQuery;
  readonly subscriptions = new Set<Subscription>();
  /** Those that wait their turn to be refreshed, and how many are being refreshed now. */
  readonly waiting = new Set<Subscription>();
  refreshing = 0;
  private readonly pipeline: Pipeline;
  private readonly turns: Turns;
  private executions = new Map<string, Execution>();
  private timer: Timer | undefined;
  private lastChangeAt = 0;

  constructor(query: ServedQuery, pipeline: Pipeline, turns: Turns) {
    this.turns = turns;
    this.query = query;
    this.pipeline = pipeline;
  }

  changed(): void {
    // An execution that began before the change must serve nobody who starts after it.
    this.executions = new Map();
    this.timer ??= setTimeout(
      () => {
        this.timer = undefined;
        this.lastChangeAt = performance.now();
        for (const subscription of this.subscriptions) subscription.invalidate();
      },
      Math.max(0, this.lastChangeAt + COALESCE_MS - performance.now()),
    );
  }

  /** Subscribers share an execution only if SQL, parameters, role and settings are all equal. */
  execute(work: Work, isNew: boolean, waiter: Session): Promise<Outcome> {
    const { executions } = this;
    const key = JSON.stringify([
      work.plan.statements.map(({ sql }) => sql.text),
      work.parameters,
      work.settings,
    ]);
    const known = executions.get(key);
    const isRunning = known?.endedAt === Number.POSITIVE_INFINITY;
    if (known && isRunning && !haveAllLeft(known.waiters)) {
      known.waiters.push(waiter);
      return known.outcome;
    }
    if (known && !isRunning && !(isNew && performance.now() - known.endedAt > SHARE_WITH_NEW_MS))
      return known.outcome;
    const waiters = [waiter];
    const execution = {
      outcome: this.run(work, waiters),
      endedAt: Number.POSITIVE_INFINITY,
      waiters,
    };
    const forget = (): unknown => executions.get(key) === execution && executions.delete(key);
    executions.set(key, execution);
    execution.outcome.then(({ json }) => {
      execution.endedAt = performance.now();
      execution.waiters = [];
      if (executions === this.executions) this.share(key, execution.endedAt, json.length);
    }, forget);
    return execution.outcome;
  }

  /**
   * Keeps a finished execution for a moment, if there is room. The timer must not keep its result
   * alive.
   */
  private share(key: string, endedAt: number, bytes: number): void {
    const hold = bytes > SMALL_BYTES ? new Hold(this.pipeline.memory) : undefined;
    const forget = (): void => {
      if (this.executions.get(key)?.endedAt === endedAt) this.executions.delete(key);
      hold?.set(0);
    };
    setTimeout(forget, !hold || hold.tryGrow(bytes, false) ? SHARE_MS : 0).unref();
  }

  /**
   * It has a session of its own, so that one subscriber's leaving cancels nothing for the others.
   */
  private async run(work: Work, waiters: Session[]): Promise<Outcome> {
    const { pipeline, query } = this;
    const isAbandoned = (): boolean => haveAllLeft(waiters);
    const endTurn = await this.turns.take(this);
    let session: Session | undefined;
    try {
      if (isAbandoned()) throw hungUp();
      // The subscribers' clocks have run while this waited for its turn.
      for (const waiter of waiters) waiter.extend();
      session = pipeline.openSession({
        writes: false,
        isolation: query.isolation,
        timeoutMs: query.timeoutMs ?? pipeline.limits.statementMs,
        isAbandoned,
      });
      return await Pipeline.untilStopped(session, pipeline.executor.run(session, work));
    } finally {
      session?.end();
      endTurn();
    }
  }
}

const haveAllLeft = (waiters: Session[]): boolean => waiters.every((waiter) => waiter.stopped);
