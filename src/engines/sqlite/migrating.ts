import { Failure } from "../../base/diagnostics.ts";
import type { Migrating } from "../../database/migrator.ts";
import { findDatabaseFile } from "./location.ts";
import { scripts } from "./schema/script.ts";

export const migrating: Migrating = {
  scripts,
  findDatabaseFile,

  async openMigrator(options) {
    return (await import("./migrate/migrator.ts")).openMigrator(options);
  },

  findRemoteHost: async () => undefined,

  async dumpSchema({ root, connectionString }, existing) {
    const { dumpSchema } = await import("./migrate/dump.ts");
    return dumpSchema(findDatabaseFile(root, connectionString), existing);
  },

  async pushEmbedded(root, schema, mayLose) {
    return (await import("./migrate/embedded.ts")).pushEmbedded(root, schema, mayLose);
  },

  async backUp({ root, connectionString }, path) {
    const { backUp } = await import("./migrate/backup.ts");
    return backUp(findDatabaseFile(root, connectionString), path);
  },

  async describeCarriedSchema(schema) {
    return (await import("./migrate/carried.ts")).describeCarriedSchema(schema);
  },

  async writeLiveTriggers() {
    throw new Failure(
      "SQLite needs no triggers: live queries hear of other programs' writes without them.",
    );
  },
};
