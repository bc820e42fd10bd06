import { messageOf } from "../../base/diagnostics.ts";
import type { JobOptions } from "../../config/jobs.ts";
import type { ClaimedJob, JobQueue, JobStore } from "../../database/jobs.ts";
import type { JobEvent } from "../../server/log.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import type { Handler } from "../code.ts";
import { Attempt } from "./attempt.ts";
import { requireJobTables } from "./tables.ts";

/** How soon a job is seen that another server added, or whose time has come. */
const POLL_MS = 500;
const RENEW_MS = 2000;
/** A job that nobody has renewed for this long has lost its server. */
const SILENT_MS = 10_000;
const MAX_ERROR_LENGTH = 2000;
/** At shutdown, how long the last words to the database may take. */
const LAST_WORDS_MS = 2000;

export interface Definition extends JobOptions {
  handler: Handler;
}

/** Why an attempt was broken off through no fault of its own. Its job is not failed. */
class Interrupted extends Error {}

async function waitAtMost(limitMs: number, work: Promise<unknown>): Promise<void> {
  const late = Promise.withResolvers<void>();
  const timer = setTimeout(late.resolve, limitMs);
  await Promise.race([work, late.promise]);
  clearTimeout(timer);
}

/** Takes jobs from the queue as it has room for them, and runs them. */
export class Worker {
  onEnd: ((event: JobEvent) => void) | undefined;
  private readonly store: JobStore;
  private readonly pipeline: Pipeline;
  private definitions: Definition[];
  /** What the queue was last told of. */
  private defined: Definition[] | undefined;
  private queue: JobQueue | undefined;
  /** Each with the promise of its end, which never rejects. */
  private readonly attempts = new Map<Attempt, Promise<void>>();
  /** The names whose last claim was filled, and so probably have more jobs waiting. */
  private readonly backlogs = new Set<string>();
  private woken = Promise.withResolvers<void>();
  private readonly loop: Promise<void>;
  private readonly renewTimer: Timer;
  private isRenewing = false;
  private isStopping = false;
  private isInTrouble = false;

  constructor(store: JobStore, pipeline: Pipeline, definitions: Definition[]) {
    this.store = store;
    this.pipeline = pipeline;
    this.definitions = definitions;
    this.loop = this.keepClaiming();
    this.renewTimer = setInterval(() => void this.renew(), RENEW_MS);
  }

  /** Running attempts go on with the code that they have. */
  redefine(definitions: Definition[]): void {
    this.definitions = definitions;
    this.wake();
  }

  wake(): void {
    this.woken.resolve();
  }

  private get claimed(): ClaimedJob[] {
    return [...this.attempts.keys()].map(({ job }) => job);
  }

  /** An outage is logged once, and not at every poll. */
  private readonly reportTrouble = (error: unknown): void => {
    if (this.isInTrouble || this.isStopping) return;
    this.isInTrouble = true;
    this.pipeline.log.fault("The job queue cannot be used. Squeal keeps trying.", error, []);
  };

  private async keepClaiming(): Promise<void> {
    while (!this.isStopping) {
      this.woken = Promise.withResolvers();
      try {
        await this.claimDue(await this.prepareQueue());
        this.isInTrouble = false;
      } catch (error) {
        this.reportTrouble(error);
      }
      await waitAtMost(POLL_MS, this.woken.promise);
    }
  }

  private async prepareQueue(): Promise<JobQueue> {
    const { definitions, defined } = this;
    // The database may have been down when the server started.
    if (!this.queue) requireJobTables(await this.store.checkTables());
    this.queue ??= await this.store.openQueue(this.reportTrouble);
    if (defined === definitions) return this.queue;
    await this.queue.define(definitions);
    // An embedded database has no other server, so what is running there was left by the last.
    if (!defined && this.pipeline.driver.embedded) await this.queue.recover(0, []);
    this.defined = definitions;
    return this.queue;
  }

  private countFreeSlots({ name, concurrency }: Definition): number {
    return concurrency - this.claimed.filter((job) => job.name === name).length;
  }

  private async claimDue(queue: JobQueue): Promise<void> {
    const withRoom = (this.defined ?? []).filter((one) => this.countFreeSlots(one) > 0);
    const unknown = withRoom.map(({ name }) => name).filter((name) => !this.backlogs.has(name));
    const due = unknown.length > 0 ? await queue.findDue(unknown) : [];
    for (const definition of withRoom) {
      const { name } = definition;
      if (this.isStopping || !(this.backlogs.delete(name) || due.includes(name))) continue;
      const free = this.countFreeSlots(definition);
      const jobs = await queue.claim(name, free);
      if (jobs.length === free) this.backlogs.add(name);
      for (const job of jobs) this.start(queue, definition, new Attempt(job));
    }
  }

  private start(queue: JobQueue, definition: Definition, attempt: Attempt): void {
    // If its end cannot be recorded, it is no longer renewed, and so runs again.
    const ended = this.runAndRecord(queue, definition, attempt).catch(this.reportTrouble);
    const forget = (): void => {
      this.attempts.delete(attempt);
      this.wake();
    };
    this.attempts.set(attempt, ended.then(forget));
  }

  private async runAndRecord(
    queue: JobQueue,
    { handler, timeoutMs }: Definition,
    attempt: Attempt,
  ): Promise<void> {
    const { job } = attempt;
    const report = (outcome: JobEvent["outcome"], error?: unknown): void => {
      const { name, id, attempt: number } = job;
      const event = { name, id, attempt: number, outcome, durationMs: attempt.durationMs, error };
      this.pipeline.log.job(event);
      this.onEnd?.(event);
    };
    try {
      await attempt.run(handler, this.pipeline, timeoutMs);
    } catch (error) {
      if (error instanceof Interrupted) {
        report("interrupted");
        return queue.giveBack([job]);
      }
      report(job.isLastAttempt ? "failed" : "retrying", error);
      return queue.fail(job, String(messageOf(error)).slice(0, MAX_ERROR_LENGTH));
    }
    report("done");
    return queue.complete(job);
  }

  /** Shows that this server is alive, and takes back the jobs of those that are not. */
  private async renew(): Promise<void> {
    const { queue } = this;
    if (!queue || this.isRenewing) return;
    this.isRenewing = true;
    try {
      const lost = await queue.renew(this.claimed);
      for (const attempt of this.attempts.keys())
        if (lost.includes(attempt.job))
          attempt.abort(new Interrupted("Another server has the job."));
      const recovered = await queue.recover(SILENT_MS, this.claimed);
      if (recovered === 0) return;
      this.pipeline.log.warn("Jobs whose server has gone will run again.", {
        count: `${recovered}`,
      });
      this.wake();
    } catch (error) {
      this.reportTrouble(error);
    } finally {
      this.isRenewing = false;
    }
  }

  /** Takes no more jobs. Those that have not ended within `graceMs` go back in the queue. */
  async stop(graceMs: number): Promise<void> {
    this.isStopping = true;
    this.wake();
    const allEnded = (): Promise<unknown> => Promise.all(this.attempts.values());
    await waitAtMost(graceMs, this.loop.then(allEnded));
    for (const attempt of this.attempts.keys())
      attempt.abort(new Interrupted("The server is stopping."));
    clearInterval(this.renewTimer);
    const closed = allEnded().then(() => this.queue?.close());
    await waitAtMost(LAST_WORDS_MS, closed.catch(this.reportTrouble));
  }
}
