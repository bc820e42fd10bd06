import { ENGINE_NAMES } from "../../src/config/settings.ts";
import { CAPABILITIES, type Capability } from "../../src/database/capabilities.ts";
import { loadEngine } from "../../src/engines/index.ts";
import { code } from "./markdown.ts";

export function printSupport(): string {
  const engines = ENGINE_NAMES.map(loadEngine);
  const head = ["Feature", "Asked for by", ...engines.map(({ dialect }) => dialect.title)];
  const rows = Object.entries(CAPABILITIES).map(([name, { title, settings }]) => [
    title.replace(/^./, (letter) => letter.toUpperCase()),
    settings.map(code).join(", ") || "An import",
    ...engines.map(({ supports }) => (supports.has(name as Capability) ? "yes" : "no")),
  ]);
  // The formatter pads a table's columns, and the page must stay as it is written here.
  const widths = head.map((_, index) =>
    Math.max(...[head, ...rows].map((cells) => cells[index]?.length ?? 0)),
  );
  const print = (cells: string[]): string =>
    `| ${cells.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join(" | ")} |`;
  return [head, widths.map((width) => "-".repeat(width)), ...rows].map(print).join("\n");
}
