import { relative } from "node:path";
import { createConsola } from "consola/core";
import { colors } from "consola/utils";
import {
  type Diagnostic,
  errorAt,
  Failure,
  hasErrors,
  messageOf,
  Problem,
  startOf,
} from "../base/diagnostics.ts";
import { toSlashes } from "../base/files.ts";
import { type Span, toLineAndColumn } from "../base/source-file.ts";
import { CONFIG_FILE } from "../config/file-name.ts";

const FRAME_WIDTH = 160;

export const paint = (
  stream: NodeJS.WriteStream,
  color: "red" | "yellow" | "green" | "dim" | "bold",
  text: string,
): string => (stream.isTTY && !process.env.NO_COLOR ? colors[color](text) : text);

/** A file's text must not be able to steer the terminal. */
export const printable = (text: string): string => text.replace(/[^\P{Cc}\n\t]/gu, "\uFFFD");

const PREFIXES: Record<string, ["red" | "yellow" | "green", string]> = {
  error: ["red", "error: "],
  warn: ["yellow", "warning: "],
  success: ["green", "✓ "],
};

const PROGRESS_EVERY_MS = 80;
const ERASE_LINE = "\r\x1b[K";
let progress: { step: string; at: number } | undefined;

/** Says on a terminal what a long command is at, on one line that the next output replaces. */
export function showProgress(text: string): void {
  if (!process.stderr.isTTY || process.env.TERM === "dumb") return;
  const step = text.replace(/\d+/g, "");
  if (progress?.step === step && performance.now() - progress.at < PROGRESS_EVERY_MS) return;
  progress = { step, at: performance.now() };
  const line = `${printable(text)}…`.slice(0, (process.stderr.columns || 80) - 1);
  process.stderr.write(ERASE_LINE + paint(process.stderr, "dim", line));
}

export function clearProgress(): void {
  if (progress) process.stderr.write(ERASE_LINE);
  progress = undefined;
}

/** For output that is data, and so is written as it is. */
export function print(text: string): void {
  clearProgress();
  process.stdout.write(`${text}\n`);
}

/** Results go to standard output, problems to standard error. */
export const say = createConsola({
  throttle: 0,
  reporters: [
    {
      log({ type, args }) {
        const stream = type === "error" || type === "warn" ? process.stderr : process.stdout;
        clearProgress();
        const prefix = PREFIXES[type];
        stream.write(`${prefix ? paint(stream, ...prefix) : ""}${printable(args.join(" "))}\n`);
      },
    },
  ],
});

export const shownPath = (path: string): string => toSlashes(relative(process.cwd(), path)) || ".";

export const plural = (count: number, one: string, many = `${one}s`): string =>
  `${count} ${count === 1 ? one : many}`;

export function formatPlace({ source, start }: Span): string {
  const { line, column } = toLineAndColumn(source.text, start);
  return `${shownPath(source.path)}:${line}:${column}`;
}

export function codeFrame({ source, start, end }: Span): string[] {
  if (source.text === "") return [];
  const { line } = toLineAndColumn(source.text, start);
  const lineStart = start === 0 ? 0 : source.text.lastIndexOf("\n", start - 1) + 1;
  const from = Math.max(lineStart, start - FRAME_WIDTH / 2);
  const [text = ""] = source.text.slice(from, from + FRAME_WIDTH).split("\n");
  const width = (part: string): number => Bun.stringWidth(printable(part).replaceAll("\t", "  "));
  const marker =
    " ".repeat(width(text.slice(0, start - from))) +
    "^".repeat(Math.max(1, width(text.slice(start - from, end - from))));
  return [
    `  ${line} | ${text.replaceAll("\t", "  ")}`,
    `  ${" ".repeat(String(line).length)} | ${marker}`,
  ];
}

function formatDiagnostic({ severity, code, message, hint, span, includer }: Diagnostic): string {
  const label = paint(
    process.stderr,
    severity === "error" ? "red" : "yellow",
    `${severity} [${code}]`,
  );
  const rest = [
    ...codeFrame(span),
    ...(includer ? [`  included from ${formatPlace(includer)}`] : []),
    `  hint: ${hint}`,
  ];
  return `${paint(process.stderr, "bold", printable(formatPlace(span)))}: ${label}: ${printable([message, ...rest].join("\n"))}\n\n`;
}

export function toJson({ severity, code, message, hint, span }: Diagnostic): object {
  return {
    severity,
    code,
    message,
    file: shownPath(span.source.path),
    ...toLineAndColumn(span.source.text, span.start),
    hint,
  };
}

/** In file order, each once. */
export function inOrder(all: Diagnostic[]): Diagnostic[] {
  const identity = ({ span, code, message }: Diagnostic): string =>
    `${span.source.path}\0${String(span.start).padStart(10)}\0${code}\0${message}`;
  return [...new Map(all.map((one) => [identity(one), one]))]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, one]) => one);
}

/**
 * Prints diagnostics, and returns the exit code that they call for. `more` is added to JSON output.
 */
export function report(all: Diagnostic[], format: string | undefined, more: object = {}): number {
  const diagnostics = inOrder(all);
  const failed = hasErrors(diagnostics);
  clearProgress();
  if (format === "json") {
    process.stdout.write(
      `${JSON.stringify({ status: failed ? "error" : "ok", diagnostics: diagnostics.map(toJson), ...more })}\n`,
    );
  } else {
    process.stderr.write(diagnostics.map(formatDiagnostic).join(""));
    if (failed)
      process.stderr.write(
        `Found ${plural(diagnostics.filter((one) => one.severity === "error").length, "error")}.\n`,
      );
  }
  return failed ? 1 : 0;
}

/** Any error as diagnostics. One that has no place of its own is put on the config. */
export function asDiagnostics(error: unknown): Diagnostic[] {
  if (error instanceof Problem) return error.diagnostics;
  const expected =
    error instanceof Failure || typeof (error as NodeJS.ErrnoException)?.syscall === "string";
  const message = expected
    ? messageOf(error).replace(/\s*\n\s*/g, " ")
    : `Squeal hit a fault of its own. Please report it.\n${(error as Error)?.stack ?? error}`;
  return [errorAt(startOf(CONFIG_FILE), "failure", message, "Nothing was changed.")];
}

/** Reports an error that ended a command. With `--format json`, even that is a diagnostic. */
export function printFailure(error: unknown, format?: string): number {
  const diagnostics = asDiagnostics(error);
  if (error instanceof Problem || format === "json") return report(diagnostics, format);
  for (const { message } of diagnostics) say.error(message);
  return 1;
}
