import type { SourceFile, Span } from "../base/source-file.ts";
import type { Config } from "../config/config.ts";
import type { Table } from "../model/schema.ts";
import type { Migration } from "../schema/history.ts";
import type { SchemaStatement } from "../schema/scripts.ts";
import type { Shape } from "../shapes/shape.ts";
import { type Connection, ConnectionLost } from "./connection.ts";
import type { Driver } from "./driver.ts";

export interface TestDatabaseOptions {
  config: Config;
  /** A connection string. Without one, the database is in memory and is built from `schema`. */
  url: string | undefined;
  schema: Migration[];
  /** The job tables are made for the test, where the database lacks them. */
  hasJobs: boolean;
  /** The longest that one statement of a fixture may take. */
  statementMs: number;
  /** Runs for each new connection, before the pool lends it. */
  onBegin(transaction: TestTransaction): Promise<void>;
}

/**
 * The database that `squeal test` runs on. It has one connection, which stays inside a transaction
 * that is never committed.
 *
 * @example
 * const database = await engine.openTestDatabase({ url, schema, statementMs, onBegin });
 * // In onBegin:
 * const undo = await transaction.mark("test_run");
 * await transaction.runFixture("INSERT INTO author (name) VALUES ('Ann')");
 * await undo();
 */
export interface TestDatabase {
  /** For messages. It holds no secret. */
  readonly description: string;
  /** Requests must use it in the transaction mode `nest`. */
  readonly driver: Driver;
  splitFixture(file: SourceFile): FixtureStatement[];
}

export interface FixtureStatement {
  span: Span;
  /** Present if a fixture may not hold it: the words that begin it, and what to do instead. */
  refusal?: { words: string; hint: string };
}

export type TableName = Pick<Table, "schema" | "name" | "isVisible">;

export interface TestTransaction {
  /** The time that the database gives all through the transaction, in UTC. */
  readonly now: string;
  /** The counters of ids that an undo cannot turn back, because another role owns them. */
  readonly foreignSequences: string[];
  /** Returns a function that undoes everything after this point. It can be called many times. */
  mark(name: string): Promise<() => Promise<unknown>>;
  /** Runs one statement, and moves the counters of ids past any that it inserts. */
  runFixture(sql: string): Promise<void>;
  /** Leaves things as if another connection had committed the fixtures. */
  settle(): Promise<void>;
  /** Drops what is cached of the schema, which a fixture or its undoing may have changed. */
  forgetSchema(): void;
  /** Makes the connection ready to read tables again, after a request has used it. */
  resume(): Promise<void>;
  /** The tables as they are now, with any that a fixture has made. */
  listTables(): Promise<TableName[]>;
  openTable(table: TableName): Promise<TestTable>;
}

export interface TestTable {
  /** In the table's order. */
  readonly columns: ReadonlyMap<string, TestColumn>;
  /** Inserts one row. Each value is JSON text that has the shape which its column asks for. */
  insert(row: [column: string, json: string][]): Promise<unknown>;
  /** Moves the table's counters of ids past the rows that it holds. */
  advanceSequences(): Promise<void>;
  /** Each cell is JSON text, as a query would return it. */
  read(columns: string[], limit: number): Promise<string[][]>;
}

export interface TestColumn {
  /** For messages. */
  typeName: string;
  /** The shape that a value must have to be inserted. The database judges the rest. */
  shapeFor(json: string): Shape;
}

/** The opening of a statement that a fixture may not hold, and what to do instead. */
export type FixtureRule = [opening: RegExp, hint: string];

export const OWN_TRANSACTION_HINT =
  "Each case runs in a transaction of Squeal's, which is rolled back. Remove this statement.";
export const OUTLIVES_CASE_HINT = "A rollback would not undo it, and it would reach the next case.";

export function judgeFixture(
  { span, opening }: SchemaStatement,
  refused: FixtureRule[],
): FixtureStatement {
  for (const [pattern, hint] of refused) {
    const words = pattern.exec(opening)?.[0];
    if (words) return { span, refusal: { words: words.toUpperCase(), hint } };
  }
  return { span };
}

/** A fixture that never ends, or a lock that another session keeps, must not hang the run. */
export async function limitTime<T>(
  connection: Connection,
  limitMs: number,
  work: Promise<T>,
): Promise<T> {
  let isLate = false;
  const timer = setTimeout(() => {
    isLate = true;
    connection.cancel();
  }, limitMs);
  const [outcome] = await Promise.allSettled([work]);
  clearTimeout(timer);
  if (isLate)
    throw new ConnectionLost(`A statement ran, or waited for a lock, for over ${limitMs} ms`);
  if (outcome.status === "rejected") throw outcome.reason;
  return outcome.value;
}
