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
    const { root, settings } = config;
    const file = findDatabaseFile(root, settings.server?.connectionString);
    if (settings.server?.connectionString === undefined) {
      const embedded = (await import("./migrate/embedded.ts")).createEmbeddedDatabase(root);
      return { ...(await openFileDriver(file, config)), embedded };
    }
    // An empty database in the place of a mistyped path would fail every request instead.
    if (!existsSync(file))
      throw new Failure(`The database ${file} does not exist. Run squeal migrate to create it.`);
    return openFileDriver(file, config);
  },

  async describeDatabase({ root, settings }) {
    return relative(root, findDatabaseFile(root, settings.server?.connectionString));
  },

  async openTestDatabase(options) {
    return (await import("./testing/database.ts")).openTestDatabase(options);
  },
};
