import { RequestError } from "../model/request-error.ts";
import { Call } from "./call.ts";
import { hungUp, toRequestError } from "./errors.ts";
import type { Exchange } from "./http/exchange.ts";
import type { Responses } from "./http/responses.ts";
import type { Pipeline } from "./pipeline.ts";
import type { ServedQuery } from "./served-query.ts";
import type { SessionOptions } from "./sessions/options.ts";
import type { Session } from "./sessions/session.ts";
import type { Task } from "./sessions/sessions.ts";
import { endingOfBroken, type Framing, StreamFraming } from "./stream-framing.ts";
import type { EncodedRows } from "./values/rows.ts";

type Body = ReadableStream<Uint8Array>;
type Sockets = Pick<Responses, "closeSoon">;

const utf8 = new TextEncoder();
/** Time for the last line of a broken stream to leave, before the connection is cut. */
const LAST_LINE_MS = 20;

/** Serves `:stream` queries. Each keeps a connection while it is read, so only some run at once. */
export class Streams {
  private readonly pipeline: Pipeline;
  private openCount = 0;

  constructor(pipeline: Pipeline) {
    this.pipeline = pipeline;
  }

  /** Returns once the first rows are there. An error before that is thrown. */
  async start(
    query: ServedQuery,
    sent: unknown,
    exchange: Exchange,
    sockets?: Sockets,
    framing: Framing = new StreamFraming(exchange.request),
  ): Promise<Body> {
    const { pipeline } = this;
    const call = new Call(pipeline, query, sent, exchange);
    if (this.openCount >= Math.ceil(pipeline.driver.pool.size / 2))
      throw new RequestError("UNAVAILABLE", { because: "Too many streams are open." });
    const stream = new RowStream(pipeline, call, sockets, framing);
    this.openCount++;
    void stream.connectionFreed.then(() => this.openCount--);
    return stream.start();
  }
}

/** One stream. Its session stays open until the reader has pulled the last row. */
class RowStream implements Task<void> {
  readonly options: SessionOptions;
  private readonly pipeline: Pipeline;
  private readonly call: Call;
  private readonly sockets: Sockets | undefined;
  private readonly framing: Framing;
  private readonly body = Promise.withResolvers<Body>();
  /** Settles when the database has no more rows. To `duringExecute`, this is the statement. */
  private readonly statement = Promise.withResolvers<void>();
  /** Settles when the reader has been given the last row, or getting one has failed. */
  private readonly reading = Promise.withResolvers<void>();
  /** Resolves when the session has ended and the body has been closed. */
  private ended!: Promise<void>;
  private pieces!: AsyncGenerator<EncodedRows>;
  private duringHooks: Promise<void> = Promise.resolve();
  private rowCount = 0;
  private hasResponded = false;
  private isOver = false;
  /** Absent until the response starts, and after the reader has gone. */
  private controller: ReadableStreamDefaultController<Uint8Array> | undefined;

  constructor(pipeline: Pipeline, call: Call, sockets: Sockets | undefined, framing: Framing) {
    this.pipeline = pipeline;
    this.call = call;
    this.sockets = sockets;
    this.options = call.sessionOptions;
    this.framing = framing;
  }

  get connectionFreed(): Promise<void> {
    return this.statement.promise.catch(() => undefined);
  }

  start(): Promise<Body> {
    this.ended = this.pipeline.sessions
      .run(this)
      .then(
        () => this.finish(),
        (thrown) => this.breakOff(toRequestError(thrown)),
      )
      // Writing the last line fails if the reader has only just gone.
      .catch(() => undefined);
    return this.body.promise;
  }

  async prepare(session: Session): Promise<void> {
    const { pipeline, call } = this;
    call.holdHeaders();
    this.pieces = pipeline.executor.stream(session, await call.prepare(session));
    if (call.query.hooks.has("duringExecute"))
      this.duringHooks = call.runDuring(session, this.statement.promise, () => []);
    this.duringHooks.catch((error: RequestError) => session.stop(error));
  }

  async attempt(session: Session): Promise<void> {
    const first = await this.readLines(session);
    if (session.stopped) throw session.stopped;
    this.call.sendHeaders();
    this.hasResponded = true;
    this.body.resolve(this.createBody(session, first));
    await this.reading.promise;
  }

  fail(thrown: unknown): Promise<RequestError> {
    this.isOver = true;
    this.statement.reject(thrown);
    return this.call.fail(thrown);
  }

  /** The next piece as lines of JSON, or undefined at the end. */
  private async readLines(session: Session): Promise<string | undefined> {
    while (true) {
      session.restartClock();
      const { value: rows } = await this.pieces.next();
      if (!rows) break;
      this.rowCount += rows.length;
      const outcome = { ...rows, count: this.rowCount, returnsRows: true };
      const lines = await this.call.completePiece(session, outcome);
      session.restartClock();
      // `afterExecute` may have removed every row of this piece.
      if (lines.length > 0) return lines.json;
    }
    session.release();
    this.statement.resolve();
    await this.duringHooks;
    return undefined;
  }

  private createBody(session: Session, first: string | undefined): Body {
    let isFirst = true;
    return new ReadableStream<Uint8Array>({
      start: (controller) => {
        this.controller = controller;
      },
      pull: async (controller) => {
        try {
          const lines = isFirst ? first : await this.readLines(session);
          isFirst = false;
          if (lines !== undefined && !session.stopped)
            return controller.enqueue(utf8.encode(this.framing.rows(lines)));
          this.reading.resolve();
        } catch (thrown) {
          this.reading.reject(thrown);
        }
        // No further pull comes while this one is pending.
        await this.ended;
      },
      cancel: () => {
        this.controller = undefined;
        if (!this.isOver) session.stop(hungUp());
        return this.ended;
      },
    });
  }

  private finish(): void {
    const { pipeline, call, controller } = this;
    this.isOver = true;
    pipeline.record(call.exchange, call.query.entry, undefined);
    const ending = this.framing.end();
    if (ending) controller?.enqueue(utf8.encode(ending));
    controller?.close();
  }

  /**
   * Once the status has been sent, only a last line and the way the body ends can show an error.
   */
  private async breakOff(error: RequestError): Promise<void> {
    const { pipeline, controller, sockets } = this;
    const { exchange, query } = this.call;
    if (!this.hasResponded) {
      // A full queue refuses the stream before `fail` can run.
      this.statement.reject(error);
      return this.body.reject(error);
    }
    pipeline.record(exchange, query.entry, error);
    if (!controller) return;
    const isReaderBehind = (controller.desiredSize ?? 0) <= 0;
    controller.enqueue(utf8.encode(this.framing.error(error.toJson(exchange.id))));
    const ending = sockets ? endingOfBroken(exchange.request) : "reset";
    if (ending === "finish") controller.close();
    if (ending === "reset") {
      await Bun.sleep(LAST_LINE_MS);
      controller.error();
    }
    if (ending !== "finish" || isReaderBehind) sockets?.closeSoon(exchange);
  }
}
