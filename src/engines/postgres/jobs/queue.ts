import { type ConstructorOptions, type Db, PgBoss } from "pg-boss";
import type { JobOptions } from "../../../config/jobs.ts";
import type { ClaimedJob, JobQueue } from "../../../database/jobs.ts";
import type { Pool } from "../../../database/pool.ts";
import type { PostgresConnection } from "../driver/base-connection.ts";
import { runWithSettings, toStatement } from "../library/statement.ts";
import { toBossOptions } from "./add.ts";
import { JOB_SCHEMA } from "./schema.ts";

/** A connection that has gone silent must not stop the queue for good. */
const STATEMENT_MS = 60_000;
/** A job that has had this many attempts may be what kills its servers. Each then costs a retry. */
const FREE_ATTEMPTS = 25;

/** What pg-boss runs its SQL through. */
function createDb(pool: Pool): Db {
  const execute = async (connection: PostgresConnection, text: string, values: unknown) => {
    const statement = toStatement(text, values);
    const { results, error } = await runWithSettings(
      connection,
      statement,
      connection.localSettings,
    );
    if (error) throw error;
    return { rows: results.flatMap(({ rows }) => rows) };
  };
  return {
    executeSql: (text, values) =>
      pool.use((connection) => {
        const timer = setTimeout(() => void connection.close(), STATEMENT_MS);
        return execute(connection as PostgresConnection, text, values).finally(() =>
          clearTimeout(timer),
        );
      }),
  };
}

/** Nothing that changes a schema is left on. */
const SETTINGS: ConstructorOptions = {
  schema: JOB_SCHEMA,
  migrate: false,
  reindex: false,
  monitorVacuum: false,
  registerInstance: false,
  openTelemetry: { enabled: false },
  cronMonitorIntervalSeconds: 5,
  // Squeal's jobs do not depend on each other.
  flowIntervalSeconds: 3600,
};

export async function retryJobs(
  pool: Pool,
  failed: { name: string; ids: string[] }[],
): Promise<number> {
  const boss = new PgBoss({ ...SETTINGS, db: createDb(pool), supervise: false, schedule: false });
  await boss.start();
  try {
    for (const { name, ids } of failed) await boss.retry(name, ids);
    return failed.reduce((sum, { ids }) => sum + ids.length, 0);
  } finally {
    await boss.stop({ graceful: false });
  }
}

const FIND_DUE = `
  SELECT wanted FROM pg_catalog.unnest($1::text[]) wanted WHERE EXISTS (
    SELECT FROM ${JOB_SCHEMA}.job
    WHERE name = wanted AND state < 'active' AND NOT blocked AND start_after <= pg_catalog.now())`;

/** pg-boss counts a lost server as a failure of the job, which could then end without having run. */
const putBack = (condition: string): string => `
  UPDATE ${JOB_SCHEMA}.job SET state = 'retry', retry_limit = retry_limit + 1, heartbeat_on = NULL
  WHERE (name, id) IN (
    SELECT name, id FROM ${JOB_SCHEMA}.job
    WHERE state = 'active' AND ${condition} FOR UPDATE SKIP LOCKED)
  RETURNING id`;

const GIVE_BACK = putBack(
  "(name, id, retry_count) IN (SELECT * FROM unnest($1::text[], $2::uuid[], $3::int[]))",
);
const RECOVER = putBack(`name = ANY ($1) AND id <> ALL ($2::uuid[])
  AND retry_count < ${FREE_ATTEMPTS} AND heartbeat_on <= pg_catalog.now() - $3 * interval '1ms'`);

/** With its attempt, so that a process which has lost a job cannot end another's run of it. */
const toAttempt = ({ id, attempt }: ClaimedJob) => ({ id, retryCount: attempt - 1 });

export class BossQueue implements JobQueue {
  private readonly db: Db;
  private readonly boss: PgBoss;
  private names: string[] = [];

  private constructor(db: Db) {
    this.db = db;
    this.boss = new PgBoss({ ...SETTINGS, db });
  }

  static async open(pool: Pool, onError: (error: unknown) => void): Promise<BossQueue> {
    const queue = new BossQueue(createDb(pool));
    queue.boss.on("error", onError);
    try {
      await queue.boss.start();
      return queue;
    } catch (error) {
      await queue.close();
      throw error;
    }
  }

  async define(jobs: JobOptions[]): Promise<void> {
    const { boss } = this;
    for (const job of jobs) {
      const { name, cron, timeZone: tz } = job;
      await boss.createQueue(name);
      if (cron === undefined) continue;
      const precision = cron.trim().split(/\s+/).length === 6 ? "second" : "minute";
      await boss.schedule(name, cron, null, {
        ...toBossOptions(job),
        tz,
        precision,
        missed: "once",
      });
    }
    for (const { name } of await boss.getSchedules())
      if (!jobs.some((job) => job.name === name && job.cron)) await boss.unschedule(name);
    this.names = jobs.map(({ name }) => name);
  }

  async findDue(names: string[]): Promise<string[]> {
    return (await this.db.executeSql(FIND_DUE, [names])).rows.map(({ wanted }) => wanted);
  }

  async claim(name: string, most: number): Promise<ClaimedJob[]> {
    const jobs = await this.boss.fetch<unknown>(name, { batchSize: most, includeMetadata: true });
    return jobs
      .toSorted((a, b) => b.priority - a.priority || Number(a.createdOn) - Number(b.createdOn))
      .map(({ id, data, retryCount, retryLimit }) => ({
        id,
        name,
        // Other code may have added a job through pg-boss, with an object as its data.
        data: typeof data === "string" ? data : JSON.stringify(data ?? undefined),
        attempt: retryCount + 1,
        isLastAttempt: retryCount >= retryLimit,
      }));
  }

  async renew(jobs: ClaimedJob[]): Promise<ClaimedJob[]> {
    const lost: ClaimedJob[] = [];
    for (const [name, some] of Map.groupBy(jobs, (job) => job.name)) {
      const touched = await this.boss.touch(name, some.map(toAttempt));
      const { settled } = touched as { settled?: string[] };
      lost.push(...some.filter(({ id }) => settled?.includes(id) === false));
    }
    return lost;
  }

  async complete(job: ClaimedJob): Promise<void> {
    await this.boss.complete(job.name, [toAttempt(job)]);
  }

  async fail(job: ClaimedJob, message: string): Promise<void> {
    const storable = message.toWellFormed().replaceAll("\0", "");
    await this.boss.fail(job.name, [toAttempt(job)], { message: storable });
  }

  async giveBack(jobs: ClaimedJob[]): Promise<void> {
    await this.db.executeSql(GIVE_BACK, [
      jobs.map(({ name }) => name),
      jobs.map(({ id }) => id),
      jobs.map(({ attempt }) => attempt - 1),
    ]);
  }

  async recover(silentMs: number, except: ClaimedJob[]): Promise<number> {
    const values = [this.names, except.map(({ id }) => id), silentMs];
    return (await this.db.executeSql(RECOVER, values)).rows.length;
  }

  close(): Promise<void> {
    return this.boss.stop({ graceful: false });
  }
}
