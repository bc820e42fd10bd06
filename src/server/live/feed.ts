import { Engine } from "../engine.ts";
import type { Work } from "../execution.ts";
import type { ServedQuery } from "../served-query.ts";
import type { Outcome } from "../values/results.ts";
import type { Subscription } from "./subscription.ts";

/** Changes closer together than this are one change. */
const COALESCE_MS = 20;
/** How long a result serves subscribers whose scopes were slower than the first one's. */
const SHARE_MS = 1000;
/** A new subscriber takes only a fresh result: not every change announces itself. */
const SHARE_WITH_NEW_MS = 50;

interface Execution {
  outcome: Promise<Outcome>;
  endedAt: number;
}

/** The subscribers of one live query, and the executions that they share. */
export class Feed {
  readonly query: ServedQuery;
  readonly subscriptions = new Set<Subscription>();
  /** Those that wait their turn to be refreshed, and how many are being refreshed now. */
  readonly waiting = new Set<Subscription>();
  refreshing = 0;
  private readonly engine: Engine;
  private executions = new Map<string, Execution>();
  private timer: Timer | undefined;
  private lastChangeAt = 0;

  constructor(query: ServedQuery, engine: Engine) {
    this.query = query;
    this.engine = engine;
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
  execute(work: Work, isNew: boolean): Promise<Outcome> {
    const { executions } = this;
    const key = JSON.stringify([work.plan.statements.map(({ sql }) => sql.text), work.parameters, work.settings]);
    const known = executions.get(key);
    if (known && !(isNew && performance.now() - known.endedAt > SHARE_WITH_NEW_MS)) return known.outcome;
    const execution = { outcome: this.run(work), endedAt: Number.POSITIVE_INFINITY };
    const forget = (): unknown => executions.get(key) === execution && executions.delete(key);
    executions.set(key, execution);
    execution.outcome.then(() => {
      execution.endedAt = performance.now();
      if (executions === this.executions)
        setTimeout(() => this.executions.get(key)?.endedAt === execution.endedAt && forget(), SHARE_MS).unref();
    }, forget);
    return execution.outcome;
  }

  /** It has a session of its own, so that one subscriber's leaving cancels nothing for the others. */
  private async run(work: Work): Promise<Outcome> {
    const { engine, query } = this;
    const session = engine.openSession({
      writes: false,
      isolation: query.isolation,
      timeoutMs: query.timeoutMs ?? engine.limits.statementMs,
    });
    try {
      return await Engine.untilStopped(session, engine.executor.run(session, work));
    } finally {
      session.end();
    }
  }
}
