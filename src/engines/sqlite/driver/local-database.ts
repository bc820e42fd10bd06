import type { DatabaseSync, StatementSync } from "node:sqlite";
import type { Parameters, TransactionMode } from "../../../database/connection.ts";
import { quoteName } from "../dialect/names.ts";
import { stopClock } from "../testing/clock.ts";
import type { SqlValue } from "../values/read.ts";
import { measureRow, type RawResult } from "../values/result.ts";
import { findViolated } from "./constraint-names.ts";
import { mayBeGarbled, requireUtf8 } from "./encoding.ts";
import { CODES, type ErrorFields, readError, SqliteError } from "./errors.ts";
import { type OpenOptions, openForServing, waitForLock } from "./open.ts";
import { listColumns, type Prepared, prepareExact, Statements } from "./prepared.ts";

/** A large result is sent in pieces of about this size, so that the server can give it up. */
const PIECE_BYTES = 1024 * 1024;
export const BROKEN_KEYS = `
  SELECT count(*) FROM sqlite_schema AS one, pragma_foreign_key_check(one.name)
  WHERE one.type = 'table' AND one.sql LIKE '%deferred%'`;

interface Cursor {
  prepared: Prepared;
  rows: Iterator<SqlValue[]>;
  count: number;
  /** Present until the encoding of its text has been checked. */
  parameters: Parameters | undefined;
}

/**
 * One connection, in the process that runs its statements. Every method blocks. `run`, `stream` and
 * `explain` take a query's SQL, which the authorizer judges. The rest run Squeal's own.
 */
export class LocalDatabase {
  private readonly database: DatabaseSync;
  private readonly options: OpenOptions;
  private readonly statements: Statements;
  private readonly own = new Map<string, StatementSync>();
  private cursor: Cursor | undefined;
  /** Present from `begin` until `commit` or `rollback`. */
  private mode: TransactionMode | undefined;
  /** The savepoint, if any, until whose end nothing may be written. */
  private readOnlyUntil: string | undefined;
  /** Where no commit will check deferred keys: how many rows broke them to begin with. */
  private brokenKeysBefore: SqlValue | undefined;
  private hasWritten = false;
  private dataVersion: SqlValue | undefined;

  constructor(options: OpenOptions) {
    this.options = options;
    this.database = openForServing(options);
    this.statements = new Statements(this.database);
    if (options.writes)
      this.database.exec(
        "PRAGMA temp.journal_mode = MEMORY; CREATE TEMP TABLE squeal_last_insert (unused)",
      );
  }

  close(): void {
    this.database.close();
  }

  /** For `squeal test`: gives a database in memory the bytes of another, and stops its clock. */
  startTests(image: Uint8Array, now: string): void {
    if (image.length > 0) this.database.deserialize(image);
    stopClock(this.database, now);
  }

  /** What the server is told of an error that one of these methods has thrown. */
  describeError(error: unknown): ErrorFields {
    const fields = readError(error);
    if ((fields.code & 0xff) !== CODES.constraint || fields.code === CODES.raise) return fields;
    try {
      return { ...fields, ...findViolated(this.database, fields.message) };
    } catch {
      return fields;
    }
  }

  // Squeal's own SQL

  /** Runs any number of statements, with no rule against PRAGMA or transactions. */
  execute(script: string): void {
    this.closeCursor();
    this.hasWritten = true;
    this.database.exec(script);
  }

  /** Runs one statement in the same way, and gives its rows. */
  query(sql: string, parameters: Parameters = []): RawResult {
    this.hasWritten = true;
    const statement = prepareExact(this.database, sql);
    const values = statement.all(...parameters) as unknown as SqlValue[][];
    return { columns: listColumns(statement), values, count: values.length, bytes: 0 };
  }

  private prepareOwn(sql: string): StatementSync {
    return this.own.getOrInsertComputed(sql, () => prepareExact(this.database, sql));
  }

  private readOwn(sql: string): SqlValue {
    return (this.prepareOwn(sql).get() as unknown as [SqlValue])[0];
  }

  /** Whether another connection has committed since this was last asked. It is true at first. */
  hasOthersWritten(): boolean {
    const before = this.dataVersion;
    this.dataVersion = this.readOwn("PRAGMA data_version");
    return this.dataVersion !== before;
  }

  // Queries

