import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { type Diagnostic, Failure, messageOf } from "../base/diagnostics.ts";
import { type Span, toLineAndColumn } from "../base/source-file.ts";
import { type CaseResult, hasPassed } from "../tools/testing/case-runner.ts";
import type { Difference } from "../tools/testing/compare.ts";
import type { Gap } from "../tools/testing/coverage.ts";
import { printJunit, type ReportedCase } from "../tools/testing/junit.ts";
import { nameSubject } from "../tools/testing/test-file.ts";
import { formatPlace, paint, plural, print, printable, say, shownPath } from "./output.ts";

const MAX_DIFFERENCES_SHOWN = 10;
const MAX_VARIANTS_SHOWN = 8;
const MAX_VALUE_LENGTH = 500;

/** A long value is cut down to the part around where it first differs from `other`. */
function excerpt(text: string, other = ""): string {
  let common = 0;
  while (common < text.length && text[common] === other[common]) common++;
  const start = text.length > MAX_VALUE_LENGTH ? Math.max(0, common - MAX_VALUE_LENGTH / 10) : 0;
  const end = start + MAX_VALUE_LENGTH;
  return `${start > 0 ? "…" : ""}${text.slice(start, end).replaceAll("\n", "\\n")}${end < text.length ? "…" : ""}`;
}

const andMore = (all: unknown[], shown: number): string[] =>
  all.length > shown ? [`and ${all.length - shown} more`] : [];

function differenceLines({ subject, span, expected, actual }: Difference): string[] {
  return [
    `${subject} (${formatPlace(span)})`,
    ...(expected === undefined ? [] : [`  - expected: ${excerpt(expected, actual)}`]),
    ...(actual === undefined ? [] : [`  + actual:   ${excerpt(actual, expected)}`]),
  ];
}

const problemLine = ({ span, message }: Diagnostic): string => `${message} (${formatPlace(span)})`;

function faultLines({ differences, problems }: CaseResult): string[] {
  return [
    ...differences.slice(0, MAX_DIFFERENCES_SHOWN).flatMap(differenceLines),
    ...andMore(differences, MAX_DIFFERENCES_SHOWN),
    ...problems.map(problemLine),
  ];
}

function colored(line: string): string {
  const color = line.startsWith("  - ") ? "green" : line.startsWith("  + ") ? "red" : undefined;
  return color ? paint(process.stdout, color, printable(line)) : printable(line);
}

export function printFileResults(path: string, results: CaseResult[]): void {
  const failed = results.filter((result) => !hasPassed(result));
  const count = plural(results.length, "case");
  if (failed.length === 0) {
    say.success(`${shownPath(path)}: ${count}`);
    return;
  }
  print(
    `${paint(process.stdout, "red", "✗")} ${printable(shownPath(path))}: ${failed.length} of ${count} failed`,
  );
}

/** These come last, where a long run leaves them on the screen. */
export function printFailures(results: CaseResult[]): void {
  const failed = results.filter((result) => !hasPassed(result));
  if (failed.length > 0) print("\nFailures:");
  for (const result of failed) {
    const { testCase } = result;
    const title = printable(`${nameSubject(testCase)}: ${testCase.name}`);
    print(`\n  ${paint(process.stdout, "bold", title)}`);
    for (const line of faultLines(result)) print(`    ${colored(line)}`);
  }
}

export function printGaps(gaps: Gap[]): void {
  say.log(gaps.length > 0 ? "\nNo case ran:" : "\nEvery query and variant has run.");
  for (const { subject, variants } of gaps) {
    const part = variants.length > 0 ? `${plural(variants.length, "variant")} of ` : "";
    const ways = variants.slice(0, MAX_VARIANTS_SHOWN).map((when) => `when ${when}`);
    const heading = `  ${part}${subject.query.entry.name} (${formatPlace(subject.syntax.span)})`;
    say.log([heading, ...ways, ...andMore(variants, MAX_VARIANTS_SHOWN)].join("\n    "));
  }
}

const located = ({ source, start }: Span): Pick<ReportedCase, "file" | "line"> => ({
  file: shownPath(source.path),
  line: toLineAndColumn(source.text, start).line,
});

function reportedCase(result: CaseResult): ReportedCase {
  const { testCase, durationMs, problems } = result;
  const lines = faultLines(result);
  const [message] = lines;
  return {
    ...located(testCase.span),
    group: nameSubject(testCase),
    name: testCase.name,
    durationMs,
    fault: message
      ? { kind: problems.length > 0 ? "error" : "failure", message, text: lines.join("\n") }
      : undefined,
  };
}

const reportedProblem = (problem: Diagnostic): ReportedCase => ({
  ...located(problem.span),
  group: problem.code,
  name: formatPlace(problem.span),
  durationMs: 0,
  fault: {
    kind: "error",
    message: problem.message,
    text: `${problemLine(problem)}\n${problem.hint}`,
  },
});

/**
 * What stopped the run is in the report too, so that CI never shows an earlier run's report as this
 * one's.
 */
export function writeJunit(path: string, results: CaseResult[], stoppedBy: Diagnostic[]): void {
  const errors = stoppedBy.filter(({ severity }) => severity === "error");
  const text = printJunit([...results.map(reportedCase), ...errors.map(reportedProblem)]);
  try {
    mkdirSync(dirname(resolve(path)), { recursive: true });
    writeFileSync(path, text);
  } catch (error) {
    throw new Failure(`Cannot write the JUnit report to ${path}: ${messageOf(error)}`);
  }
}
