import type { TSchema } from "@sinclair/typebox";
import { fieldArray, toPostgresText } from "../../engines/postgres/values/bind.ts";
import { type PlannedStatement, SECOND_ROW, type ServerPlan } from "../../model/server-plan.ts";
import { type EngineRuntime, runOnLink } from "../engine.ts";
import { unexpectedCount } from "../errors.ts";
import { createFunction } from "../server-function.ts";
import { cells } from "./cells.ts";
import { piecesOf } from "./cursor.ts";
import { lenderOf } from "./driver.ts";

// The build bundles this file, with all it imports, into a Postgres project's squeal.server.ts.

const runtime: EngineRuntime = {
  ...cells,

  bind: (shape, values, { variable, field, delimiter }) =>
    field
      ? fieldArray(shape, values[variable] as object[], field, "")
      : toPostgresText(shape, values, variable, "", delimiter),

  bindCell: (value) => value?.toString() ?? null,

  run(db, call) {
    const explain = (error: unknown, { guarded }: PlannedStatement): unknown =>
      guarded && String(error).includes(SECOND_ROW)
        ? unexpectedCount(call.name, "it did not meet exactly one row.", error)
        : error;
    return lenderOf(db).lend(call.needs, (link) => runOnLink(link, call, explain));
  },

  stream(db, { statements, bind, needs }) {
    const statement = statements[0] as PlannedStatement;
    const parameters = bind(statement, []) as (string | null)[];
    return piecesOf(lenderOf(db), needs, statement.sent ?? statement.text, parameters);
  },
};

export const serverFunction = (plan: ServerPlan, row: TSchema): unknown =>
  createFunction(runtime, plan, row);