  /** Runs a statement. If the result `hasMore`, `fetch` gives the rest. */
  run(sql: string, parameters: Parameters, maxBytes = PIECE_BYTES): RawResult {
    const prepared = this.start(sql);
    const startedAt = performance.now();
    const result = this.runPrepared(prepared, parameters, maxBytes);
    if (!result.hasMore) result.durationMs = performance.now() - startedAt;
    return result;
  }

  private runPrepared(prepared: Prepared, parameters: Parameters, maxBytes: number): RawResult {
    if (prepared.columns.length > 0) {
      this.openCursor(prepared, parameters);
      return this.fetch(Number.POSITIVE_INFINITY, maxBytes);
    }
    const { changes, lastInsertRowid } = this.statements.guard(
      () => prepared.statement.run(...parameters),
      prepared,
    );
    const count = Number(changes);
    const lastInsertId = this.checkInsertId(prepared, BigInt(lastInsertRowid), count);
    return { columns: prepared.columns, values: [], count, bytes: 0, lastInsertId };
  }

  stream(sql: string, parameters: Parameters): void {
    this.openCursor(this.start(sql), parameters);
  }

  /** The next rows: `count` of them, or fewer if they are the last or pass `maxBytes`. */
  fetch(count: number, maxBytes = PIECE_BYTES): RawResult {
    const { cursor } = this;
    if (!cursor) throw new Error("No statement has rows to give.");
    const { prepared, rows } = cursor;
    const values: SqlValue[][] = [];
    let bytes = 0;
    const readRows = (): boolean => {
      while (values.length < count && bytes <= maxBytes) {
        const { done, value } = rows.next();
        if (done) return false;
        values.push(value);
        if (cursor.parameters && value.some(mayBeGarbled)) this.checkEncoding(cursor);
        bytes += measureRow(value);
      }
      return true;
    };
    let hasMore = false;
    try {
      hasMore = this.statements.guard(readRows, prepared);
    } finally {
      if (!hasMore) this.closeCursor();
    }
    cursor.count += values.length;
    const result = { columns: prepared.columns, values, count: cursor.count, bytes, hasMore };
    if (hasMore || !this.options.writes) return result;
    const rowid = this.readOwn("SELECT last_insert_rowid()") as bigint;
    return { ...result, lastInsertId: this.checkInsertId(prepared, rowid, cursor.count) };
  }

  /** The open cursor keeps the snapshot, so that the check sees the same rows. */
  private checkEncoding(cursor: Cursor): void {
    requireUtf8(this.database, cursor.prepared, cursor.parameters ?? []);
    cursor.parameters = undefined;
  }

  /** The rows of EXPLAIN QUERY PLAN. */
  explain(sql: string, parameters: Parameters): RawResult {
    const prepared = this.start(sql);
    return this.statements.guard(() =>
      this.query(`EXPLAIN QUERY PLAN ${prepared.sql}`, parameters),
    );
  }

  /** Whether a statement that has just run may have left a foreign key for the commit to check. */
  defers(sql: string): boolean {
    return this.statements.defers(this.statements.get(sql));
  }

  private start(sql: string): Prepared {
    this.closeCursor();
    this.requireTransactionAlive();
    const prepared = this.statements.get(sql);
    if (!this.options.writes || this.readOnlyUntil) return prepared;
    this.hasWritten = true;
    if (this.mode && this.mode !== "commit" && this.statements.defers(prepared))
      this.brokenKeysBefore ??= this.readOwn(BROKEN_KEYS);
    return prepared;
  }

  private openCursor(prepared: Prepared, parameters: Parameters): void {
    const rows = prepared.statement.iterate(...parameters) as unknown as Iterator<SqlValue[]>;
    this.cursor = { prepared, rows, count: 0, parameters };
  }

  /** A statement that is left half read would keep its snapshot, and would stop a commit. */
  closeCursor(): void {
    const { cursor } = this;
    this.cursor = undefined;
    try {
      cursor?.rows.return?.();
    } catch {
      // A reset repeats the statement's last error, which has been reported.
    }
  }

  // The last insert

  /** SQLite gives 0 until a row is inserted, but 0 may also be a row's own id. */
  private checkInsertId({ insertsInto }: Prepared, rowid: bigint, count: number): bigint | null {
    if (rowid !== 0n) return rowid;
    if (count === 0 || insertsInto === undefined) return null;
    try {
      return this.prepareOwn(`SELECT 1 FROM ${quoteName(insertsInto)} WHERE _rowid_ = 0`).get()
        ? 0n
        : null;
    } catch {
      // The table is WITHOUT ROWID.
      return null;
    }
  }

