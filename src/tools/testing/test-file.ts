import { dirname, resolve } from "node:path";
import { type Diagnostic, errorAt, fail, gather, messageOf } from "../../base/diagnostics.ts";
import { readSource, workingTree } from "../../base/files.ts";
import type { SourceFile, Span } from "../../base/source-file.ts";
import { didYouMean } from "../../base/suggest.ts";
import type { Config } from "../../config/config.ts";
import type { TestDatabase } from "../../database/testing.ts";
import { has } from "../../model/compiled-query.ts";
import type { Build } from "../../project/workspace.ts";
import { findQueries } from "../runner/find-query.ts";
import type { TrialFile } from "../runner/trial.ts";
import { readCaseFiles } from "./case-files.ts";
import { toQueryPath } from "./discovery.ts";
import { type Expectation, expectsNothing, readExpectation } from "./expectation.ts";
import { type Fixture, readFixtures } from "./fixtures.ts";
import { requireKnownJobs } from "./jobs.ts";
import { refuseMatchers } from "./matchers.ts";
import { type RouteCall, readRouteCall } from "./route-case.ts";
import {
  parseYaml,
  readFields,
  readItems,
  readJsonValue,
  readMembers,
  readText,
  requireKeys,
  type YamlNode,
} from "./yaml.ts";

export type BuiltQuery = Build["queries"][number];

export interface TestCase {
  name: string;
  span: Span;
  /** It has a query or a route. */
  subject: BuiltQuery | undefined;
  route?: RouteCall;
  fixtures: Fixture[];
  /** These three are JSON objects as text, which keeps the digits of their numbers. */
  variables: string;
  provided: string | undefined;
  claims: string | undefined;
  files: Record<string, TrialFile>;
  headers: Record<string, string>;
  expectation: Expectation;
}

export const nameSubject = ({ subject, route }: TestCase): string =>
  subject?.query.entry.name ?? `${route?.method} ${route?.path}`;

export interface TestFile {
  source: SourceFile;
  /** For every case, before its own. */
  fixtures: Fixture[];
  cases: TestCase[];
}

const CASE_KEYS = [
  "name",
  "query",
  "route",
  "body",
  "fixtures",
  "variables",
  "files",
  "provide",
  "claims",
  "headers",
  "expect",
] as const;

type CaseFields = Partial<Record<(typeof CASE_KEYS)[number], YamlNode>>;

function findSubject(
  { queries }: Build,
  written: YamlNode | undefined,
  caseSpan: Span,
): BuiltQuery {
  const { path } = caseSpan.source;
  const neighbours = queries.filter((one) => one.path === toQueryPath(path));
  const namesOf = (some: BuiltQuery[]): string[] => some.map(({ query }) => query.entry.name);
  if (!written) {
    if (neighbours.length === 1) return neighbours[0] as BuiltQuery;
    const hint = `Add query: ${namesOf(neighbours).join(" or ") || "NAME, or name this file after the query's file"}.`;
    return fail(caseSpan, "test-invalid", "This case must say which query it runs.", hint);
  }
  const wanted = readText(written, "query");
  const fromHere = wanted.includes(".") ? resolve(dirname(path), wanted) : wanted;
  const near = findQueries(neighbours, wanted);
  const [first, second] = near.length > 0 ? near : findQueries(queries, fromHere);
  if (first && !second) return first;
  const hint = "Write it as FILE:NAME, with the path from this file.";
  if (second) fail(written.span, "test-invalid", `Several queries answer to "${wanted}".`, hint);
  const suggestion = didYouMean(
    wanted,
    namesOf([...neighbours, ...queries]),
    "Give its name, or FILE:NAME.",
  );
  return fail(written.span, "test-invalid", `There is no query "${wanted}".`, suggestion);
}

function readValues(node: YamlNode | undefined, what: string): string | undefined {
  if (!node) return undefined;
  readMembers(node, what);
  refuseMatchers(node);
  return readJsonValue(node);
}

function readHeaders(node: YamlNode | undefined): Record<string, string> {
  const headers = new Headers();
  for (const [name, { key, value }] of node ? readMembers(node, "headers") : []) {
    const text = readText(value, "A header");
    try {
      headers.append(name, text);
    } catch (error) {
      fail(
        key.span,
        "test-invalid",
        `${messageOf(error)}.`,
        "Write a header as HTTP would carry it.",
      );
    }
  }
  return Object.fromEntries(headers);
}

/** Refuses what would be passed over in silence, or fail for a reason that is hard to see. */
function checkInputs(
  fields: CaseFields,
  { subject, expectation, headers }: TestCase,
  { config }: Build,
): void {
  const misplaced = subject ? fields.body : (fields.query ?? fields.variables ?? fields.provide);
  if (misplaced) {
    const message = `This does not suit a case ${subject ? "with no" : "that has a"} route.`;
    const hint = "A route takes body, headers and claims. A query takes variables.";
    fail(misplaced.span, "test-invalid", message, hint);
  }
  if (subject) checkQueryInputs(fields, subject, expectation, config);
  requireKnownJobs(expectation.jobs, config);
  checkClaims(fields, headers, config);
}

