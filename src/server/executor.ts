import type { Limits } from "../config/settings.ts";
import type { TypeCache } from "../database/codec.ts";
import type { Cell, Parameters, Result } from "../database/connection.ts";
import type { Driver } from "../database/driver.ts";
import { OutputTooLarge } from "../database/json-writer.ts";
import { has } from "../model/compiled-query.ts";
import { RequestError } from "../model/request-error.ts";
import { ANY_TABLE } from "../model/whitelist/entry.ts";
import { resultTooLarge } from "./errors.ts";
import { SMALL_BYTES } from "./memory/budget.ts";
import { estimateMemory } from "./memory/result-meter.ts";
import type { Plan, PreparedStatement } from "./plans.ts";
import type { ServedQuery } from "./served-query.ts";
import type { Session } from "./sessions/session.ts";
import { StepResults } from "./steps.ts";
import { attributeToVariables } from "./value-errors.ts";
import type { Outcome } from "./values/results.ts";
import { type EncodedRows, type RowCollector, RowEncoder } from "./values/rows.ts";

/** All that decides what the database is asked, once the scopes have had their say. */
export interface Work {
  query: ServedQuery;
  plan: Plan;
  /** For each statement. The slots of `{step.column}` references are filled in as the steps run. */
  parameters: Parameters[];
  /** Names and values in turn, the role among them. */
  settings: string[];
}

/** The tables that a piece of work may write. SQL that a scope has rewritten may write any. */
export function listWrites({ query: { entry }, plan }: Work): string[] {
  if (entry.kind === "read") return [];
  return (plan.rewritten ? undefined : entry.writes) ?? [ANY_TABLE];
}

/** Some of a result's rows, and the encoder that suits them. */
interface Piece {
  encoder: RowEncoder;
  rows: Cell[][];
}

const FIRST_PIECE_ROWS = 16;
const MAX_PIECE_ROWS = 4096;
const PIECE_BYTES = 256 * 1024;
/** From this size in the driver, reading in pieces is worth its round trips. */
const MANY_BYTES = 4 * 1024 * 1024;

const firstStatement = ({ plan }: Work): PreparedStatement =>
  plan.statements[0] as PreparedStatement;

function countBytes(rows: Cell[][]): number {
  let bytes = 0;
  for (const row of rows) for (const cell of row) bytes += (cell?.length ?? 0) + 1;
  return bytes;
}

const hasHugeRow = (rows: Cell[][], totalBytes: number): boolean =>
  totalBytes > MANY_BYTES && rows.some((row) => countBytes([row]) > MANY_BYTES);

/** Pieces start small, and grow until they hold about `PIECE_BYTES`. */
function chooseNextPieceRows(lastRows: number, lastBytes: number): number {
  const fitting = Math.floor((lastRows * PIECE_BYTES) / lastBytes);
  return Math.max(1, Math.min(MAX_PIECE_ROWS, lastRows * 8, fitting));
}

/**
 * Runs work on a session, and turns what comes back into JSON. A result is read whole, in one round
 * trip, unless it is known or found to be large. It is then read in pieces.
 */
export class Executor {
  private readonly driver: Driver;
  private readonly limits: Limits;
  private types: TypeCache;

  constructor(driver: Driver, limits: Limits) {
    this.driver = driver;
    this.limits = limits;
    this.types = driver.codec.createTypeCache();
  }

