import type { JobContext } from "@squeal/server";
import type { ClaimedJob } from "../../database/jobs.ts";
import type { Lender } from "../../database/lender.ts";
import { requireFiles } from "../../server/files.ts";
import { createEnqueue } from "../../server/jobs.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import { ScopeDatabase } from "../../server/scopes/database.ts";
import { parseWithoutRounding } from "../../shapes/exact-json.ts";
import type { Handler } from "../code.ts";

/** One run of a job file. */
export class Attempt {
  readonly job: ClaimedJob;
  private readonly controller = new AbortController();
  private readonly startedAt = performance.now();

  constructor(job: ClaimedJob) {
    this.job = job;
  }

  /** A scheduled job's data is an empty object. */
  readData(): unknown {
    return parseWithoutRounding(this.job.data ?? "{}");
  }

  get durationMs(): number {
    return performance.now() - this.startedAt;
  }

  /** Makes `run` fail at once. The file's own code stops only if it heeds the signal. */
  abort(reason: Error): void {
    this.controller.abort(reason);
  }

  async run(handler: Handler, pipeline: Pipeline, timeoutMs: number): Promise<void> {
    const { signal } = this.controller;
    const aborted = new Promise((_, reject) => {
      signal.addEventListener("abort", () => reject(signal.reason));
    });
    const timer = setTimeout(() => this.abort(new Error("The operation timed out.")), timeoutMs);
    try {
      const work = Promise.try(handler, this.readData(), this.createContext(pipeline));
      await Promise.race([work, aborted]);
    } finally {
      clearTimeout(timer);
    }
  }

  private createContext(pipeline: Pipeline): JobContext {
    const { signal } = this.controller;
    const { id, name, attempt } = this.job;
    const writer = { position: "", isCalledOff: () => signal.aborted };
    const { lender } = new ScopeDatabase(pipeline, writer, false);
    const db: Lender = {
      // Another attempt may be under way by now.
      lend: (needs, work) =>
        signal.aborted ? Promise.reject(signal.reason) : lender.lend(needs, work),
    };
    const readFile: JobContext["readFile"] = async (key) =>
      requireFiles(pipeline).open(JSON.stringify({ data: { key } }));
    return { id, name, attempt, signal, db, readFile, enqueue: createEnqueue(pipeline, db) };
  }
}