function checkQueryInputs(
  fields: CaseFields,
  { query: { entry, variables } }: BuiltQuery,
  expectation: Expectation,
  config: Config,
): void {
  // A case may send a wrong variable on purpose.
  if (fields.variables && expectation.error?.code !== "INVALID_VARIABLES") {
    const sent = variables.flatMap(({ name, provided }) => (provided ? [] : [name]));
    requireKeys(readMembers(fields.variables, "variables"), sent, (name) =>
      config.providedVariables.has(name)
        ? `"${name}" is a provided variable, so it goes under provide.`
        : `${entry.name} has no variable "${name}".`,
    );
  }
  const files = variables.flatMap(({ name, shape }) => (shape.file ? name : []));
  if (fields.files)
    requireKeys(
      readMembers(fields.files, "files"),
      files,
      (name) => `${entry.name} has no file variable "${name}".`,
    );
  for (const [name, { value }] of fields.variables && !expectation.error
    ? readMembers(fields.variables, "variables")
    : []) {
    if (files.includes(name) && value.kind !== "null")
      fail(
        value.span,
        "test-invalid",
        `"${name}" is a file.`,
        `Write files: { ${name}: ./example.png }`,
      );
  }
  if (fields.provide) {
    const describe = (name: string): string => `"${name}" is not in providedVariables.`;
    requireKeys(
      readMembers(fields.provide, "provide"),
      [...config.providedVariables.keys()],
      describe,
    );
  }
  const caller = fields.claims ?? fields.headers;
  if (caller && has(entry, "server"))
    fail(
      caller.span,
      "test-invalid",
      `${entry.name} is :server, so no scope would read this.`,
      "Use provide.",
    );
}

function checkClaims(fields: CaseFields, headers: TestCase["headers"], config: Config): void {
  if (fields.claims && !config.settings.jwt)
    fail(
      fields.claims.span,
      "test-invalid",
      'claims needs "jwt" in the config.',
      "Use headers or provide.",
    );
  if (fields.claims && "authorization" in headers)
    fail(
      fields.claims.span,
      "test-invalid",
      "claims would replace the authorization header.",
      "Remove one of them.",
    );
}

function readCase(node: YamlNode, build: Build, database: TestDatabase): TestCase {
  const fields = readFields(node, "A case", CASE_KEYS);
  const name = fields.name && readText(fields.name, "name").replace(/\s+/g, " ").trim();
  if (!fields.name || !name)
    fail(node.span, "test-invalid", "This case has no name.", "Add name: what it shows");
  const { span } = fields.name;
  const subject = fields.route ? undefined : findSubject(build, fields.query, span);
  const testCase: TestCase = {
    name,
    span,
    subject,
    route: fields.route && readRouteCall(fields.route, fields.body, fields.files),
    fixtures: readFixtures(fields.fixtures, database),
    variables: readValues(fields.variables, "variables") ?? "{}",
    provided: readValues(fields.provide, "provide"),
    claims: readValues(fields.claims, "claims"),
    files: readCaseFiles(fields.files),
    headers: readHeaders(fields.headers),
    expectation: readExpectation(fields.expect ?? expectsNothing(span), subject?.query.entry),
  };
  checkInputs(fields, testCase, build);
  return testCase;
}

/**
 * Throws a `Problem` if the file cannot be read at all. Those of single cases go to `diagnostics`.
 */
export function readTestFile(
  path: string,
  build: Build,
  database: TestDatabase,
  diagnostics: Diagnostic[],
): TestFile {
  const source = readSource(workingTree, path);
  const root = parseYaml(source);
  const fields = root.kind === "null" ? {} : readFields(root, "A test file", ["fixtures", "cases"]);
  const nodes =
    fields.cases && fields.cases.kind !== "null" ? readItems(fields.cases, "cases") : [];
  if (nodes.length === 0)
    fail(
      (fields.cases ?? root).span,
      "test-expects-nothing",
      "This file has no cases.",
      "List them under cases.",
    );
  const fixtures = gather(diagnostics, () => readFixtures(fields.fixtures, database)) ?? [];
  return {
    source,
    fixtures,
    cases: nodes.flatMap(
      (node) => gather(diagnostics, () => readCase(node, build, database)) ?? [],
    ),
  };
}

/** Reports and the mock tell a query's cases apart by name. */
export function requireDistinctNames(files: TestFile[], diagnostics: Diagnostic[]): void {
  const all = files.flatMap(({ cases }) => cases);
  for (const cases of Map.groupBy(all, (one) => one.subject ?? nameSubject(one)).values()) {
    for (const [name, [, second]] of Map.groupBy(cases, (one) => one.name)) {
      if (!second) continue;
      const message = `${nameSubject(second)} has another case called "${name}".`;
      diagnostics.push(errorAt(second.span, "duplicate-name", message, "Rename one of them."));
    }
  }
}
