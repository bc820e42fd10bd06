import { parseArgs } from "node:util";
import { findClientRoot } from "../config/client-folder.ts";
import { loadConfig } from "../config/config.ts";
import { findRunningDev } from "../tools/dev/address.ts";
import { print } from "./output.ts";

/** `squeal __layout` tells the Vite plugin about a project, so that it need not read the config. */
export async function runLayout(args: string[]): Promise<number> {
  const { values } = parseArgs({ args, options: { config: { type: "string" } } });
  const config = loadConfig(values.config);
  const { root } = config;
  const consoleUrl = await findRunningDev(root);
  print(JSON.stringify({ root, clientRoot: findClientRoot(config), consoleUrl }));
  return 0;
}
