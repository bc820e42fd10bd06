/**
 * Takes known values out of an error message. A message may quote a value whole or in part, escaped
 * or in another case, so the two are compared in several spellings. The message is cut first, and
 * each spelling of the values is read once, so the time is linear in their size.
 */

export const MAX_MESSAGE_LENGTH = 2000;
export const HIDDEN = "…";

/** How far past the cut a message is read, to recognise a value that the cut runs through. */
const LOOK_AHEAD = 400;
/** Parts of values are found by runs of this many characters, called grams. */
const GRAM = 4;
/** A shorter part of a value could be there by chance, and is hidden only between quotes. */
const MIN_PART = 8;
const FILTER_SIZE = 2 ** 14;
/** Joins values. Postgres's text cannot hold it. */
const SEPARATOR = "\0";

const WORD_CHARACTER = /[\p{L}\p{N}]/u;
const QUOTED = /"[^"]+"|'[^']+'/g;
const BASE64 = /^[A-Za-z0-9+/]{2,}={0,2}$/;
const HEX = /\\x|[\da-f]{8}/i;
const BACKSLASHES = /\\+/g;
/**
 * A backslash escape at any depth, percent-encoded ASCII, a percent-encoded UTF-8 character, or an
 * HTML entity.
 */
const ESCAPE =
  /\\+(?:u([\da-f]{4})|[bfnrtv])?|%(?:25)*([0-7][\da-f])|((?:%[89a-f][\da-f]){2,4}?(?!%[89ab]))|&#?\w{2,6};/gi;
const PUNCTUATION = /[^\0\da-zA-Z\x80-\uffff]/g;
const ESCAPE_OR_PUNCTUATION = new RegExp(`${ESCAPE.source}|${PUNCTUATION.source}`, "gi");

/**
 * A message in one spelling. Its character at `index` stands for the message's from `starts[index]`
 * to `ends[index]`.
 */
interface Spelling {
  text: string;
  starts: number[];
  ends: number[];
}

/**
 * The letters or digits that a match of ESCAPE_OR_PUNCTUATION stands for, which is usually none.
 */
function decode(_match: string, unit?: string, ascii?: string, utf8?: string): string {
  if (utf8) return Buffer.from(utf8.replaceAll("%", ""), "hex").toString();
  const code = unit ?? ascii;
  if (!code) return "";
  const character = String.fromCharCode(Number.parseInt(code, 16));
  return /[\da-z\x80-\uffff]/i.test(character) ? character : "";
}

/** Lower case of the same length, whatever a letter's neighbours are. */
const foldCase = (text: string): string =>
  text.replaceAll("İ", "i").toLowerCase().replaceAll("ς", "σ");

/** The message with each match of `escapes` decoded. */
function spell(message: string, escapes: RegExp | undefined): Spelling {
  const spelling: Spelling = { text: "", starts: [], ends: [] };
  let copied = 0;
  const copyUpTo = (end: number): void => {
    spelling.text += message.slice(copied, end);
    for (; copied < end; copied++) {
      spelling.starts.push(copied);
      spelling.ends.push(copied + 1);
    }
  };
  for (const match of escapes ? message.matchAll(escapes) : []) {
    copyUpTo(match.index);
    copied += match[0].length;
    const decoded = decode(match[0], match[1], match[2], match[3]);
    spelling.text += decoded;
    for (let count = 0; count < decoded.length; count++) {
      spelling.starts.push(match.index);
      spelling.ends.push(copied);
    }
  }
  copyUpTo(message.length);
  spelling.text = foldCase(spelling.text);
  return spelling;
}

/** A number for the gram at `index`. Two grams that share one can only hide more. */
function hashGram(text: string, index: number): number {
  let hash = 0;
  for (let offset = 0; offset < GRAM; offset++)
    hash = (Math.imul(hash, 131) + text.charCodeAt(index + offset)) | 0;
  return hash;
}

