import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "../support/project.ts";

/** A folder of `src` imports only from the rows before its own. */
const ROWS = [
  ["base"],
  ["language"],
  ["shapes"],
  ["config"],
  ["model"],
  ["schema"],
  ["database"],
  ["relational"],
  ["engines"],
  ["sources", "compiler", "targets", "migrate", "server"],
  ["app"],
  ["project"],
  ["tools"],
  ["cli"],
];
/** `runtime` is bundled into users' projects and speaks to databases itself. Nothing imports it. */
const RUNTIME = "runtime";

const folderOf = (file) => file.split("/")[0];
const rowOf = (file) => ROWS.findIndex((row) => row.includes(folderOf(file)));

const files = [...new Bun.Glob("**/*.ts").scanSync(join(ROOT, "src"))].sort();
const read = (file) => readFileSync(join(ROOT, "src", file), "utf8");
const imports = files.flatMap((from) =>
  [...read(from).matchAll(/(?:from|import)\s*\(?\s*"(\.[^"$]+)"/g)]
    .map(([, path]) => ({ from, to: join(dirname(from), path) }))
    .filter(({ to }) => files.includes(to)),
);
const breaking = (isBroken) => imports.filter(isBroken).map(({ from, to }) => `${from} -> ${to}`);

test("every folder has a row", () => {
  expect([...new Set(files.map(folderOf))].sort()).toEqual([...ROWS.flat(), RUNTIME].sort());
  expect(imports.length).toBeGreaterThan(files.length);
});

test("folders import only downwards", () => {
  const isUpwards = ({ from, to }) => {
    if (folderOf(from) === folderOf(to)) return false;
    if (folderOf(from) === RUNTIME) return rowOf(to) > rowOf("engines");
    return folderOf(to) === RUNTIME || rowOf(to) >= rowOf(from);
  };
  expect(breaking(isUpwards)).toEqual([]);
});

test("an engine is reached only through its interfaces", () => {
  const isOutside = (file) => !["engines", RUNTIME].includes(folderOf(file));
  const reachesIn = ({ from, to }) => isOutside(from) && /^engines\/\w+\//.test(to);
  expect(breaking(reachesIn)).toEqual([]);
});

test("a tool imports no other tool, apart from the runner that they share", () => {
  const toolOf = (file) => /^tools\/(\w+)\//.exec(file)?.[1];
  const crosses = ({ from, to }) =>
    toolOf(from) && toolOf(to) && ![toolOf(from), "runner"].includes(toolOf(to));
  expect(breaking(crosses)).toEqual([]);
});

test("catalog SQL and SQLSTATEs stay in the engines", () => {
  const POSTGRES_TEXT =
    /\bpg_(catalog|class|notify)\b|["/(|^](?:0A|22|23|25|40|42|55|57|P0)[\dP]\d\d\b/;
  const outside = files.filter((file) => !["engines", RUNTIME].includes(folderOf(file)));
  expect(outside.filter((file) => POSTGRES_TEXT.test(read(file)))).toEqual([]);
});
