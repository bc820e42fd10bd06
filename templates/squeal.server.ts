import type { TSchema } from "@sinclair/typebox";
import { serverFunction } from "../src/runtime/server-function.ts";

export {
  Day,
  Float,
  type Inherited,
  type JsonInput,
  type JsonObjectInput,
  type JsonValue,
  SquealError,
  type StandardSchema,
  standard,
  Text,
  type Unchecked,
} from "./squeal.client.ts";

/** A pool, a reserved connection or a transaction of Bun.sql or postgres; or, in a scope, `ctx.db`. */
export type Database = { unsafe(text: string): unknown } | { readonly lend: unknown };

/** For any driver. Each parameter is in Postgres's text form. */
export interface Sql<Parameter = string | null> {
  text: string;
  parameters: Parameter[];
}

/** In place of a parameter: a column of the one row that an earlier statement of the list returned. */
export interface StepReference {
  statement: number;
  column: string;
}

export type Statements = Sql<string | null | StepReference>[];

export interface ServerFunction<Variables extends unknown[], Result, Text = Sql> {
  (db: Database, ...variables: Variables): Result;
  /** Validates the variables, and gives the SQL that they pick. */
  toSql(...variables: Variables): Text;
}

export function define<Variables extends unknown[], Result, Text = Sql>(
  row: TSchema,
  plan: object,
): ServerFunction<Variables, Result, Text> {
  return serverFunction(plan as never, row) as ServerFunction<Variables, Result, Text>;
}
