import type { Migrating } from "../../database/migrator.ts";
import { scripts } from "./schema/prepare.ts";

const LOOPBACK = /^(localhost|127\.0\.0\.1|::1)$/i;

export const migrating: Migrating = {
  scripts,

  async openMigrator(options) {
    return (await import("./migrate/migrator.ts")).openMigrator(options);
  },

  async findRemoteHost(connectionString) {
    const { DatabaseAddress } = await import("./address/address.ts");
    const { hosts } = new DatabaseAddress(connectionString);
    return hosts.find(({ address, socket }) => !socket && !LOOPBACK.test(address))?.address;
  },

  async dumpSchema({ connectionString }, existing) {
    return (await import("./migrate/dump.ts")).dumpSchema(connectionString, existing);
  },

  async pushEmbedded(root, schema, mayLose) {
    const { DATA_DIRECTORY } = await import("./embedded/lock.ts");
    const { claimEmbedded } = await import("./migrate/migrator.ts");
    const { pushSchema } = await import("./migrate/push.ts");
    const isPushed = await pushSchema(await claimEmbedded(root), schema, mayLose);
    return isPushed ? `${DATA_DIRECTORY}.before-push` : undefined;
  },

  async writeLiveTriggers(tables) {
    return (await import("./migrate/live-triggers.ts")).liveTriggersSql(tables);
  },
};
