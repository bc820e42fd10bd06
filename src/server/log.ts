import { DatabaseError } from "../database/connection.ts";
import type { Settings } from "../project/config-schema.ts";
import { messageOf } from "../project/diagnostics.ts";
import type { Entry } from "../whitelist/entry.ts";
import type { RequestError } from "./errors.ts";

/** The end of one query, or of a request that never reached one. */
export interface RequestEvent {
  requestId: string;
  entry: Entry | undefined;
  durationMs: number;
  error: RequestError | undefined;
  /** For `traceparent`. They are never logged. */
  requestHeaders: Headers;
}

type Level = "info" | "warn" | "error";

const RANKS: Record<Level, number> = { info: 0, warn: 1, error: 2 };
const FLUSH_MS = 25;
const MAX_SECRETS = 1000;
const MAX_MESSAGE_LENGTH = 2000;
/** Past this, lines are dropped: a reader of the log that has stalled must not take the server's memory with it. */
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;

function leavesOf(value: unknown, leaves: string[] = []): string[] {
  if (typeof value === "string" || typeof value === "number") leaves.push(String(value));
  else if (typeof value === "object" && value !== null) {
    for (const member of Object.values(value)) if (leaves.length < MAX_SECRETS) leavesOf(member, leaves);
  }
  return leaves;
}

/** Error messages often quote the value that caused them, or a part of it. */
export function redact(text: string, secrets: unknown[]): string {
  const values = leavesOf(secrets).sort((left, right) => right.length - left.length);
  const whole = values.reduce((rest, value) => (value.length < 4 ? rest : rest.replaceAll(value, "…")), text);
  const isSecret = (quoted: string): boolean =>
    values.some((value) => (quoted.length < 4 ? value === quoted : value.includes(quoted)));
  return whole
    .replace(/"([^"]+)"/g, (match, quoted) => (isSecret(quoted) ? '"…"' : match))
    .slice(0, MAX_MESSAGE_LENGTH);
}

/** Readable lines on a terminal, JSON lines elsewhere. Lines are written in batches. */
export class Log {
  private readonly threshold: number;
  private readonly json: boolean;
  private readonly stream: NodeJS.WriteStream;
  private lines = "";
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

  /** Shown at every level. */
  notice(message: string, level: Level = "info"): void {
    this.write(level, message, {});
    this.flush();
  }

  fault(message: string, error: unknown): void {
    this.write("error", message, { error: messageOf(error), stack: (error as Error | undefined)?.stack });
  }

  /** `secrets` are the request's own, such as its token; the error knows those of its variables. */
  request({ requestId, entry, durationMs, error }: RequestEvent, secrets: () => unknown): void {
    const level = !error ? "info" : error.status >= 500 && error.code !== "UNAVAILABLE" ? "error" : "warn";
    if (RANKS[level] < this.threshold) return;
    if (!error && entry && this.json) {
      // Nearly every line is this one. Built by way of an object, it took a tenth of a small request's time.
      this.append(
        `{"time":"${this.now()}","level":"info","message":"request","requestId":"${requestId}","query":${JSON.stringify(entry.name)},"status":200,"outcome":"OK","durationMs":${Math.round(durationMs * 100) / 100}}`,
      );
      return;
    }
    const fields = {
      requestId,
      query: entry?.name,
      status: error?.status ?? 200,
      outcome: error?.code ?? "OK",
      durationMs: Math.round(durationMs * 100) / 100,
    };
    if (!error) {
      this.write(level, "request", fields);
      return;
    }
    const { cause } = error;
    const hidden = [error.secrets, secrets()];
    const database = cause instanceof DatabaseError ? { sqlState: cause.fields.code, sql: entry?.Query } : undefined;
    const frames =
      !database &&
      cause instanceof Error &&
      cause.stack
        ?.split("\n")
        .filter((line) => /^\s+at /.test(line))
        .slice(0, 5);
    this.write(level, "request", {
      ...fields,
      error: redact(error.message, hidden),
      ...database,
      stack: frames ? frames.join("\n") : undefined,
    });
  }

  private write(level: Level, message: string, fields: Record<string, unknown>): void {
    const time = this.now();
    if (this.json) this.append(JSON.stringify({ time, level, message, ...fields }));
    else {
      // Anything but a plain word is quoted, so that no request can forge a line or steer the terminal.
      const shown = (value: unknown): string =>
        /^[\w.-]*$/.test(String(value)) ? String(value) : JSON.stringify(value).replace(/\p{Cc}/gu, "?");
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
    this.lines += `${line}\n`;
    this.timer ??= setTimeout(() => this.flush(), FLUSH_MS);
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.lines && this.stream.writableLength < MAX_BACKLOG_BYTES) this.stream.write(this.lines);
    this.lines = "";
  }
}
