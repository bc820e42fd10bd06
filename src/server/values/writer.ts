const INITIAL_BYTES = 64 * 1024;
const KEEP_BYTES = 4 * 1024 * 1024;
const [QUOTE, BACKSLASH, ZERO, MINUS, COLON, POINT] = [0x22, 0x5c, 0x30, 0x2d, 0x3a, 0x2e];

/** Buffer's own readers make a DataView for each buffer, and every cell is a buffer. */
const int32At = (source: Buffer, at: number): number =>
  ((source[at] as number) << 24) |
  ((source[at + 1] as number) << 16) |
  ((source[at + 2] as number) << 8) |
  (source[at + 3] as number);

/** Thrown once the output passes its limit. */
export class OutputTooLarge extends Error {}

/** Builds JSON as bytes, so that a value from Postgres need never become a JavaScript string of its own. */
export class JsonWriter {
  private bytes = Buffer.allocUnsafe(INITIAL_BYTES);
  private length = 0;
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

  private reserve(more: number): Buffer {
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
    else for (let index = 0, at = this.length; index < source.length; ) bytes[at++] = source[index++] as number;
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

  private digits(value: number, width: number, then?: number): void {
    const { bytes } = this;
    for (let at = this.length + width - 1, rest = value; at >= this.length; at--, rest = (rest / 10) | 0)
      bytes[at] = ZERO + (rest % 10);
    this.length += width;
    if (then !== undefined) bytes[this.length++] = then;
  }

  /** An int4 in binary form. */
  integer(source: Buffer): void {
    const value = int32At(source, 0);
    const bytes = this.reserve(11);
    if (value < 0) bytes[this.length++] = MINUS;
    const size = Math.abs(value);
    let width = 1;
    for (let bound = 10; bound <= size; bound *= 10) width++;
    this.digits(size, width);
  }

  /** A timestamp in binary form. Returns false, having written nothing, for one before 1970 or after 2284. */
  timestamp(source: Buffer, zoned: boolean): boolean {
    const since2000 = int32At(source, 0) * 2 ** 32 + (int32At(source, 4) >>> 0);
    if (!Number.isSafeInteger(since2000)) return false;
    // `%` is slow on doubles. Below 2^53, a quotient by a million is never rounded up to the next whole number.
    const wholeSeconds = Math.floor(since2000 / 1e6);
    let fraction = (since2000 - wholeSeconds * 1e6) | 0;
    const seconds = wholeSeconds + 946_684_800;
    if (seconds < 0) return false;
    const since1970 = (seconds / 86_400) | 0;
    const ofDay = (seconds - since1970 * 86_400) | 0;
    // Counted from 1 March of the year 0, a leap day is the last day of its year, which keeps the arithmetic regular.
    const days = since1970 + 719_468;
    const ofEra = days % 146_097;
    const yearOfEra = ((ofEra - ((ofEra / 1460) | 0) + ((ofEra / 36_524) | 0) - ((ofEra / 146_096) | 0)) / 365) | 0;
    const ofYear = ofEra - (365 * yearOfEra + (yearOfEra >> 2) - ((yearOfEra / 100) | 0));
    const fromMarch = ((5 * ofYear + 2) / 153) | 0;

    const bytes = this.reserve(30);
    bytes[this.length++] = QUOTE;
    this.digits(yearOfEra + ((days / 146_097) | 0) * 400 + (fromMarch >= 10 ? 1 : 0), 4, MINUS);
    this.digits(((fromMarch + 2) % 12) + 1, 2, MINUS);
    this.digits(ofYear - (((153 * fromMarch + 2) / 5) | 0) + 1, 2, 0x54);
    this.digits((ofDay / 3600) | 0, 2, COLON);
    this.digits(((ofDay / 60) | 0) % 60, 2, COLON);
    this.digits(ofDay % 60, 2, fraction > 0 ? POINT : undefined);
    if (fraction > 0) {
      let width = 6;
      for (; fraction % 10 === 0; width--) fraction = (fraction / 10) | 0;
      this.digits(fraction, width);
    }
    if (zoned) bytes[this.length++] = 0x5a;
    bytes[this.length++] = QUOTE;
    return true;
  }
}
