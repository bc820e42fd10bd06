import type { Limits } from "../config/settings.ts";
import type { TypeCache } from "../database/codec.ts";
import type { Parameters, ResultColumn, ScannableResult } from "../database/connection.ts";
import type { Driver } from "../database/driver.ts";
import { OutputTooLarge } from "../database/json-writer.ts";
import { RequestError } from "../model/request-error.ts";
import { resultTooLarge } from "./errors.ts";
import { SMALL_BYTES } from "./memory/budget.ts";
import type { PreparedStatement } from "./plans.ts";
import type { ServedQuery } from "./served-query.ts";
import type { Session } from "./sessions/session.ts";
import { StepResults } from "./steps.ts";
import { attributeToVariables } from "./value-errors.ts";
import { type Outcome, toCountOutcome } from "./values/results.ts";
import { type EncodedRows, type RowCollector, RowEncoder } from "./values/rows.ts";
import { callsFunctions, firstStatement, skipsRows, type Work } from "./work.ts";

/** Some of a result's rows, and the encoder that suits them. */
interface Piece {
  encoder: RowEncoder;
  rows: ScannableResult;
}

const FIRST_PIECE_ROWS = 16;
const MAX_PIECE_ROWS = 4096;
const PIECE_BYTES = 256 * 1024;
/** From this size in the driver, reading in pieces is worth its round trips. */
const MANY_BYTES = 4 * 1024 * 1024;

