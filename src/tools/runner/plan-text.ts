import type { PlanNode } from "../../database/connection.ts";

const DETAILS = /(Cond|Filter|Key|Conflict Resolution|Sort Method)$/;

const rows = (count: unknown): string => (count === 1 ? "1 row" : `${count} rows`);

/** What `--analyze` has measured of a node. Empty without it. */
function describeRun(node: PlanNode): string {
  const loops = Number(node["Actual Loops"]);
  if (Number.isNaN(loops)) return "";
  if (loops === 0) return "never ran";
  const repeats = loops > 1 ? `, ${loops} times` : "";
  return `took ${node["Actual Total Time"]} ms for ${rows(node["Actual Rows"])}${repeats}`;
}

/** A plan node in words, for the terminal and the console alike. */
export function describeNode(node: PlanNode): {
  title: string;
  figures: string;
  details: string[];
} {
  const joinType = node["Join Type"] === "Inner" ? undefined : node["Join Type"];
  const table = node["Relation Name"] ?? node["CTE Name"] ?? node["Function Name"];
  const title = [
    node["Subplan Name"] && `${node["Subplan Name"]}:`,
    node["Node Type"] === "ModifyTable" ? node.Operation : node["Node Type"],
    joinType && `(${joinType})`,
    node["Index Name"] && `using ${node["Index Name"]}`,
    table && `on ${table}`,
  ];
  // Not every database shows its estimates.
  const estimate =
    "Total Cost" in node && `cost ${node["Total Cost"]}, about ${rows(node["Plan Rows"])}`;
  return {
    title: title.filter(Boolean).join(" "),
    figures: [estimate, describeRun(node)].filter(Boolean).join("; "),
    details: Object.keys(node).flatMap((name) =>
      DETAILS.test(name) && node[name] ? [`${name}: ${[node[name]].flat().join(", ")}`] : [],
    ),
  };
}

export function planLines(node: PlanNode): string[] {
  const { title, figures, details } = describeNode(node);
  const children = node.Plans ?? [];
  const branches = children.flatMap((child, index) => {
    const [first, rest] = index === children.length - 1 ? ["└─ ", "   "] : ["├─ ", "│  "];
    return planLines(child).map((line, number) => (number === 0 ? first : rest) + line);
  });
  return [
    figures ? `${title}  (${figures})` : title,
    ...details.map((line) => `${children.length > 0 ? "│" : " "} ${line}`),
    ...branches,
  ];
}
