import { fail } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import { ConnectionLost, DatabaseError } from "../../database/connection.ts";
import type { TestTransaction } from "../../database/testing.ts";
import type { Dialect } from "../../language/dialect.ts";
import type { Fixture } from "./fixtures.ts";
import type { TableRows } from "./table-rows.ts";
import { insertRow, Tables } from "./tables.ts";

type Undo = () => Promise<unknown>;

/** Reports the database's refusal at the part of the test file that caused it. */
async function reportingAt<T>(span: Span, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (!(error instanceof DatabaseError || error instanceof ConnectionLost)) throw error;
    const hint = error instanceof DatabaseError ? error.hint : undefined;
    const otherwise =
      "Fixtures load in the order written, on top of the rows that the schema files insert.";
    return fail(span, "test-fixture", error.message, hint ?? otherwise);
  }
}

const locate = (fixture: Fixture): Span => ("sql" in fixture ? fixture.span : fixture.table.span);

/** Sets up each case's rows inside the test transaction, and undoes them before the next case. */
export class FixtureLoader {
  readonly transaction: TestTransaction;
  private readonly tables: Tables;
  private readonly undoAll: Undo;
  /** The file whose fixtures are loaded. */
  private file: { fixtures: Fixture[]; undoCase: Undo } | undefined;
  private caseRanSql = false;

  private constructor(transaction: TestTransaction, dialect: Dialect, undoAll: Undo) {
    this.transaction = transaction;
    this.tables = new Tables(transaction, dialect);
    this.undoAll = undoAll;
  }

  static async open(transaction: TestTransaction, dialect: Dialect): Promise<FixtureLoader> {
    return new FixtureLoader(transaction, dialect, await transaction.mark("test_run"));
  }

  /** Undoes the last case, and sets up the next. A file's fixtures are loaded only once. */
  async prepare(ofFile: Fixture[], ofCase: Fixture[]): Promise<void> {
    if (this.caseRanSql || this.file?.fixtures !== ofFile) this.forgetSchema();
    this.caseRanSql = ofCase.some((fixture) => "sql" in fixture);
    if (this.file?.fixtures === ofFile) await this.file.undoCase();
    else {
      this.file = undefined;
      await this.undoAll();
      await this.load(ofFile);
      this.file = { fixtures: ofFile, undoCase: await this.transaction.mark("test_file") };
    }
    await this.load(ofCase);
  }

  /** SQL in a fixture may change the schema, and undoing it changes it back. */
  private forgetSchema(): void {
    this.transaction.forgetSchema();
    this.tables.forget();
  }

  private async load(fixtures: Fixture[]): Promise<void> {
    for (const fixture of fixtures) {
      const loading = "sql" in fixture ? this.runSql(fixture.sql) : this.insert(fixture);
      await reportingAt(locate(fixture), loading);
    }
    const last = fixtures.at(-1);
    if (last) await reportingAt(locate(last), this.transaction.settle());
  }

  private runSql(sql: string): Promise<void> {
    this.forgetSchema();
    return this.transaction.runFixture(sql);
  }

  /** Inserts a row at a time, so that an error has its row's line. */
  private async insert(fixture: TableRows): Promise<void> {
    const table = await this.tables.open(fixture);
    for (const [index, { node, cells }] of fixture.rows.entries()) {
      await reportingAt(node.span, insertRow(table, cells));
      // If the next row leaves out a column that this one gave, it may take an id from a sequence.
      const next = fixture.rows[index + 1]?.cells;
      if (!cells.keys().every((name) => next?.has(name))) await table.advanceSequences();
    }
  }

  async readTable(expected: TableRows, limit: number): Promise<unknown[]> {
    await this.transaction.resume();
    return reportingAt(expected.table.span, this.tables.read(expected, limit));
  }
}
