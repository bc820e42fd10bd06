import { fail } from "../base/diagnostics.ts";
import type { SourceFile, Span } from "../base/source-file.ts";
import { endOfLine, matchAt } from "./tokens.ts";

export type Literal = string | number | boolean | null;

const NAME = /[\p{L}_][\p{L}\p{N}_]*/uy;
const NUMBER = /[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const SINGLE_QUOTED = /'(?:[^'\n]|'')*'/y;
const DOUBLE_QUOTED = /"(?:[^"\\\n]|\\.)*"/y;
const INLINE_SPACE = /[^\S\n]*/y;
const SPACE_AND_COMMENT = /\s*(?:(?:\/\/|--)[^\n]*)?/y;
const MAX_NESTING = 32;

/**
 * A cursor for the small languages in headers and directives: types, default values and conditions.
 */
export class Reader {
  readonly source: SourceFile;
  offset: number;
  private readonly code: string;
  private readonly hint: string;
  private nesting = 0;

  /** `code` and `hint` describe any syntax error met on the way. */
  constructor(source: SourceFile, offset: number, code: string, hint: string) {
    this.source = source;
    this.offset = offset;
    this.code = code;
    this.hint = hint;
  }

  /** Line breaks and comments count as space only inside brackets. */
  skipSpace(): void {
    const pattern = this.nesting > 0 ? SPACE_AND_COMMENT : INLINE_SPACE;
    for (let skipped = " "; skipped; this.offset += skipped.length) {
      skipped = matchAt(pattern, this.source.text, this.offset) ?? "";
    }
  }

  match(pattern: RegExp): string | undefined {
    this.skipSpace();
    const text = matchAt(pattern, this.source.text, this.offset);
    if (text) this.offset += text.length;
    return text || undefined;
  }

  sees(text: string): boolean {
    this.skipSpace();
    return this.source.text.startsWith(text, this.offset);
  }

  take(text: string): boolean {
    const found = this.sees(text);
    if (found) this.offset += text.length;
    return found;
  }

  expect(text: string): void {
    if (!this.take(text)) this.unexpected(`"${text}"`);
  }

  name(): string | undefined {
    return this.match(NAME);
  }

  /** A number as it was written. */
  number(): string | undefined {
    return this.match(NUMBER);
  }

  /** A string in SQL's single quotes or JSON's double quotes. */
  string(): string | undefined {
    const single = this.match(SINGLE_QUOTED);
    if (single) return single.slice(1, -1).replaceAll("''", "'");
    const start = this.offset;
    const double = this.match(DOUBLE_QUOTED);
    try {
      return double && JSON.parse(double);
    } catch {
      return this.fail(start, "This string has an escape that JSON does not know.");
    }
  }

  /** A string, number, boolean or null. Any other bare word stands for itself. */
  literal(): Literal {
    const string = this.string();
    if (string !== undefined) return string;
    const number = this.number();
    if (number !== undefined) return Number(number);
    const word = this.name() ?? this.unexpected("a value");
    return /^(true|false|null)$/i.test(word) ? JSON.parse(word.toLowerCase()) : word;
  }

  /** Reads what stands between an opening bracket, already taken, and `closer`. */
  bracketed<T>(closer: string, read: () => T): T {
    this.nesting++;
    if (this.nesting > MAX_NESTING)
      this.fail(this.offset, `Brackets nest at most ${MAX_NESTING} deep.`);
    const value = read();
    this.expect(closer);
    this.nesting--;
    return value;
  }

  /** A bracketed list with commas or semicolons between its items, and perhaps after the last. */
  list<T>(closer: string, readItem: () => T): T[] {
    return this.bracketed(closer, () => {
      const items: T[] = [];
      while (!this.sees(closer)) {
        items.push(readItem());
        if (!this.take(",") && !this.take(";")) break;
      }
      return items;
    });
  }

  restOfLine(): string {
    const start = this.offset;
    this.offset = endOfLine(this.source.text, start);
    return this.source.text.slice(start, this.offset).trim();
  }

  spanFrom(start: number): Span {
    const length = this.source.text.slice(start, this.offset).trimEnd().length;
    return { source: this.source, start, end: start + Math.max(1, length) };
  }

  fail(start: number, message: string, hint = this.hint): never {
    fail(this.spanFrom(start), this.code, message, hint);
  }

  unexpected(expected: string): never {
    this.skipSpace();
    const found = matchAt(/[\p{L}\p{N}_]{1,40}|[^\n]/uy, this.source.text, this.offset);
    this.fail(
      this.offset,
      `Expected ${expected}, but found ${found ? `"${found}"` : "the end of the line"}.`,
    );
  }
}
