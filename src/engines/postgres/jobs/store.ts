import type {
  JobCount,
  JobFilter,
  JobQueue,
  JobRecord,
  JobState,
  JobStore,
  JobTables,
} from "../../../database/jobs.ts";
import type { Pool } from "../../../database/pool.ts";
import { quoteLiteral, selectRows } from "../sql.ts";
import { addJobs } from "./add.ts";
import { JOB_SCHEMA } from "./schema.ts";
import { checkJobTables, installJobTables } from "./tables.ts";

const BOSS_STATES: Record<JobState, string> = {
  waiting: "created",
  running: "active",
  retrying: "retry",
  done: "completed",
  failed: "failed",
};

const STATE = `CASE state ${Object.entries(BOSS_STATES)
  .map(([state, theirs]) => `WHEN '${theirs}' THEN '${state}'`)
  .join(" ")} ELSE 'failed' END`;

function printFilter({ nameOrId, state }: JobFilter): string {
  const conditions = [
    nameOrId !== undefined && `${quoteLiteral(nameOrId)} IN (name, id::text)`,
    state !== undefined && `state = '${BOSS_STATES[state]}'`,
  ];
  return conditions.filter(Boolean).join(" AND ") || "true";
}

/** Only `openQueue`, `retry` and an installation load pg-boss itself. */
export class PostgresJobStore implements JobStore {
  readonly add = addJobs;
  private readonly pool: Pool;

  /** The pool's connections must be able to write outside a transaction. */
  constructor(pool: Pool) {
    this.pool = pool;
  }

  private select<Row>(sql: string): Promise<Row[]> {
    return this.pool.use((connection) => selectRows<Row>(connection, sql));
  }

  checkTables(): Promise<JobTables> {
    return this.pool.use(checkJobTables);
  }

  installTables(): Promise<void> {
    return this.pool.use(installJobTables);
  }

  async listAdded(name: string): Promise<string[]> {
    const rows = await this.select<{ data: string }>(`
      SELECT data FROM ${JOB_SCHEMA}.job
      WHERE ${printFilter({ nameOrId: name })} AND created_on >= pg_catalog.now()
      ORDER BY created_on`);
    return rows.map(({ data }) => data);
  }

  count(states: readonly JobState[]): Promise<JobCount[]> {
    const listed = states.map((state) => `'${BOSS_STATES[state]}'`);
    return this.select(`
      SELECT name, ${STATE} AS state, pg_catalog.count(*) AS count FROM ${JOB_SCHEMA}.job
      WHERE state IN (${listed}) AND name !~ '^__pgboss__' GROUP BY 1, 2 ORDER BY 1, 2`);
  }

  list(filter: JobFilter, limit: number): Promise<JobRecord[]> {
    return this.select(`
      SELECT id, name, ${STATE} AS state,
        retry_count + (started_on IS NOT NULL)::int AS attempts,
        pg_catalog.to_char(created_on AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS"Z"') AS "createdAt",
        coalesce(output ->> 'message', output #>> '{value,message}') AS error
      FROM ${JOB_SCHEMA}.job WHERE ${printFilter(filter)} AND name !~ '^__pgboss__'
      ORDER BY created_on DESC LIMIT ${limit}`);
  }

  async retry(nameOrId: string | undefined): Promise<number> {
    const failed = await this.select<{ name: string; ids: string[] }>(`
      SELECT name, pg_catalog.array_agg(id) AS ids FROM ${JOB_SCHEMA}.job
      WHERE ${printFilter({ nameOrId, state: "failed" })} GROUP BY name`);
    return (await import("./queue.ts")).retryJobs(this.pool, failed);
  }

  async openQueue(onError: (error: unknown) => void): Promise<JobQueue> {
    return (await import("./queue.ts")).BossQueue.open(this.pool, onError);
  }
}
