import type { EnqueueOptions } from "@squeal/server";
import { didYouMean } from "../../base/suggest.ts";
import type { JobOptions } from "../../config/jobs.ts";
import { DatabaseError } from "../../database/connection.ts";
import type { JobStore, NewJobs } from "../../database/jobs.ts";
import type { Link } from "../../database/lender.ts";
import type { JobSender, PreparedJob } from "../../server/jobs.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import type { Session } from "../../server/sessions/session.ts";
import type { Results } from "../../server/values/results.ts";
import { stringifyExact } from "../../shapes/exact-json.ts";

const MAX_INTEGER = 2 ** 31 - 1;

function readOptions(options: EnqueueOptions): Pick<NewJobs, "startAfter" | "priority"> {
  const { startAfter = 0, priority = 0, ...others } = options;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined)
    throw new TypeError(`enqueue has no option "${unknown}". It has startAfter and priority.`);
  const isTime =
    startAfter instanceof Date
      ? !Number.isNaN(startAfter.getTime())
      : typeof startAfter === "number" && startAfter >= 0 && startAfter <= MAX_INTEGER;
  if (!isTime) throw new TypeError("startAfter must be a Date, or a number of seconds from now.");
  if (!Number.isInteger(priority) || Math.abs(priority) > MAX_INTEGER)
    throw new TypeError("priority must be an integer.");
  return { startAfter, priority };
}

const toItem = (holder: unknown[], index: number): NewJobs["items"][number] => ({
  id: crypto.randomUUID(),
  data: stringifyExact(holder, index),
});

/** Adds jobs inside the transactions of requests. */
export class Sender implements JobSender {
  jobs: JobOptions[] = [];
  noteCommit: () => void = () => undefined;
  private readonly store: JobStore;
  private readonly pipeline: Pipeline;

  constructor(store: JobStore, pipeline: Pipeline) {
    this.store = store;
    this.pipeline = pipeline;
  }

  private findJob(name: string): JobOptions {
    const job = this.jobs.find((one) => one.name === name);
    if (job) return job;
    const names = this.jobs.map((one) => one.name);
    const hint = didYouMean(String(name), names, 'Add it to "jobs" in the config.');
    throw new Error(`There is no job "${name}". ${hint}`);
  }

  prepare(name: string, data: unknown = {}, options: EnqueueOptions = {}): PreparedJob {
    const item = toItem([data], 0);
    const jobs = { job: this.findJob(name), items: [item], ...readOptions(options) };
    return { id: item.id, add: (link) => this.store.add(link, jobs) };
  }

  async enqueueRows(session: Session, name: string, results: Results): Promise<void> {
    const rows = results.parseOutcome();
    if (rows.length === 0) return;
    const { codec } = this.pipeline.driver;
    const link: Link = {
      run: async (sql, parameters) => codec.toFunctionRows(await session.run(sql, parameters)),
    };
    const items = rows.map((_, index) => toItem(rows, index));
    await this.store.add(link, { job: this.findJob(name), items }).catch((error) => {
      if (error instanceof DatabaseError) error.statement = `@enqueue ${name}`;
      throw error;
    });
  }
}
