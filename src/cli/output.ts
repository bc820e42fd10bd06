import { relative } from "node:path";
import { createConsola } from "consola/core";
import { colors } from "consola/utils";
import { CONFIG_FILE } from "../project/config-name.ts";
import { type Diagnostic, errorAt, Failure, hasErrors, messageOf, Problem, startOf } from "../project/diagnostics.ts";
import { toSlashes } from "../project/files.ts";
import { positionOf, type Span } from "../project/source.ts";

const FRAME_WIDTH = 160;

const paint = (stream: NodeJS.WriteStream, color: "red" | "yellow" | "green" | "dim" | "bold", text: string): string =>
  stream.isTTY && !process.env.NO_COLOR ? colors[color](text) : text;

/** A file's text must not be able to steer the terminal. */
export const printable = (text: string): string => text.replace(/[^\P{Cc}\n\t]/gu, "\uFFFD");

const PREFIXES: Record<string, ["red" | "yellow" | "green", string]> = {
  error: ["red", "error: "],
  warn: ["yellow", "warning: "],
  success: ["green", "✓ "],
};

/** Results go to standard output, problems to standard error. */
export const say = createConsola({
  throttle: 0,
  reporters: [
    {
      log({ type, args }) {
        const stream = type === "error" || type === "warn" ? process.stderr : process.stdout;
        const prefix = PREFIXES[type];
        stream.write(`${prefix ? paint(stream, ...prefix) : ""}${printable(args.join(" "))}\n`);
      },
    },
  ],
});

export const shownPath = (path: string): string => toSlashes(relative(process.cwd(), path)) || ".";

export const plural = (count: number, one: string, many = `${one}s`): string => `${count} ${count === 1 ? one : many}`;

function placeOf({ source, start }: Span): string {
  const { line, column } = positionOf(source.text, start);
  return `${shownPath(source.path)}:${line}:${column}`;
}

function codeFrame({ source, start, end }: Span): string[] {
  if (source.text === "") return [];
  const { line } = positionOf(source.text, start);
  const lineStart = start === 0 ? 0 : source.text.lastIndexOf("\n", start - 1) + 1;
  const from = Math.max(lineStart, start - FRAME_WIDTH / 2);
  const [text = ""] = source.text.slice(from, from + FRAME_WIDTH).split("\n");
  const width = (part: string): number => Bun.stringWidth(printable(part).replaceAll("\t", "  "));
  const marker =
    " ".repeat(width(text.slice(0, start - from))) +
    "^".repeat(Math.max(1, width(text.slice(start - from, end - from))));
  return [`  ${line} | ${text.replaceAll("\t", "  ")}`, `  ${" ".repeat(String(line).length)} | ${marker}`];
}

function formatDiagnostic({ severity, code, message, hint, span, includer }: Diagnostic): string {
  const label = paint(process.stderr, severity === "error" ? "red" : "yellow", `${severity} [${code}]`);
  const rest = [...codeFrame(span), ...(includer ? [`  included from ${placeOf(includer)}`] : []), `  hint: ${hint}`];
  return `${paint(process.stderr, "bold", printable(placeOf(span)))}: ${label}: ${printable([message, ...rest].join("\n"))}\n\n`;
}

export function toJson({ severity, code, message, hint, span }: Diagnostic): object {
  return {
    severity,
    code,
    message,
    file: shownPath(span.source.path),
    ...positionOf(span.source.text, span.start),
    hint,
  };
}

/** Prints diagnostics in file order, each once, and returns the exit code that they call for. */
export function report(all: Diagnostic[], format: string | undefined): number {
  const identity = ({ span, code, message }: Diagnostic): string =>
    `${span.source.path}\0${String(span.start).padStart(10)}\0${code}\0${message}`;
  const diagnostics = [...new Map(all.map((one) => [identity(one), one]))]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, one]) => one);
  const failed = hasErrors(diagnostics);
  if (format === "json") {
    process.stdout.write(
      `${JSON.stringify({ status: failed ? "error" : "ok", diagnostics: diagnostics.map(toJson) })}\n`,
    );
  } else {
    process.stderr.write(diagnostics.map(formatDiagnostic).join(""));
    if (failed)
      process.stderr.write(`Found ${plural(diagnostics.filter((one) => one.severity === "error").length, "error")}.\n`);
  }
  return failed ? 1 : 0;
}

/** Reports an error that ended a command. With `--format json`, even that is a diagnostic. */
export function printFailure(error: unknown, format?: string): number {
  if (error instanceof Problem) return report(error.diagnostics, format);
  const expected = error instanceof Failure || typeof (error as NodeJS.ErrnoException)?.syscall === "string";
  const message = expected
    ? messageOf(error).replace(/\s*\n\s*/g, " ")
    : `Squeal hit a fault of its own. Please report it.\n${(error as Error)?.stack ?? error}`;
  if (format === "json")
    return report([errorAt(startOf(CONFIG_FILE), "failure", message, "Nothing was changed.")], format);
  say.error(message);
  return 1;
}
