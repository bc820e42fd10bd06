import { ask } from "./ask.ts";
import { type Child, element, plural, quiet, table } from "./dom.ts";
import { Panel } from "./panel.ts";
import { problemView } from "./problems.ts";

const panel = new Panel("audit-report");

function part(title: string, columns: string[], rows: string[][]): Child[] {
  return rows.length === 0 ? [] : [element("h2", {}, title), table(title, columns, rows)];
}

export function showAudit(): void {
  void panel.load(async () => {
    const { diagnostics, access, silenced, unseenCode, queryCount } = await ask("audit", {});
    const queries = plural(queryCount, "query", "queries");
    return [
      element("h2", {}, "Findings"),
      ...diagnostics.map(problemView),
      diagnostics.length === 0 && quiet(`None, in ${queries}.`),
      ...part(
        "Who can read and write what",
        ["Table", "Action", "Who", "Rows", "Columns", "Queries"],
        access.map((one) => [
          one.table,
          one.action,
          one.who.join(" + ") || "anyone",
          one.rows,
          one.columns.join(", "),
          one.queries.join(", "),
        ]),
      ),
      ...part(
        "Code that the audit cannot see into",
        ["Kind", "Name", "File", "Who"],
        unseenCode.map(({ kind, name, file, who }) => [kind, name, file, who]),
      ),
      ...part(
        "Silenced",
        ["Query", "Rule", "Because"],
        silenced.map(({ query, rule, reason }) => [query, rule, reason]),
      ),
    ];
  }, "Auditing…");
}
