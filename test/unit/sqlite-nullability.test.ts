import { expect, test } from "bun:test";
import { fixture } from "../support/project.ts";
import { findBreaches, openSqliteCompiler } from "../support/sqlite-compiler.ts";

const { compile, run } = await openSqliteCompiler(fixture("nullability/sqlite/schema.sql"));
const [, ...cases] = fixture("nullability/sqlite/cases.txt").trim().split("\n\n");

test.each(cases.map((text) => text.split("\n")))("%s", async (sql, labels) => {
  const query = await compile(`-- name: q\n${sql}`);
  const { columns } = query.entry;
  expect(columns.map(({ type, nullable }) => type + (nullable ? "?" : "")).join(" ")).toBe(labels);
  const rows = run(query);
  expect(findBreaches(query, rows)).toEqual([]);
  const hasNull = columns.map((_, index) => rows.some((row) => row[index] === null));
  expect(hasNull).toEqual(columns.map(({ nullable }) => nullable));
});
