import type { TableOutline } from "../../../model/schema.ts";
import type { ShownDiagnostic, ShownRequest } from "../console-state.ts";
import { badge, element, fill, quiet, table } from "./dom.ts";

export function showProblems(diagnostics: ShownDiagnostic[]): void {
  const view = ({ severity, code, message, place, frame, hint }: ShownDiagnostic): HTMLElement =>
    element(
      "div",
      { className: `problem ${severity}` },
      element(
        "p",
        {},
        element("strong", {}, place),
        " ",
        badge(`${severity} ${code}`),
        ` ${message}`,
      ),
      frame && element("pre", {}, frame),
      quiet(hint),
    );
  const isBroken = diagnostics.some(({ severity }) => severity === "error");
  fill(
    "problems",
    ...diagnostics.map(view),
    isBroken && quiet("The last good state is still being served."),
  );
}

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

export function showSchema(tables: TableOutline[]): void {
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
