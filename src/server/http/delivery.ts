import { Hold, type MemoryBudget, type Reader } from "../memory/budget.ts";
import type { Exchange } from "./exchange.ts";

const PIECE_BYTES = 64 * 1024;

interface Closer {
  closeSoon(exchange: Exchange): void;
}

/**
 * Sends a large answer as fast as its reader takes it, and counts it until then. Given the whole
 * answer, Bun would hold it for as long as the reader likes, and tell nobody.
 */
export class Delivery implements Reader {
  readonly heldSince = performance.now();
  progressAt = this.heldSince;
  readonly stream: ReadableStream<Uint8Array>;
  private body: string | Uint8Array | undefined;
  private sent = 0;
  private controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  private readonly memory: MemoryBudget;
  private readonly hold: Hold;
  private readonly close: () => void;

  constructor(body: string | Uint8Array, memory: MemoryBudget, exchange: Exchange, closer: Closer) {
    this.body = body;
    this.memory = memory;
    this.close = () => closer.closeSoon(exchange);
    this.hold = new Hold(memory);
    this.hold.set(body.length);
    memory.watch(this);
    this.stream = new ReadableStream(
      {
        start: (controller) => {
          this.controller = controller;
        },
        pull: (controller) => this.sendPiece(controller),
        cancel: () => this.end(),
      },
      { highWaterMark: 0 },
    );
    // Bun never starts the response to a caller who has left.
    if (exchange.isAbandoned()) this.end();
  }

  private sendPiece(controller: ReadableStreamDefaultController<Uint8Array>): void {
    const { body, sent } = this;
    if (!body) return;
    this.progressAt = performance.now();
    this.sent += PIECE_BYTES;
    if (typeof body === "string" && (body.codePointAt(this.sent - 1) ?? 0) > 0xffff) this.sent++;
    // A copy, since a view would keep the whole answer alive for as long as Bun holds the piece.
    const piece = body.slice(sent, this.sent);
    controller.enqueue(typeof piece === "string" ? Buffer.from(piece) : new Uint8Array(piece));
    this.memory.noteTraffic(piece.length);
    if (this.sent < body.length) return;
    this.end();
    controller.close();
  }

  cutOff(): void {
    this.end();
    this.controller?.error();
    this.close();
  }

  private end(): void {
    this.body = undefined;
    this.hold.set(0);
    this.memory.unwatch(this);
  }
}
