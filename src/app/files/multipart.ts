import type { RequestError } from "../../model/request-error.ts";
import { badRequest } from "../../server/errors.ts";

// Reads multipart/form-data (RFC 7578). It asks for bytes only as its own caller does, so nothing
// is read ahead, and whatever is malformed is an error.

export interface Part {
  name: string;
  /** Absent for a part that is not a file. */
  fileName: string | undefined;
  /** As it was sent, with any parameters. */
  type: string | undefined;
  /** It must be read to its end before the next part is asked for. */
  body: AsyncGenerator<Uint8Array>;
}

/** Gives the next bytes of a body, or undefined at its end. */
export type ByteSource = () => Promise<Uint8Array | undefined>;

const MAX_HEADER_BYTES = 16 * 1024;
const BOUNDARY = /;\s*boundary\s*=\s*(?:"([^"]{1,200})"|([^\s";]{1,200}))\s*(?:;|$)/i;
/**
 * Browsers do not escape a backslash, so only a quote that ends a parameter ends its value. Spaces
 * are bounded, or a long run of them would take cubic time.
 */
const PARAMETER =
  /;\s{0,8}([\w*-]+) ?= ?(?:"(.*?)"|([^\s";]*))\s{0,8}(?=;\s{0,8}[\w*-]+ ?=|;?$)/gsy;
const END_OF_HEADERS = Buffer.from("\r\n\r\n");

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

const malformed = (reason: string): RequestError =>
  badRequest(`The multipart body is malformed: ${reason}.`);

/**
 * Browsers send a quote or a line break as `%22`, `%0D` or `%0A`, and others put a backslash before
 * a quote. Squeal's client sends a `%22` that is part of the name as `%2522`.
 */
const unescapeName = (text: string): string =>
  text.replace(/\\"|%(25)*(22|0D|0A)/g, (found) =>
    found === '\\"' ? '"' : decodeURIComponent(found.slice(0, 3)) + found.slice(3),
  );

function parseHeaders(bytes: Uint8Array): Omit<Part, "body"> {
  const headers = new Map<string, string>();
  for (const line of utf8.decode(bytes).split("\r\n").slice(1)) {
    const colon = line.indexOf(":");
    headers.set(line.slice(0, colon).trim().toLowerCase(), line.slice(colon + 1).trim());
  }
  if (!/^(7bit|8bit|binary)$/i.test(headers.get("content-transfer-encoding") ?? "binary"))
    throw new Error("it has a transfer encoding");
  const disposition = /^form-data\s*(;.*)$/is.exec(headers.get("content-disposition") ?? "")?.[1];
  const parameters = new Map<string, string>();
  for (const [, key = "", quoted, bare = ""] of disposition?.matchAll(PARAMETER) ?? [])
    parameters.set(key.toLowerCase(), quoted === undefined ? bare : unescapeName(quoted));
  const name = parameters.get("name");
  if (name === undefined) throw new Error("it has no name");
  const encoded = /^utf-8'[^']*'(.*)$/is.exec(parameters.get("filename*") ?? "")?.[1];
  const fileName = encoded === undefined ? parameters.get("filename") : decodeURIComponent(encoded);
  return { name, fileName, type: headers.get("content-type") };
}

export class MultipartReader {
  private readonly source: ByteSource;
  private readonly delimiter: Buffer;
  /** What has arrived, and is not used yet. The first delimiter needs no line break of its own. */
  private pending: Buffer = Buffer.from("\r\n");
  private hasStarted = false;

  constructor(contentType: string, source: ByteSource) {
    const [, quoted, bare] = BOUNDARY.exec(contentType) ?? [];
    const boundary = quoted ?? bare;
    if (boundary === undefined) throw malformed("its Content-Type has no boundary");
    this.delimiter = Buffer.from(`\r\n--${boundary}`);
    this.source = source;
  }

  private async fill(): Promise<void> {
    const piece = await this.source();
    if (!piece) throw malformed("it ends before its last boundary");
    this.pending =
      this.pending.length === 0
        ? Buffer.from(piece.buffer, piece.byteOffset, piece.length)
        : Buffer.concat([this.pending, piece]);
  }

  private take(length: number, skipped = 0): Buffer {
    const taken = this.pending.subarray(0, length);
    this.pending = this.pending.subarray(length + skipped);
    return taken;
  }

  /** Yields the bytes before `end`, and drops `end` itself. It starts with a carriage return. */
  private async *readUntil(end: Buffer): AsyncGenerator<Uint8Array> {
    while (true) {
      const found = this.pending.indexOf(end);
      if (found !== -1) {
        const last = this.take(found, end.length);
        if (last.length > 0) yield last;
        return;
      }
      // The last bytes may be the start of `end`.
      const doubtful = this.pending.indexOf(
        "\r",
        Math.max(0, this.pending.length - end.length + 1),
      );
      const certain = doubtful === -1 ? this.pending.length : doubtful;
      if (certain > 0) yield this.take(certain);
      await this.fill();
    }
  }

  private async readShort(end: Buffer): Promise<Buffer> {
    let text = Buffer.alloc(0);
    for await (const piece of this.readUntil(end)) {
      if (text.length + piece.length > MAX_HEADER_BYTES)
        throw malformed("its headers are too long");
      text = Buffer.concat([text, piece]);
    }
    return text;
  }

  /** Undefined after the last part. */
  async next(): Promise<Part | undefined> {
    if (!this.hasStarted) await this.readShort(this.delimiter);
    this.hasStarted = true;
    while (this.pending.length < 2) await this.fill();
    if (this.pending.toString("latin1", 0, 2) === "--") return undefined;
    const headers = await this.readShort(END_OF_HEADERS);
    if (!/^[ \t]*\r\n/.test(headers.toString("latin1")))
      throw malformed("a boundary is not followed by a part's headers");
    try {
      return { ...parseHeaders(headers), body: this.readUntil(this.delimiter) };
    } catch {
      throw malformed("each part needs a name, headers in UTF-8, and no transfer encoding");
    }
  }
}
