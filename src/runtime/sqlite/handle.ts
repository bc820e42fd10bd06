import type { Parameters } from "../../database/connection.ts";
import type { Rows } from "../../database/lender.ts";
import type { PlannedStatement } from "../../model/server-plan.ts";
import { adaptDriver, type Prepared, type Row, type SqliteDriver } from "./drivers.ts";

const PIECE_ROWS = 500;
/** The lowest rowid. It stands for "no insert", since `lastInsertId` could never hold it. */
const NO_ROWID = -(2n ** 63n);
const HAS_FOREIGN_KEYS =
  "SELECT 1 FROM sqlite_schema AS one, pragma_foreign_key_list(one.name) LIMIT 1";

/** The rows of a stream that its caller has not asked for yet. */
class Cursor {
  private readonly prepared: Prepared;
  private rows: Iterator<Row> | undefined;
  private names: string[] | undefined;
  private failure: { error: unknown } | undefined;

  constructor(prepared: Prepared, parameters: Parameters) {
    this.prepared = prepared;
    this.rows = prepared.iterate(parameters);
  }

  /** Empty after the last row. */
  fetch(limit: number): Rows {
    if (this.failure) throw this.failure.error;
    const piece: Rows = [];
    while (this.rows && piece.length < limit) {
      const { done, value } = this.rows.next();
      if (done) this.close();
      else {
        this.names ??= this.prepared.listNames();
        piece.push(value);
      }
    }
    piece.names = this.names;
    return piece;
  }

  /** Moves the remaining rows into memory. An error is kept for the stream's own caller. */
  detach(): void {
    try {
      this.rows = (this.fetch(Number.POSITIVE_INFINITY) as Row[]).values();
    } catch (error) {
      this.failure = { error };
      this.close();
    }
  }

  close(): void {
    const { rows } = this;
    this.rows = undefined;
    try {
      rows?.return?.();
    } catch {
      // A reset repeats the statement's last error, which has been reported.
    }
  }
}

/**
 * A caller's own connection. Nothing here awaits, so no other code can run in the middle of a call
 * or land in its transaction.
 */
export class Handle {
  readonly driver: SqliteDriver;
  private readonly prepared = new Map<string, Prepared>();
  /** The streams whose statements are still running. */
  private readonly cursors = new Set<Cursor>();
  private hasWarned = false;

  constructor(driver: SqliteDriver) {
    this.driver = driver;
  }

  private prepare(sql: string): Prepared {
    const prepared = this.prepared.get(sql) ?? this.driver.prepare(sql);
    this.prepared.set(sql, prepared);
    return prepared;
  }

  private query(sql: string, parameters?: Parameters): Row[] {
    return this.prepare(sql).all(parameters);
  }

  run(statement: PlannedStatement, parameters: Parameters): Rows {
    const { text, sent = text, names, effect } = statement;
    if (effect === "mayInsert") this.forgetLastInsert();
    const prepared = this.prepare(sent);
    const rows: Rows = prepared.all(parameters);
    if (names) rows.names = prepared.listNames();
    if (!effect) return rows;
    // What bun:sqlite itself reports includes the rows that triggers have changed.
    const [changes, rowid] = this.query("SELECT changes(), last_insert_rowid()")[0] as bigint[];
    rows.count = rows.length || Number(changes);
    const hasInserted = effect === "inserts" ? rows.count > 0 : rowid !== NO_ROWID;
    if (effect !== "changes" && hasInserted) rows.lastInsertId = rowid;
    return rows;
  }

  /** Only an insert can set `last_insert_rowid()`, which otherwise stays as an earlier one left it. */
  private forgetLastInsert(): void {
    this.driver.exec("CREATE TEMP TABLE IF NOT EXISTS squeal_last_insert (unused)");
    this.query("REPLACE INTO temp.squeal_last_insert (rowid) VALUES (?1)", [NO_ROWID]);
  }

  *stream({ text, sent = text }: PlannedStatement, parameters: Parameters): Generator<Rows> {
    // Each stream has a statement of its own, since two of one query may be open at once.
    const cursor = new Cursor(this.driver.prepare(sent), parameters);
    this.cursors.add(cursor);
    try {
      for (let rows = cursor.fetch(PIECE_ROWS); rows.length > 0; rows = cursor.fetch(PIECE_ROWS))
        yield rows;
    } finally {
      this.cursors.delete(cursor);
      cursor.close();
    }
  }

  /** A running statement might see what its connection writes, and better-sqlite3 allows no write. */
  detachStreams(): void {
    for (const cursor of this.cursors) cursor.detach();
    this.cursors.clear();
  }

  /** Runs `work` all or nothing: in a transaction, or in a savepoint of the caller's. */
  transact<T>(writes: boolean, work: () => T): T {
    this.detachStreams();
    const isNested = this.driver.isInTransaction();
    const restore = writes && this.enforceForeignKeys(isNested);
    try {
      // A transaction that has read could not wait for the write lock, so it is taken first.
      this.query(isNested ? "SAVEPOINT squeal" : writes ? "BEGIN IMMEDIATE" : "BEGIN");
      try {
        const result = work();
        this.query(isNested ? "RELEASE squeal" : "COMMIT");
        return result;
      } catch (error) {
        // OR ROLLBACK, RAISE(ROLLBACK) and a full disk end the transaction themselves.
        if (this.driver.isInTransaction())
          this.driver.exec(isNested ? "ROLLBACK TO squeal; RELEASE squeal" : "ROLLBACK");
        throw error;
      }
    } finally {
      if (restore) this.driver.exec("PRAGMA foreign_keys = OFF");
    }
  }

  /** Turns foreign keys on, as the server has them. True if they must be turned off again. */
  private enforceForeignKeys(isNested: boolean): boolean {
    if (this.query("PRAGMA foreign_keys")[0]?.[0]) return false;
    if (!isNested) {
      this.driver.exec("PRAGMA foreign_keys = ON");
      return true;
    }
    if (!this.hasWarned && this.query(HAS_FOREIGN_KEYS).length > 0)
      console.warn(
        "Squeal: foreign keys are off, and cannot be turned on inside your transaction. Run PRAGMA foreign_keys = ON when you open the database.",
      );
    this.hasWarned = true;
    return false;
  }
}

const handles = new WeakMap<object, Handle>();

export function findHandle(db: unknown): Handle {
  let handle = handles.get(db as object);
  if (!handle) {
    handle = new Handle(adaptDriver(db));
    handles.set(db as object, handle);
  }
  return handle;
}
