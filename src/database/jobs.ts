// An engine's part in background jobs. A job's data is JSON text, which comes back as it went in.

import type { JobOptions } from "../config/jobs.ts";
import type { Link } from "./lender.ts";

/** Stands for the job tables among the tables that a transaction has written. */
export const JOB_TABLE = "squeal_jobs.job";

export const JOB_STATES = ["waiting", "running", "retrying", "done", "failed"] as const;

export type JobState = (typeof JOB_STATES)[number];

/** Whether a database has the job tables, as this release wants them. */
export type JobTables = "current" | "missing" | "outdated" | "too new" | "forbidden";

export interface NewJobs {
  job: JobOptions;
  /** One job is added for each. Its id is a UUID. */
  items: { id: string; data: string }[];
  /** A number is seconds from now, by the database's clock. */
  startAfter?: number | Date;
  priority?: number;
}

export interface JobRecord {
  id: string;
  name: string;
  state: JobState;
  attempts: number;
  createdAt: string;
  /** Of the last attempt that failed. */
  error: string | null;
}

export interface JobCount {
  name: string;
  state: JobState;
  count: number;
}

export interface JobFilter {
  /** A job's name, or one job's id. */
  nameOrId?: string;
  state?: JobState;
}

/** A job that this process has taken. Nobody else runs it for as long as it is renewed. */
export interface ClaimedJob {
  id: string;
  name: string;
  data: string | undefined;
  /** From 1. */
  attempt: number;
  isLastAttempt: boolean;
}

/**
 * The job tables of one database.
 *
 * @example
 * const store = await driver.openJobStore();
 * await store.add(link, { job, items: [{ id, data: '{"email":"ann@example.com"}' }] });
 * const queue = await store.openQueue(console.error);
 * for (const claimed of await queue.claim(job.name, 5)) await queue.complete(claimed);
 */
export interface JobStore {
  checkTables(): Promise<JobTables>;
  /** Makes or upgrades the tables. Only for a database that Squeal runs itself. */
  installTables(): Promise<void>;
  /** Adds jobs in `link`'s transaction, whatever role that has. */
  add(link: Link, jobs: NewJobs): Promise<void>;
  /** In a test: the data of the jobs of this name that have been added since it began. */
  listAdded(name: string): Promise<string[]>;
  count(states: readonly JobState[]): Promise<JobCount[]>;
  /** The newest first. */
  list(filter: JobFilter, limit: number): Promise<JobRecord[]>;
  /** Gives failed jobs one more attempt each. Returns how many there were. */
  retry(nameOrId: string | undefined): Promise<number>;
  /** Also starts the schedules' clock, and the removal of old jobs. */
  openQueue(onError: (error: unknown) => void): Promise<JobQueue>;
}

export interface JobQueue {
  /** Makes the stored schedules those of these jobs, and no others. */
  define(jobs: JobOptions[]): Promise<void>;
  /** Those of `names` that have a job which could start now. */
  findDue(names: string[]): Promise<string[]>;
  claim(name: string, most: number): Promise<ClaimedJob[]>;
  /** Returns the jobs that are no longer this process's. */
  renew(jobs: ClaimedJob[]): Promise<ClaimedJob[]>;
  complete(job: ClaimedJob): Promise<void>;
  /** It is tried again later, unless this was its last attempt. */
  fail(job: ClaimedJob, message: string): Promise<void>;
  /** Puts jobs back, at no cost to their retries. */
  giveBack(jobs: ClaimedJob[]): Promise<void>;
  /** Does the same for jobs that nobody has renewed for so long. Returns how many there were. */
  recover(silentMs: number, except: ClaimedJob[]): Promise<number>;
  close(): Promise<void>;
}
