import { relative } from "node:path";
import { workingTree } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import type { Driver } from "../database/driver.ts";
import { findEngine } from "../engines/index.ts";
import type { Log } from "./log.ts";

/** Opens the project's database. An embedded one is first brought in line with the schema files. */
export async function openDatabase(
  config: Config,
  log: Pick<Log, "notice">,
  { seed }: { seed?: boolean } = {},
): Promise<Driver> {
  const engine = findEngine(config);
  const warn = (message: string): void => log.notice(message, "warn");
  if (config.settings.server?.connectionString !== undefined)
    return engine.openDriver(config, { warn });

  const { readSchemaFiles, readSeeds } = await import("../schema/read.ts");
  const files = readSchemaFiles(config, workingTree, engine);
  const seeds = seed ? readSeeds(config, workingTree, engine) : undefined;
  const driver = await engine.openDriver(config, { warn, schema: files.schema });
  const { embedded, title } = driver;
  if (!embedded) return driver;
  const { notices, diagnostics } = await embedded
    .upgrade({ ...files, seeds })
    .catch(async (error) => {
      await driver.close();
      throw error;
    });
  log.notice(
    `No connectionString is set, so Squeal runs embedded ${title}, stored in ${embedded.location}.`,
  );
  for (const notice of notices) log.notice(notice);
  for (const { span, message } of diagnostics)
    log.notice(`${relative(config.root, span.source.path)}: ${message}`);
  return driver;
}
