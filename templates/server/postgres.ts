import type { TSchema } from "@sinclair/typebox";
import { serverFunction } from "../../src/runtime/postgres/index.ts";
import type { FunctionOn, StepReference } from "./common.ts";

/** A pool, a reserved connection or a transaction of Bun.sql or postgres; or, in a scope, `ctx.db`. */
export type Database = { unsafe(text: string): unknown } | { readonly lend: unknown };

/** For any driver. Each parameter is in Postgres's text form. */
export interface Sql<Parameter = string | null> {
  text: string;
  parameters: Parameter[];
}

export type Statements = Sql<string | null | StepReference>[];

export type ServerFunction<Variables extends unknown[], Result, Text = Sql> = FunctionOn<
  Database,
  Variables,
  Result,
  Text
>;

export function define<Variables extends unknown[], Result, Text = Sql>(
  row: TSchema,
  plan: object,
): ServerFunction<Variables, Result, Text> {
  return serverFunction(plan as never, row) as ServerFunction<Variables, Result, Text>;
}
