const PLAIN_TYPE = "application/x-ndjson";
const MARKED_TYPE = `${PLAIN_TYPE}; end=blank-line`;
const PROXY_HEADERS = ["x-forwarded-for", "x-real-ip", "forwarded", "via"];

const wantsEndMark = (request: Request): boolean =>
  /application\/x-ndjson\s*;\s*end=blank-line/i.test(request.headers.get("accept") ?? "");

/** The content type of a stream. It tells the client whether to expect the end mark. */
export function streamType(request: Request): string {
  return wantsEndMark(request) ? MARKED_TYPE : PLAIN_TYPE;
}

/**
 * How a broken stream's response ends, once the error is written. A reset tells the reader at once,
 * but a proxy drops what it has buffered when it gets one. The text then stops at any byte, which
 * may be a line break.
 *
 * - `finish`: as a whole response does. For a client that reads the end mark, and for HTTP/1.0, where Bun has no other
 *   way to avoid a reset. Bun does not tell the version, but a proxy that speaks 1.0 sends `Connection: close`.
 * - `idle`: Bun closes the connection within seconds, with no reset and no last chunk. For other proxies.
 * - `reset`: for a direct connection.
 */
export function endingOfBroken(request: Request): "finish" | "idle" | "reset" {
  const { headers } = request;
  const connection = headers.get("connection") ?? "";
  if (wantsEndMark(request) || /\bclose\b/i.test(connection)) return "finish";
  return /\bupgrade\b/i.test(connection) || PROXY_HEADERS.some((name) => headers.has(name))
    ? "idle"
    : "reset";
}

/** Turns a stream's rows into the text of its response. */
export interface Framing {
  /** The content type. */
  readonly type: string;
  /** `lines` is JSON, with line breaks between its rows and none after the last. */
  rows(lines: string): string;
  /** What ends a stream that has failed. */
  error(json: string): string;
  end(): string;
}

/**
 * Places the line breaks of a stream so that its text alone shows whether it is whole. HTTP cannot
 * be relied on for that: over HTTP/1.0, which nginx speaks to its upstream by default, a cut
 * connection looks like a finished response.
 *
 * A client that asks for it gets a blank line as an end mark. Any other client takes a last line
 * with no line break as a cut, so the break after the latest row is held back until something
 * follows it.
 */
export class StreamFraming implements Framing {
  readonly type: string;
  private readonly marksEnd: boolean;
  private heldBack = "";

  constructor(request: Request) {
    this.type = streamType(request);
    this.marksEnd = wantsEndMark(request);
  }

  rows(lines: string): string {
    if (this.marksEnd) return `${lines}\n`;
    const text = this.heldBack + lines;
    this.heldBack = "\n";
    return text;
  }

  /** With no line break after it, the error cannot be taken for a row. */
  error(json: string): string {
    return this.heldBack + json;
  }

  end(): string {
    return this.marksEnd ? "\n" : this.heldBack;
  }
}
