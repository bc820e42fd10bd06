import { existsSync } from "node:fs";
import { relative } from "node:path";
import { Failure } from "../../base/diagnostics.ts";
import type { Serving } from "../../database/driver.ts";
import { statementRules } from "./driver/statements.ts";
import { findDatabaseFile } from "./location.ts";

export const serving: Serving = {
  statements: statementRules,

  async openDriver(config, options) {
    const { createOfflineDriver, openFileDriver } = await import("./driver/driver.ts");
    if (options.offline) return createOfflineDriver();
    const file = findDatabaseFile(config.root, config.settings.server?.connectionString);
    // An empty database in the place of a mistyped path would fail every request instead.
    if (!existsSync(file))
      throw new Failure(`The database ${file} does not exist. Run squeal migrate to create it.`);
    return openFileDriver(file, config);
  },

  async describeDatabase({ root, settings }) {
    return relative(root, findDatabaseFile(root, settings.server?.connectionString));
  },
};
