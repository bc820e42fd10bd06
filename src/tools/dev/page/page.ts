import type { ConsoleState } from "../console-state.ts";
import { showAudit } from "./audit.ts";
import { showData } from "./data.ts";
import { byId, fill, keepingFocus } from "./dom.ts";
import { showJobs } from "./jobs.ts";
import { showRequests, showSchema } from "./panels.ts";
import { showProblems } from "./problems.ts";
import { showList, showQuery } from "./queries.ts";
import { checkDraft } from "./scratch.ts";

const JOBS_EVERY_MS = 1000;

let state: ConsoleState = { database: "", queries: [], diagnostics: [], tables: [], routes: [] };
let chosen: string | undefined;

function showQueries([id]: string[]): void {
  chosen = id ?? chosen;
  const query = state.queries.find((one) => one.id === chosen) ?? state.queries[0];
  showList(state.queries, query);
  showQuery(query);
}

/** Each draws itself from the rest of the page's address. Only the one in view does any work. */
const SECTIONS = new Map<string, (address: string[]) => unknown>([
  ["queries", showQueries],
  ["scratch", checkDraft],
  ["data", (address) => showData(state.tables, address)],
  ["schema", () => showSchema(state.tables)],
  ["audit", showAudit],
  ["jobs", showJobs],
  ["requests", () => undefined],
]);

function readAddress(): string[] {
  try {
    return location.hash.slice(1).split("/").map(decodeURIComponent);
  } catch {
    return [];
  }
}

function route(): void {
  const [wanted = "", ...rest] = readAddress();
  const section = SECTIONS.has(wanted) ? wanted : "queries";
  for (const part of document.querySelectorAll<HTMLElement>("[data-section]"))
    part.hidden = part.dataset.section !== section;
  for (const link of document.querySelectorAll<HTMLAnchorElement>("header a"))
    link.ariaCurrent = link.hash === `#${section}` ? "page" : null;
  keepingFocus(() => SECTIONS.get(section)?.(rest));
}

setInterval(() => location.hash === "#jobs" && !document.hidden && showJobs(), JOBS_EVERY_MS);

const focusForm = (): void =>
  document.querySelector<HTMLElement>("#query form :is(input, select, textarea, button)")?.focus();

const filter = byId<HTMLInputElement>("filter");
filter.oninput = route;
filter.onkeydown = (event) => {
  if (event.key !== "Enter") return;
  // Or the key would go on to the form, and run the query.
  event.preventDefault();
  document.querySelector<HTMLElement>("#query-list a")?.click();
};

// A query that was chosen by keyboard puts the keyboard in its form.
byId("query-list").onclick = (event) => {
  if (event.detail > 0 || !(event.target instanceof HTMLAnchorElement)) return;
  event.preventDefault();
  location.hash = event.target.hash;
  route();
  focusForm();
};

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || (event.target as Element).matches("input, textarea, select")) return;
  event.preventDefault();
  if (filter.closest("[hidden]")) location.hash = "queries";
  route();
  filter.select();
});
addEventListener("hashchange", route);

const events = new EventSource("/console/events");
events.addEventListener("state", ({ data }) => {
  state = JSON.parse(data);
  fill("connection", `On ${state.database}`);
  showProblems(state.diagnostics);
  route();
});
events.addEventListener("requests", ({ data }) => showRequests(JSON.parse(data)));
events.onerror = () => fill("connection", "Waiting for squeal dev…");
