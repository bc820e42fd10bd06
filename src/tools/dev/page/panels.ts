import type { TableOutline } from "../../../model/schema.ts";
import type { ShownRequest } from "../console-state.ts";
import { drawDiagram } from "./diagram.ts";
import { badge, element, fill, quiet, table } from "./dom.ts";

function tableCard({
  written,
  kind,
  comment,
  secured,
  columns,
  constraints,
}: TableOutline): HTMLElement {
  const rows = columns.map((column) => [
    column.written,
    column.nullable ? column.type : `${column.type} not null`,
    [column.default, column.comment].filter(Boolean).join("\n"),
  ]);
  return element(
    "section",
    {},
    element(
      "div",
      { className: "title" },
      element("h2", {}, written),
      badge(kind),
      secured && badge("row-level security"),
    ),
    comment && element("p", { className: "doc" }, comment),
    table(`Columns of ${written}`, ["Column", "Type", "Default and comment"], rows),
    constraints.length > 0 && element("pre", {}, constraints.join("\n")),
  );
}

let drawn: string | undefined;

export function showSchema(tables: TableOutline[]): void {
  // Laying out a large schema takes a while.
  if (JSON.stringify(tables) === drawn) return;
  drawn = JSON.stringify(tables);
  fill("diagram", tables.length > 0 && drawDiagram(tables));
  fill(
    "tables",
    ...tables.map(tableCard),
    tables.length === 0 && quiet("The schema has no tables."),
  );
}

export function showRequests(requests: ShownRequest[]): void {
  const rows = requests.map(({ time, query, status, outcome, durationMs, message }) => [
    new Date(time).toLocaleTimeString(),
    query,
    badge(`${status} ${outcome}`, status < 400 ? "read" : "failed"),
    `${durationMs.toFixed(1)} ms`,
    message,
  ]);
  const columns = ["Time", "Query", "Outcome", "Took", "Cause"];
  fill(
    "request-list",
    rows.length > 0 ? table("Recent requests", columns, rows) : quiet("No requests yet."),
  );
}
