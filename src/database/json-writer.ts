const INITIAL_BYTES = 64 * 1024;
const KEEP_BYTES = 4 * 1024 * 1024;
const [QUOTE, BACKSLASH, SPACE] = [0x22, 0x5c, 0x20];
/** Bytes are copied four at a time, so a copy may write this far past its end. */
const WORD_BYTES = 4;

/** Thrown once the output passes its limit. */
export class OutputTooLarge extends Error {}

export const viewBytes = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Frees a very large buffer now, where the collector would leave it for a while. */
export function freeIfLarge(bytes: Buffer): void {
  if (bytes.length > KEEP_BYTES) (bytes.buffer as ArrayBuffer).transfer(0);
}

/** JSON text that is written again and again, such as `,"name":`. */
export class FixedText {
  readonly text: string;
  readonly length: number;
  readonly words: Int32Array;

  constructor(text: string) {
    const bytes = Buffer.from(text);
    const padded = Buffer.concat([bytes, Buffer.alloc(WORD_BYTES)]);
    this.text = text;
    this.length = bytes.length;
    this.words = Int32Array.from({ length: Math.ceil(bytes.length / WORD_BYTES) }, (_, index) =>
      padded.readInt32LE(index * WORD_BYTES),
    );
  }
}

/** How JSON writes each byte that a string cannot hold as it is. */
const ESCAPES = Array.from(
  { length: BACKSLASH + 1 },
  (_, byte) => new FixedText(JSON.stringify(String.fromCharCode(byte)).slice(1, -1)),
);

/**
 * Whether one of four bytes is a quote, a backslash or a control character. Taking `n` from each
 * byte sets the top bit of those that were below `n`.
 */
function needsEscape(word: number): boolean {
  const controls = word - 0x20202020;
  const quotes = (word ^ 0x22222222) - 0x01010101;
  const backslashes = (word ^ 0x5c5c5c5c) - 0x01010101;
  return ((controls | quotes | backslashes) & ~word & 0x80808080) !== 0;
}

/** Builds JSON as bytes, so that a cell need never become a JavaScript string of its own. */
export class JsonWriter {
  private bytes = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  private view = viewBytes(this.bytes);
  /** How far `length` may go before the buffer must grow. */
  private room = INITIAL_BYTES - WORD_BYTES;
  /** How many bytes are written. Whoever writes into `reserve`'s view moves it on. */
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
  reserve(more: number): DataView {
    if (this.length + more > this.room) this.grow(more);
    return this.view;
  }

  private grow(more: number): void {
    if (this.length > this.limit) throw new OutputTooLarge();
    const size = Math.max(2 * this.bytes.length, this.length + more + INITIAL_BYTES);
    const larger = Buffer.allocUnsafeSlow(size);
    this.bytes.copy(larger, 0, 0, this.length);
    this.replaceBuffer(larger);
  }

  private replaceBuffer(bytes: Buffer<ArrayBuffer>): void {
    freeIfLarge(this.bytes);
    this.bytes = bytes;
    this.view = viewBytes(bytes);
    this.room = bytes.length - WORD_BYTES;
  }

  text(json: string): void {
    this.reserve(Buffer.byteLength(json));
    this.length += this.bytes.write(json, this.length);
  }

  fixed({ words, length }: FixedText): void {
    const view = this.reserve(length);
    const at = this.length;
    for (let index = 0; index < words.length; index++)
      view.setInt32(at + index * WORD_BYTES, words[index] as number, true);
    this.length = at + length;
  }

  /** Bytes that are JSON already. */
  raw(source: DataView, start: number, end: number): void {
    const view = this.reserve(end - start);
    let at = this.length;
    let index = start;
    for (; index + WORD_BYTES <= end; index += WORD_BYTES, at += WORD_BYTES)
      view.setInt32(at, source.getInt32(index, true), true);
    for (; index < end; index++, at++) view.setUint8(at, source.getUint8(index));
    this.length = at;
  }

  /** UTF-8 text as a JSON string. */
  string(source: DataView, start: number, end: number): void {
    if (end - start > this.limit) throw new OutputTooLarge();
    let view = this.reserve(end - start + 2);
    let at = this.length;
    view.setUint8(at++, QUOTE);
    for (let index = start; index < end; ) {
      const word = index + WORD_BYTES <= end ? source.getInt32(index, true) : 0;
      if (!needsEscape(word)) {
        view.setInt32(at, word, true);
        at += WORD_BYTES;
        index += WORD_BYTES;
        continue;
      }
      const byte = source.getUint8(index++);
      if (byte >= SPACE && byte !== QUOTE && byte !== BACKSLASH) view.setUint8(at++, byte);
      else {
        this.length = at;
        this.fixed(ESCAPES[byte] as FixedText);
        view = this.reserve(end - index + 1);
        at = this.length;
      }
    }
    view.setUint8(at++, QUOTE);
    this.length = at;
  }
}
