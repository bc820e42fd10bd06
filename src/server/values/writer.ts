const INITIAL_BYTES = 64 * 1024;
const KEEP_BYTES = 4 * 1024 * 1024;
const [QUOTE, BACKSLASH, ZERO, NINE, MINUS, PLUS] = [0x22, 0x5c, 0x30, 0x39, 0x2d, 0x2b];
const [COLON, POINT, LETTER_T, LETTER_Z] = [0x3a, 0x2e, 0x54, 0x5a];

/** Buffer's own readers make a DataView for each buffer, and every cell is a buffer. */
const int32At = (source: Buffer, at: number): number =>
  ((source[at] as number) << 24) |
  ((source[at + 1] as number) << 16) |
  ((source[at + 2] as number) << 8) |
  (source[at + 3] as number);

const TENS = Uint8Array.from({ length: 100 }, (_, value) => ZERO + Math.floor(value / 10));
const ONES = Uint8Array.from({ length: 100 }, (_, value) => ZERO + (value % 10));

/** One byte, then two digits. */
function writePair(bytes: Buffer, at: number, lead: number, value: number): void {
  bytes[at] = lead;
  bytes[at + 1] = TENS[value] as number;
  bytes[at + 2] = ONES[value] as number;
}

/** Thrown once the output passes its limit. */
export class OutputTooLarge extends Error {}

/**
 * Builds JSON as bytes, so that a value from Postgres need never become a JavaScript string of its
 * own.
 */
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

  /** An int4 in binary form. */
  integer(source: Buffer): void {
    const value = int32At(source, 0);
    const bytes = this.reserve(11);
    if (value < 0) bytes[this.length++] = MINUS;
    const size = Math.abs(value);
    let width = 1;
    for (let bound = 10; bound <= size; bound *= 10) width++;
    for (
      let at = this.length + width - 1, rest = size;
      at >= this.length;
      at--, rest = (rest / 10) | 0
    )
      bytes[at] = ZERO + (rest % 10);
    this.length += width;
  }

  /**
   * A timestamp in Postgres's text form. Returns false, having written nothing, unless its year is
   * 1 to 9999.
   */
  timestampText(source: Buffer, zoned: boolean): boolean {
    const end = zoned ? source.length - "+00".length : source.length;
    const isUsual = source[4] === MINUS && (source[source.length - 1] as number) <= NINE;
    if (
      !isUsual ||
      (zoned && (source[end] !== PLUS || source[end + 1] !== ZERO || source[end + 2] !== ZERO))
    )
      return false;
    const bytes = this.reserve(end + 3);
    let at = this.length;
    bytes[at++] = QUOTE;
    for (let index = 0; index < end; index++)
      bytes[at++] = index === 10 ? LETTER_T : (source[index] as number);
    if (zoned) bytes[at++] = LETTER_Z;
    bytes[at++] = QUOTE;
    this.length = at;
    return true;
  }

  /**
   * A timestamp in binary form. Returns false, having written nothing, for one before 1970 or after
   * 2284.
   */
  timestamp(source: Buffer, zoned: boolean): boolean {
    const since2000 = int32At(source, 0) * 2 ** 32 + (int32At(source, 4) >>> 0);
    if (!Number.isSafeInteger(since2000)) return false;
    // `%` is slow on doubles. Below 2^53, a quotient by a million is never rounded up to the next
    // whole number.
    const wholeSeconds = Math.floor(since2000 / 1e6);
    const fraction = (since2000 - wholeSeconds * 1e6) | 0;
    const seconds = wholeSeconds + 946_684_800;
    if (seconds < 0) return false;
    const since1970 = (seconds / 86_400) | 0;
    const ofDay = (seconds - since1970 * 86_400) | 0;
    // Counted from 1 March of the year 0, a leap day is the last day of its year, which keeps the
    // arithmetic regular.
    const days = since1970 + 719_468;
    const ofEra = days % 146_097;
    const yearOfEra =
      ((ofEra - ((ofEra / 1460) | 0) + ((ofEra / 36_524) | 0) - ((ofEra / 146_096) | 0)) / 365) | 0;
    const ofYear = ofEra - (365 * yearOfEra + (yearOfEra >> 2) - ((yearOfEra / 100) | 0));
    const fromMarch = ((5 * ofYear + 2) / 153) | 0;

    const year = yearOfEra + ((days / 146_097) | 0) * 400 + (fromMarch >= 10 ? 1 : 0);
    const minutes = (ofDay / 60) | 0;

    const bytes = this.reserve(30);
    const at = this.length;
    writePair(bytes, at, QUOTE, (year / 100) | 0);
    bytes[at + 3] = TENS[year % 100] as number;
    bytes[at + 4] = ONES[year % 100] as number;
    writePair(bytes, at + 5, MINUS, ((fromMarch + 2) % 12) + 1);
    writePair(bytes, at + 8, MINUS, ofYear - (((153 * fromMarch + 2) / 5) | 0) + 1);
    writePair(bytes, at + 11, LETTER_T, (minutes / 60) | 0);
    writePair(bytes, at + 14, COLON, minutes % 60);
    writePair(bytes, at + 17, COLON, ofDay - minutes * 60);
    let end = at + 20;
    if (fraction > 0) {
      // From right to left, so that each pair's last digit replaces the lead of the pair after it.
      writePair(bytes, end + 4, ZERO, fraction % 100);
      writePair(bytes, end + 2, ZERO, ((fraction / 100) | 0) % 100);
      writePair(bytes, end, POINT, (fraction / 10_000) | 0);
      for (end += 7; bytes[end - 1] === ZERO; ) end--;
    }
    if (zoned) bytes[end++] = LETTER_Z;
    bytes[end] = QUOTE;
    this.length = end + 1;
    return true;
  }
}
