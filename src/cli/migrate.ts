import { join, resolve } from "node:path";
import { createInterface } from "node:readline/promises";
import { type Diagnostic, errorAt, Failure, Problem } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import { type Config, loadConfig } from "../config/config.ts";
import type { Migrator } from "../database/migrator.ts";
import { findEngine } from "../engines/index.ts";
import { DatabaseAddress } from "../engines/postgres/address/address.ts";
import { DATA_DIRECTORY, lockDataDirectory } from "../engines/postgres/embedded/lock.ts";
import {
  CREATE_MIGRATIONS_TABLE,
  hasHistory,
  readApplied,
  recordSql,
} from "../engines/postgres/migrate/history-table.ts";
import { migrating } from "../engines/postgres/migrating.ts";
import { findDoubts } from "../engines/postgres/schema/doubts.ts";
import { checkNotMigratedElsewhere, planBaseline } from "../migrate/adopt.ts";
import { findRepairs, repairSql } from "../migrate/repair.ts";
import { writeFiles } from "../project/outputs.ts";
import {
  filesFor,
  historyWarnings,
  pendingMigrations,
  type SchemaFiles,
  statesOf,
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

function connectionStringOf(config: Config, { database }: MigrateArgs): string | undefined {
  if (database === undefined) config.requireEnvironment("server.connectionString");
  return database ?? config.settings.server?.connectionString;
}

async function lockEmbedded(config: Config): Promise<string> {
  const directory = lockDataDirectory(config.root);
  (await import("../engines/postgres/migrate/embedded.ts")).lockStorage(directory);
  return directory;
}

/** What only reads can go through a running `squeal dev`, which holds the embedded database. */
async function openEmbedded(
  config: Config,
  { schema }: SchemaFiles,
  changes: boolean,
): Promise<Migrator> {
  const shared = changes
    ? undefined
    : await (await import("../tools/dev/running-database.ts")).openThroughDev(config.root);
  if (shared) return shared;
  return (await import("../engines/postgres/migrate/embedded.ts")).EmbeddedMigrator.open(
    await lockEmbedded(config),
    schema,
  );
}

async function withTarget(
  config: Config,
  args: MigrateArgs,
  changes: boolean,
  work: (target: Migrator, files: SchemaFiles) => Promise<void>,
): Promise<number> {
  const warnings: Diagnostic[] = [];
  const files = readSchemaFiles(config, workingTree, findEngine(config), warnings);
  report(warnings, undefined);
  const url = connectionStringOf(config, args);
  if (
    url === undefined &&
    config.empty.some(({ message }) => message.startsWith("server.connectionString"))
  )
    say.warn("server.connectionString is empty here, so this acts on the embedded database.");
  const onWait = (): void => say.info("Waiting for another squeal migrate to finish…");
  const target =
    url === undefined
      ? await openEmbedded(config, files, changes)
      : await (await import("../engines/postgres/migrate/remote.ts")).RemoteMigrator.open(
          url,
          changes ? onWait : undefined,
        );
  await work(target, files).finally(() => target.close());
  return 0;
}

const REMEDY = "run squeal migrate repair if it was only moved or reformatted";

async function applyPending(
  target: Migrator,
  files: SchemaFiles,
  args: MigrateArgs,
): Promise<void> {
  const { "dry-run": dryRun, "out-of-order": outOfOrder, retry, force } = args;
  const applied = (await readApplied(target)).filter(({ finished }) => finished || !retry);
  report(historyWarnings(files, applied, migrating.scripts), undefined);
  const pending = pendingMigrations(files, applied, { remedy: REMEDY, outOfOrder });
  const doubts = force
    ? []
    : pending.flatMap(findDoubts).filter(({ stopsMigrate }) => stopsMigrate);
  if (doubts.length > 0) {
    throw new Problem(
      ...doubts.map(({ warning: { span, code, message, hint } }) =>
        errorAt(
          span,
          code,
          `${message} Nothing was run.`,
          `${hint} To go ahead as it is, pass --force.`,
        ),
      ),
    );
  }
  if (pending.length > 0 && !force) await checkNotMigratedElsewhere(target, files.schema, pending);
  if (pending.length > 0 && !dryRun && !(await hasHistory(target)))
    await target.run(CREATE_MIGRATIONS_TABLE);
  if (retry && !dryRun && pending.length > 0)
    await target.run("DELETE FROM squeal.migrations WHERE applied_at IS NULL");
  for (const migration of pending) {
    showProgress(`Applying ${migration.name}`);
    if (!dryRun) await target.apply(migration);
    say.info(`${dryRun ? "Would apply" : "Applied"} ${migration.name}`);
  }
  if (!dryRun || pending.length === 0) say.success(`Nothing is pending on ${target.description}.`);
}

const up: Action = (config, args) =>
  withTarget(config, args, !args["dry-run"], (target, files) => applyPending(target, files, args));

const status: Action = (config, args) =>
  withTarget(config, args, false, async (target, files) => {
    const applied = await readApplied(target);
    for (const [file, state] of statesOf(filesFor(files.schema, applied), applied))
      say.info(`${state.padEnd(10)} ${file.name}`);
    report(historyWarnings(files, applied, migrating.scripts), undefined);
    const pending = pendingMigrations(files, applied, { remedy: REMEDY });
    say.info(`${plural(pending.length, "file")} pending on ${target.description}.`);
  });

const baseline: Action = (config, args) =>
  withTarget(config, args, true, async (target, files) => {
    const applied = (await readApplied(target)).filter(({ finished }) => finished);
    // This throws if the files and the history so far disagree.
    pendingMigrations(files, applied, { remedy: REMEDY, outOfOrder: true });
    const { marked, left, source } = await planBaseline(target, files.schema, applied, args.name);
    const statements = [
      CREATE_MIGRATIONS_TABLE,
      "DELETE FROM squeal.migrations WHERE applied_at IS NULL",
      ...marked.map((file) => recordSql(file)),
    ];
    if (marked.length > 0) await target.run(statements.join("; "));
    if (source !== undefined) say.info(`Read the history in ${source}.`);
    else if (args.name === undefined)
      say.warn("No history table lists these files, so all of them are taken as applied.");
    for (const { name } of marked) say.info(`Recorded ${name}`);
    say.success(
      `Marked ${plural(marked.length, "file")} as applied on ${target.description}, without running any.`,
    );
    for (const { name } of left) say.info(`Still pending: ${name}`);
  });

async function confirm({ yes }: MigrateArgs): Promise<boolean> {
  if (yes || !process.stdin.isTTY) return yes === true;
  using prompt = createInterface({ input: process.stdin, output: process.stderr });
  return /^y(es)?$/i.test((await prompt.question("Go on? [y/N] ")).trim());
}

const repair: Action = (config, args) =>
  withTarget(config, args, true, async (target, files) => {
    const repairs = findRepairs(files, await readApplied(target));
    for (const { description } of repairs) say.info(description);
    if (repairs.length > 0) {
      say.info(
        "Repairing runs none of these files. A statement that was added or changed will never run on this database.",
      );
      if (!(await confirm(args)))
        throw new Failure("Nothing was changed. To accept these files, pass --yes.");
      await target.run(repairs.map(repairSql).join("; "));
    }
    say.success(`Repaired ${plural(repairs.length, "record")} on ${target.description}.`);
    const remedy = "delete its row from squeal.migrations";
    pendingMigrations(files, await readApplied(target), { remedy, outOfOrder: true });
  });

const reset: Action = (config, args) => {
  const text = connectionStringOf(config, args);
  const hosts = text === undefined ? [] : new DatabaseAddress(text).hosts;
  const remote = hosts.find(
    ({ address, socket }) => !socket && !/^(localhost|127\.0\.0\.1|::1)$/i.test(address),
  )?.address;
  if (remote && !args["allow-remote"])
    throw new Failure(
      `reset drops everything, and ${remote} is not this machine. Pass --allow-remote if you mean it.`,
    );
  return withTarget(config, args, true, async (target, files) => {
    await target.wipe(files.schema);
    say.info(`Emptied ${target.description}.`);
    await applyPending(target, files, { force: true });
  });
};

const create: Action = async (config, { name, live, config: configPath }) => {
  if (name === undefined && !live)
    throw new UsageError("Name the migration: squeal migrate new NAME");
  const { liveMigration, writeMigration } = await import("../project/new-migration.ts");
  const text = live
    ? await liveMigration(config, configPath)
    : "-- Write the change here. It runs in one transaction.\n";
  say.success(`Created ${shownPath(writeMigration(config, name ?? "live_triggers", text))}`);
  return 0;
};

const pull: Action = async (config, args) => {
  const text = connectionStringOf(config, args);
  if (text === undefined)
    throw new Failure(
      "pull needs a live database. Pass --database, or set server.connectionString.",
    );
  if (!Bun.which("pg_dump"))
    throw new Failure("pull needs pg_dump on the PATH, at least as new as the server.");
  const path = args.out === undefined ? join(config.root, "schema.sql") : resolve(args.out);
  const existing = workingTree.read(path);
  if (existing && !Buffer.from(existing).includes("PostgreSQL database dump"))
    throw new Failure(`${shownPath(path)} was not written by pull. Move it, or pass --out.`);
  const { connectionString, env } = new DatabaseAddress(text).forLibpq();
  const options = [
    "--schema-only",
    "--no-owner",
    "--no-password",
    "--encoding=UTF8",
    "--exclude-schema=squeal",
    `--dbname=${connectionString}`,
  ];
  const { success, stdout, stderr } = Bun.spawnSync(["pg_dump", ...options], { env });
  if (!success) throw new Failure(stderr.toString().trim());
  // The key on these lines is new in every dump, and would make every pull a change.
  writeFiles([{ path, text: stdout.toString().replace(/^\\(un)?restrict \w+\r?\n/gm, "") }]);
  const used = readMigrations(config, workingTree, findEngine(config)).some(
    (file) => file.path === path,
  );
  say.success(
    `Wrote ${shownPath(path)}${used ? "" : '. To take types from it, list it under "schema" in the config'}.`,
  );
  return 0;
};

const push: Action = async (config, args) => {
  if (connectionStringOf(config, args) !== undefined)
    throw new Failure("push is for the embedded database alone. Give a real one a migration.");
  const mayLose = async (losses: string[]): Promise<boolean> => {
    say.warn(`This loses:\n${losses.map((loss) => `  ${loss}`).join("\n")}`);
    return confirm(args);
  };
  const { pushSchema } = await import("../engines/postgres/migrate/push.ts");
  if (
    !(await pushSchema(
      await lockEmbedded(config),
      readMigrations(config, workingTree, findEngine(config)),
      mayLose,
    ))
  ) {
    throw new Failure("Nothing was changed. To accept the loss, pass --yes.");
  }
  say.success(
    `The embedded database matches the schema. The one before it is in ${DATA_DIRECTORY}.before-push.`,
  );
  return 0;
};

const ACTIONS = new Map(
  Object.entries({ new: create, status, baseline, repair, reset, pull, push }),
);

export function runMigrate(args: MigrateArgs): Promise<number> {
  const action = args.action === undefined ? up : ACTIONS.get(args.action);
  if (!action) throw unknownCommand(args.action ?? "", ACTIONS.keys());
  // Ignoring it would do for real what was only asked about.
  if (args["dry-run"] && action !== up)
    throw new UsageError("--dry-run goes with plain squeal migrate.");
  if (args.name !== undefined && action !== create && action !== baseline)
    throw new UsageError(`Unexpected argument ${args.name}.`);
  return action(loadConfig(args.config), args);
}
