/** A text file, decoded and with `\n` line ends. `path` is absolute. */
export interface SourceFile {
  path: string;
  text: string;
  /** The file's own text, where `text` has been made from it by `edits`. */
  written?: { text: string; edits: Edit[] };
}

/** Puts `text` in place of a stretch of the written text. */
export interface Edit {
  start: number;
  end: number;
  text: string;
}

/** A stretch of a source, as UTF-16 offsets into its text. */
export interface Span {
  source: SourceFile;
  start: number;
  end: number;
}

export interface DecodedText {
  text: string;
  /** Where the first undecodable byte or NUL sits, if there is one. */
  damageAt?: number;
}

function detectEncoding(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  // Without a byte order mark, UTF-16 shows in the zero half of its first ASCII character.
  if (bytes.length % 2 === 0 && first !== 0 && second === 0) return "utf-16le";
  if (bytes.length % 2 === 0 && first === 0 && second !== 0) return "utf-16be";
  return "utf-8";
}

const withUnixLineEnds = (text: string): string => text.replace(/\r+\n|\r/g, "\n");

/**
 * Reads a file as editors save it: UTF-8 or UTF-16, with or without a byte order mark, with any
 * line ends.
 */
export function decodeText(bytes: Uint8Array): DecodedText {
  const encoding = detectEncoding(bytes);
  try {
    const text = withUnixLineEnds(new TextDecoder(encoding, { fatal: true }).decode(bytes));
    return text.includes("\0") ? { text, damageAt: text.indexOf("\0") } : { text };
  } catch {
    const text = withUnixLineEnds(new TextDecoder(encoding).decode(bytes));
    return { text, damageAt: Math.max(0, text.indexOf("\uFFFD")) };
  }
}

export function spanAt(source: SourceFile, start: number, length = 1): Span {
  return { source, start, end: start + length };
}

export function edited(source: SourceFile, unsorted: Edit[]): SourceFile {
  if (unsorted.length === 0) return source;
  const edits = unsorted.toSorted((a, b) => a.start - b.start);
  const parts = edits.map(
    ({ start, text }, index) => source.text.slice(edits[index - 1]?.end ?? 0, start) + text,
  );
  const text = parts.join("") + source.text.slice(edits.at(-1)?.end);
  return { path: source.path, text, written: { text: source.text, edits } };
}

/**
 * The same place in the file as it was written. A value that was put in, which may be a secret, is
 * never shown.
 */
export function spanAsWritten(span: Span): Span {
  const { path, written } = span.source;
  if (!written) return span;
  const toWritten = (offset: number, edge: "start" | "end"): number => {
    let shift = 0;
    for (const edit of written.edits) {
      if (offset <= edit.start + shift) break;
      if (offset < edit.start + shift + edit.text.length) return edit[edge];
      shift += edit.text.length - (edit.end - edit.start);
    }
    return offset - shift;
  };
  return {
    source: { path, text: written.text },
    start: toWritten(span.start, "start"),
    end: toWritten(span.end, "end"),
  };
}

/** One-based line and column of an offset. */
export function toLineAndColumn(text: string, offset: number): { line: number; column: number } {
  let line = 1;
  let lineStart = 0;
  for (let at = text.indexOf("\n"); at !== -1 && at < offset; at = text.indexOf("\n", at + 1)) {
    line++;
    lineStart = at + 1;
  }
  return { line, column: [...text.slice(lineStart, offset)].length + 1 };
}

/** Postgres counts error positions in characters from 1; JavaScript counts UTF-16 units from 0. */
export function offsetOfCharacter(text: string, position: number): number {
  let offset = 0;
  for (let seen = 1; seen < position && offset < text.length; seen++) {
    offset += (text.codePointAt(offset) ?? 0) > 0xffff ? 2 : 1;
  }
  return offset;
}
