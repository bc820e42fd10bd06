import type { JsonWriter } from "../../../database/json-writer.ts";

// The commonest types, written from Postgres's bytes straight to JSON's, with no string in between.

const [QUOTE, ZERO, NINE, MINUS, PLUS] = [0x22, 0x30, 0x39, 0x2d, 0x2b];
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

/** An int4 in binary form. */
export function writeBinaryInteger(source: Buffer, output: JsonWriter): void {
  const value = int32At(source, 0);
  const bytes = output.reserve(11);
  if (value < 0) bytes[output.length++] = MINUS;
  const size = Math.abs(value);
  let width = 1;
  for (let bound = 10; bound <= size; bound *= 10) width++;
  for (
    let at = output.length + width - 1, rest = size;
    at >= output.length;
    at--, rest = (rest / 10) | 0
  )
    bytes[at] = ZERO + (rest % 10);
  output.length += width;
}

/**
 * A timestamp in Postgres's text form. Returns false, having written nothing, unless its year is
 * 1 to 9999.
 */
export function writeTextTimestamp(source: Buffer, zoned: boolean, output: JsonWriter): boolean {
  const end = zoned ? source.length - "+00".length : source.length;
  const isUsual = source[4] === MINUS && (source[source.length - 1] as number) <= NINE;
  if (
    !isUsual ||
    (zoned && (source[end] !== PLUS || source[end + 1] !== ZERO || source[end + 2] !== ZERO))
  )
    return false;
  const bytes = output.reserve(end + 3);
  let at = output.length;
  bytes[at++] = QUOTE;
  for (let index = 0; index < end; index++)
    bytes[at++] = index === 10 ? LETTER_T : (source[index] as number);
  if (zoned) bytes[at++] = LETTER_Z;
  bytes[at++] = QUOTE;
  output.length = at;
  return true;
}

/**
 * A timestamp in binary form. Returns false, having written nothing, for one before 1970 or after
 * 2284.
 */
export function writeBinaryTimestamp(source: Buffer, zoned: boolean, output: JsonWriter): boolean {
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

  const bytes = output.reserve(30);
  const at = output.length;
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
  output.length = end + 1;
  return true;
}
