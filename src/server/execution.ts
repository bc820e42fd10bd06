import type { Limits } from "../config/settings.ts";
import type { Cell, Parameters, Result } from "../database/connection.ts";
import { textReader } from "../engines/postgres/values/binary.ts";
import { StaleType } from "../engines/postgres/values/encode.ts";
import { TypeCatalog } from "../engines/postgres/values/types.ts";
import { keyword } from "../language/tokens.ts";
import { has } from "../model/compiled-query.ts";
import { ANY_TABLE, isStepReference } from "../model/whitelist/entry.ts";
import { internal, RequestError, resultTooLarge } from "./errors.ts";
import { SMALL_BYTES } from "./memory/budget.ts";
import { weightOf } from "./memory/result-meter.ts";
import type { Plan, PreparedStatement, ServedQuery } from "./served-query.ts";
import type { Session } from "./session.ts";
import { blame } from "./value-errors.ts";
import type { Outcome } from "./values/results.ts";
import { type EncodedRows, keysOf, type RowCollector, RowEncoder } from "./values/rows.ts";
import { OutputTooLarge } from "./values/writer.ts";

/** All that decides what Postgres is asked, once the scopes have had their say. */
export interface Work {
  query: ServedQuery;
  plan: Plan;
  /** For each statement. The slots of `{step.column}` references are filled in as the steps run. */
  parameters: Parameters[];
  /** Names and values in turn, the role among them. */
  settings: string[];
}

const FIRST_PIECE_ROWS = 16;
const MAX_PIECE_ROWS = 4096;
const PIECE_BYTES = 256 * 1024;
/** From this size in the driver, a cursor is worth its round trips. */
const MANY_BYTES = 4 * 1024 * 1024;

function sizeOf(rows: Cell[][]): number {
  let bytes = 0;
  for (const row of rows) for (const cell of row) bytes += (cell?.length ?? 0) + 1;
  return bytes;
}

