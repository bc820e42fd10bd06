import { JOB_DEFAULTS, withOptions } from "./app-settings.ts";
import type { Settings } from "./settings.ts";

/** One job of the config, with its defaults filled in. */
export type JobOptions = typeof JOB_DEFAULTS & { name: string; cron?: string };

export const JOB_NAME = /^[A-Za-z][\w.-]{0,99}$/;

export const listJobs = ({ jobs = {} }: Settings): JobOptions[] =>
  Object.entries(jobs).map(([name, job]) => ({ ...JOB_DEFAULTS, ...withOptions(job), name }));

export const hasJobs = ({ jobs = {} }: Settings): boolean => Object.keys(jobs).length > 0;

export const hasJob = ({ jobs = {} }: Settings, name: string): boolean => Object.hasOwn(jobs, name);

type Report = (path: string[], message: string, hint: string) => void;

function isTimeZone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

function findCronFault(cron: string): string | undefined {
  const fields = cron.trim().split(/\s+/);
  // The parser would fill in missing fields, and pick each server its own time for an H.
  if (!cron.startsWith("@") && fields.length !== 5 && fields.length !== 6)
    return `it has ${fields.length} ${fields.length === 1 ? "field" : "fields"}`;
  if (/\bH\b/.test(cron)) return "H is not supported";
  // Only a project with a schedule pays for loading the parser.
  const { CronExpressionParser } = require("cron-parser") as typeof import("cron-parser");
  try {
    CronExpressionParser.parse(cron, { tz: "UTC" }).next();
    return undefined;
  } catch (error) {
    return (error as Error).message;
  }
}

export function checkJobs(settings: Settings, report: Report): void {
  for (const [name, job] of Object.entries(settings.jobs ?? {})) {
    const { cron, timeZone } = withOptions(job);
    if (!JOB_NAME.test(name)) {
      const hint = "Start with a letter, and use letters, digits, _, - and dots.";
      report(["jobs", name], `"${name}" cannot be a job's name.`, hint);
    }
    const fault = cron === undefined ? undefined : findCronFault(cron);
    if (fault) {
      const hint = 'Write minute, hour, day, month and weekday, as in "0 3 * * *".';
      report(["jobs", name, "cron"], `The schedule "${cron}" cannot be used: ${fault}.`, hint);
    }
    if (timeZone === undefined) continue;
    const path = ["jobs", name, "timeZone"];
    if (cron === undefined) report(path, "timeZone does nothing without cron.", "Remove it.");
    else if (!isTimeZone(timeZone))
      report(path, `There is no time zone "${timeZone}".`, 'Use a name such as "Europe/Paris".');
  }
}
