import { Failure } from "../../base/diagnostics.ts";
import type { JobTables } from "../../database/jobs.ts";

const FAULTS: Record<Exclude<JobTables, "current">, string> = {
  missing: "The config has jobs, but the database has no tables for them. Run squeal migrate.",
  outdated: "The database's job tables are from an older Squeal. Run squeal migrate.",
  "too new": "The database's job tables are from a newer Squeal. Upgrade this one.",
  forbidden:
    "This login may not use the job tables. Grant it USAGE on the schema squeal_jobs, and SELECT, INSERT, UPDATE and DELETE on its tables.",
};

export function requireJobTables(state: JobTables): void {
  if (state !== "current") throw new Failure(FAULTS[state]);
}
