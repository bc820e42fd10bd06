import { fail } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import {
  type Connection,
  ConnectionLost,
  DatabaseError,
  type Result,
} from "../../database/connection.ts";
import { sqlToRestoreConstraintModes } from "../../engines/postgres/driver/constraint-modes.ts";
import { RESET_SESSION } from "../../engines/postgres/schema/load.ts";
import type { Fixture } from "./fixtures.ts";
import { Sequences } from "./sequences.ts";
import type { TableRows } from "./table-rows.ts";
import { insertSql, Tables } from "./tables.ts";

type Session = Pick<Connection, "run" | "localSettings">;

const NOW = `SELECT pg_catalog.to_char(pg_catalog.now(), 'YYYY-MM-DD"T"HH24:MI:SS.US')`;

/** A fixture that never ends, or a lock that another session keeps, must not hang the run. */
function withTimeLimit(connection: Connection, limitMs: number): Session {
  const run = async (sql: string): Promise<Result> => {
    let late = false;
    const timer = setTimeout(() => {
      late = true;
      connection.cancel();
    }, limitMs);
    const [outcome] = await Promise.allSettled([connection.run(sql)]);
    clearTimeout(timer);
    if (late)
      throw new ConnectionLost(`A statement ran, or waited for a lock, for over ${limitMs} ms`);
    if (outcome.status === "rejected") throw outcome.reason;
    return outcome.value;
  };
  return { run, localSettings: connection.localSettings };
}

/** Puts the database's refusal on the part of the test file that caused it. */
async function blaming<T>(span: Span, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (!(error instanceof DatabaseError || error instanceof ConnectionLost)) throw error;
    const hint = error instanceof DatabaseError ? error.fields.hint : undefined;
    const otherwise =
      "Fixtures load in the order written, on top of the rows that the schema files insert.";
    return fail(span, "test-fixture", error.message, hint ?? otherwise);
  }
}

const placeOf = (fixture: Fixture): Span => ("sql" in fixture ? fixture.span : fixture.table.span);

/** One connection's transaction, which is never committed. Files and cases are savepoints in it. */
export class TestTransaction {
  readonly sequences: Sequences;
  /** What `now()` gives all through it, in UTC. */
  readonly now: string;
  private readonly session: Session;
  private readonly tables: Tables;
  private backToStart = "";
  private file: { fixtures: Fixture[]; back: string } | undefined;
  private modes: string | undefined;
  private caseRanSql = false;

  private constructor(session: Session, sequences: Sequences, now: string) {
    this.session = session;
    this.sequences = sequences;
    this.now = now;
    this.tables = new Tables(session);
  }

  static async begin(connection: Connection, limitMs: number): Promise<TestTransaction> {
    const session = withTimeLimit(connection, limitMs);
    await session.run(
      `BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE; ${session.localSettings ?? ""}`,
    );
    const now = String((await session.run(NOW)).rows[0]?.[0]);
    const transaction = new TestTransaction(session, await Sequences.borrow(session), now);
    transaction.backToStart = await transaction.mark("test_run");
    return transaction;
  }

  /** Returns the SQL that undoes everything after this point. */
  private async mark(name: string): Promise<string> {
    // A rollback does not undo a SET CONSTRAINTS from a savepoint that was released, as each
    // request's is.
    const restore = `${await this.constraintModes()}; ${await this.sequences.snapshot()}`;
    await this.session.run(`SAVEPOINT ${name}`);
    return `ROLLBACK TO ${name}; ${restore}; SELECT pg_catalog.pg_advisory_unlock_all()`;
  }

  /**
   * Undoes the last case, and sets up the next. A file's fixtures are loaded once for all its
   * cases.
   */
  async prepare(ofFile: Fixture[], ofCase: Fixture[]): Promise<void> {
    if (this.caseRanSql || this.file?.fixtures !== ofFile) this.forgetSchema();
    this.caseRanSql = ofCase.some((fixture) => "sql" in fixture);
    if (this.file?.fixtures === ofFile) await this.session.run(this.file.back);
    else {
      this.file = undefined;
      await this.session.run(this.backToStart);
      await this.load(ofFile);
      this.file = { fixtures: ofFile, back: await this.mark("test_file") };
    }
    await this.load(ofCase);
  }

  /** SQL in a fixture may change the schema, and its rollback changes it back. */
  private forgetSchema(): void {
    this.modes = undefined;
    this.tables.forget();
  }

  private async load(fixtures: Fixture[]): Promise<void> {
    for (const fixture of fixtures)
      await blaming(
        placeOf(fixture),
        "sql" in fixture ? this.runSql(fixture.sql) : this.insert(fixture),
      );
    const last = fixtures.at(-1);
    if (last) await blaming(placeOf(last), this.settle());
  }

  private async runSql(sql: string): Promise<void> {
    this.forgetSchema();
    await this.session.run(sql);
    const targets = [...sql.matchAll(/\binto\s+((?:"[^"]*"|[^\s("])+)/gi)].map(([, name = ""]) =>
      name.replaceAll('"', "").toLowerCase(),
    );
    await this.sequences.catchUp((table) =>
      targets.some((name) => `.${name}`.endsWith(`.${table.toLowerCase()}`)),
    );
  }

  /** A row at a time, so that an error has its row's line. */
  private async insert(fixture: TableRows): Promise<void> {
    const table = await this.tables.describe(fixture);
    for (const [index, { node, cells }] of fixture.rows.entries()) {
      await blaming(node.span, this.session.run(insertSql(table, cells)));
      const next = fixture.rows[index + 1]?.cells;
      if (!cells.keys().every((name) => next?.has(name)))
        await this.sequences.catchUp((name) => name === table.name);
    }
  }

  /**
   * Leaves things as if another session had committed the fixtures: deferred checks run, and
   * settings end.
   */
  private async settle(): Promise<void> {
    const { session } = this;
    await session.run(
      `SET CONSTRAINTS ALL IMMEDIATE; ${RESET_SESSION}; ${session.localSettings ?? ""}`,
    );
    await session.run(await this.constraintModes());
  }

  private async constraintModes(): Promise<string> {
    this.modes ??= await sqlToRestoreConstraintModes(this.session);
    return this.modes;
  }

  async readTable(expected: TableRows, limit: number): Promise<unknown[]> {
    // The request's end has reset them.
    if (this.session.localSettings) await this.session.run(this.session.localSettings);
    return blaming(expected.table.span, this.tables.read(expected, limit));
  }
}
