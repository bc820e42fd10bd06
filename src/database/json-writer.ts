const INITIAL_BYTES = 64 * 1024;
const KEEP_BYTES = 4 * 1024 * 1024;
const [QUOTE, BACKSLASH, SPACE] = [0x22, 0x5c, 0x20];
/** Up to this length, a loop copies bytes more quickly than a call into native code. */
const SHORT_BYTES = 48;

/** How JSON writes each byte that a string cannot hold as it is. */
const ESCAPES = Array.from({ length: BACKSLASH + 1 }, (_, byte) =>
  Buffer.from(JSON.stringify(String.fromCharCode(byte)).slice(1, -1)),
);

/** Thrown once the output passes its limit. */
export class OutputTooLarge extends Error {}

/** Builds JSON as bytes, so that a cell need never become a JavaScript string of its own. */
export class JsonWriter {
  private bytes = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  /** How many bytes are written. Whoever writes into `reserve`'s buffer moves it on. */
  length = 0;
  private limit = 0;

  start(limit: number): void {
    this.length = 0;
    this.limit = limit;
  }

  finish(): string {
    if (this.length > this.limit) throw new OutputTooLarge();
    const text = this.bytes.toString("utf8", 0, this.length);
    if (this.bytes.length > KEEP_BYTES) this.replaceBuffer(Buffer.allocUnsafeSlow(INITIAL_BYTES));
    return text;
  }

  /** Returns the buffer, with room for `more` bytes from `length` on. */
  reserve(more: number): Buffer {
    if (this.length + more > this.bytes.length) this.grow(more);
    return this.bytes;
  }

  private grow(more: number): void {
    if (this.length > this.limit) throw new OutputTooLarge();
    const larger = Buffer.allocUnsafeSlow(Math.max(2 * this.bytes.length, this.length + more));
    this.bytes.copy(larger, 0, 0, this.length);
    this.replaceBuffer(larger);
  }

  private replaceBuffer(bytes: Buffer<ArrayBuffer>): void {
    // This frees the old one now. The collector would leave it for a long while.
    this.bytes.buffer.transfer(0);
    this.bytes = bytes;
  }

  text(json: string): void {
    const bytes = this.reserve(Buffer.byteLength(json));
    this.length += bytes.write(json, this.length);
  }

  /** Bytes that are JSON already. */
  raw(source: Buffer, start = 0, end = source.length): void {
    const bytes = this.reserve(end - start);
    let at = this.length;
    this.length += end - start;
    if (end - start > SHORT_BYTES) source.copy(bytes, at, start, end);
    else for (let index = start; index < end; index++) bytes[at++] = source[index] as number;
  }

  /** UTF-8 text as a JSON string. */
  string(source: Buffer, start: number, end: number): void {
    if (end - start > this.limit) throw new OutputTooLarge();
    let bytes = this.reserve(end - start + 2);
    let at = this.length;
    bytes[at++] = QUOTE;
    for (let index = start; index < end; index++) {
      const byte = source[index] as number;
      if (byte >= SPACE && byte !== QUOTE && byte !== BACKSLASH) {
        bytes[at++] = byte;
        continue;
      }
      this.length = at;
      this.raw(ESCAPES[byte] as Buffer);
      bytes = this.reserve(end - index);
      at = this.length;
    }
    bytes[at++] = QUOTE;
    this.length = at;
  }
}
