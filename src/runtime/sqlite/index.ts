import type { TSchema } from "@sinclair/typebox";
import type { Lender, Rows } from "../../database/lender.ts";
import { bindValue } from "../../engines/sqlite/values/bind.ts";
import type { SqlValue } from "../../engines/sqlite/values/read.ts";
import type { PlannedStatement, ServerPlan } from "../../model/server-plan.ts";
import { type Call, type EngineRuntime, runOnLink } from "../engine.ts";
import { createFunction } from "../server-function.ts";
import { alignColumns, cells } from "./cells.ts";
import { findHandle, type Handle } from "./handle.ts";

// The build bundles this file, with all it imports, into a SQLite project's squeal.server.ts.

export { runMigrations } from "./migrations.ts";

const isLender = (db: unknown): db is Lender =>
  typeof (db as Lender | undefined)?.lend === "function";

function requireHandle(db: unknown, { name, needs }: Call): Handle {
  const handle = findHandle(db);
  if (needs.timeoutMs === undefined) return handle;
  throw new TypeError(
    `${name} has a @timeout, and this driver cannot stop a statement. Call it on ctx.db, or remove the @timeout.`,
  );
}

/** The same call, for rows whose columns are as the live tables have them. */
function withAlignedColumns(call: Call): Call {
  const { name, statements } = call;
  if (!statements.some(({ names }) => names)) return call;
  const align = (results: Rows[]): Rows[] =>
    results.map((rows, index) => alignColumns(name, statements[index] as PlannedStatement, rows));
  return {
    ...call,
    bind: (statement, earlier) => call.bind(statement, align(earlier)),
    finish: (results) => call.finish(align(results)),
  };
}

function runOnHandle(handle: Handle, call: Call): unknown {
  const work = (): unknown => {
    const results: Rows[] = [];
    for (const statement of call.statements)
      results.push(handle.run(statement, call.bind(statement, results)));
    return call.finish(results);
  };
  // Even one statement may leave rows behind when it fails, under OR FAIL or RAISE(FAIL).
  const writes = call.needs.writes !== undefined;
  return writes || call.needs.atomic ? handle.transact(writes, work) : work();
}

const runtime: EngineRuntime = {
  ...cells,

  bind: (schema, values, { variable, type, fields }) =>
    bindValue({ schema, type, fields }, values, variable, `/${variable}`),

  bindCell: (value) => value as SqlValue,

  run(db, given) {
    const call = withAlignedColumns(given);
    if (isLender(db)) return db.lend(call.needs, (link) => runOnLink(link, call));
    return Promise.resolve(runOnHandle(requireHandle(db, call), call));
  },

  async *stream(db, call) {
    const statement = call.statements[0] as PlannedStatement;
    const parameters = call.bind(statement, []);
    const { text, sent = text } = statement;
    // On ctx.db the rows come whole, so that a scope cannot keep a connection.
    const pieces = isLender(db)
      ? [await db.lend(call.needs, async (link) => link.run(sent, parameters))]
      : requireHandle(db, call).stream(statement, parameters);
    for (const rows of pieces) yield alignColumns(call.name, statement, rows);
  },
};

export const serverFunction = (plan: ServerPlan, row: TSchema): unknown =>
  createFunction(runtime, plan, row);
