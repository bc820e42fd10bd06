import type { Trial } from "../../runner/trial.ts";
import type { ShownQuery } from "../console-state.ts";
import { badge, byId, type Child, element, fill, quiet } from "./dom.ts";
import { formFor } from "./form.ts";
import { failureView, resultView } from "./result.ts";

let shown: ShownQuery | undefined;
/**
 * Counts runs, so that a slow one cannot replace the result of a later one, or of another query.
 */
let runs = 0;

async function answerTo(query: ShownQuery, trial: Trial): Promise<Child[]> {
  try {
    const response = await fetch("/console/run", {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ hash: query.entry.hash, trial }),
    });
    if (!response.ok) return [failureView("Not run", await response.text())];
    return resultView(query, trial, await response.json());
  } catch {
    return [failureView("No answer", "squeal dev has stopped, or is restarting.")];
  }
}

async function run(query: ShownQuery, trial: Trial): Promise<void> {
  const own = ++runs;
  fill("result", quiet("Running…"));
  const view = await answerTo(query, trial);
  if (own === runs) fill("result", ...view);
}

export function showList(queries: ShownQuery[], current: ShownQuery | undefined): void {
  const wanted = byId<HTMLInputElement>("filter").value.trim().toLowerCase();
  const matching = queries.filter(({ id }) => id.toLowerCase().includes(wanted));
  const linkTo = (query: ShownQuery): HTMLElement =>
    element(
      "a",
      {
        id: `link-${query.id}`,
        href: `#queries/${encodeURIComponent(query.id)}`,
        className: query.entry.kind,
        ariaCurrent: query === current ? "page" : null,
      },
      query.entry.name,
    );
  // A file with one query is named after it, so its folder says more.
  const sizes = Map.groupBy(queries, ({ file }) => file);
  const groups = Map.groupBy(matching, ({ file }) =>
    sizes.get(file)?.length === 1 ? file.replace(/[^/]*$/, "") : file,
  );
  fill(
    "query-list",
    ...[...groups].flatMap(([place, members]) => [
      element("h2", {}, place || "./"),
      ...members.map(linkTo),
    ]),
    queries.length > 0 && matching.length === 0 && quiet("None matches."),
  );
}

export function showQuery(query: ShownQuery | undefined): void {
  if (query && JSON.stringify(query) === JSON.stringify(shown)) return;
  if (query?.id !== shown?.id || query?.entry.hash !== shown?.entry.hash) {
    runs++;
    fill("result");
  }
  shown = query;
  if (!query) {
    fill("query", quiet("No queries yet. Save a .squeal file, and it appears here."));
    fill("source");
    return;
  }
  const { entry, file, doc, result } = query;
  fill(
    "query",
    element(
      "div",
      { className: "title" },
      element("h2", {}, entry.name),
      badge(entry.kind, entry.kind),
      ...(entry.modifiers ?? []).map((modifier) => badge(`:${modifier}`)),
      ...[entry.Scope].flat().map((scope) => badge(`@${scope}`)),
      element("small", {}, file),
    ),
    doc && element("p", { className: "doc" }, doc),
    formFor(query, (trial) => void run(query, trial)),
  );
  const part = (title: string, code: string): HTMLElement =>
    element("section", {}, element("h3", {}, title), element("pre", {}, code));
  fill("source", part("SQL", entry.Query), part("Result type", result));
}
