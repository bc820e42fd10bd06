import { Failure } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import type { EngineName } from "../config/settings.ts";
import type { Engine } from "../database/engine.ts";

// This file is the only way into `engines/` from outside it.

/** `require` loads an engine at its first use, so that a project pays for its own alone. */
const LOADERS: Record<EngineName, () => Engine> = {
  postgres: () =>
    (require("./postgres/engine.ts") as typeof import("./postgres/engine.ts")).postgres,
  sqlite: () => (require("./sqlite/engine.ts") as typeof import("./sqlite/engine.ts")).sqlite,
};

const loaded = new Map<EngineName, Engine>();

export const loadEngine = (name: EngineName): Engine =>
  loaded.getOrInsertComputed(name, LOADERS[name]);

/** The engine that a project uses. */
export const findEngine = (config: Pick<Config, "settings"> | undefined): Engine =>
  loadEngine(config?.settings.engine ?? "postgres");

/** The project's database, if it is a file. A bad connection string is reported where it is opened. */
export function locateDatabaseFile(config: Pick<Config, "root" | "settings">): string | undefined {
  try {
    return findEngine(config).findDatabaseFile?.(
      config.root,
      config.settings.server?.connectionString,
    );
  } catch (error) {
    if (error instanceof Failure) return undefined;
    throw error;
  }
}