/** The stretches of `text` in which every gram is also in `values`, as start and end. */
function findSharedRuns(text: string, values: string): [number, number][] {
  const unmatched = new Set<number>();
  for (let index = 0; index + GRAM <= text.length; index++) unmatched.add(hashGram(text, index));
  // Most grams of the values are not in the message, which this table tells far sooner than the
  // set.
  const mayMatch = new Uint8Array(FILTER_SIZE);
  for (const hash of unmatched) mayMatch[hash & (FILTER_SIZE - 1)] = 1;
  for (let index = 0; index + GRAM <= values.length; index++) {
    const hash = hashGram(values, index);
    if (mayMatch[hash & (FILTER_SIZE - 1)]) unmatched.delete(hash);
  }

  const runs: [number, number][] = [];
  for (let index = 0; index + GRAM <= text.length; index++) {
    if (unmatched.has(hashGram(text, index))) continue;
    const last = runs.at(-1);
    if (last?.[1] === index + GRAM - 1) last[1]++;
    else runs.push([index, index + GRAM]);
  }
  return runs;
}

/** The places in `text` of the values that are shorter than MIN_PART, as start and end. */
function findShortValues(text: string, values: string): [number, number][] {
  const shortValues = new Set(
    values.split(SEPARATOR).filter((value) => value !== "" && value.length < MIN_PART),
  );
  const places: [number, number][] = [];
  for (let length = 1; length < MIN_PART && shortValues.size > 0; length++) {
    for (let start = 0; start + length <= text.length; start++) {
      if (shortValues.has(text.slice(start, start + length))) places.push([start, start + length]);
    }
  }
  return places;
}

/**
 * Sets `hidden` for each character of the message that belongs to a value. `values` are joined by
 * SEPARATOR.
 */
function markValues(
  message: string,
  { text, starts, ends }: Spelling,
  values: string,
  hidden: Uint8Array,
): void {
  const placeOf = (start: number, end: number): [number, number] => [
    starts[start] ?? 0,
    ends[end - 1] ?? 0,
  ];

  const quotations = [...message.matchAll(QUOTED)].map(({ index, 0: quoted }) => [
    index + 1,
    index + quoted.length - 1,
  ]);
  for (const [start, end] of findSharedRuns(text, values)) {
    const [from, to] = placeOf(start, end);
    const fillsQuotation = quotations.some(([open = 0, close = 0]) => from <= open && close <= to);
    if (end - start >= MIN_PART || fillsQuotation) hidden.fill(1, from, to);
  }

  for (const [start, end] of findShortValues(text, values)) {
    const [from, to] = placeOf(start, end);
    // A value such as "e" is hidden only where it stands alone.
    const isInsideWord = WORD_CHARACTER.test(message.charAt(from - 1) + message.charAt(to));
    if (end - start >= GRAM || !isInsideWord) hidden.fill(1, from, to);
  }
}

/** Bytes arrive as base64, and Postgres quotes them as hex. */
function listAsHex(values: string[]): string[] {
  return values
    .filter((value) => BASE64.test(value))
    .map((value) => Buffer.from(value, "base64").toString("hex"));
}

/** The start of `text`, with "…" in place of each of the values, and of each part of one. */
export function hideValues(text: string, values: string[]): string {
  if (values.length === 0) return text.slice(0, MAX_MESSAGE_LENGTH);
  const message = text.slice(0, MAX_MESSAGE_LENGTH + LOOK_AHEAD);
  const hidden = new Uint8Array(message.length);
  const written = (HEX.test(message) ? values.concat(listAsHex(values)) : values).join(SEPARATOR);
  const folded = foldCase(written);
  markValues(message, spell(message, undefined), folded, hidden);
  if (message.includes("\\"))
    markValues(message, spell(message, BACKSLASHES), folded.replace(BACKSLASHES, ""), hidden);
  const lettersAndDigits = foldCase(written.replace(ESCAPE, decode).replace(PUNCTUATION, ""));
  markValues(message, spell(message, ESCAPE_OR_PUNCTUATION), lettersAndDigits, hidden);

  let shown = "";
  for (let index = 0; index < Math.min(message.length, MAX_MESSAGE_LENGTH); index++) {
    if (!hidden[index]) shown += message[index];
    else if (!hidden[index - 1]) shown += HIDDEN;
  }
  return shown;
}