/** A cursor takes a query, but not such reads as SHOW or EXPLAIN. */
const suitsCursor = ({ statements }: Plan): boolean =>
  /^(select|with|values|table|\()$/.test(keyword(statements[0]?.tokens[0]));

/** The driver keeps a buffer as large as the largest row that a connection has carried. */
function retireIfSwollen(session: Session, { rows }: Result, bytes: number): void {
  if (bytes > MANY_BYTES && rows.some((row) => sizeOf([row]) > MANY_BYTES))
    session.retireConnection();
}

/** Runs work on a session, and turns what comes back into JSON. */
export class Executor {
  private readonly limits: Limits;
  private types = new TypeCatalog();

  constructor(limits: Limits) {
    this.limits = limits;
  }

  /** For when the schema has been built again, and its types have other numbers. */
  forgetTypes(): void {
    this.types = new TypeCatalog();
  }

  /** Takes a connection, and sets the work's role and settings on it. */
  open(session: Session, work: Work, cursor: boolean): Promise<unknown> {
    const { settings, plan, query } = work;
    const { callsFunctions, writes } = query.entry;
    if (callsFunctions || plan.rewritten || writes?.includes(ANY_TABLE))
      session.ranFunctions = true;
    // A rollback undoes whatever a read's functions may have set.
    const opened = session.open(
      cursor ||
        settings.length > 0 ||
        plan.statements.length > 1 ||
        plan.rewritten ||
        callsFunctions === true,
    );
    if (settings.length === 0) return opened;
    const calls = Array.from(
      { length: settings.length / 2 },
      (_, index) => `pg_catalog.set_config($${2 * index + 1}, $${2 * index + 2}, true)`,
    );
    return opened.then(() => session.run(`SELECT ${calls.join(", ")}`, settings));
  }

  /**
   * A query whose last result was large first waits for room for another, before it takes a
   * connection.
   */
  async run(session: Session, work: Work): Promise<Outcome> {
    const { query, plan } = work;
    const isOneRead = query.entry.kind === "read" && plan.statements.length === 1;
    const restartable = isOneRead && !session.options.writes && !session.options.shared;
    if (query.lastResultBytes > SMALL_BYTES && !session.hasConnection)
      await this.reserve(session, query);
    if (isOneRead && query.readsInPieces && suitsCursor(plan)) return this.gather(session, work);
    await this.open(session, work, false);
    session.mayReturnHugeValue = query.hasUnboundedColumns || plan.rewritten;
    let carried: Map<string, [PreparedStatement, Result]> | undefined;
    for (let index = 0; ; index++) {
      const statement = plan.statements[index] as PreparedStatement;
      const parameters =
        index === 0
          ? work.parameters[0]
          : carryForward(statement, work.parameters[index] ?? [], carried);
      let outgrown = false;
      if (restartable && suitsCursor(plan)) {
        session.onOutgrown = () => {
          outgrown = true;
          query.noteManyRows();
          query.lastResultBytes = this.limits.resultBytes;
          session.release();
        };
      }
      let result: Result | undefined;
      try {
        result = await session.run(statement.sql.text, parameters);
      } catch (error) {
        if (session.stopped?.code === "TOO_LARGE") query.noteManyRows();
        if (!outgrown) throw blame(error, query, statement.sql.slots, parameters);
      } finally {
        session.onOutgrown = undefined;
      }
      if (outgrown || !result) {
        await this.reserve(session, query);
        return this.gather(session, work);
      }
      if (statement.step)
        carried = (carried ?? new Map()).set(statement.step.name, [statement, result]);
      if (index < plan.statements.length - 1) continue;
      const { entry } = query;
      if (has(entry, "exec") || has(entry, "execresult"))
        return { json: "", length: 0, count: result.count, returnsRows: false };
      const encoder = statement.encoder?.suits(result)
        ? statement.encoder
        : await this.newEncoder(session, work, statement, result);
      const { json, length, listAnswer } = this.encode(statement, encoder, result.rows);
      query.lastResultBytes =
        json.length + weightOf(result.rows.length, result.columns.length, json.length);
      retireIfSwollen(session, result, json.length);
      if (query.lastResultBytes > 2 * MANY_BYTES) query.noteManyRows();
      if (query.lastResultBytes > SMALL_BYTES)
        session.meter.keep(json.length, query.lastResultBytes);
      return {
        json,
        length,
        listAnswer,
        count: encoder.isNested ? length : result.count,
        returnsRows: result.columns.length > 0,
      };
    }
  }

  private async reserve(session: Session, query: ServedQuery): Promise<void> {
    await session.meter.reserve(query.lastResultBytes);
    session.extend();
  }

  private async newEncoder(
    session: Session,
    { query, plan }: Work,
    statement: PreparedStatement,
    result: Result,
  ): Promise<RowEncoder> {
    // A table that has changed may have taken its types with it.
    if (statement.encoder) this.types = new TypeCatalog();
    const { types } = this;
    await types.load(
      session,
      result.columns.map((column) => column.type),
    );
    statement.encoder = new RowEncoder(
      query.entry,
      statement.tokens,
      result,
      types,
      plan.rewritten,
    );
    return statement.encoder;
  }

  private encode(statement: PreparedStatement, encoder: RowEncoder, cells: Cell[][]): EncodedRows {
    return this.encoding(statement, () => encoder.encode(cells, this.limits.resultBytes));
  }

  /** Turns an encoder's errors into the caller's. */
  private encoding<T>(statement: PreparedStatement, work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (error instanceof OutputTooLarge) throw resultTooLarge(this.limits);
      if (!(error instanceof StaleType)) throw error;
      [this.types, statement.encoder] = [new TypeCatalog(), undefined];
      throw new RequestError("UNAVAILABLE", { because: error.message, cause: error });
    }
  }

  /** Reads through a cursor. Pieces start small and grow to suit the width of the rows. */
  private async *fetch(session: Session, work: Work): AsyncGenerator<[RowEncoder, Cell[][]]> {
    const statement = work.plan.statements[0] as PreparedStatement;
    const blaming = (error: unknown): never => {
      throw blame(error, work.query, statement.sql.slots, work.parameters[0]);
    };
    await this.open(session, work, true);
    session.mayReturnHugeValue = work.query.hasUnboundedColumns || work.plan.rewritten;
    await session
      .run(`DECLARE squeal_rows NO SCROLL CURSOR FOR ${statement.sql.text}`, work.parameters[0])
      .catch(blaming);
    for (let wanted = FIRST_PIECE_ROWS; ; ) {
      const result = await session.run(`FETCH ${wanted} FROM squeal_rows`).catch(blaming);
      const encoder = statement.encoder?.suits(result)
        ? statement.encoder
        : await this.newEncoder(session, work, statement, result);
      const bytes = sizeOf(result.rows);
      retireIfSwollen(session, result, bytes);
      session.meter.notePiece(weightOf(result.rows.length, result.columns.length, bytes));
      if (result.rows.length > 0) yield [encoder, result.rows];
      if (result.rows.length < wanted) return;
      wanted = Math.max(
        1,
        Math.min(MAX_PIECE_ROWS, wanted * 8, Math.floor((wanted * PIECE_BYTES) / bytes)),
      );
    }
  }

  /** The JSON rows of a stream, a piece at a time. */
  async *pieces(session: Session, work: Work): AsyncGenerator<EncodedRows> {
    const statement = work.plan.statements[0] as PreparedStatement;
    for await (const [encoder, cells] of this.fetch(session, work))
      yield this.encode(statement, encoder, cells);
  }

  /** A whole result, given up as soon as it passes the limit. */
  private async gather(session: Session, work: Work): Promise<Outcome> {
    const statement = work.plan.statements[0] as PreparedStatement;
    const { query } = work;
    let collector: RowCollector | undefined;
    let flatBytes = 0;
    for await (const [encoder, cells] of this.fetch(session, work)) {
      const into = collector ?? encoder.collector(this.limits.resultBytes);
      collector = into;
      this.encoding(statement, () => into.add(cells));
      session.meter.charge(into.heldBytes);
      flatBytes += weightOf(cells.length, cells[0]?.length ?? 0, sizeOf(cells));
    }
    const rows = this.encoding(statement, () => collector?.finish() ?? { json: "", length: 0 });
    query.lastResultBytes = collector?.heldBytes ?? 0;
    session.meter.keep(rows.json.length, query.lastResultBytes);
    if (flatBytes > MANY_BYTES) query.noteManyRows();
    return { ...rows, count: rows.length, returnsRows: true };
  }
}

export function carryForward(
  { sql }: PreparedStatement,
  parameters: Parameters,
  steps: Map<string, [PreparedStatement, Result]> | undefined,
): Parameters {
  return sql.slots.map(({ variable }, index) => {
    if (!isStepReference(variable)) return parameters[index] ?? null;
    const [name = "", key = ""] = variable.split(".");
    const [statement, result] = steps?.get(name) ?? [];
    const position = statement && result ? keysOf(statement.tokens, result).indexOf(key) : -1;
    if (!result || position === -1) throw internal(`No earlier step gives {${variable}}.`);
    if (result.rows.length !== 1) {
      throw new RequestError("UNEXPECTED_ROW_COUNT", {
        because: `The step "${name}" gave ${result.rows.length} rows, not one.`,
      });
    }
    const cell = result.rows[0]?.[position] ?? null;
    return cell === null
      ? null
      : textReader(result.columns[position]?.type ?? 0, result.binary)(cell);
  });
}
