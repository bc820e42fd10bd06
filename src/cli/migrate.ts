import { join, resolve } from "node:path";
import { createInterface } from "node:readline/promises";
import { type Diagnostic, Failure } from "../base/diagnostics.ts";
import { workingTree, writeFiles } from "../base/files.ts";
import { type Config, loadConfig } from "../config/config.ts";
import { hasJobs } from "../config/jobs.ts";
import type { Migrator } from "../database/migrator.ts";
import { findEngine } from "../engines/index.ts";
import { planBaseline } from "../migrate/adopt.ts";
import { applyPending, REPAIR_ADVICE } from "../migrate/apply.ts";
import { writeMigration } from "../migrate/new-file.ts";
import { findRepairs } from "../migrate/repair.ts";
import { filesFor } from "../schema/baselines.ts";
import {
  computeStates,
  historyWarnings,
  pendingMigrations,
  type SchemaFiles,
} from "../schema/history.ts";
import { readMigrations, readSchemaFiles } from "../schema/read.ts";
import { plural, report, say, shownPath, showProgress } from "./output.ts";
import { UsageError, unknownCommand } from "./usage.ts";

interface MigrateArgs {
  action?: string;
  name?: string;
  config?: string;
  database?: string;
  out?: string;
  live?: boolean;
  retry?: boolean;
  force?: boolean;
  "out-of-order"?: boolean;
  yes?: boolean;
  "dry-run"?: boolean;
  "allow-remote"?: boolean;
}

type Action = (config: Config, args: MigrateArgs) => Promise<number>;

function findConnectionString(config: Config, { database }: MigrateArgs): string | undefined {
  if (database === undefined) config.requireEnvironment("server.connectionString");
  return database ?? config.settings.server?.connectionString;
}

/** The same, with a warning if a forgotten variable may be why there is none. */
function chooseDatabase(config: Config, args: MigrateArgs): string | undefined {
  const connectionString = findConnectionString(config, args);
  const isLeftEmpty = config.empty.some(({ message }) =>
    message.startsWith("server.connectionString"),
  );
  if (connectionString === undefined && isLeftEmpty)
    say.warn("server.connectionString is empty here, so this acts on the embedded database.");
  return connectionString;
}

export async function findDevDatabase(root: string): Promise<string | undefined> {
  const { findRunningDev, readDatabaseUrl } = await import("../tools/dev/address.ts");
  const url = readDatabaseUrl(root);
  return url && (await findRunningDev(root)) ? url : undefined;
}

/** Opens the database for one piece of work. Only work that changes it waits for other runs. */
async function withMigrator(
  config: Config,
  args: MigrateArgs,
  access: "read" | "change",
  work: (migrator: Migrator, files: SchemaFiles) => Promise<void>,
): Promise<number> {
  const { root } = config;
  const engine = findEngine(config);
  const warnings: Diagnostic[] = [];
  const files = readSchemaFiles(config, workingTree, engine, warnings);
  report(warnings, undefined);
  const connectionString = chooseDatabase(config, args);
  const sharing =
    access === "change"
      ? { onWait: () => say.info("Waiting for another squeal migrate to finish…") }
      : { findSharedUrl: () => findDevDatabase(root) };
  const migrator = await engine.openMigrator({
    root,
    connectionString,
    schema: files.schema,
    ...sharing,
  });
  await work(migrator, files).finally(() => migrator.close());
  return 0;
}

/** Whether the config has jobs, and their tables are yet to be made or upgraded. */
async function lacksJobTables({ settings }: Config, migrator: Migrator): Promise<boolean> {
  return hasJobs(settings) && ["missing", "outdated"].includes(await migrator.checkJobTables());
}

async function applyAndTell(
  config: Config,
  migrator: Migrator,
  files: SchemaFiles,
  args: MigrateArgs,
): Promise<void> {
  const { "dry-run": dryRun, "out-of-order": outOfOrder, retry, force } = args;
  const pending = await applyPending(migrator, files, findEngine(config).scripts, {
    dryRun,
    outOfOrder,
    retry,
    force,
    onWarnings: (warnings) => report(warnings, undefined),
    onStart: ({ name }) => showProgress(`Applying ${name}`),
    onApplied: ({ name }) => say.info(`${dryRun ? "Would apply" : "Applied"} ${name}`),
  });
  const needsJobTables = await lacksJobTables(config, migrator);
  if (needsJobTables && !dryRun) await migrator.installJobTables();
  if (needsJobTables) say.info(`${dryRun ? "Would set up" : "Set up"} the job tables`);
  if (!dryRun || (pending.length === 0 && !needsJobTables))
    say.success(`Nothing is pending on ${migrator.description}.`);
}

const up: Action = (config, args) =>
  withMigrator(config, args, args["dry-run"] ? "read" : "change", (migrator, files) =>
    applyAndTell(config, migrator, files, args),
  );

const status: Action = (config, args) =>
  withMigrator(config, args, "read", async (migrator, files) => {
    const applied = await migrator.readApplied();
    for (const [file, state] of computeStates(filesFor(files.schema, applied), applied))
      say.info(`${state.padEnd(10)} ${file.name}`);
    const needsJobTables = await lacksJobTables(config, migrator);
    if (hasJobs(config.settings))
      say.info(`${(needsJobTables ? "pending" : "applied").padEnd(10)} the job tables`);
    report(historyWarnings(files, applied, findEngine(config).scripts), undefined);
    const pending = pendingMigrations(files, applied, { remedy: REPAIR_ADVICE });
    const others = needsJobTables ? " and the job tables" : "";
    say.info(`${plural(pending.length, "file")}${others} pending on ${migrator.description}.`);
  });

