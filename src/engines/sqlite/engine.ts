import type { Engine } from "../../database/engine.ts";
import { analysing } from "./analysing.ts";
import { PROCESS_COMMAND } from "./driver/protocol.ts";
import { migrating } from "./migrating.ts";
import { serving } from "./serving.ts";

export const sqlite: Engine = {
  name: "sqlite",
  supports: new Set(),
  reportsInsertId: true,
  ...analysing,
  ...serving,
  ...migrating,
  helperProcess: {
    command: PROCESS_COMMAND,
    run: async () => (await import("./driver/process.ts")).runDatabaseProcess(),
  },
};
