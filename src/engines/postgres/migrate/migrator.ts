import { Failure, messageOf } from "../../../base/diagnostics.ts";
import type { JobTables } from "../../../database/jobs.ts";
import {
  type ExistingTable,
  type Migrator,
  type MigratorOptions,
  type Repair,
  TableUnreadable,
  type TextRow,
} from "../../../database/migrator.ts";
import type { KeyPlace } from "../../../model/schema.ts";
import { type AppliedMigration, computeChecksum, type Migration } from "../../../schema/history.ts";
import { lockDataDirectory, tryLockDataDirectory } from "../embedded/lock.ts";
import { PostgresError } from "../errors.ts";
import { checkJobTables, installJobTables } from "../jobs/tables.ts";
import { quoteLiteral, selectRows } from "../sql.ts";
import { listExistingTables } from "./existing-tables.ts";
import type { FileRunner } from "./file-runner.ts";
import { findMatches } from "./find-matches.ts";
import { CREATE_MIGRATIONS_TABLE, hasHistory, readApplied, recordSql } from "./history-table.ts";

const INSUFFICIENT_PRIVILEGE = "42501";
const FORGET_UNFINISHED = "DELETE FROM squeal.migrations WHERE applied_at IS NULL";

/** A repeatable file keeps its old checksum, so that an edit to it is still run. */
function repairSql({ recordedName, file }: Repair): string {
  const checksum = file.repeatable ? "checksum" : quoteLiteral(computeChecksum(file));
  return `UPDATE squeal.migrations SET name = ${quoteLiteral(file.name)}, checksum = ${checksum}
    WHERE name = ${quoteLiteral(recordedName)}`;
}

/** Statements that are sent together run in one transaction. */
class PostgresMigrator implements Migrator {
  readonly description: string;
  readonly historyTable = "squeal.migrations";
  readonly liquibaseName = "postgresql";
  private readonly runner: FileRunner;

  constructor(runner: FileRunner) {
    this.runner = runner;
    this.description = runner.description;
  }

  readApplied(): Promise<AppliedMigration[]> {
    return readApplied(this.runner);
  }

  async createHistory(): Promise<void> {
    // IF NOT EXISTS would need the right to create schemas even where the table exists.
    if (!(await hasHistory(this.runner))) await this.runner.run(CREATE_MIGRATIONS_TABLE);
  }

  async forgetUnfinished(): Promise<void> {
    await this.runner.run(FORGET_UNFINISHED);
  }

  apply(file: Migration): Promise<void> {
    return this.runner.apply(file);
  }

  async markApplied(files: Migration[]): Promise<void> {
    const records = files.map((file) => recordSql(file));
    await this.runner.run([CREATE_MIGRATIONS_TABLE, FORGET_UNFINISHED, ...records].join("; "));
  }

  async repair(repairs: Repair[]): Promise<void> {
    await this.runner.run(repairs.map(repairSql).join("; "));
  }

  listExistingTables(files: Migration[]): Promise<ExistingTable[]> {
    return listExistingTables(this.runner, files);
  }

  async readTable({ quotedName }: ExistingTable): Promise<TextRow[]> {
    const sql = `
      SELECT (SELECT pg_catalog.json_object_agg(key, value)
              FROM pg_catalog.json_each_text(pg_catalog.to_json(t))) AS row
      FROM ${quotedName} t LIMIT 100000`;
    try {
      const rows = await selectRows<{ row: TextRow }>(this.runner, sql);
      return rows.map(({ row }) => row);
    } catch (error) {
      const isDenied =
        error instanceof PostgresError && error.fields.code === INSUFFICIENT_PRIVILEGE;
      throw isDenied ? new TableUnreadable(`Cannot read ${quotedName}: ${error.message}`) : error;
    }
  }

  checkJobTables(): Promise<JobTables> {
    return checkJobTables(this.runner);
  }

  async installJobTables(): Promise<void> {
    await installJobTables(this.runner).catch((error) => {
      throw new Failure(`Cannot make the job tables: ${messageOf(error)}`);
    });
  }

  findMatches(places: KeyPlace[], pattern: string): AsyncIterable<string> {
    return findMatches(this.runner, places, pattern);
  }

  wipe(files: Migration[]): Promise<void> {
    return this.runner.wipe(files);
  }

  close(): Promise<void> {
    return this.runner.close();
  }
}

/** Claims a project's embedded database for this command, and returns its folder. */
export async function claimEmbedded(root: string): Promise<string> {
  const directory = lockDataDirectory(root);
  (await import("./embedded.ts")).lockStorage(directory);
  return directory;
}

/** The embedded database that a running `squeal dev` holds, for reading. */
async function openShared(url: string): Promise<FileRunner> {
  const [{ DatabaseAddress }, { Dialer }, { RemoteConnection }] = await Promise.all([
    import("../address/address.ts"),
    import("../address/dialer.ts"),
    import("../driver/connection.ts"),
  ]);
  // The user's PG… variables are meant for some other server.
  const connection = await RemoteConnection.open(new Dialer(new DatabaseAddress(url, {})));
  const refuse = (): Promise<void> =>
    Promise.reject(new Failure("Stop squeal dev to change its database."));
  return {
    description: "the embedded database",
    run: (sql, parameters) => connection.run(sql, parameters),
    close: () => connection.close(),
    apply: refuse,
    wipe: refuse,
  };
}

async function openRunner(options: MigratorOptions): Promise<FileRunner> {
  const { root, connectionString, schema, onWait, findSharedUrl } = options;
  if (connectionString !== undefined) {
    const { RemoteRunner } = await import("./remote.ts");
    return RemoteRunner.open(connectionString, onWait);
  }
  const sharedUrl = tryLockDataDirectory(root) ? undefined : await findSharedUrl?.();
  if (sharedUrl !== undefined) return openShared(sharedUrl);
  const { EmbeddedRunner } = await import("./embedded.ts");
  return EmbeddedRunner.open(await claimEmbedded(root), schema);
}

export async function openMigrator(options: MigratorOptions): Promise<Migrator> {
  return new PostgresMigrator(await openRunner(options));
}
