import type { ShownQuery } from "../console-state.ts";
import { badge, byId, element, fill, quiet } from "./dom.ts";
import { formFor } from "./form.ts";
import { Panel } from "./panel.ts";
import { codeCard, runView } from "./result.ts";

let shown: ShownQuery | undefined;
const result = new Panel("result");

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
  if (query?.id !== shown?.id || query?.entry.hash !== shown?.entry.hash) result.clear();
  shown = query;
  if (!query) {
    fill("query", quiet("No queries yet. Save a .squeal file, and it appears here."));
    fill("source");
    return;
  }
  const { entry, file, doc } = query;
  fill(
    "query",
    element(
      "div",
      { className: "title" },
      element("h2", {}, entry.name),
      badge(entry.kind, entry.kind),
      ...(entry.modifiers ?? []).map((modifier) => badge(`:${modifier}`)),
      ...[entry.Scope].flat().map((scope) => badge(`@${scope}`)),
      ...(entry.routes ?? []).map((line) => badge(`@route ${line}`)),
      element("small", {}, file),
    ),
    doc && element("p", { className: "doc" }, doc),
    formFor(query, "", (trial) => void result.load(() => runView(query, trial), "Running…")),
  );
  fill("source", codeCard("SQL", entry.Query), codeCard("Result type", query.result));
}
