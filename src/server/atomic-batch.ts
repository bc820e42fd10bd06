import { sqlToRestoreConstraintModes } from "../engines/postgres/driver/constraint-modes.ts";
import { strictestIsolation } from "../language/built-in-scopes.ts";
import type { Call } from "./call.ts";
import { fromScope, RequestError, resultTooLarge, toRequestError } from "./errors.ts";
import type { Work } from "./execution.ts";
import type { Exchange } from "./http/exchange.ts";
import { Pipeline } from "./pipeline.ts";
import type { Session } from "./session.ts";
import { CLEAR_SESSION, clearUntransactional, RUN_DEFERRED } from "./transactions.ts";
import type { Outcome } from "./values/results.ts";

/**
 * Runs several calls in one transaction. Each goes through all its hooks before the next one
 * starts, under its own time limit, role and settings, so that it behaves as it does alone.
 */
export class AtomicBatch {
  private readonly pipeline: Pipeline;
  private readonly exchange: Exchange;
  private readonly calls: Call[];
  private readonly session: Session;
  /**
   * What `beforeExecute` made of each call so far. A retry uses it again, as it does for a single
   * call.
   */
  private readonly works: Work[] = [];
  /** The call under way. At the commit, it is one past the last. */
  private position = 0;
  /** The last mutation, whose deferred triggers may not have run yet. */
  private lastMutation: Work | undefined;
  private restoreConstraintModes: string | undefined;

  constructor(pipeline: Pipeline, exchange: Exchange, calls: Call[]) {
    this.pipeline = pipeline;
    this.exchange = exchange;
    this.calls = calls;
    const mutates = calls.some((call) => !call.isRead);
    this.session = pipeline.openSession({
      // A read's own statement is always read-only, but its scopes may write.
      writes: mutates || calls.some((call) => call.query.hasProjectScopes),
      isolation: strictestIsolation(calls.map((call) => call.query.isolation)),
      timeoutMs: pipeline.limits.statementMs,
      shared: true,
      isAbandoned: mutates ? undefined : exchange.isAbandoned,
    });
  }

  /** Returns each call's answer, or throws the batch's one error. */
  async run(): Promise<string[]> {
    const { pipeline, session, calls } = this;
    const limitMs = calls.reduce(
      (sum, { query }) => sum + (query.timeoutMs ?? pipeline.limits.statementMs),
      0,
    );
    for (const call of calls) call.holdHeaders();
    try {
      const answers = await Pipeline.untilStopped(
        session,
        pipeline.retrying(session, limitMs, () => this.attempt()),
      );
      for (const call of calls) {
        call.sendHeaders();
        pipeline.record(this.exchange, call.query.entry, undefined);
      }
      return answers;
    } catch (thrown) {
      throw await this.fail(toRequestError(thrown));
    } finally {
      session.end();
    }
  }

  private async attempt(): Promise<string[]> {
    const { pipeline, session } = this;
    const answers: string[] = [];
    let bytes = 0;
    this.lastMutation = undefined;
    // A batch is tried again only if no scope has written, and its hooks will ask for these writes
    // again.
    for (const call of this.calls) call.standingWrites.length = 0;
    for (const [index, call] of this.calls.entries()) {
      this.position = index;
      session.startClock(pipeline.timeLimitOf(call.query));
      const answer = await this.runCall(call, index);
      bytes += Buffer.byteLength(answer);
      if (bytes > pipeline.limits.resultBytes) throw resultTooLarge(pipeline.limits);
      answers.push(answer);
    }
    this.position = this.calls.length;
    if (this.lastMutation && this.lastMutation !== this.works.at(-1))
      await this.runDeferred(this.lastMutation);
    if (this.lastMutation || session.scopeWrites)
      await pipeline.commit(session, this.works, this.exchange);
    return answers;
  }

  private async runCall(call: Call, index: number): Promise<string> {
    const { pipeline, session } = this;
    const previous = this.works[index - 1];
    if (previous) await this.clearAfter(previous);
    const work = this.works[index] ?? (await this.prepare(call));
    if (call.isRead) return call.complete(session, this.read(work));

    // Deferred constraints may span items, but a trigger must never run under another item's role
    // or settings.
    if (this.lastMutation && !Bun.deepEquals(this.lastMutation.settings, work.settings))
      await this.runDeferred(this.lastMutation);
    this.lastMutation = work;
    return call.complete(session, pipeline.executor.run(session, work));
  }

  private async prepare(call: Call): Promise<Work> {
    // Half of a call's `beforeExecute` hooks cannot be run again.
    const { session } = this;
    session.mayRetry = false;
    const work = await call.prepare(session);
    session.mayRetry = true;
    this.works.push(work);
    return work;
  }

