import type { ConsoleState } from "../console-state.ts";
import { byId, fill } from "./dom.ts";
import { showProblems, showRequests, showSchema } from "./panels.ts";
import { showList, showQuery } from "./queries.ts";

const SECTIONS = ["queries", "schema", "requests"];

let state: ConsoleState = { database: "", queries: [], diagnostics: [], tables: [], routes: [] };
let chosen: string | undefined;

/** A save redraws the page under the keyboard, which must not lose its place. */
function keepingFocus(draw: () => void): void {
  const id = document.activeElement?.id;
  draw();
  if (id && document.activeElement?.id !== id) byId(id)?.focus();
}

function route(): void {
  const [wanted = "", id] = location.hash.slice(1).split("/");
  const section = SECTIONS.includes(wanted) ? wanted : "queries";
  chosen = id ?? chosen;
  for (const part of document.querySelectorAll<HTMLElement>("[data-section]"))
    part.hidden = part.dataset.section !== section;
  for (const link of document.querySelectorAll<HTMLAnchorElement>("header a"))
    link.ariaCurrent = link.hash === `#${section}` ? "page" : null;
  const query =
    state.queries.find((one) => encodeURIComponent(one.id) === chosen) ?? state.queries[0];
  keepingFocus(() => {
    showList(state.queries, query);
    showQuery(query);
  });
}

const focusForm = (): void =>
  document.querySelector<HTMLElement>("form :is(input, select, textarea, button)")?.focus();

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
  showSchema(state.tables);
  route();
});
events.addEventListener("requests", ({ data }) => showRequests(JSON.parse(data)));
events.onerror = () => fill("connection", "Waiting for squeal dev…");