const lastStatement = ({ plan }: Work): PreparedStatement =>
  plan.statements.at(-1) as PreparedStatement;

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
  types: TypeCache;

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

    const last = lastStatement(work);
    const isLoneRead = session.isFresh && !session.writes && plan.statements.length === 1;
    let result = isLoneRead ? this.readAtOnce(session, work) : undefined;
    if (!result && isLoneRead && this.mayShare(session, work)) {
      const [parameters = []] = work.parameters;
      const read = {
        sql: last.sql.text,
        parameters,
        settings: work.settings,
        listReader: last.encoder?.listReader,
      };
      result = (await session.runShared("reads", read, query.pace))?.result;
      // It has waited for its turn once already.
      if (!result) await session.connect(true);
    }
    result ??= await this.runAlone(session, work, isLoneRead);
    if (!result) return this.restartInPieces(session, work);

    const isRowless =
      result.columns.length + result.length === 0 && !work.query.entry.columns?.length;
    if (skipsRows(work) || isRowless) return toCountOutcome(work, result);
    const encoder = last.encoder?.suits(result.columns)
      ? last.encoder
      : await this.createEncoder(session, work, last, result.columns);
    return this.toOutcome(session, work, encoder, result, this.limits.resultBytes);
  }

  private readAtOnce(session: Session, work: Work): ScannableResult | undefined {
    if (!this.driver.readAtOnce || work.settings.length > 0 || session.stopped) return undefined;
    if (work.query.history.lastBytes > SMALL_BYTES) return undefined;
    return this.driver.readAtOnce(lastStatement(work).sql.text, work.parameters[0] ?? []);
  }

  /** A read that shares a connection may be run twice, so it must be one that changes nothing. */
  private mayShare(session: Session, work: Work): boolean {
    const { query } = work;
    if (!session.hasCompany || session.options.isolation || work.plan.rewritten) return false;
    const isRepeatable = query.entry.repeatable || this.driver.undoesAnyStatement;
    if (!isRepeatable || query.history.lastBytes > SMALL_BYTES) return false;
    return query.pace.mayShare && this.driver.mayShare?.(work.settings) === true;
  }

  /** Runs the statements on the session's own connection. Undefined if the result outgrew it. */
  private async runAlone(
    session: Session,
    work: Work,
    isLoneRead: boolean,
  ): Promise<ScannableResult | undefined> {
    const { query, plan, settings } = work;
    const last = lastStatement(work);
    await session.connect();
    const needsTransaction = this.wantsTransaction(session, work) || session.needsTransaction;
    const isWhole = isLoneRead && needsTransaction && session.pipelining?.runWhole !== undefined;
    if (needsTransaction && !isWhole) await this.open(session, work, true);
    const parameters =
      plan.statements.length > 1
        ? await this.runEarlierSteps(session, work)
        : (work.parameters[0] ?? []);
    const sql = last.sql.text;
    const run = isWhole
      ? async () => (await session.runWhole({ sql, parameters, settings })).result
      : () => session.run(sql, parameters);
    // A restart gives up the connection, so there must be nothing else in its transaction.
    const canRestart =
      query.entry.kind === "read" && plan.canStream && !session.writes && !session.options.isBatch;
    const startedAt = performance.now();
    try {
      const result = await (canRestart ? session.runRestartable(run) : run());
      query.pace.noteRun(result?.durationMs ?? performance.now() - startedAt);
      return result;
    } catch (error) {
      query.pace.noteFailure(performance.now() - startedAt);
      throw this.explainFailure(error, session, query, last, parameters);
    }
  }

  /** Encodes the last statement's result, and counts its memory. */
  toOutcome(
    session: Session,
    work: Work,
    encoder: RowEncoder,
    result: ScannableResult,
    maxBytes: number,
  ): Outcome {
    const { json, length, listAnswer } = this.encode(
      lastStatement(work),
      encoder,
      result,
      maxBytes,
    );
    this.noteResultSize(session, work.query, result, json.length);
    const count = encoder.isNested ? length : result.count;
    return { json, length, listAnswer, count, returnsRows: result.columns.length > 0 };
  }

  private wantsTransaction(session: Session, work: Work): boolean {
    if (callsFunctions(work) || work.query.mayFireTriggers) session.noteFunctions();
    // A read that calls functions gets a transaction, whose rollback undoes whatever they have set.
    return callsFunctions(work) || work.settings.length > 0 || work.plan.statements.length > 1;
  }

  /** Gets the session a connection, with the work's role and settings on it. */
  open(session: Session, work: Work, wantsTransaction: boolean): Promise<unknown> {
    const { settings } = work;
    const opened = session.open(this.wantsTransaction(session, work) || wantsTransaction);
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
    const steps = new StepResults(this.driver.codec, query);
    let parameters = work.parameters[0] ?? [];
    for (const [index, statement] of plan.statements.slice(0, -1).entries()) {
      try {
        const result = await session.run(statement.sql.text, parameters);
        steps.add(statement, result);
        if (work.rowCounts) work.rowCounts[index] = result.count;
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

  private noteResultSize(
    session: Session,
    { history }: ServedQuery,
    { byteLength }: ScannableResult,
    jsonBytes: number,
  ): void {
    const bytes = jsonBytes + byteLength;
    history.noteBytes(bytes);
    if (byteLength > MANY_BYTES) history.noteManyRows();
    if (bytes > SMALL_BYTES) session.meter.keep(jsonBytes, jsonBytes, session.hasCommitted);
  }

  // Reading in pieces

  /** The JSON rows of a `:stream` query, a piece at a time. */
  async *stream(session: Session, work: Work): AsyncGenerator<EncodedRows> {
    for await (const { encoder, rows } of this.fetchPieces(session, work))
      yield this.encode(firstStatement(work), encoder, rows, this.limits.resultBytes);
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
      wholeBytes += rows.byteLength;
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
    await session
      .use((connection) => connection.stream(statement.sql.text, parameters))
      .catch(rethrow);
    let wanted = FIRST_PIECE_ROWS;
    while (true) {
      const result = await session.use((connection) => connection.fetch(wanted)).catch(rethrow);
      const encoder = statement.encoder?.suits(result.columns)
        ? statement.encoder
        : await this.createEncoder(session, work, statement, result.columns);
      session.meter.notePiece(result.byteLength);
      if (result.length > 0) yield { encoder, rows: result };
      if (result.length < wanted) return;
      wanted = chooseNextPieceRows(wanted, result.byteLength);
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
    columns: ResultColumn[],
  ): Promise<RowEncoder> {
    // An old encoder that no longer suits means that a table has changed, and perhaps its types.
    if (statement.encoder?.suits(columns) === false) this.forgetTypes();
    const { types } = this;
    // A read that has shared a connection has none of its own to ask.
    const run = async (sql: string): Promise<ScannableResult> => {
      await session.connect(true);
      return session.run(sql);
    };
    await types.load({ run }, columns);
    statement.encoder = new RowEncoder(query, statement.tokens, columns, types, plan.rewritten);
    statement.checked = undefined;
    return statement.encoder;
  }

  private encode(
    statement: PreparedStatement,
    encoder: RowEncoder,
    rows: ScannableResult,
    maxBytes: number,
  ): EncodedRows {
    try {
      return encoder.encode(rows, maxBytes);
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
