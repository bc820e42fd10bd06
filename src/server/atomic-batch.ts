import { strictestIsolation } from "../language/built-in-scopes.ts";
import { RequestError } from "../model/request-error.ts";
import type { Call } from "./call.ts";
import { fromScope, resultTooLarge, toRequestError } from "./errors.ts";
import type { Exchange } from "./http/exchange.ts";
import type { Pipeline } from "./pipeline.ts";
import type { SessionOptions } from "./sessions/options.ts";
import type { Session } from "./sessions/session.ts";
import type { Task } from "./sessions/sessions.ts";
import type { Outcome } from "./values/results.ts";
import { listWrites, type Work } from "./work.ts";

/** A write by a read's scope that could not be made again after the batch rolled back. */
interface LostWrite {
  call: Call;
  error: RequestError;
}

/**
 * Runs several calls in one transaction. Each goes through all its hooks before the next one
 * starts, under its own time limit, role and settings, so that it behaves as it does alone.
 */
export class AtomicBatch implements Task<string[]> {
  readonly options: SessionOptions;
  readonly retryWithinMs: number;
  private readonly pipeline: Pipeline;
  private readonly exchange: Exchange;
  private readonly calls: Call[];
  /** What `beforeExecute` has made of each call so far. A retry uses it again. */
  private readonly works: Work[] = [];
  /** The index of the call under way. At the commit, it is one past the last. */
  private position = 0;
  private isPreparing = false;
  /** The last mutation, whose deferred triggers may not have run yet. */
  private lastMutation: Work | undefined;

  constructor(pipeline: Pipeline, exchange: Exchange, calls: Call[]) {
    this.pipeline = pipeline;
    this.exchange = exchange;
    this.calls = calls;
    const { statementMs } = pipeline.limits;
    const mutates = calls.some((call) => !call.isRead);
    this.options = {
      // A read's own statement is always read-only, but its scopes may write.
      writes: mutates || calls.some((call) => call.query.hasProjectScopes),
      isolation: strictestIsolation(calls.map((call) => call.query.isolation)),
      timeoutMs: statementMs,
      isBatch: true,
      isAbandoned: mutates ? undefined : exchange.isAbandoned,
    };
    this.retryWithinMs = calls.reduce(
      (sum, { query }) => sum + (query.timeoutMs ?? statementMs),
      0,
    );
  }

  /** Returns each call's answer, or throws the batch's one error. */
  async run(): Promise<string[]> {
    for (const call of this.calls) call.holdHeaders();
    const answers = await this.pipeline.sessions.run(this);
    for (const call of this.calls) {
      call.sendHeaders();
      call.startAfterCommit();
      this.pipeline.record(this.exchange, call.query.entry, undefined);
    }
    return answers;
  }

  async attempt(session: Session): Promise<string[]> {
    const { pipeline, calls } = this;
    const answers: string[] = [];
    let bytes = 0;
    this.lastMutation = undefined;
    // A batch is retried only if no scope has written, and its hooks will ask for these again.
    for (const call of calls) call.database.forgetStandingWrites();
    for (const [index, call] of calls.entries()) {
      this.position = index;
      session.restartClock(pipeline.computeTimeLimit(call.query));
      const answer = await this.runCall(session, call, index);
      bytes += Buffer.byteLength(answer);
      if (bytes > pipeline.limits.resultBytes) throw resultTooLarge(pipeline.limits);
      answers.push(answer);
    }
    this.position = calls.length;
    await this.commit(session);
    return answers;
  }

  /** A call's `beforeExecute` hooks run only once, so a failure among them is final. */
  canRetry(): boolean {
    return !this.isPreparing;
  }

  private async runCall(session: Session, call: Call, index: number): Promise<string> {
    const previous = this.works[index - 1];
    if (previous) await this.clearAfter(session, previous);
    const work = this.works[index] ?? (await this.prepareCall(session, call));
    if (call.isRead) return call.complete(session, this.read(session, work));

    // Deferred constraints may span items, but a trigger must never run under another item's role
    // or settings.
    if (this.lastMutation && !Bun.deepEquals(this.lastMutation.settings, work.settings))
      await this.settleDeferred(session, this.lastMutation);
    this.lastMutation = work;
    return call.complete(session, this.pipeline.executor.run(session, work));
  }

