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
  return [head, head.map(() => "---"), ...rows]
    .map((cells) => `| ${cells.join(" | ")} |`)
    .join("\n");
}
