import { constants, type DatabaseSync, type StatementSync } from "node:sqlite";
import type { Parameters, ResultColumn } from "../../../database/connection.ts";
import { isSignificant, keyword } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { NamedResult, type NamedRow } from "../values/result.ts";
import { TYPE_NAMES } from "../values/types.ts";
import { mayBeGarbled } from "./encoding.ts";
import { openForServing } from "./open.ts";
import { hideLimits, listColumns, listInstructions } from "./prepared.ts";
import { statementRules } from "./statements.ts";
import { givesRowsSteadily } from "./steady.ts";

/** A read is given up past this many rows, which take about a tenth of a millisecond. */
const MAX_ROWS = 256;
/** SQLite refuses to load a longer value, and to work on one. */
const MAX_VALUE_BYTES = 16 * 1024;
const MAX_KEPT = 1000;
/** How long a statement that was given up is left to the other processes. */
const REST_MS = 1000;
const SLOW_MS = 10;
/** A statement that proves slow gets about a hundredth of this thread's time. */
const REST_PER_SLOW_MS = 200;
const NEVER = Number.POSITIVE_INFINITY;

const TAKES_ANY_TEXT = new Set(["text", "json", "any"]);

interface SmallRead {
  statement: StatementSync;
  columns: ResultColumn[];
  hasBeenSlow?: boolean;
}

function hasDoubtfulText({ columns }: SmallRead, rows: NamedRow[]): boolean {
  for (const { name, type } of columns) {
    // Text in a column of any other type fails the check of that type.
    if (!TAKES_ANY_TEXT.has(TYPE_NAMES[type] ?? "any")) continue;
    for (const row of rows) if (mayBeGarbled(row[name])) return true;
  }
  return false;
}

/** A query that stops one row after `MAX_ROWS`. Undefined if it is no query, or has an odd LIMIT. */
function capRows(sql: string): string | undefined {
  const tokens = tokenizeSql(sql).filter(isSignificant);
  // Some PRAGMAs act as soon as they are prepared.
  if (!statementRules.canStream(tokens)) return undefined;
  const [before, last] = [tokens.at(-2), tokens.at(-1)];
  if (!tokens.some((token) => keyword(token) === "limit")) return `${sql}\nLIMIT ${MAX_ROWS + 1}`;
  if (keyword(before) !== "limit" || !last || !/^\??\d+$/.test(last.text)) return undefined;
  // A negative limit is none at all. One that is no integer becomes NULL, which is an error.
  const { text } = last;
  const limit = `CASE WHEN typeof(${text}) <> 'integer' THEN NULL
    WHEN ${text} BETWEEN 0 AND ${MAX_ROWS} THEN ${text} ELSE ${MAX_ROWS + 1} END`;
  return hideLimits(sql.slice(0, last.start)) + limit;
}

/**
 * Runs reads on the server's own thread, where a trip to another process would cost far more than
 * the read. It takes only a statement whose program does little work for each row, and stops it
 * after a few rows.
 */
export class SmallReads {
  private readonly file: string;
  private database: DatabaseSync | undefined;
  /** By SQL. A number is the time until which the statement is not tried again. */
  private readonly known = new Map<string, SmallRead | number>();
  /** The statements that have met an integer past 2^53. Others are spared the cost of bigints. */
  private readonly needBigints = new Set<string>();
  private isPreparing = false;

  constructor(file: string) {
    this.file = file;
  }

  /** Undefined if the read must go to another process. Any error is then met there. */
  run(sql: string, parameters: Parameters): NamedResult | undefined {
    let read = this.known.get(sql) ?? 0;
    if (typeof read === "number" && performance.now() < read) return undefined;
    try {
      if (typeof read === "number") {
        read = this.prepare(sql);
        this.known.set(sql, read);
      }
      if (typeof read === "number") return undefined;
      const objects = this.readTimed(sql, read, parameters);
      if (objects.length <= MAX_ROWS && !hasDoubtfulText(read, objects))
        return new NamedResult(read.columns, objects);
    } catch (error) {
      // The database is locked, its schema has changed, or a value is too long or is wrong.
      if (error instanceof RangeError) this.needBigints.add(sql);
    }
    this.rest(sql, REST_MS);
    return undefined;
  }

  /** Even a few rows are slow to read if their columns lie behind very long values. */
  private readTimed(sql: string, read: SmallRead, parameters: Parameters): NamedRow[] {
    const startedAt = performance.now();
    const cpuBefore = read.hasBeenSlow ? process.threadCpuUsage() : undefined;
    const objects = read.statement.all(...parameters) as NamedRow[];
    if (performance.now() - startedAt < SLOW_MS) return objects;
    // The thread may only have been waiting for a core, so from now on its own time is measured.
    read.hasBeenSlow = true;
    if (!cpuBefore) return objects;
    const { user, system } = process.threadCpuUsage(cpuBefore);
    const cpuMs = (user + system) / 1000;
    if (cpuMs >= SLOW_MS) this.rest(sql, cpuMs * REST_PER_SLOW_MS);
    return objects;
  }

  private rest(sql: string, milliseconds: number): void {
    this.known.set(sql, performance.now() + milliseconds);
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
    if (this.known.size >= MAX_KEPT) {
      this.known.clear();
      this.needBigints.clear();
    }
    const sql = capRows(text);
    if (!sql) return NEVER;
    return this.whilePreparing((database) => {
      // In one transaction, the program that is judged is the one that is prepared.
      database.exec("BEGIN");
      try {
        database.exec("SELECT 1 FROM sqlite_schema LIMIT 1");
        if (!givesRowsSteadily(listInstructions(database, sql))) return NEVER;
        const statement = database.prepare(sql);
        statement.setReadBigInts(this.needBigints.has(text));
        const columns = listColumns(statement);
        const names = new Set(columns.map(({ name }) => name));
        return names.size === columns.length ? { statement, columns } : NEVER;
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
