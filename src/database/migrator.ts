import { Failure } from "../base/diagnostics.ts";
import type { CarriedSchema } from "../model/carried-schema.ts";
import type { KeyPlace } from "../model/schema.ts";
import type { AppliedMigration, Migration } from "../schema/history.ts";
import type { ScriptReader } from "../schema/scripts.ts";
import type { JobTables } from "./jobs.ts";

/** A table that a database has before Squeal migrates it. */
export interface ExistingTable {
  name: string;
  /** For messages: with its schema, unless that is the usual one. */
  shownName: string;
  /** Quoted, with its schema. */
  quotedName: string;
  columns: string[];
  /** A statement can name it without its schema. */
  isVisible: boolean;
  /** It is a migration tool's own, and holds nobody's data. */
  isToolTable: boolean;
}

/** A row with every value as text. */
export type TextRow = Record<string, string | null>;

export class TableUnreadable extends Failure {}

/** A record in the history, and the file that it should now describe. */
export interface Repair {
  recordedName: string;
  file: Migration;
}

/**
 * One database, opened to be migrated. It keeps the history and runs files. What to run is decided
 * in `migrate/`, in the same way for every engine.
 *
 * @example
 * const migrator = await engine.openMigrator({ root, connectionString, schema, onWait });
 * for (const file of pending) await migrator.apply(file);
 * await migrator.close();
 */
export interface Migrator {
  /** For messages. It holds no secret. */
  readonly description: string;
  /** For messages. */
  readonly historyTable: string;
  /** The database's name in a Liquibase changeset's `dbms:`. */
  readonly liquibaseName: string;
  /** The history, oldest first. Empty if there is none. */
  readApplied(): Promise<AppliedMigration[]>;
  /** Makes the history table, if it is missing. */
  createHistory(): Promise<void>;
  /** Removes the records of files that were cut short. */
  forgetUnfinished(): Promise<void>;
  /** Runs a file and records it, both or neither where the file allows that. */
  apply(file: Migration): Promise<void>;
  /** Records files without running them, in place of any unfinished record. All or none. */
  markApplied(files: Migration[]): Promise<void>;
  /** All or none. */
  repair(repairs: Repair[]): Promise<void>;
  /** The tables that these files could have made, or could harm. */
  listExistingTables(files: Migration[]): Promise<ExistingTable[]>;
  /** Throws `TableUnreadable` if the login may not read the table. */
  readTable(table: ExistingTable): Promise<TextRow[]>;
  checkJobTables(): Promise<JobTables>;
  /** Makes the tables of background jobs, or upgrades them. */
  installJobTables(): Promise<void>;
  /**
   * For `squeal files prune`: every match of a regular expression in the places' text, in lower
   * case, as of one moment. Throws `TableUnreadable` unless it can see every row.
   */
  findMatches?(places: KeyPlace[], pattern: string): AsyncIterable<string>;
  /** Leaves the database empty. */
  wipe(files: Migration[]): Promise<void>;
  close(): Promise<void>;
}

export interface MigratorOptions {
  /** The project's folder, which holds the embedded database. */
  root: string;
  /** Without one, it is the embedded database. */
  connectionString: string | undefined;
  schema: Migration[];
  /**
   * Asks for the lock that keeps other runs out, and is called if one of them holds it. Without
   * it, nothing may be changed.
   */
  onWait?: () => void;
  /** Finds a running `squeal dev`'s URL, through which its embedded database can be read. */
  findSharedUrl?: () => Promise<string | undefined>;
}

/** A table for live queries to hear about. */
export interface WatchedTable {
  schema: string;
  table: string;
  /** As the whitelist names it. */
  name: string;
}

/** An engine's part in `squeal migrate`. */
export interface Migrating {
  scripts: ScriptReader;
  openMigrator(options: MigratorOptions): Promise<Migrator>;
  /** The first host in a connection string that is not this machine. */
  findRemoteHost(connectionString: string): Promise<string | undefined>;
  /** A live database's schema as a script. `existing` is the file that it would replace. */
  dumpSchema(
    database: { root: string; connectionString: string },
    existing: { shownPath: string; text: string } | undefined,
  ): Promise<string>;
  /**
   * Rebuilds the embedded database from edited files, and moves its rows over. Returns where the
   * old one is kept, or undefined, with nothing changed, if `mayLose` refuses a loss.
   */
  pushEmbedded(
    root: string,
    schema: Migration[],
    mayLose: (losses: string[]) => Promise<boolean>,
  ): Promise<string | undefined>;
  /**
   * Copies the database as it is at one moment to a new file, while it is in use. Absent where the
   * database has tools of its own for that.
   */
  backUp?(
    database: Pick<MigratorOptions, "root" | "connectionString">,
    path: string,
  ): Promise<void>;
  /** For a database that is a file: its path. */
  findDatabaseFile?(root: string, connectionString: string | undefined): string;
  /** For a database that an app can carry: the files, for generated code to apply. */
  describeCarriedSchema?(schema: Migration[]): Promise<CarriedSchema>;
  /** A migration that reports every write to these tables, whoever makes it. */
  writeLiveTriggers(tables: WatchedTable[]): Promise<string>;
}
