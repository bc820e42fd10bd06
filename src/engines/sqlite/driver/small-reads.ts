import { constants, type DatabaseSync, type StatementSync } from "node:sqlite";
import type { Parameters, ResultColumn } from "../../../database/connection.ts";
import { isSignificant } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import type { SqlValue } from "../values/read.ts";
import { measureRow, SqliteResult } from "../values/result.ts";
import { openForServing } from "./open.ts";
import { hideLimits, listColumns, listInstructions, prepareExact } from "./prepared.ts";
import { statementRules } from "./statements.ts";
import { givesRowsSteadily } from "./steady.ts";

/** A read is given up at this size, which takes a few hundred microseconds to reach. */
const MAX_BYTES = 128 * 1024;
/** SQLite refuses to load a longer value, and to work on one. */
const MAX_VALUE_BYTES = 32 * 1024;
const MAX_KEPT = 1000;
/** How long a statement that was given up is left to the other processes. */
const REST_MS = 1000;
const NEVER = Number.POSITIVE_INFINITY;

interface SmallRead {
  statement: StatementSync;
  columns: ResultColumn[];
}

/**
 * Runs reads on the server's own thread, where a trip to another process would cost far more than
 * the read. It takes only a statement whose program does little work between one row and the next,
 * so that it can be given up in time.
 */
export class SmallReads {
  private readonly file: string;
  private database: DatabaseSync | undefined;
  /** By SQL. A number is the time until which the statement is not tried again. */
  private readonly known = new Map<string, SmallRead | number>();
  private isPreparing = false;

  constructor(file: string) {
    this.file = file;
  }

  /** Undefined if the read must go to another process. Any error is then met there. */
  run(sql: string, parameters: Parameters): SqliteResult | undefined {
    let read = this.known.get(sql) ?? 0;
    if (typeof read === "number" && performance.now() < read) return undefined;
    try {
      if (typeof read === "number") {
        read = this.prepare(sql);
        this.known.set(sql, read);
      }
      if (typeof read === "number") return undefined;
      const result = readRows(read, parameters);
      if (result) return result;
    } catch {
      // The database is locked, its schema has changed, or a value is too long or is wrong.
    }
    this.known.set(sql, performance.now() + REST_MS);
    return undefined;
  }

  /** A number that changes whenever any connection commits. */
  readDataVersion(): unknown {
    return this.whilePreparing(
      (database) => database.prepare("PRAGMA data_version").get()?.data_version,
    );
  }

  /** It opens again when it is next used. */
  close(): void {
    this.known.clear();
    this.database?.close();
    this.database = undefined;
  }

  private prepare(text: string): SmallRead | number {
    if (this.known.size >= MAX_KEPT) this.known.clear();
    // Some PRAGMAs act as soon as they are prepared.
    if (!statementRules.canStream(tokenizeSql(text).filter(isSignificant))) return NEVER;
    const sql = hideLimits(text);
    return this.whilePreparing((database) => {
      // In one transaction, the program that is judged is the one that is prepared.
      database.exec("BEGIN; SELECT 1 FROM sqlite_schema LIMIT 1");
      try {
        if (!givesRowsSteadily(listInstructions(database, sql))) return NEVER;
        const statement = prepareExact(database, sql);
        return { statement, columns: listColumns(statement) };
      } finally {
        database.exec("ROLLBACK");
      }
    });
  }

  private whilePreparing<T>(work: (database: DatabaseSync) => T): T {
    this.database ??= this.open();
    const { limits } = this.database as DatabaseSync & { limits: { length: number } };
    // The limit would hold for the text of the schema too.
    limits.length = Number.POSITIVE_INFINITY;
    this.isPreparing = true;
    try {
      return work(this.database);
    } finally {
      this.isPreparing = false;
      limits.length = MAX_VALUE_BYTES;
    }
  }

  private open(): DatabaseSync {
    const database = openForServing({ file: this.file, writes: false, lockWaitMs: 0 });
    // SQLite prepares a statement anew when the schema changes, and its new program may be slow.
    database.setAuthorizer(() => (this.isPreparing ? constants.SQLITE_OK : constants.SQLITE_DENY));
    return database;
  }
}

function readRows(
  { statement, columns }: SmallRead,
  parameters: Parameters,
): SqliteResult | undefined {
  const values: SqlValue[][] = [];
  let bytes = 0;
  for (const row of statement.iterate(...parameters) as unknown as Iterable<SqlValue[]>) {
    bytes += measureRow(row);
    if (bytes > MAX_BYTES) return undefined;
    values.push(row);
  }
  return new SqliteResult({ columns, values, count: values.length, bytes });
}
