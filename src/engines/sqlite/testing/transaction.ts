import type { Parameters } from "../../../database/connection.ts";
import {
  limitTime,
  type TableName,
  type TestTable,
  type TestTransaction,
} from "../../../database/testing.ts";
import type { SqliteConnection } from "../driver/connection.ts";
import { CODES, SqliteError } from "../driver/errors.ts";
import { BROKEN_KEYS } from "../driver/local-database.ts";
import type { SqlValue } from "../values/read.ts";
import { type AnnotatedTypes, openTestTable } from "./table.ts";

const TABLES = `
  SELECT name FROM pragma_table_list
  WHERE schema = 'main' AND type <> 'shadow' AND name NOT LIKE 'sqlite\\_%' ESCAPE '\\'`;

/** One connection's transaction, which is never committed. Each mark is a savepoint in it. */
export class SqliteTestTransaction implements TestTransaction {
  /** In whole seconds, as CURRENT_TIMESTAMP has it. */
  readonly now = new Date().toISOString().slice(0, 19);
  /** SQLite's counters are rows, and roll back as any others do. */
  readonly foreignSequences = [];
  private readonly connection: SqliteConnection;
  private readonly types: AnnotatedTypes;
  private readonly limitMs: number;
  private brokenKeysAtStart = 0;

  private constructor(connection: SqliteConnection, types: AnnotatedTypes, limitMs: number) {
    this.types = types;
    this.connection = connection;
    this.limitMs = limitMs;
  }

  static async begin(
    connection: SqliteConnection,
    image: Uint8Array,
    types: AnnotatedTypes,
    limitMs: number,
  ): Promise<TestTransaction> {
    const transaction = new SqliteTestTransaction(connection, types, limitMs);
    await connection.call(["startTests", image, transaction.now]);
    await connection.execute("BEGIN");
    transaction.brokenKeysAtStart = await transaction.countBrokenKeys();
    return transaction;
  }

  /** A fixture's `OR ROLLBACK`, or a trigger's, ends the whole transaction, and so the connection. */
  private async run<T>(work: Promise<T>): Promise<T> {
    const { connection } = this;
    try {
      return await limitTime(connection, this.limitMs, work);
    } catch (error) {
      // BEGIN fails only inside a transaction.
      const hasEnded = await connection.execute("BEGIN").then(
        () => true,
        () => false,
      );
      if (hasEnded) await connection.close();
      throw error;
    }
  }

  private async query(sql: string, parameters?: Parameters): Promise<SqlValue[][]> {
    return (await this.run(this.connection.query(sql, parameters))).values;
  }

  private async countBrokenKeys(): Promise<number> {
    return Number((await this.query(BROKEN_KEYS))[0]?.[0]);
  }

  async mark(name: string): Promise<() => Promise<unknown>> {
    await this.connection.execute(`SAVEPOINT ${name}`);
    return () => this.connection.execute(`ROLLBACK TO ${name}`);
  }

  runFixture(sql: string): Promise<void> {
    return this.run(this.connection.execute(sql));
  }

  /** No commit will come to check the keys that are deferred. */
  async settle(): Promise<void> {
    if ((await this.countBrokenKeys()) > this.brokenKeysAtStart)
      throw new SqliteError({ message: "FOREIGN KEY constraint failed", code: CODES.foreignKey });
  }

  forgetSchema(): void {}

  async resume(): Promise<void> {}

  async listTables(): Promise<TableName[]> {
    return (await this.query(TABLES)).map(([name]) => ({
      schema: "main",
      name: String(name),
      isVisible: true,
    }));
  }

  openTable({ name }: TableName): Promise<TestTable> {
    return openTestTable(name, this.types, (sql, parameters) => this.query(sql, parameters));
  }
}
