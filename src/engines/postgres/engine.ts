import { CAPABILITIES, type Capability } from "../../database/capabilities.ts";
import type { Engine } from "../../database/engine.ts";
import { analysing } from "./analysing.ts";
import { EMBEDDED_PROCESS_COMMAND } from "./embedded/protocol.ts";
import { migrating } from "./migrating.ts";
import { serving } from "./serving.ts";

export const postgres: Engine = {
  name: "postgres",
  supports: new Set(Object.keys(CAPABILITIES) as Capability[]),
  ...analysing,
  ...serving,
  ...migrating,
  helperProcess: {
    command: EMBEDDED_PROCESS_COMMAND,
    run: async () => (await import("./embedded/process.ts")).runEmbeddedProcess(),
  },
};
