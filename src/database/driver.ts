import type { Diagnostic } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import type { Binding, RenderedSql } from "../language/render.ts";
import type { Token } from "../language/tokens.ts";
import type { Migration, SchemaFiles } from "../schema/history.ts";
import type { Shape } from "../shapes/shape.ts";
import type { TableBrowser } from "./browsing.ts";
import type { Codec } from "./codec.ts";
import type { DatabaseError, Parameters, ScannableResult } from "./connection.ts";
import type { JobStore } from "./jobs.ts";
import type { LibraryClient, LibraryHost } from "./library.ts";
import type { Pool } from "./pool.ts";
import type { TestDatabase, TestDatabaseOptions } from "./testing.ts";

/** The part of an engine that runs queries. */
export interface Serving {
  readonly statements: StatementRules;
  /**
   * Opens the database that the config names, or else the embedded one. A server need not be up
   * yet: the pool refuses requests until it is.
   */
  openDriver(config: Config, options: DriverOptions): Promise<Driver>;
  /** That database's name for messages, with no secret. Throws if its address is malformed. */
  describeDatabase(config: Config): Promise<string>;
  /** For `squeal test`. */
  openTestDatabase?(options: TestDatabaseOptions): Promise<TestDatabase>;
}

/**
 * What the server must know of a statement that no analyser may have seen: one from a whitelist
 * that was written by hand, or one that a scope has put in a query's place.
 *
 * @example
 * if (engine.statements.controlsSession(tokens)) throw new Error("A query cannot do that.");
 * const { text, slots } = engine.statements.render(tokens, findBinding);
 */
export interface StatementRules {
  /** Whether it would begin or end a transaction, or change the connection's own state. */
  controlsSession(statement: Token[]): boolean;
  /** Whether `Connection.stream` takes it. */
  canStream(statement: Token[]): boolean;
  /** For a plain INSERT, UPDATE or the like: whether it returns rows. */
  findWriteKind(statement: Token[]): "rows" | "no rows" | undefined;
  /** The type to bind for a declared shape, if the shape alone leaves no doubt. */
  guessType(shape: Shape): string | undefined;
  /** As `Dialect.render`, but a variable's binding may have no type. */
  render(statement: Token[], findBinding: (variable: string) => Binding): RenderedSql;
}

export interface DriverOptions {
  /** Told of trouble that fails no command, such as a server that is not up yet. */
  warn(message: string): void;
  /** The migrations that an embedded database must be able to load. None is applied yet. */
  schema?: Migration[];
  /** Connect to nothing. Such a driver can only bind parameters, as `--dry-run` does. */
  offline?: boolean;
}

/**
 * An open database, as the server uses it.
 *
 * @example
 * const driver = await findEngine(config).openDriver(config, { warn: console.warn });
 * await driver.pool.use((connection) => connection.ping());
 * await driver.close();
 */
export interface Driver {
  /** The database's name in messages, such as "Postgres". */
  readonly title: string;
  /** Connections to the primary. */
  readonly pool: Pool;
  /** Present if the database has one writer at a time. `pool`'s connections can then only read. */
  readonly writePool?: Pool;
  readonly codec: Codec;
  readonly replicas?: Replicas;
  /** Present if Squeal runs the database itself. */
  readonly embedded?: EmbeddedDatabase;

  /** Whether Squeal relies on a setting, so that no scope may change it. */
  isReservedSetting(name: string): boolean;
  /** False for a word that the database would take to mean the connection's own role. */
  isRoleName(name: string): boolean;
  /**
   * Present if its connections have `pipelining`. It says whether a statement under these settings
   * may share one.
   */
  mayShare?(settings: string[]): boolean;
  /** The most writes that may share a commit, if that is not the usual number. */
  readonly writesPerCommit?: number;
  /**
   * True if a rollback leaves no trace of any statement, so that all may share a connection. A
   * group's writes then commit only once each has passed its `verify`.
   */
  readonly undoesAnyStatement?: boolean;
  /** Runs a read on this thread, if it is sure to be quick. Undefined if it needs a connection. */
  readAtOnce?(sql: string, parameters: Parameters): ScannableResult | undefined;
  /**
   * Opens more connections to the primary, apart from those of requests. They may write outside a
   * transaction, and close with the driver. Absent where there can be only one connection.
   */
  openPool?(size: number): Pool;
  /** For the console. */
  openBrowser?(): Promise<TableBrowser>;
  /** A client for `pool` of `@squeal/server`. */
  createLibraryClient(host: LibraryHost): Promise<LibraryClient>;
  openJobStore(): Promise<JobStore>;
  /** For a database with logins. `roles` are those that requests may ask for. */
  describeAccess?(roles: string[]): Promise<LoginAccess>;
  /** Connects outside the pool, to see whether the database answers. */
  probe?(): Promise<void>;
  /** Starts to hear of every server's writes. Absent where this process is the only writer. */
  listen?(onChange: (tables: string[]) => void): ChangeListener;
  close(): Promise<void>;
}

/** What the server's own login cannot do. */
export interface LoginAccess {
  missingRoles: string[];
  /** Those of which row-level security shows it no row at all. */
  closedTables: string[];
}

export interface ChangeListener {
  /** Resolves once the first attempt to listen has ended, either way. */
  readonly started: Promise<void>;
  close(): void;
}

/** Read-only copies of the database. A position is text that sorts later as the log grows. */
export interface Replicas {
  /** A replica that has replayed up to `position`, or undefined if none has. */
  choose(position: string): Pool | undefined;
  /** True if a read that failed on a replica should be retried on the primary. */
  isReplicaFault(error: DatabaseError): boolean;
}

/** A database that Squeal keeps in the project's folder. */
export interface EmbeddedDatabase {
  /** Where it is stored, relative to the project. */
  readonly location: string;
  /** Brings it in line with the schema files. */
  upgrade(upgrade: Upgrade): Promise<Upgraded>;
  /** Lets the database's own tools on this machine, such as psql, connect to it. */
  admitClients?(options: ClientOptions): Promise<ClientListener>;
}

export interface Upgrade extends SchemaFiles {
  seeds?: Migration[];
  /**
   * If an applied file has been edited, move the rows to a new database, unless any would be lost.
   */
  push?: boolean;
}

export interface Upgraded {
  /** What was done, a sentence for each step. */
  notices: string[];
  /** Warnings, and the errors of the seeds. The schema is in place all the same. */
  diagnostics: Diagnostic[];
}

export interface ClientOptions {
  /** The last run's URL. It is kept if it can be, so that a tool's saved connection still works. */
  lastUrl: string | undefined;
  /** A client may have changed rows or tables. */
  onWrite(): void;
  warn(message: string): void;
}

export interface ClientListener {
  readonly url: string;
  close(): void;
}
