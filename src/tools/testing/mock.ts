import { join, relative } from "node:path";
import { toSlashes, workingTree } from "../../base/files.ts";
import { findClientRoot, toClientPath } from "../../config/client-folder.ts";
import { findEngine } from "../../engines/index.ts";
import { pascalCase } from "../../language/names.ts";
import { has } from "../../model/compiled-query.ts";
import type { Build } from "../../project/workspace.ts";
import { readMigrations } from "../../schema/read.ts";
import { parseExact, stringifyExact } from "../../shapes/exact-json.ts";
import { BIOME_OFF, MARKER } from "../../targets/marker.ts";
import { propertyKey, quote } from "../../targets/names.ts";
import { printResultType } from "../../targets/typescript/client.ts";
import { importPath } from "../../targets/typescript/options.ts";
import type { CaseResult } from "./case-runner.ts";
import runtime from "./mock-runtime.ts" with { type: "text" };
import { Stabiliser } from "./stabilise.ts";
import type { BuiltQuery } from "./test-file.ts";

export const MOCK_FILE = "squeal.mock.ts";

interface MockedQuery {
  subject: BuiltQuery;
  /** Its name, or `FILE:NAME` where another file has a query of that name. */
  key: string;
  /** The name under which its generated file is imported. */
  module: string;
  results: CaseResult[];
}

function dataOf(answer: string, streams: boolean): string {
  if (!streams) return answer.slice('{"data":'.length, -1);
  const { data: rows } = parseExact(answer) as { data: unknown[] };
  return rows.map((_, index) => `${stringifyExact(rows, index)}\n`).join("");
}

/** An error holds only what a caller is told, so no SQL and none of Postgres's own text. */
function printCase({ testCase, ran }: CaseResult, stabiliser: Stabiliser): string {
  const { answer = "", error, now } = ran as NonNullable<CaseResult["ran"]>;
  const refusal =
    error && JSON.stringify({ code: error.code, message: error.shown, details: error.details });
  const reply = refusal
    ? `status: ${error.status}, error: ${stabiliser.apply(refusal, now)}`
    : `data: ${quote(stabiliser.apply(dataOf(answer, has(testCase.subject?.query.entry ?? {}, "stream")), now))}`;
  return `    { name: ${quote(testCase.name)}, variables: ${quote(testCase.variables)}, ${reply} },`;
}

function printRecord(
  { subject: { query }, key, results }: MockedQuery,
  stabiliser: Stabiliser,
): string {
  const defaults = query.variables.flatMap((one) =>
    one.default === undefined ? [] : [[one.name, one.default]],
  );
  const fields = [
    `name: ${quote(key)}`,
    `hash: ${quote(query.entry.hash)}`,
    ...(has(query.entry, "stream") ? ["stream: true"] : []),
    ...(has(query.entry, "file") ? ["file: true"] : []),
    ...(defaults.length > 0
      ? [`defaults: ${quote(JSON.stringify(Object.fromEntries(defaults)))}`]
      : []),
  ];
  const cases = results.map((result) => printCase(result, stabiliser));
  return [`  { ${fields.join(", ")}, cases: [`, ...cases, "  ] },"].join("\n");
}

function printCaseNames({ key, results }: MockedQuery): string[] {
  const names = results.map(({ testCase }) => `\n    | ${quote(testCase.name)}`);
  return names.length > 0 ? [`  ${propertyKey(key)}?:${names.join("")};`] : [];
}

function printAnswerType({ subject: { query }, key, module }: MockedQuery): string {
  const prefix = `${module}.${pascalCase(query.entry.name)}Query`;
  const type = has(query.entry, "file") ? "Blob" : printResultType(query, `${prefix}Type`).type;
  const result = type + (has(query.entry, "stream") ? "[]" : "");
  return `  ${propertyKey(key)}?: Answer<${prefix}Variables, ${result}>;`;
}

/** The text of `squeal.mock.ts`, from a run in which every case passed. */
export function emitMock({ config, queries }: Build, results: CaseResult[]): string {
  const served = queries.filter(({ query }) => !has(query.entry, "server"));
  const paths = [...new Set(served.map(({ path }) => path))];
  const byName = Map.groupBy(served, ({ query }) => query.entry.name);
  const bySubject = Map.groupBy(results, ({ testCase }) => testCase.subject);
  const mocked = served.map((subject): MockedQuery => {
    const { name } = subject.query.entry;
    const key =
      byName.get(name)?.length === 1
        ? name
        : `${toSlashes(relative(config.root, subject.path))}:${name}`;
    return {
      subject,
      key,
      module: `file${paths.indexOf(subject.path)}`,
      results: bySubject.get(subject) ?? [],
    };
  });
  const sources = new Set([
    ...readMigrations(config, workingTree, findEngine(config)),
    ...results.map(({ testCase }) => testCase.span.source),
  ]);
  const stabiliser = new Stabiliser([
    ...[...sources].map(({ text }) => text),
    ...served.map(({ query }) => JSON.stringify(query.entry)),
  ]);
  // An import of types alone may end in .ts under any tsconfig, and Deno needs it to.
  const imports = paths.map(
    (path, index) =>
      `import type * as file${index} from ${importPath(join(findClientRoot(config), MOCK_FILE), `${toClientPath(config, path)}.ts`, ".ts")};`,
  );
  return `// ${MARKER}. Do not edit: run squeal test --mock.
${BIOME_OFF}
${imports.join("\n")}

export interface MockCases {
${mocked.flatMap(printCaseNames).join("\n")}
}

export interface MockAnswers {
${mocked.map(printAnswerType).join("\n")}
}

export interface MockOptions {
  /** For a query, the case to replay whatever the variables are. */
  cases?: MockCases;
  /** For a query, an answer of your own, which beats its cases. */
  answers?: MockAnswers;
}

/**
 * A fetch that answers each query from the test case with the same variables.
 * @example configureSqueal({ fetch: mockFetch() })
 */
export function mockFetch(options: MockOptions = {}): MockFetch {
  return replay(RECORDED, options);
}

const RECORDED: RecordedQuery[] = [
${mocked.map((query) => printRecord(query, stabiliser)).join("\n")}
];

${runtime}`;
}
