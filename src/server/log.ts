import { messageOf } from "../base/diagnostics.ts";
import type { Settings } from "../config/settings.ts";
import { DatabaseError } from "../database/connection.ts";
import type { RequestError } from "../model/request-error.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import { collectTexts } from "./redact/secrets.ts";
import { hideUnknownValues } from "./redact/unknown-values.ts";
import { hideValues } from "./redact/values.ts";

/** The end of one query, or of a request that never reached one. */
export interface RequestEvent {
  requestId: string;
  entry: Entry | undefined;
  /** For a route file: its key in the config. */
  route?: string;
  status: number;
  durationMs: number;
  error: RequestError | undefined;
  /** For `traceparent`. They are never logged. */
  requestHeaders: Headers;
}

/** The end of one attempt at a background job. */
export interface JobEvent {
  name: string;
  id: string;
  attempt: number;
  outcome: "done" | "retrying" | "failed" | "interrupted";
  durationMs: number;
  error: unknown;
}

type Level = "info" | "warn" | "error";

const RANKS: Record<Level, number> = { info: 0, warn: 1, error: 2 };
const FLUSH_MS = 25;
const PENDING_BYTES = 64 * 1024;
const FRAME = /^ +at .*(:\d+:\d+|native|unknown)\)?$/;
const MAX_FRAMES = 5;
const MAX_FRAME_LENGTH = 400;
/**
 * Past this, lines are dropped: a reader of the log that has stalled must not take the server's
 * memory with it.
 */
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;

/**
 * The first frames of an error's stack. The stack starts with the message, whose lines could pass
 * for frames.
 */
function readFrames(error: unknown): string | undefined {
  if (!(error instanceof Error) || typeof error.stack !== "string") return undefined;
  const { stack } = error;
  const message = String(error.message);
  const start = stack.startsWith(message) ? 0 : stack.indexOf(": ") + ": ".length;
  const rest = stack.startsWith(message, start) ? stack.slice(start + message.length) : stack;
  const frames = rest
    .split("\n")
    .filter((line) => line.length <= MAX_FRAME_LENGTH && FRAME.test(line));
  return frames.slice(0, MAX_FRAMES).join("\n") || undefined;
}

/**
 * The names of a query's fields and columns are no secret, though they are also keys in its
 * variables.
 */
function createPublicNameTest(entry: Entry | undefined): (key: string) => boolean {
  let names: Set<string> | undefined;
  return (key) => {
    names ??= new Set(entry && `${entry.Query} ${Object.values(entry.variables)}`.match(/\w+/g));
    return names.has(key);
  };
}

/** A route file can answer with a failure's status and no error. */
export const nameOutcome = (error: RequestError | undefined, status: number): string =>
  error?.code ?? (status < 400 ? "OK" : `HTTP_${status}`);

/** A 503 is the server shedding load, as it is meant to, and so only a warning. */
function chooseLevel(error: RequestError | undefined, status: number): Level {
  if (status < 400) return "info";
  return status >= 500 && error?.code !== "UNAVAILABLE" ? "error" : "warn";
}

/** Readable lines on a terminal, JSON lines elsewhere. Lines are written in batches. */
export class Log {
  private readonly threshold: number;
  private readonly json: boolean;
  private readonly stream: NodeJS.WriteStream;
  /** Lines wait as bytes. As strings they would outlive a collection, and pile up until a full one. */
  private readonly pending = Buffer.allocUnsafeSlow(PENDING_BYTES);
  private pendingLength = 0;
  private clock = { at: 0, text: "" };
  private timer: Timer | undefined;

  constructor(
    { level = "info", format }: NonNullable<Settings["log"]> = {},
    stream: NodeJS.WriteStream = process.stdout,
  ) {
    this.stream = stream;
    this.threshold = RANKS[level];
    this.json = format ? format === "json" : !stream.isTTY;
    // Nobody is reading any more, which is no reason to stop serving.
    stream.on("error", () => undefined);
  }

  /** Shown at every level. The message must hold nothing that a caller sent. */
  notice(message: string, level: Level = "info"): void {
    this.write(level, message, {});
    this.flush();
  }

  /** Shown unless the level is `error`. The message must hold nothing that a caller sent. */
  warn(message: string, fields: Record<string, string> = {}): void {
    if (RANKS.warn >= this.threshold) this.write("warn", message, fields);
  }