  /** Runs all the statements, and returns the last one's outcome. It does not commit. */
  async run(session: Session, work: Work): Promise<Outcome> {
    const { query, plan } = work;
    // The wait for memory comes first, so that no connection is kept idle by it.
    if (query.history.lastBytes > SMALL_BYTES && !session.hasConnection)
      await this.waitForMemory(session, query);
    const allowsPieces = query.entry.kind === "read" && plan.canStream;
    if (allowsPieces && query.expectsManyRows) return this.readInPieces(session, work);

    await this.open(session, work, false);
    this.warnOfHugeValues(session, work);
    const last = plan.statements.at(-1) as PreparedStatement;
    const parameters =
      plan.statements.length > 1 ? await this.runEarlierSteps(session, work) : work.parameters[0];
    // A restart gives up the connection, so there must be nothing else in its transaction.
    const canRestart = allowsPieces && !session.options.writes && !session.options.isBatch;
    let result: Result | undefined;
    try {
      result = await (canRestart
        ? session.runRestartable(last.sql.text, parameters)
        : session.run(last.sql.text, parameters));
    } catch (error) {
      throw this.explainFailure(error, session, query, last, parameters);
    }
    if (!result) return this.restartInPieces(session, work);

    if (has(query.entry, "exec") || has(query.entry, "execresult"))
      return { json: "", length: 0, count: result.count, returnsRows: false };
    const encoder = last.encoder?.suits(result)
      ? last.encoder
      : await this.createEncoder(session, work, last, result);
    const { json, length, listAnswer } = this.encode(last, encoder, result.rows);
    this.noteResultSize(session, query, result, json.length);
    const count = encoder.isNested ? length : result.count;
    return { json, length, listAnswer, count, returnsRows: result.columns.length > 0 };
  }

  /** Gets the session a connection, with the work's role and settings on it. */
  open(session: Session, work: Work, wantsTransaction: boolean): Promise<unknown> {
    const { settings, plan, query } = work;
    const callsFunctions = query.entry.callsFunctions === true || plan.rewritten;
    if (callsFunctions || query.entry.writes?.includes(ANY_TABLE)) session.noteFunctions();
    // A read that calls functions gets a transaction, whose rollback undoes whatever they have set.
    const opened = session.open(
      wantsTransaction || callsFunctions || settings.length > 0 || plan.statements.length > 1,
    );
    if (settings.length === 0) return opened;
    return opened.then(() =>
      session.use((connection) => {
        // Going on without a scope's role would run the query with every privilege.
        if (!connection.applySettings) throw new Error("This database has no roles or settings.");
        return connection.applySettings(settings);
      }),
    );
  }

  /** Runs every statement but the last, and returns the last one's parameters. */
  private async runEarlierSteps(session: Session, work: Work): Promise<Parameters> {
    const { query, plan } = work;
    const steps = new StepResults(this.driver.codec, query.dialect);
    let parameters = work.parameters[0] ?? [];
    for (const [index, statement] of plan.statements.slice(0, -1).entries()) {
      try {
        steps.add(statement, await session.run(statement.sql.text, parameters));
      } catch (error) {
        throw this.explainFailure(error, session, query, statement, parameters);
      }
      const next = plan.statements[index + 1] as PreparedStatement;
      parameters = steps.fillIn(next, work.parameters[index + 1]);
    }
    return parameters;
  }

  private explainFailure(
    error: unknown,
    session: Session,
    query: ServedQuery,
    statement: PreparedStatement,
    parameters: Parameters | undefined,
  ): unknown {
    if (session.stopped?.code === "TOO_LARGE") query.history.noteManyRows();
    return attributeToVariables(error, this.driver, query, statement.sql.slots, parameters);
  }

  // Memory

  private async waitForMemory(session: Session, query: ServedQuery): Promise<void> {
    await session.meter.reserve(query.history.lastBytes);
    session.restartClock();
  }

  private warnOfHugeValues(session: Session, { query, plan }: Work): void {
    session.expectHugeValues(plan.rewritten || query.hasUnboundedColumns(this.driver.codec));
  }

  private noteResultSize(
    session: Session,
    { history }: ServedQuery,
    { rows, columns }: Result,
    jsonBytes: number,
  ): void {
    const bytes = jsonBytes + estimateMemory(rows.length, columns.length, jsonBytes);
    history.noteBytes(bytes);
    if (hasHugeRow(rows, jsonBytes)) session.noteHugeRow();
    if (bytes > 2 * MANY_BYTES) history.noteManyRows();
    if (bytes > SMALL_BYTES) session.meter.keep(jsonBytes, bytes);
  }

  // Reading in pieces

  /** The JSON rows of a `:stream` query, a piece at a time. */
  async *stream(session: Session, work: Work): AsyncGenerator<EncodedRows> {
    for await (const { encoder, rows } of this.fetchPieces(session, work))
      yield this.encode(firstStatement(work), encoder, rows);
  }

