const INITIAL_BYTES = 64 * 1024;
const KEEP_BYTES = 4 * 1024 * 1024;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** Thrown once the output passes its limit. */
export class OutputTooLarge extends Error {}

/** Builds JSON as bytes, so that a cell need never become a JavaScript string of its own. */
export class JsonWriter {
  private bytes = Buffer.allocUnsafe(INITIAL_BYTES);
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
    if (this.bytes.length > KEEP_BYTES) this.bytes = Buffer.allocUnsafe(INITIAL_BYTES);
    return text;
  }

  /** Returns the buffer, with room for `more` bytes from `length` on. */
  reserve(more: number): Buffer {
    if (this.length + more <= this.bytes.length) return this.bytes;
    if (this.length > this.limit) throw new OutputTooLarge();
    const larger = Buffer.allocUnsafe(Math.max(2 * this.bytes.length, this.length + more));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
    return larger;
  }

  text(json: string): void {
    this.length += this.reserve(Buffer.byteLength(json)).write(json, this.length);
  }

  /** For a few bytes, a loop beats a call into native code. */
  raw(source: Uint8Array): void {
    const bytes = this.reserve(source.length);
    if (source.length > 32) bytes.set(source, this.length);
    else
      for (let index = 0, at = this.length; index < source.length; )
        bytes[at++] = source[index++] as number;
    this.length += source.length;
  }

  /** UTF-8 text as a JSON string. */
  string(source: Buffer): void {
    if (source.length > this.limit) throw new OutputTooLarge();
    const bytes = this.reserve(source.length + 2);
    let at = this.length;
    bytes[at++] = QUOTE;
    for (let index = 0; index < source.length; index++) {
      const byte = source[index] as number;
      if (byte < 0x20 || byte === QUOTE || byte === BACKSLASH) {
        this.text(JSON.stringify(source.toString()));
        return;
      }
      bytes[at++] = byte;
    }
    bytes[at++] = QUOTE;
    this.length = at;
  }
}