  /** Runs a read in a read-only savepoint. Rolling that back also ends its role and settings. */
  private async read(work: Work): Promise<Outcome> {
    const { pipeline, session } = this;
    await session.open(true);
    await session.run("SAVEPOINT item; SET LOCAL transaction_read_only = on");
    const outcome = await pipeline.executor.run(session, work);
    await session.run("ROLLBACK TO item; RELEASE item");
    return outcome;
  }

  /**
   * Clears what an item has left in the session. Its row and table locks stay until the transaction
   * ends.
   */
  private async clearAfter({ query, plan }: Work): Promise<void> {
    const { session } = this;
    if (query.entry.kind === "read" && !query.hasProjectScopes && !session.ranFunctions) return;
    await session.run(
      `${CLEAR_SESSION}; ${clearUntransactional(session)}; ${session.localSettings}`,
    );
    // A function may have run SET CONSTRAINTS.
    if (query.entry.kind !== "read" && (query.entry.callsFunctions || plan.rewritten))
      await this.resetConstraintModes();
  }

  /**
   * Runs the deferred constraints and triggers so far, under the role and settings of the work that
   * set them off.
   */
  private async runDeferred(work: Work): Promise<void> {
    const { pipeline, session } = this;
    await pipeline.executor.open(session, work, false);
    await session.run(`${RUN_DEFERRED}; ${CLEAR_SESSION}; ${session.localSettings}`);
    await this.resetConstraintModes();
  }

  private async resetConstraintModes(): Promise<void> {
    this.restoreConstraintModes ??= await sqlToRestoreConstraintModes(this.session);
    await this.session.run(this.restoreConstraintModes);
  }

  /**
   * Rolls back, tells the scopes of the calls that had started, and returns the error that the
   * caller gets.
   */
  private async fail(cause: RequestError): Promise<RequestError> {
    const { pipeline, session, position } = this;
    const started = this.calls.slice(0, Math.max(position + 1, this.works.length));
    session.stop(cause);
    cause.secrets.push(...started.map((call) => call.secrets));
    const unpaid =
      cause.code === "OUTCOME_UNKNOWN" ? undefined : await this.repeatScopeWrites(started);
    // A read whose scope's write cannot stand fails with that write's error, as it would alone. How
    // the batch went after that was never paid for, so only the log is told.
    if (unpaid) pipeline.record(this.exchange, this.calls[position]?.query.entry, cause);
    const failed = unpaid?.call ?? this.calls[position];
    const error = unpaid?.error ?? cause;
    for (const call of started) {
      // Even `beforeExecute` may have seen rows that are now rolled back, so only the refusal's
      // plain headers are sent.
      call.heldHeaders?.drop(
        ({ name }) => Boolean(unpaid) || call !== failed || name.toLowerCase() === "set-cookie",
      );
    }

    let answer = error;
    for (const call of started) {
      // An `afterError` hook could pass on what its call saw, or that it ran at all.
      const headers = unpaid && new Headers(this.exchange.headers);
      const chosen = await pipeline.fail([call], session, answer);
      if (headers) this.exchange.responseHeaders = headers;
      // One item's `afterError` has no say in another item's error.
      else if (!failed || call === failed) answer = chosen;
    }
    answer.index = failed && this.calls.indexOf(failed);
    answer.entry = failed?.query.entry;
    return answer;
  }

  /**
   * What a read's scope writes, such as a count of sign-in attempts, must stand whatever happens to
   * the batch. Returns the first call whose write could not be made again, as when it relied on an
   * item that is rolled back.
   */
  private async repeatScopeWrites(
    calls: Call[],
  ): Promise<{ call: Call; error: RequestError } | undefined> {
    let first: { call: Call; error: RequestError } | undefined;
    for (const call of calls) {
      for (const write of call.standingWrites) {
        try {
          await write.repeat();
        } catch (thrown) {
          const error = notRepeated(fromScope(thrown));
          error.secrets.push(...calls.map((one) => one.secrets));
          if (first) this.pipeline.record(this.exchange, call.query.entry, error);
          first ??= { call, error };
        }
      }
    }
    return first;
  }
}

function notRepeated({ code, shown, message, details, status, cause }: RequestError): RequestError {
  const because = `The batch rolled back, and what a read's scope wrote could not be written again: ${message}`;
  // Only the scope's write is in doubt. The batch is known to have rolled back.
  if (code === "OUTCOME_UNKNOWN") return new RequestError("UNAVAILABLE", { because, cause });
  return new RequestError(code, { shown, because, details, status, cause });
}