  private async prepareCall(session: Session, call: Call): Promise<Work> {
    this.isPreparing = true;
    const work = await call.prepare(session);
    this.isPreparing = false;
    this.works.push(work);
    return work;
  }

  /** Runs a read in a read-only savepoint. Rolling that back also ends its role and settings. */
  private async read(session: Session, work: Work): Promise<Outcome> {
    await session.open(true);
    await session.use((connection) => connection.savepoint("item", { readOnly: true }));
    const outcome = await this.pipeline.executor.run(session, work);
    await session.use((connection) => connection.rollbackSavepoint("item"));
    return outcome;
  }

  /** Clears what an item has left on the connection. Its row and table locks stay until the end. */
  private async clearAfter(session: Session, { query, plan }: Work): Promise<void> {
    const isRead = query.entry.kind === "read";
    if (isRead && !query.hasProjectScopes && !session.ranFunctions) return;
    await session.use((connection) => connection.reset(session));
    // A function may have changed which constraints are deferred.
    if (!isRead && (query.entry.callsFunctions || plan.rewritten))
      await session.use((connection) => connection.restoreDeferred?.());
  }

  /**
   * Runs the deferred triggers so far, under the role and settings of the work that set them off.
   */
  private async settleDeferred(session: Session, work: Work): Promise<void> {
    await this.pipeline.executor.open(session, work, false);
    await session.use((connection) => connection.settleDeferred?.());
  }

  private async commit(session: Session): Promise<void> {
    const { lastMutation, works } = this;
    // If reads came after the last mutation, its role and settings are no longer in force.
    if (lastMutation && lastMutation !== works.at(-1))
      await this.settleDeferred(session, lastMutation);
    if (lastMutation || session.scopeWrites)
      await this.pipeline.commit(session, works.flatMap(listWrites), this.exchange);
  }

  /** Tells the scopes of the calls that had started, and returns the error that the caller gets. */
  async fail(thrown: unknown): Promise<RequestError> {
    const cause = toRequestError(thrown);
    const current = this.calls[this.position];
    const started = this.calls.slice(0, Math.max(this.position + 1, this.works.length));
    cause.secrets.push(...started.map((call) => call.secrets));
    const lost =
      cause.code === "OUTCOME_UNKNOWN" ? undefined : await this.repeatStandingWrites(started);
    if (lost) this.pipeline.record(this.exchange, current?.query.entry, cause);

    const error = await (lost
      ? this.failWithLostWrite(started, lost.error)
      : this.failAt(started, current, cause));
    const failed = lost?.call ?? current;
    error.index = failed && this.calls.indexOf(failed);
    error.entry = failed?.query.entry;
    return error;
  }

  /** The usual failure. `failed` is undefined if it was the commit that failed. */
  private async failAt(
    started: Call[],
    failed: Call | undefined,
    cause: RequestError,
  ): Promise<RequestError> {
    // Even `beforeExecute` may have seen rows that are now rolled back, so only the refusal's plain
    // headers are sent.
    for (const call of started)
      call.heldHeaders?.drop(({ name }) => call !== failed || name.toLowerCase() === "set-cookie");
    let error = cause;
    for (const call of started) {
      const chosen = await call.fail(error);
      // One item's `afterError` has no say in another item's error.
      if (!failed || call === failed) error = chosen;
    }
    return error;
  }

  /**
   * A read whose scope's write cannot stand fails with that write's error, as it would alone. The
   * write may be a charge for the read, so the caller must learn nothing of how the batch went on.
   */
  private async failWithLostWrite(started: Call[], error: RequestError): Promise<RequestError> {
    for (const call of started) call.heldHeaders?.drop(() => true);
    for (const call of started) {
      // An `afterError` hook could pass on what its call saw, or that it ran at all.
      const headers = new Headers(this.exchange.headers);
      await call.fail(error);
      this.exchange.responseHeaders = headers;
    }
    return error;
  }

  /**
   * What a read's scope writes, such as a count of sign-in attempts, must stand whatever happens to
   * the batch. Returns the first write that could not be made again, as when it relied on an item
   * that is rolled back. Later ones are only logged.
   */
  private async repeatStandingWrites(calls: Call[]): Promise<LostWrite | undefined> {
    let first: LostWrite | undefined;
    for (const call of calls) {
      for (const write of call.database.standingWrites) {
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
