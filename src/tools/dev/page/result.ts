import type { PlanNode } from "../../../database/connection.ts";
import { describeNode } from "../../runner/plan-text.ts";
import type { Trial, TriedStatement } from "../../runner/trial.ts";
import type { ShownQuery } from "../console-state.ts";
import { ask } from "./ask.ts";
import { badge, type Child, cellView, element, plural, table } from "./dom.ts";
import { failureView } from "./panel.ts";

function planTree(node: PlanNode, wholeCost: number): HTMLElement {
  const { title, figures, details } = describeNode(node);
  const share = element("meter", { max: wholeCost, ariaLabel: "Share of the whole cost" });
  share.value = Number(node["Total Cost"] ?? 0);
  share.hidden = !("Total Cost" in node);
  return element(
    "li",
    {},
    element(
      "div",
      { className: "step" },
      element("strong", {}, title),
      share,
      element("small", {}, figures),
      ...details.map((line) => element("code", {}, line)),
    ),
    node.Plans && element("ul", {}, ...node.Plans.map((child) => planTree(child, wholeCost))),
  );
}

function statementView({ sql, parameters, plan }: TriedStatement): HTMLElement {
  if (plan)
    return element(
      "ul",
      { className: "plan", ariaLabel: "Plan" },
      planTree(plan, Number(plan["Total Cost"]) || 1),
    );
  const values = parameters.map((value, index) => `-- $${index + 1} = ${value}`);
  return element("pre", {}, [sql, ...values].join("\n"));
}

export const codeCard = (title: string, code: string): HTMLElement =>
  element("section", {}, element("h3", {}, title), element("pre", {}, code));

const CALLER_HINT =
  "Give the provided variables or a header. Or untick “Run scopes”, to try the SQL alone.";

/** Runs a query, and gives what to show of it. */
export async function runView({ entry }: ShownQuery, trial: Trial): Promise<Child[]> {
  const result = await ask("run", { hash: entry.hash, trial });
  const { error, statements, table: shown, rowCount = 0, durationMs } = result;
  if (error) {
    const isAboutCaller = error.code === "UNAUTHENTICATED" || error.code === "SCOPE_REJECTED";
    return [
      failureView(
        `${error.status} ${error.code}`,
        error.message,
        isAboutCaller ? CALLER_HINT : undefined,
      ),
    ];
  }
  if (!shown) return (statements ?? []).map(statementView);
  const cut =
    shown.rows.length < rowCount ? `, of which the first ${shown.rows.length} are shown,` : "";
  const count = shown.columns.length === 0 ? "Done" : `${plural(rowCount, "row")}${cut}`;
  const fate =
    trial.mode === "commit"
      ? badge("Committed", "mutation")
      : entry.kind !== "read" && badge("Rolled back", "read");
  const rows = shown.rows.map((cells) => cells.map(cellView));
  return [
    element("p", {}, `${count} in ${durationMs.toFixed(1)} ms `, fate),
    shown.columns.length > 0 && table("Rows", shown.columns, rows),
  ];
}
