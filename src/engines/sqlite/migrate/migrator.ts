import type { DatabaseSync } from "node:sqlite";
import { Failure, Problem } from "../../../base/diagnostics.ts";
import type { JobTables } from "../../../database/jobs.ts";
import {
  type ExistingTable,
  type Migrator,
  type MigratorOptions,
  type Repair,
  TableUnreadable,
  type TextRow,
} from "../../../database/migrator.ts";
import { foldCase } from "../../../language/tokens.ts";
import type { KeyPlace } from "../../../model/schema.ts";
import { type AppliedMigration, computeChecksum, type Migration } from "../../../schema/history.ts";
import { quoteName } from "../dialect/names.ts";
import { findDatabaseFile } from "../location.ts";
import { isNativeError } from "../schema/native-error.ts";
import { DatabaseFile } from "./database-file.ts";
import { recordFile } from "./history.ts";
import { dropEverything, listColumns, listObjects } from "./objects.ts";
import { HISTORY_TABLE, isBookkeeping, isOwnTable, readApplied } from "./records.ts";

/** Column names are in lower case, as the readers of other tools' histories know them. */
export function listExistingTables(database: DatabaseSync): ExistingTable[] {
  return listObjects(database)
    .filter(({ type, name }) => (type === "table" || type === "virtual") && !isOwnTable(name))
    .map(({ type, name }) => ({
      name,
      shownName: name,
      quotedName: quoteName(name),
      // A virtual table's columns are known only to its module, which may be missing.
      columns:
        type === "table" ? listColumns(database, name).map((column) => foldCase(column.name)) : [],
      isVisible: true,
      isToolTable: isBookkeeping(name),
    }));
}

/** A key in a blob, such as JSONB, is stored as plain text among the other bytes. */
function* findInColumns(
  database: DatabaseSync,
  { table, column }: KeyPlace,
  pattern: RegExp,
): Generator<string> {
  const statement = database.prepare(`SELECT ${column ? `t.${column}` : "t.*"} FROM ${table} t`);
  statement.setReadBigInts(true);
  statement.setReturnArrays(true);
  for (const row of statement.iterate()) {
    for (const cell of Object.values(row)) {
      const text = cell instanceof Uint8Array ? Buffer.from(cell).toString("latin1") : cell;
      if (typeof text !== "string") continue;
      for (const [found] of text.matchAll(pattern)) yield found.toLowerCase();
    }
  }
}

class SqliteMigrator implements Migrator {
  readonly description: string;
  readonly historyTable = HISTORY_TABLE;
  readonly liquibaseName = "sqlite";
  private readonly file: DatabaseFile;
  private readonly database: DatabaseSync;

  constructor(file: DatabaseFile, description: string) {
    this.file = file;
    this.database = file.database;
    this.description = description;
  }

  async readApplied(): Promise<AppliedMigration[]> {
    return readApplied(this.database);
  }

  /** The table is made with its first record, so that a run which fails leaves nothing. */
  async createHistory(): Promise<void> {}

  /** Every file runs in one transaction, so none is ever unfinished. */
  async forgetUnfinished(): Promise<void> {}

  async apply(migration: Migration): Promise<void> {
    try {
      await this.file.apply(migration, () => recordFile(this.database, migration));
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      throw new Problem(
        ...error.diagnostics.map((one) =>
          one.code === "schema-error" ? { ...one, code: "migration-failed" } : one,
        ),
      );
    }
  }

  markApplied(files: Migration[]): Promise<void> {
    return this.file.write(() => {
      for (const file of files) recordFile(this.database, file);
    });
  }

  /** A repeatable file keeps its old checksum, so that an edit to it is still run. */
  repair(repairs: Repair[]): Promise<void> {
    const sql = `UPDATE ${HISTORY_TABLE} SET name = ?, checksum = coalesce(?, checksum) WHERE name = ?`;
    return this.file.write(() => {
      for (const { recordedName, file } of repairs)
        this.database
          .prepare(sql)
          .run(file.name, file.repeatable ? null : computeChecksum(file), recordedName);
    });
  }

  async listExistingTables(): Promise<ExistingTable[]> {
    return listExistingTables(this.database);
  }

  async readTable({ quotedName, columns }: ExistingTable): Promise<TextRow[]> {
    const list = columns.map(quoteName).map((name) => `CAST(${name} AS TEXT) AS ${name}`);
    return this.database
      .prepare(`SELECT ${list.join()} FROM ${quotedName} LIMIT 100000`)
      .all() as TextRow[];
  }

  checkJobTables(): Promise<JobTables> {
    return Promise.reject(
      new Failure('SQLite has no background jobs. Remove "jobs" from the config.'),
    );
  }

  async installJobTables(): Promise<void> {
    await this.checkJobTables();
  }

  async *findMatches(places: KeyPlace[], pattern: string): AsyncGenerator<string> {
    const { database } = this;
    database.exec("BEGIN");
    try {
      for (const place of places) {
        try {
          yield* findInColumns(database, place, new RegExp(pattern, "gi"));
        } catch (error) {
          if (!isNativeError(error)) throw error;
          throw new TableUnreadable(
            `Cannot read ${place.table} in ${this.description}: ${error.message}.`,
          );
        }
      }
    } finally {
      if (database.isTransaction) database.exec("ROLLBACK");
    }
  }

  /** The file stays, since a running server would go on writing to one that was removed. */
  wipe(): Promise<void> {
    return this.file.write(() => dropEverything(this.database));
  }

  async close(): Promise<void> {
    this.file.close();
  }
}

export async function openMigrator({
  root,
  connectionString,
  onWait,
}: MigratorOptions): Promise<Migrator> {
  const path = findDatabaseFile(root, connectionString);
  const file = onWait
    ? await DatabaseFile.openToChange(path, onWait)
    : DatabaseFile.openToRead(path);
  return new SqliteMigrator(file, connectionString === undefined ? "the embedded database" : path);
}
