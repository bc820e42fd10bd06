import type { Enqueue } from "@squeal/server";
import { JOB_TABLE } from "../database/jobs.ts";
import type { Lender, Link } from "../database/lender.ts";
import type { Session } from "./sessions/session.ts";
import type { Results } from "./values/results.ts";

/** A job that has been checked, and is yet to be written. */
export interface PreparedJob {
  id: string;
  add(link: Link): Promise<void>;
}

/** What the pipeline needs of background jobs. `src/app/jobs` supplies it. */
export interface JobSender {
  /** Takes the arguments of `ctx.enqueue`, and throws if they are wrong. */
  prepare(...args: Parameters<Enqueue>): PreparedJob;
  /** `@enqueue`: one job for each row that the database gave, in the session's transaction. */
  enqueueRows(session: Session, job: string, results: Results): Promise<void>;
  /** A transaction that added jobs has committed. */
  noteCommit(): void;
}

export function requireJobs({ jobs }: { jobs: JobSender | undefined }): JobSender {
  if (!jobs) throw new Error('There are no "jobs" in the config.');
  return jobs;
}

/** Writes all of the jobs or none, as one server function on `db` would. */
export function addJobs(db: Lender, jobs: PreparedJob[]): Promise<void> {
  return db.lend({ atomic: true, writes: [JOB_TABLE] }, async (link) => {
    for (const job of jobs) await job.add(link);
  });
}

/** `ctx.enqueue`, for a context whose `ctx.db` is `db`. */
export function createEnqueue(pipeline: { jobs: JobSender | undefined }, db: Lender): Enqueue {
  return async (...args) => {
    const job = requireJobs(pipeline).prepare(...args);
    await addJobs(db, [job]);
    return job.id;
  };
}
