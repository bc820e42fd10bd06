import { expect, test } from "bun:test";
import { mayWrite } from "../../src/server/scopes/may-write.ts";
import { Project } from "../support/project.ts";

test.each([
  ["import { pool as db, Scope } from '@squeal/server'; db.query(Scope);", true],
  ["import * as squeal from '@squeal/server'; squeal.pool.query('');", true],
  ["export * from '@squeal/server';", true],
  ["(await import('@squeal/server')).pool.query('');", true],
  ["export default (event, ctx) => ctx.enqueue('welcome');", true],
  ["new ReadableStream({ start: (controller) => controller.enqueue(1) });", false],
  ["const pool = {}; import { Scope } from '@squeal/server'; console.log(pool, Scope);", false],
])("a scope with %p may write: %p", (text, expected) => {
  expect(mayWrite(new Project({ "scope.ts": text }).path("scope.ts"))).toBe(expected);
});
