import type { Diagnostic } from "../base/diagnostics.ts";
import type { ProjectFiles } from "../base/files.ts";
import { spanAt } from "../base/source-file.ts";
import type { Config } from "../config/config.ts";
import { checkCapabilities, refuseCapability } from "../database/capabilities.ts";
import { findEngine } from "../engines/index.ts";
import { listCodeModules } from "./check-modules.ts";

const POOL_IMPORT = /^[ \t]*import\s*\{[^}]*\bpool\b[^}]*\}\s*from\s*["']@squeal\/server["']/m;

/** What the project asks for, and its engine cannot do. */
export function checkEngine(config: Config, files: ProjectFiles): Diagnostic[] {
  const engine = findEngine(config);
  const modules = engine.supports.has("libraryPool") ? [] : listCodeModules(config, files);
  const poolUses = modules.flatMap((source) => {
    const found = POOL_IMPORT.exec(source.text);
    return found
      ? refuseCapability(engine, "libraryPool", spanAt(source, found.index, found[0].length))
      : [];
  });
  return [...checkCapabilities(engine, config), ...poolUses];
}
