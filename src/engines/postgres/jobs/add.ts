import type { JobOptions } from "../../../config/jobs.ts";
import type { NewJobs } from "../../../database/jobs.ts";
import type { Link } from "../../../database/lender.ts";
import { LEAVE_ROLE, RESUME_ROLE } from "../driver/transactions.ts";
import { JOB_SCHEMA } from "./schema.ts";

const MAX_RETRY_DELAY_SECONDS = 3600;
/** A job that no server runs is kept for as long as pg-boss can count. */
const WAITING_SECONDS = 2 ** 31 - 1;
/** These two are pg-boss's own clocks. They are a fallback, behind those of the workers. */
const [HEARTBEAT_SECONDS, EXPIRY_MARGIN_SECONDS] = [30, 60];

/** A job's options, in pg-boss's words. */
export const toBossOptions = (job: JobOptions) => ({
  retryLimit: job.retries,
  retryDelay: job.retryDelaySeconds,
  retryBackoff: job.backoff,
  ...(job.backoff && { retryDelayMax: Math.max(MAX_RETRY_DELAY_SECONDS, job.retryDelaySeconds) }),
  expireInSeconds: Math.ceil(job.timeoutMs / 1000) + EXPIRY_MARGIN_SECONDS,
  heartbeatSeconds: HEARTBEAT_SECONDS,
  retentionSeconds: WAITING_SECONDS,
});

/**
 * pg-boss's `insert` would look the queue up on a second connection, which a request must never
 * wait for, and would round the numbers in the data. The data is stored as a JSON string, since
 * jsonb would sort its keys and refuse a NUL.
 */
const INSERT = `
  WITH queue AS MATERIALIZED (
    SELECT pg_catalog.count(${JOB_SCHEMA}.create_queue($1, '{"policy": "standard"}'))
    WHERE NOT EXISTS (SELECT FROM ${JOB_SCHEMA}.queue WHERE name = $1))
  INSERT INTO ${JOB_SCHEMA}.job (
    id, name, data, policy, priority, created_on, start_after, keep_until, retry_limit, retry_delay,
    retry_backoff, retry_delay_max, expire_seconds, heartbeat_seconds)
  SELECT id, $1, data, 'standard', $3::int, pg_catalog.clock_timestamp(), start,
    start + "retentionSeconds" * interval '1s', "retryLimit", "retryDelay",
    "retryBackoff", "retryDelayMax", "expireInSeconds", "heartbeatSeconds"
  FROM queue, pg_catalog.jsonb_to_recordset($2::jsonb) item (id uuid, data jsonb),
    coalesce($4::timestamptz, pg_catalog.now() + $5::float8 * interval '1s') start,
    pg_catalog.jsonb_to_record($6::jsonb) options (
      "retentionSeconds" int, "retryLimit" int, "retryDelay" int, "retryBackoff" bool,
      "retryDelayMax" int, "expireInSeconds" int, "heartbeatSeconds" int)`;

export async function addJobs(link: Link, jobs: NewJobs): Promise<void> {
  const { job, items, startAfter = 0, priority = 0 } = jobs;
  const [[role, ownRole] = []] = await link.run(LEAVE_ROLE, []);
  const isDate = startAfter instanceof Date;
  await link.run(INSERT, [
    job.name,
    JSON.stringify(items),
    String(priority),
    isDate ? startAfter.toISOString() : null,
    isDate ? null : String(startAfter),
    JSON.stringify(toBossOptions(job)),
  ]);
  // Deferred triggers have yet to run, and must do so under the request's role.
  if (role !== ownRole) await link.run(RESUME_ROLE, [String(role)]);
}
