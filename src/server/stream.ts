import { Call } from "./call.ts";
import { RequestError } from "./errors.ts";
import type { Exchange } from "./http/exchange.ts";
import type { Responses } from "./http/responses.ts";
import { Pipeline } from "./pipeline.ts";
import type { ServedQuery } from "./served-query.ts";
import { endingOfBroken, StreamFraming } from "./stream-framing.ts";
import { Results } from "./values/results.ts";
import type { EncodedRows } from "./values/rows.ts";

const utf8 = new TextEncoder();
/** Time for the last line of a broken stream to leave, before the connection is cut. */
const LAST_LINE_MS = 20;

/**
 * Serves `:stream` queries. Each holds a connection for as long as its reader takes, so only some
 * may run at once.
 */
export class Streams {
  private readonly pipeline: Pipeline;
  private open = 0;

  constructor(pipeline: Pipeline) {
    this.pipeline = pipeline;
  }

  /** An error before the first row is thrown. */
  async start(
    query: ServedQuery,
    sent: unknown,
    exchange: Exchange,
    responses?: Pick<Responses, "closeSoon">,
  ): Promise<ReadableStream<Uint8Array>> {
    const { pipeline } = this;
    const call = new Call(pipeline, query, sent, exchange);
    if (this.open >= Math.ceil(pipeline.database.pool.size / 2))
      throw new RequestError("UNAVAILABLE", { because: "Too many streams are open." });
    const session = pipeline.sessionFor(query, exchange);
    const finished = Promise.withResolvers<void>();
    let hooks: Promise<void> = Promise.resolve();
    let pieces: AsyncGenerator<EncodedRows> | undefined;
    let count = 0;
    const framing = new StreamFraming(exchange.request);
    call.holdHeaders();
    this.open++;
    finished.promise.catch(() => undefined).then(() => this.open--);

    /** The next piece as lines, or undefined at the end. */
    const next = async (): Promise<string | undefined> => {
      if (!pieces) {
        pieces = pipeline.executor.pieces(session, await call.prepare(session));
        if (query.hooks.has("duringExecute"))
          hooks = call.during(session, finished.promise, () => []);
        hooks.catch((error: RequestError) => session.stop(error));
      }
      session.extend();
      const { value: rows } = await pieces.next();
      if (!rows) {
        session.release();
        finished.resolve();
        await hooks;
        return undefined;
      }
      count += rows.length;
      call.results = new Results({ ...rows, count, returnsRows: true }, query.pluck);
      await call.afterExecute(session);
      const lines = call.results.encoded("\n");
      session.extend();
      return lines.length > 0 ? lines.json : next();
    };

    let failure: Promise<RequestError> | undefined;
    const fail = (thrown: unknown): Promise<RequestError> => {
      failure ??= Promise.resolve().then(() => {
        finished.reject(thrown);
        return pipeline.fail([call], session, thrown);
      });
      return failure;
    };
    let pending = await Pipeline.untilStopped(session, next()).catch(async (thrown) => {
      throw await fail(thrown);
    });
    call.sendHeaders();

    let over = false;
    const breakOff = async (
      controller: ReadableStreamDefaultController<Uint8Array> | undefined,
      thrown: unknown,
    ): Promise<void> => {
      if (over) return;
      over = true;
      const error = await fail(thrown);
      pipeline.record(exchange, query.entry, error);
      if (!controller) return;
      const isReaderBehind = (controller.desiredSize ?? 0) <= 0;
      controller.enqueue(utf8.encode(framing.error(error.toJson(exchange.id))));
      const ending = responses ? endingOfBroken(exchange.request) : "reset";
      if (ending === "finish") controller.close();
      if (ending === "reset") {
        await Bun.sleep(LAST_LINE_MS);
        controller.error();
      }
      if (ending !== "finish" || isReaderBehind) responses?.closeSoon(exchange);
    };
    return new ReadableStream<Uint8Array>({
      start(controller) {
        session.onStop = (reason) => void breakOff(controller, reason).catch(() => undefined);
        if (session.stopped) session.onStop(session.stopped);
      },
      async pull(controller) {
        try {
          const lines = pending ?? (await next());
          pending = undefined;
          if (over) return;
          if (lines !== undefined) return controller.enqueue(utf8.encode(framing.rows(lines)));
          over = true;
          session.end();
          pipeline.record(exchange, query.entry, undefined);
          const ending = framing.end();
          if (ending) controller.enqueue(utf8.encode(ending));
          controller.close();
        } catch (thrown) {
          await breakOff(controller, thrown).catch(() => undefined);
        }
      },
      cancel: () =>
        breakOff(
          undefined,
          new RequestError("TIMEOUT", { because: "The caller hung up.", status: 499 }),
        ),
    });
  }
}
