import { type JobRecord, type JobState, JOB_STATES as STATES } from "../../../database/jobs.ts";
import { ask } from "./ask.ts";
import { badge, byId, type Child, element, fill, quiet, table } from "./dom.ts";
import { failureView, Panel } from "./panel.ts";

const BADGES: Partial<Record<JobState, string>> = {
  done: "read",
  retrying: "mutation",
  failed: "failed",
};

const panel = new Panel("job-report");

function actionButton(id: string, text: string, work: () => Promise<unknown>): HTMLElement {
  const onclick = (): Promise<void> =>
    work().then(
      () => {
        fill("job-notice");
        showJobs();
      },
      (error: Error) => fill("job-notice", failureView("Not done", error.message)),
    );
  return element("button", { id, className: "plain edit", onclick }, text);
}

const jobRow = ({ id, name, state, attempts, createdAt, error }: JobRecord): Child[] => [
  new Date(createdAt).toLocaleString(),
  name,
  badge(state, BADGES[state]),
  String(attempts),
  error,
  state === "failed" && actionButton(`retry-${id}`, "Retry", () => ask("retryJob", { id })),
];

export function showJobs(): void {
  void panel.load(async () => {
    const report = await ask("jobs", {});
    const { jobs, counts, recent } = report;
    // It is asked for every second, and redrawing would clear a selection.
    const text = JSON.stringify(report);
    if (byId("job-report").querySelector("h2")?.dataset.report === text) return undefined;
    if (jobs.length === 0) return [quiet('The config has no "jobs".')];
    const heading = element("h2", {}, "Jobs");
    heading.dataset.report = text;
    const countOf = (name: string, state: JobState): string =>
      String(counts.find((one) => one.name === name && one.state === state)?.count ?? 0);
    return [
      heading,
      table(
        "Jobs",
        ["Name", "Schedule", ...STATES],
        jobs.map(({ name, cron }) => [name, cron, ...STATES.map((state) => countOf(name, state))]),
      ),
      element("h2", {}, "Recent"),
      recent.length === 0
        ? quiet("None has been added yet.")
        : table(
            "Recent jobs",
            ["Added", "Name", "State", "Attempts", "Last error", ""],
            recent.map(jobRow),
          ),
    ];
  });
}
