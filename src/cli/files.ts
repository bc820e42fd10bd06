import { findKeyPlaces, findUnnamedFiles } from "../app/files/prune.ts";
import { openStorage } from "../app/files/storage.ts";
import { Problem } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import { loadConfig } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import { readMigrations } from "../schema/read.ts";
import { findDevDatabase } from "./migrate.ts";
import { plural, print, say, showProgress } from "./output.ts";
import { unknownCommand } from "./usage.ts";

interface FilesArgs {
  action: string;
  yes?: boolean;
  database?: string;
  config?: string;
}

export async function runFiles({
  action,
  yes,
  database,
  config: path,
}: FilesArgs): Promise<number> {
  if (action !== "prune") throw unknownCommand(`files ${action}`, ["files prune"]);
  const config = loadConfig(path);
  // A variable that was forgotten must not have one database judge another one's files.
  const subject = database === undefined ? /^(storage|server\.connectionString)/ : /^storage/;
  const empty = config.empty.filter(({ message }) => subject.test(message));
  const hint =
    "prune never guesses which database goes with the files. Set it, or pass --database, such as the URL that squeal dev prints.";
  if (empty.length > 0) throw new Problem(...empty.map((one) => ({ ...one, hint })));
  if (database === undefined) config.requireEnvironment("server.connectionString");
  const storage = openStorage(config);
  const engine = findEngine(config);
  const schema = readMigrations(config, workingTree, engine);
  showProgress("Looking for files that no row names");
  const places = await findKeyPlaces(config, schema);
  const migrator = await engine.openMigrator({
    root: config.root,
    connectionString: database ?? config.settings.server?.connectionString,
    schema,
    findSharedUrl: () => findDevDatabase(config.root),
  });
  const unnamed = await findUnnamedFiles(storage, migrator, { schema, ...places }, (message) =>
    say.warn(message),
  ).finally(() => migrator.close());
  for (const { key } of unnamed) {
    if (yes) await storage.remove(key);
    print(key);
  }
  const bytes = unnamed.reduce((sum, { size }) => sum + size, 0);
  const summary = `${plural(unnamed.length, "file")} (${plural(bytes, "byte")}) from ${storage.description}`;
  if (yes) say.success(`Removed ${summary}.`);
  else say.info(`Would remove ${summary}. Add --yes to go ahead.`);
  return 0;
}
