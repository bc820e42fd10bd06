import { fail } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import { didYouMean } from "../../base/suggest.ts";
import { has } from "../../model/compiled-query.ts";
import { ERROR_CODES } from "../../model/error-codes.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import { parseExact, stringifyExact } from "../../shapes/exact-json.ts";
import type { TrialResult } from "../runner/trial.ts";
import { compare, type Difference, type Leeway, showActual } from "./compare.ts";
import { readExpectedJobs } from "./jobs.ts";
import { checkMatchers } from "./matchers.ts";
import { readTableRows, type TableRows } from "./table-rows.ts";
import {
  readFields,
  readItems,
  readMembers,
  readText,
  type YamlMember,
  type YamlNode,
} from "./yaml.ts";

/** What a case's `expect` asks for. Without `error`, the query must also succeed. */
export interface Expectation {
  span: Span;
  rows?: YamlNode;
  data?: YamlNode;
  error?: { code: string; span: Span; details?: YamlNode };
  /** These two are for a route. */
  status?: YamlNode;
  headers?: YamlNode;
  tables: TableRows[];
  jobs: YamlMember[];
  leeway: Leeway;
}

export function expectsNothing(span: Span): never {
  const hint = "Under expect, give rows, data, error, tables or jobs.";
  return fail(span, "test-expects-nothing", "This case expects nothing.", hint);
}

function readError(node: YamlNode): Expectation["error"] {
  const details = node.kind === "map" ? node : undefined;
  const written = details
    ? readFields(details, "error", ["code", "status", "message", "constraint"]).code
    : node;
  if (!written)
    fail(
      node.span,
      "test-invalid",
      "error needs a code.",
      "Add one, such as code: CONSTRAINT_VIOLATION",
    );
  const code = readText(written, "An error's code");
  if (ERROR_CODES.some((known) => known === code)) return { code, span: written.span, details };
  const hint = didYouMean(code, ERROR_CODES, `The codes are ${ERROR_CODES.join(", ")}.`);
  return fail(written.span, "test-invalid", `There is no error code "${code}".`, hint);
}

function readFlag(node: YamlNode | undefined, name: string): boolean {
  if (node && node.kind !== "boolean")
    fail(node.span, "test-invalid", `${name} must be true or false.`, `Write ${name}: true`);
  return node?.kind === "boolean" && node.text === "true";
}

function checkRows(rows: YamlNode, entry: Entry | undefined): void {
  readItems(rows, "rows");
  if (!entry) fail(rows.span, "test-invalid", "A route answers with a body.", "Expect data.");
  if (!has(entry, "exec") && !has(entry, "execresult")) return;
  const hint = `Expect tables, or data: ${has(entry, "exec") ? "null" : "{ rowsAffected: 1 }"}`;
  fail(rows.span, "test-invalid", `${entry.name} returns no rows.`, hint);
}

/** A case with no `entry` calls a route. */
export function readExpectation(node: YamlNode, entry: Entry | undefined): Expectation {
  if (node.kind === "null") expectsNothing(node.span);
  const fields = readFields(node, "expect", [
    "rows",
    "data",
    "error",
    "tables",
    "jobs",
    "unordered",
    "partial",
    ...(entry ? [] : (["status", "headers"] as const)),
  ]);
  const { rows, data, error, status, headers } = fields;
  const tables = fields.tables
    ? [...readMembers(fields.tables, "tables").values()].map(readTableRows)
    : [];
  const [answer, second] = [rows, data, error].filter((one) => one !== undefined);
  const jobs = readExpectedJobs(fields.jobs);
  if (!answer && !status && !headers && tables.length + jobs.length === 0)
    expectsNothing(node.span);
  // A blank is null to YAML, but more likely unfinished.
  if (answer && answer.span.start === answer.span.end) expectsNothing(answer.span);
  if (second)
    fail(
      second.span,
      "test-invalid",
      "A case expects only one of rows, data and error.",
      "Remove one.",
    );
  if (rows) checkRows(rows, entry);
  checkMatchers(node);
  return {
    span: node.span,
    rows,
    data,
    error: error && readError(error),
    status,
    headers,
    tables,
    jobs,
    leeway: {
      unordered: readFlag(fields.unordered, "unordered"),
      partial: readFlag(fields.partial, "partial") && "deep",
    },
  };
}

function compareError(
  { error: expected, span }: Expectation,
  error: NonNullable<TrialResult["error"]>,
): Difference[] {
  const { code, status, shown: message } = error;
  const actual = `${code}: ${error.message}`;
  if (!expected) return [{ subject: "the query failed", span, actual }];
  if (expected.code !== code)
    return [{ subject: "error", span: expected.span, expected: expected.code, actual }];
  const [cause] = [error.details].flat();
  const constraint = (cause as { constraint?: string } | undefined)?.constraint ?? null;
  const holder = { error: { code, status, message, constraint } };
  return expected.details
    ? compare(expected.details, [holder, "error"], "error", { partial: true })
    : [];
}

/** Unless a case says otherwise, a route must succeed. */
function compareResponse(
  { status, headers, error, span }: Expectation,
  { response, error: failure }: TrialResult,
): Difference[] {
  if (!response) return [];
  const differences = status ? compare(status, [response, "status"], "status", {}) : [];
  if (!status && !error && !failure && response.status >= 400)
    differences.push({ subject: "the route failed", span, actual: String(response.status) });
  for (const [name, { value }] of headers ? readMembers(headers, "headers") : []) {
    const actual = { value: response.headers[name.toLowerCase()] ?? null };
    differences.push(...compare(value, [actual, "value"], `headers.${name}`, {}));
  }
  return differences;
}

/** How a query's answer or error differs from what was expected. */
export function compareAnswer(
  expectation: Expectation,
  entry: Entry | undefined,
  result: TrialResult,
): Difference[] {
  const differences = compareResponse(expectation, result);
  const { error, response } = result;
  const isExpectedFailure = expectation.status && !expectation.error && differences.length === 0;
  // The case has asked for this error's status, so its body is judged as any other is. A stream
  // that breaks has a success's status, and still fails.
  if (error && response && response.status >= 400 && isExpectedFailure)
    return compareBody(expectation, entry, {
      ...result,
      error: undefined,
      answer: response.answer,
    });
  return [...differences, ...compareBody(expectation, entry, result)];
}

function compareBody(
  expectation: Expectation,
  entry: Entry | undefined,
  result: TrialResult,
): Difference[] {
  if (result.error) return compareError(expectation, result.error);
  const { rows, data, error, leeway } = expectation;
  const answer = parseExact(result.answer as string) as { data: unknown };
  if (error) {
    const actual = showActual([answer, "data"]);
    return [{ subject: "the query did not fail", span: error.span, expected: error.code, actual }];
  }
  if (!rows) return data ? compare(data, [answer, "data"], "data", leeway) : [];
  const listed = has(entry ?? {}, "one")
    ? (parseExact(
        `{"data":[${answer.data === null ? "" : stringifyExact(answer, "data")}]}`,
      ) as object)
    : answer;
  return compare(rows, [listed, "data"], "rows", leeway);
}