  /** Sets `last_insert_rowid()` and `changes()` to 0, so that no query sees another's. */
  forgetWrites(): void {
    if (!this.hasWritten || !this.options.writes || this.readOnlyUntil) return;
    this.prepareOwn("REPLACE INTO temp.squeal_last_insert (rowid) VALUES (0)").run();
    this.prepareOwn("DELETE FROM temp.squeal_last_insert WHERE 0").run();
    this.hasWritten = false;
  }

  // Transactions

  /** False after `OR ROLLBACK`, `RAISE(ROLLBACK)` or a full disk has ended the whole transaction. */
  get isTransactionAlive(): boolean {
    return this.mode === undefined || this.database.isTransaction;
  }

  /** A statement after such an end would commit by itself. */
  private requireTransactionAlive(): void {
    if (this.isTransactionAlive) return;
    const message = "An earlier statement has rolled the transaction back.";
    throw new SqliteError({ message, code: CODES.error, isUnprepared: true });
  }

  begin(mode: TransactionMode, writes: boolean, waitMs = this.options.lockWaitMs): void {
    // Outside a transaction, the release of a savepoint would commit.
    if (mode === "nest" && !this.database.isTransaction)
      throw new Error("The test's own transaction has ended.");
    this.mode = mode;
    this.brokenKeysBefore = undefined;
    if (mode === "nest") this.savepoint("request", false);
    else if (writes) this.takeWriteLock(waitMs);
    else this.prepareOwn("BEGIN").run();
    this.forgetWrites();
    if (!writes) this.forbidWrites("request");
  }

  /** The lock is taken first, since a transaction that has read could not wait for it. */
  private takeWriteLock(waitMs: number): void {
    const { database, options } = this;
    database.exec("PRAGMA busy_timeout = 0");
    try {
      waitForLock(waitMs, () => this.prepareOwn("BEGIN IMMEDIATE").run());
    } finally {
      database.exec(`PRAGMA busy_timeout = ${options.lockWaitMs}`);
    }
  }

  commit(): void {
    if (this.mode === "rehearse") return void this.rollback();
    this.closeCursor();
    this.requireTransactionAlive();
    this.allowWrites("request");
    this.prepareOwn(this.mode === "nest" ? "RELEASE request" : "COMMIT").run();
    this.mode = undefined;
  }

  /** In the mode `nest`, it throws if the test's own transaction has ended too. */
  rollback(): void {
    const { mode } = this;
    this.closeCursor();
    this.mode = undefined;
    this.allowWrites(this.readOnlyUntil);
    if (mode === "nest") this.rollbackSavepoint("request");
    else if (mode && this.database.isTransaction) this.prepareOwn("ROLLBACK").run();
  }

  savepoint(name: string, readOnly: boolean): void {
    this.requireTransactionAlive();
    this.prepareOwn(`SAVEPOINT ${name}`).run();
    this.forgetWrites();
    if (readOnly) this.forbidWrites(name);
  }

  releaseSavepoint(name: string): void {
    this.prepareOwn(`RELEASE ${name}`).run();
    this.allowWrites(name);
    this.forgetWrites();
  }

  rollbackSavepoint(name: string): void {
    if (this.cursor && this.options.writes && !this.readOnlyUntil) this.closeCursor();
    // The next statement reports a transaction that has ended, and the first error stays the cause.
    if (!this.isTransactionAlive) return;
    this.prepareOwn(`ROLLBACK TO ${name}`).run();
    this.releaseSavepoint(name);
  }

  private forbidWrites(until: string): void {
    if (!this.options.writes || this.readOnlyUntil) return;
    this.database.exec("PRAGMA query_only = ON");
    this.readOnlyUntil = until;
  }

  private allowWrites(ended: string | undefined): void {
    if (ended === undefined || this.readOnlyUntil !== ended) return;
    this.database.exec("PRAGMA query_only = OFF");
    this.readOnlyUntil = undefined;
  }

  /** Fails as a commit would, if the transaction has broken a deferred foreign key. */
  checkDeferred(): void {
    const before = this.brokenKeysBefore as bigint | undefined;
    if (before === undefined || (this.readOwn(BROKEN_KEYS) as bigint) <= before) return;
    throw new SqliteError({ message: "FOREIGN KEY constraint failed", code: CODES.foreignKey });
  }
}
