import * as T from "@sinclair/typebox";
import { withOptions } from "../../config/app-settings.ts";
import { JOB_STATES, type JobCount, type JobRecord, type JobStore } from "../../database/jobs.ts";
import { badRequest } from "../../server/errors.ts";
import { defineAction } from "./actions.ts";
import type { DevServer } from "./dev-server.ts";

const JOBS_SHOWN = 100;

interface JobReport {
  jobs: { name: string; cron?: string }[];
  counts: JobCount[];
  recent: JobRecord[];
}

export function createJobActions(server: DevServer) {
  async function openStore(): Promise<JobStore> {
    const store = await server.requireStage().pipeline.driver.openJobStore?.();
    if (!store) throw badRequest("This database has no jobs.");
    return store;
  }

  return {
    jobs: defineAction(T.Object({}), async (): Promise<JobReport> => {
      const settings = Object.entries(server.shown?.config.settings.jobs ?? {});
      const jobs = settings.map(([name, job]) => ({ name, cron: withOptions(job).cron }));
      if (jobs.length === 0) return { jobs, counts: [], recent: [] };
      const store = await openStore();
      return {
        jobs,
        counts: await store.count(JOB_STATES),
        recent: await store.list({}, JOBS_SHOWN),
      };
    }),

    retryJob: defineAction(T.Object({ id: T.String() }), async ({ id }) =>
      (await openStore()).retry(id),
    ),
  };
}
