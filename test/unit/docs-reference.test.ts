import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { listSettingPaths } from "../../scripts/docs/config.ts";
import { GENERATED_PAGES, renderPage } from "../../scripts/docs/pages.ts";
import { SETTING_NOTES } from "../../scripts/docs/setting-notes.ts";
import { CODES_BY_TOPIC } from "../../src/base/diagnostic-codes.ts";
import { RULES } from "../../src/tools/audit/rules.ts";
import { readFiles, readPage } from "../support/manual.ts";
import { ROOT } from "../support/project.ts";

const sources = readFiles("src/**/*.ts").filter(
  ({ name }) => !name.endsWith("diagnostic-codes.ts"),
);

for (const page of GENERATED_PAGES) {
  test(`${page.path} is current (if not, run npm run docs)`, () => {
    expect(readPage(page.path)).toBe(renderPage(page));
  });
}

test("every note belongs to a setting", () => {
  const paths = listSettingPaths();
  expect(Object.keys(SETTING_NOTES).filter((path) => !paths.includes(path))).toEqual([]);
});

/** The functions that take a diagnostic's code, each with the code's place in its arguments. */
const CODE_ARGUMENTS = { fail: 1, errorAt: 1, warningAt: 1, "new Reader": 2, warn: 0, notice: 0 };
const CALL = new RegExp(`\\b(${Object.keys(CODE_ARGUMENTS).join("|")})\\(`, "g");

/** The strings in one argument of a call, outside any brackets. `text` starts after the "(". */
function findStringsInArgument(text, place) {
  const strings = [];
  let depth = 0;
  let commas = 0;
  for (const [token] of text.matchAll(/"(?:\\.|[^"\\])*"|`[^`]*`|[()[\]{},]/g)) {
    if ("([{".includes(token)) depth++;
    else if (")]}".includes(token)) depth--;
    else if (depth === 0 && token === ",") commas++;
    else if (depth === 0 && commas === place) strings.push(token.slice(1, -1));
    if (depth < 0 || commas > place) break;
  }
  return strings;
}

function findCodes(text) {
  const passed = [...text.matchAll(CALL)].flatMap(({ 0: call, 1: name, index }) =>
    findStringsInArgument(text.slice(index + call.length), CODE_ARGUMENTS[name]),
  );
  const assigned = [...text.matchAll(/\bcode: "([a-z]+-[a-z-]+)"/g)].map(([, code]) => code);
  return [...passed, ...assigned].filter((word) => /^[a-z]+(-[a-z]+)*$/.test(word));
}

test("every diagnostic code has one meaning, and every meaning has a code", () => {
  const used = new Set([...sources.flatMap(({ text }) => findCodes(text)), ...Object.keys(RULES)]);
  const explained = Object.values(CODES_BY_TOPIC).flatMap(Object.keys);
  expect({
    withoutMeaning: [...used].filter((code) => !explained.includes(code)),
    withoutCode: explained.filter((code) => !used.has(code)),
  }).toEqual({ withoutMeaning: [], withoutCode: [] });
  expect(explained.length).toBe(used.size);
});

test("the binary does not load the meanings", () => {
  const importsValues = /^(?!import type).*diagnostic-codes\.ts"/m;
  expect(sources.filter(({ text }) => importsValues.test(text)).map(({ name }) => name)).toEqual(
    [],
  );
});

test("only comments refer to the manual, which a user of the binary does not have", () => {
  const lines = [...sources, ...readFiles("templates/**")].flatMap(({ text }) => text.split("\n"));
  const mentions = lines.filter((line) => /\bdocs\/\w/.test(line));
  expect(mentions.filter((line) => !/^\s*(\/\/|\/?\*)/.test(line))).toEqual([]);
  const paths = mentions.flatMap((line) => line.match(/\bdocs\/[\w/.-]*\w/g));
  expect(paths.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});