  /** For a read that the session has abandoned, because its rows took too much memory. */
  private async restartInPieces(session: Session, work: Work): Promise<Outcome> {
    work.query.history.noteManyRows();
    work.query.history.noteBytes(this.limits.resultBytes);
    await this.waitForMemory(session, work.query);
    return this.readInPieces(session, work);
  }

  /** A whole result, given up as soon as it passes the limit. */
  private async readInPieces(session: Session, work: Work): Promise<Outcome> {
    const statement = firstStatement(work);
    const { history } = work.query;
    let collector: RowCollector | undefined;
    /** What the rows would have taken, had they been read whole. */
    let wholeBytes = 0;
    for await (const { encoder, rows } of this.fetchPieces(session, work)) {
      collector ??= encoder.collector(this.limits.resultBytes);
      try {
        collector.add(rows);
      } catch (error) {
        throw this.explainEncodingFailure(error, statement);
      }
      session.meter.charge(collector.heldBytes);
      wholeBytes += estimateMemory(rows.length, rows[0]?.length ?? 0, countBytes(rows));
    }
    let encoded: EncodedRows;
    try {
      encoded = collector?.finish() ?? { json: "", length: 0 };
    } catch (error) {
      throw this.explainEncodingFailure(error, statement);
    }
    history.noteBytes(collector?.heldBytes ?? 0);
    session.meter.keep(encoded.json.length, history.lastBytes);
    if (wholeBytes > MANY_BYTES) history.noteManyRows();
    return { ...encoded, count: encoded.length, returnsRows: true };
  }

  private async *fetchPieces(session: Session, work: Work): AsyncGenerator<Piece> {
    const statement = firstStatement(work);
    const [parameters] = work.parameters;
    const rethrow = (error: unknown): never => {
      throw attributeToVariables(error, this.driver, work.query, statement.sql.slots, parameters);
    };
    await this.open(session, work, true);
    this.warnOfHugeValues(session, work);
    await session
      .use((connection) => connection.stream(statement.sql.text, parameters))
      .catch(rethrow);
    let wanted = FIRST_PIECE_ROWS;
    while (true) {
      const result = await session.use((connection) => connection.fetch(wanted)).catch(rethrow);
      const encoder = statement.encoder?.suits(result)
        ? statement.encoder
        : await this.createEncoder(session, work, statement, result);
      const { rows, columns } = result;
      const bytes = countBytes(rows);
      if (hasHugeRow(rows, bytes)) session.noteHugeRow();
      session.meter.notePiece(estimateMemory(rows.length, columns.length, bytes));
      if (rows.length > 0) yield { encoder, rows };
      if (rows.length < wanted) return;
      wanted = chooseNextPieceRows(wanted, bytes);
    }
  }

  // Encoding

  /** For when the schema has changed, and its types may have other numbers or fields. */
  forgetTypes(): void {
    this.types = this.driver.codec.createTypeCache();
  }

  private async createEncoder(
    session: Session,
    { query, plan }: Work,
    statement: PreparedStatement,
    result: Result,
  ): Promise<RowEncoder> {
    // An old encoder that no longer suits means that a table has changed, and perhaps its types.
    if (statement.encoder) this.forgetTypes();
    const { types } = this;
    await types.load(session, result);
    statement.encoder = new RowEncoder(query, statement.tokens, result, types, plan.rewritten);
    return statement.encoder;
  }

  private encode(statement: PreparedStatement, encoder: RowEncoder, rows: Cell[][]): EncodedRows {
    try {
      return encoder.encode(rows, this.limits.resultBytes);
    } catch (error) {
      throw this.explainEncodingFailure(error, statement);
    }
  }

  /** Turns an encoder's error into the caller's. After a stale type, the next request succeeds. */
  private explainEncodingFailure(error: unknown, statement: PreparedStatement): unknown {
    if (error instanceof OutputTooLarge) return resultTooLarge(this.limits);
    if (!this.driver.codec.isStaleType(error)) return error;
    this.forgetTypes();
    statement.encoder = undefined;
    return new RequestError("UNAVAILABLE", { because: error.message, cause: error });
  }
}