const baseline: Action = (config, args) =>
  withMigrator(config, args, "change", async (migrator, files) => {
    const applied = (await migrator.readApplied()).filter(({ finished }) => finished);
    // This throws if the files and the history so far disagree.
    pendingMigrations(files, applied, { remedy: REPAIR_ADVICE, outOfOrder: true });
    const { marked, left, source } = await planBaseline(migrator, files.schema, applied, args.name);
    if (marked.length > 0) await migrator.markApplied(marked);
    if (source !== undefined) say.info(`Read the history in ${source}.`);
    else if (args.name === undefined)
      say.warn("No history table lists these files, so all of them are taken as applied.");
    for (const { name } of marked) say.info(`Recorded ${name}`);
    const count = plural(marked.length, "file");
    say.success(`Marked ${count} as applied on ${migrator.description}, without running any.`);
    for (const { name } of left) say.info(`Still pending: ${name}`);
  });

async function confirm({ yes }: MigrateArgs): Promise<boolean> {
  if (yes || !process.stdin.isTTY) return yes === true;
  using prompt = createInterface({ input: process.stdin, output: process.stderr });
  return /^y(es)?$/i.test((await prompt.question("Go on? [y/N] ")).trim());
}

const repair: Action = (config, args) =>
  withMigrator(config, args, "change", async (migrator, files) => {
    const repairs = findRepairs(files, await migrator.readApplied());
    for (const { description } of repairs) say.info(description);
    if (repairs.length > 0) {
      say.info(
        "Repairing runs none of these files. A statement that was added or changed will never run on this database.",
      );
      if (!(await confirm(args)))
        throw new Failure("Nothing was changed. To accept these files, pass --yes.");
      await migrator.repair(repairs);
    }
    say.success(`Repaired ${plural(repairs.length, "record")} on ${migrator.description}.`);
    const remedy = `delete its row from ${migrator.historyTable}`;
    pendingMigrations(files, await migrator.readApplied(), { remedy, outOfOrder: true });
  });

const reset: Action = async (config, args) => {
  const connectionString = findConnectionString(config, args);
  const remote =
    connectionString !== undefined && (await findEngine(config).findRemoteHost(connectionString));
  if (remote && !args["allow-remote"])
    throw new Failure(
      `reset drops everything, and ${remote} is not this machine. Pass --allow-remote if you mean it.`,
    );
  return withMigrator(config, args, "change", async (migrator, files) => {
    await migrator.wipe(files.schema);
    say.info(`Emptied ${migrator.description}.`);
    await applyAndTell(config, migrator, files, { force: true });
  });
};

const create: Action = async (config, { name, live, config: configPath }) => {
  if (name === undefined && !live)
    throw new UsageError("Name the migration: squeal migrate new NAME");
  const text = live
    ? await (await import("../project/live-migration.ts")).liveMigration(config, configPath)
    : "-- Write the change here. It runs in one transaction.\n";
  say.success(`Created ${shownPath(writeMigration(config, name ?? "live_triggers", text))}`);
  return 0;
};

const pull: Action = async (config, args) => {
  const connectionString = findConnectionString(config, args);
  if (connectionString === undefined)
    throw new Failure(
      "pull needs a live database. Pass --database, or set server.connectionString.",
    );
  const engine = findEngine(config);
  const path = args.out === undefined ? join(config.root, "schema.sql") : resolve(args.out);
  const bytes = workingTree.read(path);
  const existing = bytes && { shownPath: shownPath(path), text: Buffer.from(bytes).toString() };
  writeFiles([
    { path, text: await engine.dumpSchema({ root: config.root, connectionString }, existing) },
  ]);
  const isUsed = readMigrations(config, workingTree, engine).some((file) => file.path === path);
  const advice = isUsed ? "" : '. To take types from it, list it under "schema" in the config';
  say.success(`Wrote ${shownPath(path)}${advice}.`);
  return 0;
};

const push: Action = async (config, args) => {
  if (findConnectionString(config, args) !== undefined)
    throw new Failure("push is for the embedded database alone. Give a real one a migration.");
  const mayLose = (losses: string[]): Promise<boolean> => {
    say.warn(`This loses:\n${losses.map((loss) => `  ${loss}`).join("\n")}`);
    return confirm(args);
  };
  const engine = findEngine(config);
  const { schema } = readSchemaFiles(config, workingTree, engine);
  const kept = await engine.pushEmbedded(config.root, schema, mayLose);
  if (kept === undefined) throw new Failure("Nothing was changed. To accept the loss, pass --yes.");
  say.success(`The embedded database matches the schema. The one before it is in ${kept}.`);
  return 0;
};

const backup: Action = async (config, args) => {
  const engine = findEngine(config);
  if (!engine.backUp)
    throw new Failure(
      `backup is for a database that is one file. Back ${engine.dialect.title} up with its own tools.`,
    );
  if (!args.name) throw new UsageError("Name the file to write: squeal migrate backup FILE");
  const path = resolve(args.name);
  const connectionString = chooseDatabase(config, args);
  await engine.backUp({ root: config.root, connectionString }, path);
  say.success(`Wrote ${shownPath(path)}.`);
  return 0;
};

const ACTIONS = new Map(
  Object.entries({ new: create, status, baseline, repair, reset, pull, push, backup }),
);

export function runMigrate(args: MigrateArgs): Promise<number> {
  const action = args.action === undefined ? up : ACTIONS.get(args.action);
  if (!action) throw unknownCommand(args.action ?? "", ACTIONS.keys());
  // Ignoring it would do for real what was only asked about.
  if (args["dry-run"] && action !== up)
    throw new UsageError("--dry-run goes with plain squeal migrate.");
  if (args.name !== undefined && ![create, baseline, backup].includes(action))
    throw new UsageError(`Unexpected argument ${args.name}.`);
  return action(loadConfig(args.config), args);
}