  /**
   * `secrets` are the values of the request that caused it. Without them, most of the error's
   * message is left out.
   */
  fault(message: string, error: unknown, secrets?: unknown): void {
    const stack = readFrames(error);
    const text = String(messageOf(error));
    const shown =
      secrets === undefined
        ? hideUnknownValues(text, stack ?? "")
        : hideValues(text, collectTexts(secrets, createPublicNameTest(undefined)));
    const sqlState = error instanceof DatabaseError ? error.engineCode : undefined;
    this.write("error", message, { error: shown, sqlState, stack });
  }

  /** `secrets` are the request's own, such as its token; the error knows those of its variables. */
  request(
    { requestId, entry, route, status, durationMs, error }: RequestEvent,
    secrets: () => unknown,
  ): void {
    const level = chooseLevel(error, status);
    if (RANKS[level] < this.threshold) return;
    if (!error && entry && this.json) {
      // Nearly every line is this one. Built by way of an object, it took a tenth of a small
      // request's time.
      this.append(
        `{"time":"${this.now()}","level":"info","message":"request","requestId":"${requestId}","query":${JSON.stringify(entry.name)},"status":${status},"outcome":"OK","durationMs":${Math.round(durationMs * 100) / 100}}`,
      );
      return;
    }
    const fields = {
      requestId,
      query: entry?.name,
      route,
      status,
      outcome: nameOutcome(error, status),
      durationMs: Math.round(durationMs * 100) / 100,
    };
    if (!error) {
      this.write(level, "request", fields);
      return;
    }
    const { cause } = error;
    const hidden = collectTexts([error.secrets, secrets()], createPublicNameTest(entry));
    const database =
      cause instanceof DatabaseError
        ? { sqlState: cause.engineCode, sql: cause.statement ?? entry?.Query }
        : undefined;
    this.write(level, "request", {
      ...fields,
      error: hideValues(error.message, hidden),
      ...database,
      stack: database ? undefined : readFrames(cause),
    });
  }

  /** A job may have read anything, so its error keeps only the words that are in the source. */
  job({ name, id, attempt, outcome, durationMs, error }: JobEvent): void {
    const level = outcome === "done" ? "info" : outcome === "failed" ? "error" : "warn";
    if (RANKS[level] < this.threshold) return;
    const stack = readFrames(error);
    const cause = (error as Error | undefined)?.cause;
    this.write(level, "job", {
      job: name,
      id,
      attempt,
      outcome,
      durationMs: Math.round(durationMs * 100) / 100,
      error:
        error === undefined ? undefined : hideUnknownValues(String(messageOf(error)), stack ?? ""),
      sqlState: cause instanceof DatabaseError ? cause.engineCode : undefined,
      stack,
    });
  }

  private write(level: Level, message: string, fields: Record<string, unknown>): void {
    const time = this.now();
    if (this.json) this.append(JSON.stringify({ time, level, message, ...fields }));
    else {
      // Anything but a plain word is quoted, so that no request can forge a line or steer the
      // terminal.
      const shown = (value: unknown): string =>
        /^[\w.-]*$/.test(String(value))
          ? String(value)
          : JSON.stringify(value).replace(/\p{Cc}/gu, "?");
      const pairs = Object.entries(fields).flatMap(([name, value]) =>
        value === undefined ? [] : [` ${name}=${shown(value)}`],
      );
      this.append(`${time.slice(11, 19)} ${level.padEnd(5)} ${message}${pairs.join("")}`);
    }
  }

  private now(): string {
    const at = Date.now();
    if (at !== this.clock.at) this.clock = { at, text: new Date(at).toISOString() };
    return this.clock.text;
  }

  private append(line: string): void {
    // No character takes more than three bytes for each of its UTF-16 units.
    const mostBytes = 3 * line.length + 1;
    if (this.pendingLength + mostBytes > PENDING_BYTES) this.flush();
    if (mostBytes > PENDING_BYTES) {
      this.send(`${line}\n`);
      return;
    }
    this.pendingLength += this.pending.write(`${line}\n`, this.pendingLength);
    this.timer ??= setTimeout(() => this.flush(), FLUSH_MS);
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.pendingLength > 0) this.send(this.pending.toString("utf8", 0, this.pendingLength));
    this.pendingLength = 0;
  }

  private send(text: string): void {
    if (this.stream.writableLength < MAX_BACKLOG_BYTES) this.stream.write(text);
  }
}
