import type { SqlRunner } from "../../../database/connection.ts";
import {
  limitTime,
  type TableName,
  type TestTable,
  type TestTransaction,
} from "../../../database/testing.ts";
import type { Table } from "../../../model/schema.ts";
import type { PostgresConnection } from "../driver/base-connection.ts";
import { sqlToRestoreConstraintModes } from "../driver/constraint-modes.ts";
import { RUN_DEFERRED } from "../driver/transactions.ts";
import { introspect } from "../introspect.ts";
import { RESET_SESSION } from "../schema/load.ts";
import { TypeCatalog } from "../values/types.ts";
import { Sequences } from "./sequences.ts";
import { openTestTable } from "./table.ts";

type Runner = SqlRunner;

const NOW = `SELECT pg_catalog.to_char(pg_catalog.now(), 'YYYY-MM-DD"T"HH24:MI:SS.US')`;
/** Finds `shop."Order"` in `INSERT INTO shop."Order" (id) VALUES (1)`. */
const INSERT_TARGET = /\binto\s+((?:"[^"]*"|[^\s("])+)/gi;

/** One connection's transaction, which is never committed. Each mark is a savepoint in it. */
export class PostgresTestTransaction implements TestTransaction {
  readonly now: string;
  private readonly runner: Runner;
  private readonly localSettings: string;
  private readonly sequences: Sequences;
  private readonly types = new TypeCatalog();
  private constraintModes: string | undefined;

  private constructor(runner: Runner, localSettings: string, sequences: Sequences, now: string) {
    this.runner = runner;
    this.localSettings = localSettings;
    this.sequences = sequences;
    this.now = now;
  }

  static async begin(connection: PostgresConnection, limitMs: number): Promise<TestTransaction> {
    const localSettings = connection.localSettings.join("; ");
    const runner: Runner = { run: (sql) => limitTime(connection, limitMs, connection.run(sql)) };
    await runner.run(`BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE; ${localSettings}`);
    const now = String((await runner.run(NOW)).rows[0]?.[0]);
    return new PostgresTestTransaction(runner, localSettings, await Sequences.borrow(runner), now);
  }

  get foreignSequences(): string[] {
    return this.sequences.foreign;
  }

  async mark(name: string): Promise<() => Promise<unknown>> {
    // A rollback does not undo a SET CONSTRAINTS from a savepoint that was released, as each
    // request's is.
    const restore = `${await this.queryConstraintModes()}; ${await this.sequences.snapshot()}`;
    await this.runner.run(`SAVEPOINT ${name}`);
    const undo = `ROLLBACK TO ${name}; ${restore}; SELECT pg_catalog.pg_advisory_unlock_all()`;
    return () => this.runner.run(undo);
  }

  async runFixture(sql: string): Promise<void> {
    await this.runner.run(sql);
    const targets = [...sql.matchAll(INSERT_TARGET)].map(([, name = ""]) =>
      name.replaceAll('"', "").toLowerCase(),
    );
    await this.sequences.catchUp((table) =>
      targets.some((name) => `.${name}`.endsWith(`.${table.toLowerCase()}`)),
    );
  }

  async settle(): Promise<void> {
    await this.runner.run(`${RUN_DEFERRED}; ${RESET_SESSION}; ${this.localSettings}`);
    await this.runner.run(await this.queryConstraintModes());
  }

  forgetSchema(): void {
    this.constraintModes = undefined;
  }

  /** The end of a request resets the settings that a pooler does not keep. */
  async resume(): Promise<void> {
    if (this.localSettings) await this.runner.run(this.localSettings);
  }

  async listTables(): Promise<Table[]> {
    return (await introspect(this.runner)).tables;
  }

  openTable(table: TableName): Promise<TestTable> {
    return openTestTable(table, this.runner, this.types, this.sequences);
  }

  private async queryConstraintModes(): Promise<string> {
    this.constraintModes ??= await sqlToRestoreConstraintModes(this.runner);
    return this.constraintModes;
  }
}
