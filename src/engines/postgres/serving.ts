import type { Serving } from "../../database/driver.ts";
import { statementRules } from "./driver/statements.ts";

export const serving: Serving = {
  statements: statementRules,

  async openDriver(config, options) {
    if (options.offline) return (await import("./driver/driver.ts")).createOfflineDriver();
    const url = config.settings.server?.connectionString;
    if (url === undefined)
      return (await import("./driver/embedded.ts")).openEmbeddedDriver(config, options);
    return (await import("./driver/remote.ts")).openRemoteDriver(url, config, options);
  },

  async describeDatabase(config) {
    const url = config.settings.server?.connectionString;
    if (url === undefined) return "embedded Postgres";
    const { DatabaseAddress } = await import("./address/address.ts");
    return new DatabaseAddress(url).describe();
  },

  async openTestDatabase(options) {
    return (await import("./testing/database.ts")).openTestDatabase(options);
  },
};
