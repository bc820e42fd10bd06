import { HEADER_BYTES } from "./messages.ts";

/** Takes the server's messages. Each lies in `bytes` from `start`, its letter, up to `end`. */
export interface MessageSink {
  /** `count` whole rows, one after another. */
  onRows(bytes: Buffer, start: number, end: number, count: number): void;
  /** Any message but a row. */
  onMessage(bytes: Buffer, start: number, end: number): void;
  /** A message is longer than what has arrived of it. False if there is no room to gather it. */
  admits(size: number): boolean;
}

const DATA_ROW = 0x44;
const SHORTEST_LENGTH = 4;

/** Buffer's own readers are slower, as they check their bounds and make a DataView. */
const readInt32 = (bytes: Buffer, at: number): number =>
  ((bytes[at] as number) << 24) |
  ((bytes[at + 1] as number) << 16) |
  ((bytes[at + 2] as number) << 8) |
  (bytes[at + 3] as number);

function readSize(bytes: Buffer, start: number): number {
  const length = readInt32(bytes, start + 1);
  if (length < SHORTEST_LENGTH) throw new Error("The server does not speak Postgres's protocol.");
  return 1 + length;
}

/** Cuts a socket's chunks into messages. It copies only a message that spans two chunks. */
export class MessageReader {
  sink: MessageSink;
  /** The start of a header, if a chunk has ended inside one. */
  private header: Buffer | undefined;
  private partial: Buffer | undefined;
  private filled = 0;

  constructor(sink: MessageSink) {
    this.sink = sink;
  }

  /** Throws if the bytes are no messages, or if the sink has no room for one. */
  read(chunk: Buffer): void {
    const { header, partial } = this;
    if (header) {
      this.header = undefined;
      this.split(Buffer.concat([header, chunk]), 0);
    } else if (partial) {
      const taken = chunk.copy(partial, this.filled);
      this.filled += taken;
      if (this.filled < partial.length) return;
      this.partial = undefined;
      this.split(partial, 0);
      this.split(chunk, taken);
    } else this.split(chunk, 0);
  }

  private split(bytes: Buffer, start: number): void {
    let at = start;
    let rowsStart = start;
    let rowCount = 0;
    while (at + HEADER_BYTES <= bytes.length) {
      const end = at + readSize(bytes, at);
      if (end > bytes.length) break;
      if (bytes[at] === DATA_ROW) rowCount++;
      else {
        if (rowCount > 0) this.sink.onRows(bytes, rowsStart, at, rowCount);
        this.sink.onMessage(bytes, at, end);
        rowCount = 0;
        rowsStart = end;
      }
      at = end;
    }
    if (rowCount > 0) this.sink.onRows(bytes, rowsStart, at, rowCount);
    if (at < bytes.length) this.keepRest(bytes.subarray(at));
  }

  private keepRest(rest: Buffer): void {
    if (rest.length < HEADER_BYTES) {
      this.header = rest;
      return;
    }
    const size = readSize(rest, 0);
    if (!this.sink.admits(size)) throw new Error("The server sent more than there is room for.");
    this.partial = Buffer.allocUnsafeSlow(size);
    this.filled = rest.copy(this.partial);
  }
}
