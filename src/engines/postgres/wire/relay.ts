import type { MessageSink } from "./reader.ts";

const READY_FOR_QUERY = 0x5a;

/** Gathers the server's messages as they came, up to the one that ends an answer. */
export class RelaySink implements MessageSink {
  private readonly chunks: Buffer[] = [];
  private readonly onAnswer: (bytes: Buffer) => void;

  constructor(onAnswer: (bytes: Buffer) => void) {
    this.onAnswer = onAnswer;
  }

  admits(): boolean {
    return true;
  }

  onRows(bytes: Buffer, start: number, end: number): void {
    this.chunks.push(bytes.subarray(start, end));
  }

  onMessage(bytes: Buffer, start: number, end: number): void {
    this.chunks.push(bytes.subarray(start, end));
    if (bytes[start] === READY_FOR_QUERY) this.onAnswer(Buffer.concat(this.chunks));
  }
}
