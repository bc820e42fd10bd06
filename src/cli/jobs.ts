import { requireJobTables } from "../app/jobs/tables.ts";
import { Failure } from "../base/diagnostics.ts";
import { type Config, loadConfig } from "../config/config.ts";
import { hasJobs, listJobs } from "../config/jobs.ts";
import { JOB_STATES, type JobRecord, type JobState, type JobStore } from "../database/jobs.ts";
import { openDatabase } from "../server/database.ts";
import { findRunningDev, readDatabaseUrl } from "../tools/dev/address.ts";
import { plural, say } from "./output.ts";
import { UsageError, unknownCommand } from "./usage.ts";

interface JobsArgs {
  action?: string;
  job?: string;
  state?: string;
  limit?: string;
  all?: boolean;
  format?: string;
  database?: string;
  config?: string;
}

type Action = (store: JobStore, config: Config, args: JobsArgs) => Promise<void>;

const FAILURES_SHOWN = 10;

function printColumns(rows: (string | number | null)[][]): void {
  // An error may quote a caller's text, which must not steer the terminal.
  const texts = rows.map((row) => row.map((cell) => String(cell ?? "").replace(/\p{Cc}+/gu, " ")));
  const measure = (column: number): number =>
    texts.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0);
  const widths = texts[0]?.map((_, column) => measure(column)) ?? [];
  for (const row of texts) {
    const cells = row.map((cell, column) => cell.padEnd(widths[column] ?? 0));
    console.log(cells.join("  ").trimEnd());
  }
}

function printRecords(records: JobRecord[]): void {
  printColumns([
    ["id", "job", "state", "attempts", "created", "error"],
    ...records.map((one) => [one.id, one.name, one.state, one.attempts, one.createdAt, one.error]),
  ]);
}

const summarise: Action = async (store, { settings }, { format }) => {
  const [jobs, counts] = [listJobs(settings), await store.count(JOB_STATES)];
  const names = new Set([...jobs, ...counts].map(({ name }) => name));
  const rows = [...names].map((name) => {
    const countIn = (state: JobState): number =>
      counts.find((one) => one.name === name && one.state === state)?.count ?? 0;
    const cron = jobs.find((job) => job.name === name)?.cron ?? null;
    return { name, ...Object.fromEntries(JOB_STATES.map((one) => [one, countIn(one)])), cron };
  });
  if (format === "json") return console.log(JSON.stringify(rows, null, 2));
  printColumns([["job", ...JOB_STATES, "cron"], ...rows.map((row) => Object.values(row))]);
  const failed = await store.list({ state: "failed" }, FAILURES_SHOWN);
  if (failed.length === 0) return;
  console.log("\nThe latest to fail:");
  printRecords(failed);
};

const list: Action = async (store, _, { job, state, limit = "50", format }) => {
  const records = await store.list({ nameOrId: job, state: state as JobState }, Number(limit));
  if (format === "json") console.log(JSON.stringify(records, null, 2));
  else printRecords(records);
};

const retry: Action = async (store, _, { job }) => {
  const count = await store.retry(job);
  if (count === 0 && job !== undefined)
    throw new Failure(`No failed job has the name or id ${job}.`);
  say.success(`${plural(count, "job")} will run again.`);
};

const ACTIONS = new Map(Object.entries({ list, retry }));

function chooseAction({ action: name, job, all, state, limit }: JobsArgs): Action {
  const action = name === undefined ? summarise : ACTIONS.get(name);
  if (!action) throw unknownCommand(name ?? "", ACTIONS.keys());
  if (action === retry && (job === undefined) !== (all === true))
    throw new UsageError("Say what to retry: an id, a job's name, or --all.");
  if (all && action !== retry) throw new UsageError("--all goes with squeal jobs retry.");
  if ((state ?? limit) !== undefined && action !== list)
    throw new UsageError("--state and --limit go with squeal jobs list.");
  if (limit !== undefined && !/^[1-9]\d{0,5}$/.test(limit))
    throw new UsageError("--limit must be a number from 1 to 999999.");
  return action;
}

/** A running `squeal dev` holds the embedded database, and lets others connect to it. */
async function findConnectionString(config: Config): Promise<string | undefined> {
  config.requireEnvironment("server.connectionString");
  const { root, settings } = config;
  const url = settings.server?.connectionString;
  return url ?? ((await findRunningDev(root)) ? readDatabaseUrl(root) : undefined);
}

export async function runJobs(args: JobsArgs): Promise<number> {
  const action = chooseAction(args);
  const own = loadConfig(args.config);
  if (!hasJobs(own.settings)) throw new Failure('There are no "jobs" in the config.');
  const server = { connectionString: args.database ?? (await findConnectionString(own)) };
  const config = { ...own, settings: { ...own.settings, server } };
  const driver = await openDatabase(config, { notice: () => undefined });
  try {
    const store = await driver.openJobStore();
    if (driver.embedded) await store.installTables();
    const tables = await store.checkTables().catch((error: Error) => {
      throw new Failure(`Cannot read the jobs: ${error.message}`);
    });
    requireJobTables(tables);
    await action(store, config, args);
    return 0;
  } finally {
    await driver.close();
  }
}
