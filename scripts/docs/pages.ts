import { readFileSync } from "node:fs";
import { join } from "node:path";
import { printCommands } from "./commands.ts";
import { printConfig } from "./config.ts";
import { printDiagnostics } from "./diagnostics.ts";
import { printSupport } from "./engines.ts";

/** A reference page whose introduction is written in place, and whose rest comes from the code. */
interface GeneratedPage {
  path: string;
  /** The files to edit in place of the generated part. */
  from: string;
  print(): string;
}

export const GENERATED_PAGES: GeneratedPage[] = [
  {
    path: "docs/reference/config.md",
    from: "src/config/settings.ts and scripts/docs/setting-notes.ts",
    print: printConfig,
  },
  {
    path: "docs/reference/commands.md",
    from: "src/cli/commands.ts and scripts/docs/commands.ts",
    print: printCommands,
  },
  {
    path: "docs/reference/diagnostics.md",
    from: "src/base/diagnostic-codes.ts",
    print: printDiagnostics,
  },
  {
    path: "docs/engines/README.md",
    from: "src/database/capabilities.ts and each engine's engine.ts",
    print: printSupport,
  },
];

const MARKER = "<!-- npm run docs writes the rest of this page";

export const locatePage = ({ path }: GeneratedPage): string => join(import.meta.dir, "../..", path);

/** The text that the page should have: its introduction on disk, then what the code says today. */
export function renderPage(page: GeneratedPage): string {
  const [introduction = ""] = readFileSync(locatePage(page), "utf8").split(MARKER);
  return `${introduction.trimEnd()}\n\n${MARKER} from\n${page.from}. -->\n\n${page.print()}\n`;
}
